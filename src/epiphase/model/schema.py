"""The keys of a model file."""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from epiphase import limits
from epiphase.errors import InputError, quoted, suggest
from epiphase.files.schema import Section
from epiphase.model.fields import (
    BY_GROUP,
    FORMAT_VERSION,
    FolderName,
    Formula,
    GroupName,
    Name,
    Number,
    NumberOrFormula,
    RegimeName,
    Version,
)

Prediction = Literal[
    "extinction",
    "exponential_extinction",
    "moment_decay",
    "persistence",
    "endemic_stability",
    "time_average",
]


def _prediction(value: Any) -> str:
    name = re.sub(r"[ -]", "_", str(value))
    if name not in get_args(Prediction):
        raise InputError(
            f"unknown prediction {quoted(value)}. {suggest(name, get_args(Prediction))}"
        )
    return name


def _interpretation(value: Any) -> str:
    name, known = str(value).lower().replace("ô", "o").replace("ō", "o"), ("ito", "stratonovich")
    if name not in known:
        raise InputError(f"unknown interpretation {quoted(value)}. {suggest(name, known)}")
    return name


class FlowSection(Section):
    source: Name | None = Field(None, alias="from")
    """The compartment that loses. Leave it out for a birth."""
    to: Name | None = None
    """The compartment that gains. Leave it out for a death."""
    rate: Formula = "0"
    """Individuals per unit of time."""
    noise: dict[Name, Formula] = Field(default_factory=dict)
    """Wiener process -> its coefficient on this flow; or jump process -> the size of its jumps."""


class RegimeSection(Section):
    values: dict[Name, Annotated[Formula, BY_GROUP]] = Field(min_length=1)
    """Coefficient -> its value in this regime: a number, or a formula in the parameters."""
    switch: dict[RegimeName, Formula] = Field(default_factory=dict)
    """Another regime -> the rate of switching to it."""


class MarkSection(Section):
    """The law of a mark. Give one of these."""

    uniform: tuple[Formula, Formula] | None = None
    """[low, high]"""
    normal: tuple[Formula, Formula] | None = None
    """[mean, standard deviation]"""
    exponential: Formula | None = None
    """The mean."""
    discrete: dict[Formula, Formula] | None = Field(
        None, min_length=1, max_length=limits.MARK_VALUES
    )
    """Value -> its weight."""


class JumpSection(Section):
    rate: Formula
    """Jumps per unit of time."""
    marks: dict[Name, MarkSection] = Field(default_factory=dict)
    """The random numbers that are drawn at each jump."""
    compensated: bool
    """Whether the jumps' mean effect is taken off, as the tilde of Ñ says."""


class ControlSection(Section):
    levers: dict[Name, tuple[Formula, Formula]] = Field(min_length=1)
    """Lever -> [lower bound, upper bound]. Levers are 0 outside control jobs."""
    cost: Formula
    """The running cost."""
    terminal_cost: Formula = "0"
    """The cost of the state at the horizon."""


class ClaimSection(Section):
    when: Formula
    """The published condition."""
    predicts: Annotated[Prediction, BeforeValidator(_prediction)]
    """What is claimed where the condition holds."""
    p: Annotated[Number, Field(gt=0, le=limits.EXPONENT)] = 2.0
    """The order of the moment, for moment_decay."""
    average: Formula | None = None
    """For time_average: the quantity averaged, at most quadratic in the compartments."""
    bound: Formula | None = None
    """For time_average: its claimed upper bound."""
    where: dict[Name, Formula] = Field(default_factory=dict)
    """Definitions for this claim alone."""
    assumes: list[Name] = Field(default_factory=list)
    """Definitions that the claim relies on. It is left out when a study replaces one."""
    description: str = ""


class ModelFile(Section):
    """A stochastic compartment model, written as equations or as flows."""

    format_version: Version = FORMAT_VERSION
    name: FolderName
    description: str = ""
    groups: list[GroupName] | None = None
    """Age classes or patches. S[i] then stands for one compartment in each."""
    compartments: list[Name] = Field([], min_length=1, max_length=limits.COMPARTMENTS)
    """The state. With `equations` it may be left out."""
    infected: list[Name] = Field(default_factory=list)
    """The compartments that are empty when the population is free of disease."""
    parameters: dict[Name, Annotated[NumberOrFormula, BY_GROUP]] = Field(default_factory=dict)
    """Name -> a number, or a formula in other parameters."""
    transmission: Name | None = None
    """The parameter that an R0 axis solves for."""
    r0: Formula | None = None
    """The paper's own formula for R0, to be used for axes, claims and results."""
    definitions: dict[Name, Formula] = Field(default_factory=dict)
    """Named expressions, in any order."""
    initial: dict[Name, Annotated[Formula, BY_GROUP]]
    """Compartment or environment -> its value at t = 0: a number, or a formula."""
    equations: str | None = None
    """The system as a paper prints it, in plain text, Unicode or LaTeX."""
    flows: list[FlowSection] = Field([], min_length=1, max_length=limits.FLOWS)
    """The system as flows between compartments, in place of `equations`."""
    environment: str | None = None
    """Equations for random rates, which are no part of the population and may be negative."""
    regimes: dict[RegimeName, RegimeSection] | None = Field(None, max_length=limits.REGIMES)
    """The states of a Markov chain, which starts from its stationary law."""
    jumps: dict[Name, JumpSection] | None = None
    """Compound Poisson processes. They are used as Wiener processes are."""
    interpretation: Annotated[Literal["ito", "stratonovich"], BeforeValidator(_interpretation)] = (
        "ito"
    )
    """The sense in which the noise is meant."""
    control: ControlSection | None = None
    claims: dict[FolderName, ClaimSection] = Field(default_factory=dict)

    @property
    def regime_coefficients(self) -> dict[str, str]:
        """Each coefficient that the regimes set -> the first regime that gives it a value."""
        found: dict[str, str] = {}
        for regime, section in (self.regimes or {}).items():
            for name in section.values:
                found.setdefault(name, regime)
        return found
