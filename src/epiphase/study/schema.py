"""The keys of a study file."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from epiphase import limits
from epiphase.errors import InputError, quoted
from epiphase.files.schema import Section
from epiphase.measure.stopping import most_paths_needed
from epiphase.model.expression import parse_number
from epiphase.model.fields import (
    BY_GROUP,
    FORMAT_VERSION,
    Count,
    Duration,
    FolderName,
    Formula,
    Name,
    Number,
    NumberOrFormula,
    Version,
)

Positive = Annotated[Number, Field(gt=0)]
Horizon = Annotated[Duration, Field(gt=0)]
Paths = Annotated[Count, Field(ge=1, le=limits.PATHS)]
Tolerance = Annotated[Number, Field(ge=1e-10, le=0.1)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _or_by_group(kind: Any) -> BeforeValidator:
    """A value of this kind; or a vector or a matrix, which only the model can check."""
    single = TypeAdapter(kind).validate_python
    return BeforeValidator(lambda value: value if isinstance(value, list | dict) else single(value))


class Range(Section):
    start: Number = Field(alias="from")
    to: Number
    points: Annotated[Count, Field(ge=1, le=limits.CELLS)]
    scale: Literal["linear", "log"] = "linear"


Axis = Annotated[
    Annotated[Range, Tag("[range]")]
    | Annotated[list[Number], Field(min_length=1), BeforeValidator(_listed), Tag("[list]")],
    Discriminator(lambda value: "[range]" if isinstance(value, dict | Range) else "[list]"),
]


def _share(value: Any) -> float:
    share = parse_number(value)
    if not 0 < share < 1:
        raise InputError(f"{quoted(value)} is no share between 0 and 1. Write, say, 0.2 or 20%.")
    return share


Share = Annotated[float, BeforeValidator(_share), WithJsonSchema({"type": ["number", "string"]})]


class SampleRange(Section):
    """Uniform from `from` to `to`; triangular with a `peak`; normal with `mean` and `sd`."""

    start: Number | None = Field(default=None, alias="from")
    to: Number | None = None
    share: Share | None = None
    """In place of `from` and `to`: this share of the default, on either side of it."""
    scale: Literal["linear", "log"] = "linear"
    peak: Number | None = None
    mean: Number | None = None
    """`from` and `to` then cut the normal law off, if they are given."""
    sd: Positive | None = None


def _range_in_braces(value: Any) -> Any:
    if not isinstance(value, dict | SampleRange):
        raise InputError(
            "is no range. Write, say, {from: 0.1, to: 0.5} or {share: 20%}. "
            "For a share around every default, write `ranges: 20%`."
        )
    return value


Ranges = Annotated[
    Annotated[
        dict[Name, Annotated[SampleRange, BeforeValidator(_range_in_braces)]],
        Field(min_length=1),
        Tag("[ranges]"),
    ]
    | Annotated[Share, Tag("[share]")],
    Discriminator(lambda value: "[ranges]" if isinstance(value, dict | list) else "[share]"),
]


class SampleSection(Section):
    points: Annotated[Count, Field(ge=1, le=limits.CELLS)] = 1024
    """A power of two is the most even."""
    ranges: Ranges
    """A parameter, R0 or noise -> its range. Or one share, around every parameter's default."""
    sobol: Literal["all", "derived", "none"] = "all"
    """The quantities that get Sobol indices, which take ranges + 1 more cells for each point."""


class Replacements(Section):
    parameters: dict[Name, Annotated[Any, _or_by_group(NumberOrFormula), BY_GROUP]] = Field(
        default_factory=dict
    )
    """Each applies to the models that have it."""
    definitions: dict[Name, Formula] = Field(default_factory=dict)
    """Replace a model's definitions."""
    initial: dict[Name, Annotated[Any, _or_by_group(Formula), BY_GROUP]] = Field(
        default_factory=dict
    )


class ControlSection(Section):
    horizon: Horizon
    stochastic: bool = False
    """Also solve for the feedback policy under noise, and try all policies on an ensemble."""
    method: Literal["collocation", "sweep"] = "collocation"
    cross_check: bool = False
    """Also solve by the other method."""
    tolerance: Tolerance = 1e-6
    """Relative, on the noise-free cost."""
    stochastic_tolerance: Tolerance = 1e-3
    """Relative, on the value function."""
    paths: Paths = 4000
    """For trying the policies."""


class AdaptiveSection(Section):
    levels: Annotated[Count, Field(ge=1, le=8)] = 3
    """How many times the grid's spacing is halved near the measured boundary."""
    doublings: Annotated[Count, Field(ge=0, le=10)] = 4
    """How many times an undecided cell's paths may be doubled."""


class PrintedSection(Section):
    value: Formula
    """The number as a paper prints it."""
    formula: Formula
    claim: FolderName | None = None
    """A claim whose `where` names the formula uses."""
    note: str = ""


Panel = Literal["outcome", "growth_rate", "mean_infected", "p_extinct", "outcome_confirmed"]
Panels = Annotated[list[Panel], BeforeValidator(_listed)]


class LookSection(Section):
    """How a figure is drawn, in the workflow or by `epiphase.plot`."""

    width: Annotated[Number, Field(ge=1, le=50)] | None = None
    """In inches."""
    height: Annotated[Number, Field(ge=1, le=50)] | None = None
    dpi: Annotated[Count, Field(ge=30, le=1200)] | None = None
    font_size: Annotated[Number, Field(ge=3, le=40)] | None = None
    labels: dict[str, str] = Field(default_factory=dict)
    """The name of an axis, compartment, lever, model or claim -> plain text to show for it."""
    panels: Annotated[Panels, Field(min_length=1, max_length=8)] | None = None
    """Of the phase diagram, in order. By default the first four, where they have data."""


class StyleSection(LookSection):
    alone: Panels | None = None
    """Panels to save by themselves as well, as phase_<panel>, at a column's width."""


class FiguresSection(StyleSection):
    formats: Annotated[list[Literal["png", "pdf", "svg"]], BeforeValidator(_listed)] = Field(
        default=["png", "pdf"], min_length=1
    )


class RunSection(Section):
    """How one ensemble is run."""

    paths: Paths = 1000
    """With `precision`, the most that a cell may take, and by default enough for any cell."""
    precision: Annotated[Number, Field(ge=1e-5, lt=0.5)] | None = None
    """The half-width of the 95% interval of p_extinct, with the step's error."""
    horizon: Horizon = 200.0
    dt: Positive | None = None
    """Chosen for each cell when left out."""
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    extinction_level: Positive | None = None
    """By default 1e-8 of the initial population, and at most 1e-3 of the initial infected."""
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.999
    """Of the interval that decides the sign of the growth rate."""
    moments: list[Annotated[Number, Field(gt=0, le=limits.EXPONENT)]] | None = None
    """The orders of the moment exponents. By default 0.5, 1 and 2 without a grid, else none."""
    sample_paths: Annotated[Count, Field(ge=0, le=1000)] = 5
    """Whole paths kept for figures, without a grid."""

    @model_validator(mode="after")
    def _allow_enough_paths(self) -> Self:
        if self.precision and "paths" not in self.model_fields_set:
            enough = min(most_paths_needed(self.precision), limits.SCENARIO_PATHS)
            object.__setattr__(self, "paths", enough)  # the section is frozen
        return self


class StudySection(RunSection, Replacements):
    description: str = ""
    heading: str = ""
    """In the report, studies that follow each other and have the same heading stand under it."""
    models: Annotated[list[str], BeforeValidator(_listed)] = Field(min_length=1)
    """Built-in names, or paths from the study file."""
    by_model: dict[FolderName, Replacements] = Field(default_factory=dict)
    """Replacements for one model, by its name."""
    grid: Annotated[dict[Name, Axis], Field(min_length=1, max_length=limits.AXES)] | None = None
    """A parameter, R0 or noise -> its values."""
    cells: str | None = None
    """In place of a grid: a CSV, TSV or .xlsx file with a row for each cell."""
    sample: SampleSection | None = None
    """In place of a grid: quasi-random points in some ranges, and which parameters matter."""
    noise: Annotated[Number, Field(ge=0)] = 1.0
    """The multiplier on all noise terms, where it is no axis."""
    control: ControlSection | None = None
    adaptive: AdaptiveSection | None = None
    densities: bool = True
    """Draw the distribution at the horizon, without a grid."""
    printed: dict[str, PrintedSection] = Field(default_factory=dict)
    """Published numbers to set beside recomputed ones, without a grid."""
    chunk_size: Annotated[Count, Field(ge=1)] | None = None
    """Cells in one job. Chosen from their cost when left out; it never changes a result."""
    figures: StyleSection = Field(default_factory=StyleSection)


class StudyFile(Section):
    """Studies for the epiphase workflow. Keys that start with x- are free, to hold YAML anchors."""

    format_version: Version = FORMAT_VERSION
    studies: dict[FolderName, StudySection] = Field(min_length=1)
    figures: FiguresSection = Field(default_factory=FiguresSection)
