"""All the theory of one model at one set of values."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from epiphase.errors import InputError
from epiphase.files.latex import escape_latex
from epiphase.model.core import Array, Claim, Columns, Model, Values, evaluate
from epiphase.model.printing import as_latex, as_text, flows_as_text, latex_name, system_as_text
from epiphase.model.structure import depends_on_time, infection_orders, may_go_negative, period
from epiphase.model.switching import thresholds
from epiphase.theory import formulas
from epiphase.theory.claims import Verdict, condition, judge, moment_orders
from epiphase.theory.endemic import every_endemic, leading_eigenvalue, stability_under_noise
from epiphase.theory.growth import derive
from epiphase.theory.hosts import is_forced
from epiphase.theory.kinds import refusal
from epiphase.theory.published_r0 import r0_warning
from epiphase.theory.regime import disease_free, regimes
from epiphase.theory.transient import state_after_change

_RATE = r"\text{growth rate}"  # in words, since a parameter may be named lambda
_NO_INFECTED = "not sought, as the model lists no infected compartment"
_ABOUT_FATE = ("extinction", "exponential_extinction", "moment_decay", "persistence")


@dataclass(frozen=True)
class Analysis:
    """A number that cannot be derived is None, and `growth_rate_method` says why."""

    model: str
    r0: float | None
    growth_rate: float | None
    growth_rate_error: float | None
    growth_rate_method: str
    moment_exponents: dict[str, float | None]
    """Order -> exponent."""
    disease_free: dict[str, float] | None
    """Of the noise-free equation: at t = 0 if it is periodic, and else the one that it ends in."""
    endemic: list[dict[str, float]]
    endemic_stability: list[dict[str, bool | None]]
    """For each: `stable` without noise, and `stable_under_noise`, which is None if unknown."""
    may_go_negative: list[str]
    claims: dict[str, dict[str, Any]]
    formulas: dict[str, sp.Expr]
    """Where a readable one exists: `r0`, `growth_rate`, `S_free` and so on, and `generator`."""
    notes: dict[str, str] = field(default_factory=dict)
    """For `disease_free`, `endemic`, `r0` and `generator`: why there is none, or how to read it."""
    equations: list[str] = field(default_factory=list)
    """The system as it was read, in Itô's sense."""
    terms: list[str] = field(default_factory=list)
    """Its flows and their noise, each with the compartments that it joins."""
    r0_next_generation: float | None = None
    """The same as `r0`, unless the model gives its own formula for that."""
    growth_rate_lower: float | None = None
    growth_rate_upper: float | None = None
    """Bounds on the growth rate. Where it is derived, they lie its error below and above it."""

    def to_json(self) -> str:
        texts = {name: as_text(formula) for name, formula in self.formulas.items()}
        return json.dumps({**vars(self), "formulas": texts}, indent=2, allow_nan=False)

    def to_text(self) -> str:
        lines = [f"Model {self.model}", "", "Equations as read, in Itô's sense"]
        lines += [f"  {equation}" for equation in self.equations]
        lines += ["", "Flows", *(f"  {term}" for term in self.terms), "", "Disease-free state"]
        for name, value in (self.disease_free or {}).items():
            lines.append(f"  {name} = {self._both(f'{name}_free', value)}")
        lines += self._note("disease_free")
        lines += ["", f"R0 = {self._both('r0', self.r0)}", *self._note("r0")]
        lines.append(f"Growth rate λ = {self._both('growth_rate', self.growth_rate)}")
        error = f", error about {self.growth_rate_error:.0e}" if self.growth_rate_error else ""
        lines.append(f"  method: {self.growth_rate_method}{error}")
        bounds = {"at least": self.growth_rate_lower, "at most": self.growth_rate_upper}
        known = [f"{side} {bound:.6g}" for side, bound in bounds.items() if bound is not None]
        if self.growth_rate is None and known:
            lines.append(f"  bounds: λ is {' and '.join(known)}")
        for order, exponent in self.moment_exponents.items():
            lines.append(f"Moment exponent for p = {order}: {self._both('', exponent)}")
        lines += ["", "Endemic equilibria", *self._note("endemic")]
        for state, stability in zip(self.endemic, self.endemic_stability, strict=True):
            where = ", ".join(f"{name} = {value:.6g}" for name, value in state.items())
            noisy: dict[bool | None, str] = {
                True: "stable",
                False: "not a stable equilibrium",
                None: "undecided",
            }
            plain = "stable" if stability["stable"] else "unstable"
            under_noise = noisy[stability["stable_under_noise"]]
            lines.append(f"  {where}: {plain} without noise, {under_noise} with it")
        lines += ["", f"Can go negative: {', '.join(self.may_go_negative) or 'none'}"]
        lines += ["", "Claims"] if self.claims else []
        for name, claim in self.claims.items():
            verdict = {True: "holds", False: "does not hold", None: "may hold"}[claim["holds"]]
            verdict += ", and is CONTRADICTED" if claim["contradicted"] else ""
            verdict += f", but {claim['undecided']}" if "undecided" in claim else ""
            if claim["holds"] and claim.get("bound") is not None:
                verdict += f", with the bound {claim['bound']:.6g}, which only a study can check"
            lines.append(
                f"  {name} ({claim['predicts'].replace('_', ' ')} if {claim['when']}): {verdict}"
            )
        if "generator" in self.formulas:
            lines += ["", f"LV = {as_text(self.formulas['generator'])}"]
        elif "generator" in self.notes:
            lines += ["", "LV", *self._note("generator")]
        return "\n".join(lines)

    def to_latex(self) -> str:
        free = self.disease_free or {}
        names = {*free, *(x.name for f in self.formulas.values() for x in f.free_symbols)}
        r0_is_taken = any(latex_name(name, {*names, "R_0"}) == "R_{0}" for name in names)
        r0, names = r"\mathcal{R}_0" if r0_is_taken else "R_0", {*names, "R_0"}
        rows = [(f"{n}_free", latex_name(f"_{n}_free", names), x) for n, x in free.items()]
        numbers = [*rows, ("r0", r0, self.r0), ("growth_rate", _RATE, self.growth_rate)]
        lines = []
        for key, left, value in [*numbers, ("generator", r"\mathcal{L}V", None)]:
            formula = self.formulas.get(key)
            sides = [] if formula is None or formula.is_number else [as_latex(formula, names)]
            sides += [] if value is None else [sp.latex(sp.Float(value, 6))]
            if key == "generator" and formula is not None:
                sides = [as_latex(formula, names)]
            lines += [f"  {left} &= {' = '.join(sides)}"] if sides else []
        body = " \\\\\n".join(lines) or f"  % {escape_latex(self.growth_rate_method)}"
        title = escape_latex(self.model)
        title += f"\n% R0: {escape_latex(self.notes['r0'])}" if "r0" in self.notes else ""
        return f"% {title}\n\\begin{{align*}}\n{body}\n\\end{{align*}}"

    def _note(self, key: str) -> list[str]:
        return [f"  {self.notes[key]}"] if key in self.notes else []

    def _both(self, key: str, value: float | None) -> str:
        if value is None:
            return "no derived value"
        formula = self.formulas.get(key)
        return (
            f"{value:.6g}"
            if formula is None or formula.is_number
            else f"{as_text(formula)} = {value:.6g}"
        )


def analyze_model(model: Model, lyapunov: str | None = None) -> Analysis:
    values = model.values()
    written, refused = {}, refusal(model)
    if lyapunov is not None and not refused:
        try:
            written["generator"] = formulas.generator(model, lyapunov)
        except InputError as error:
            raise InputError(error.cause, "the Lyapunov function") from None
    orders = sorted({1.0, 2.0, *moment_orders(model)})
    derived = derive(model, values, orders)
    r0, rate = _number(derived["r0"]), _number(derived["growth_rate_theory"])
    free, free_note = _disease_free(model, values)
    if not refused and (state := formulas.free_formulas(model.without_noise, values, free)):
        written |= {f"{name}_free": x for name, x in zip(model.compartments, state, strict=True)}
        if r0 is not None and model.r0 is None:
            written["r0"] = formulas.r0_formula(model.without_noise, values, state, r0)
        if rate is not None and derived["growth_rate_method"][0].startswith(("formula", "eigen")):
            written["growth_rate"] = formulas.growth_formula(model, values, state, rate)
    endemic = (
        np.empty((len(model.state), 0)) if refused else every_endemic(model.without_noise, values)
    )
    notes = {"disease_free": free_note, "endemic": "" if endemic.size else _why_no_endemic(model)}
    next_generation = _number(derived.get("r0_next_generation", derived["r0"]))
    if model.r0 is not None:
        written["r0"] = model.r0
        notes["r0"] = r0_warning(model, values) or (
            f"the model's own formula. The next-generation R0 is {next_generation:.6g}, "
            "and the two cross 1 together"
        )
    if refused and lyapunov is not None:
        notes["generator"] = refused
    claims: dict[str, dict[str, Any]] = {}
    for name, verdict in judge(model, values, derived).items():
        claim, holds = model.claims[name], bool(verdict.holds[0])
        refuted = holds and bool(verdict.true[0] == 0)
        contradicted = refuted and not verdict.r0_is_doubted[0]
        claims[name] = {"holds": holds, "predicts": claim.predicts, "contradicted": contradicted}
        claims[name]["when"] = claim.text
        if refused:
            claims[name]["undecided"] = f"theory gives {refused}"
            if condition(claim.when, verdict.inputs)[0] == 0.5:  # it needs R0 or an equilibrium
                claims[name]["holds"] = None
        elif refuted and not contradicted:
            claims[name]["undecided"] = "its prediction fails, and the fault may lie in `r0`"
        elif holds and np.isnan(verdict.true[0]) and claim.predicts in _ABOUT_FATE:
            claims[name]["undecided"] = _why_undecided(model, claim, verdict, derived)
        if claim.bound is not None:
            claims[name]["bound"] = _number(evaluate([claim.bound], verdict.inputs)[0])
    return Analysis(
        model=model.name,
        r0=r0,
        r0_next_generation=next_generation,
        growth_rate=rate,
        growth_rate_error=_number(derived["growth_rate_theory_error"]),
        growth_rate_lower=_number(derived["growth_rate_lower"]),
        growth_rate_upper=_number(derived["growth_rate_upper"]),
        growth_rate_method=derived["growth_rate_method"][0],
        moment_exponents={
            f"{p:g}": _number(derived[f"moment_exponent_{p:g}_theory"]) for p in orders
        },
        disease_free=_named(model, free) if np.isfinite(free).all() else None,
        endemic=[_named(model, state) for state in endemic.T],
        endemic_stability=[_stability(model, state[:, None]) for state in endemic.T],
        may_go_negative=may_go_negative(model, values),
        claims=claims,
        formulas={name: formula for name, formula in written.items() if formula is not None},
        notes={key: note for key, note in notes.items() if note},
        equations=system_as_text(model),
        terms=flows_as_text(model),
    )


def _disease_free(model: Model, values: Values) -> tuple[Array, str]:
    """The state, or NaN; and a note on it."""
    hosts, missing = tuple(model.healthy), np.full(len(model.state), np.nan)
    if reason := refusal(model):
        return missing, reason
    if not model.infected:
        return missing, _NO_INFECTED
    model = model.without_noise
    if min(infection_orders(model), default=1) <= 0:
        return missing, "none: infection goes on at zero infected"
    state = disease_free(model, values)[:, 0]
    if np.isfinite(state).all():
        return state, ""
    if not is_forced(model, hosts):
        return missing, "none found: without the disease, the population does not come to rest"
    if np.isfinite(period(model, values)[0]):
        for cycle in regimes(model, values, hosts):
            return cycle.states[:, 0, 0], "(at t = 0, on a periodic orbit)"
        return missing, "none found: no stable orbit with the period of the coefficients"
    state = state_after_change(model, values)
    if np.isfinite(state).all():
        return state, "(once the coefficients have stopped changing)"
    return missing, "none found: the coefficients or the population do not settle as t grows"


def _why_no_endemic(model: Model) -> str:
    if reason := refusal(model):
        return reason
    if not model.infected:
        return _NO_INFECTED
    if depends_on_time(model):
        return "not sought, as the coefficients change in time"
    if thresholds(model):
        return "not sought, as a path may come to rest on the threshold of a condition"
    return "none found"


def _why_undecided(model: Model, claim: Claim, verdict: Verdict, derived: Columns) -> str:
    rate, error = derived["growth_rate_theory"][0], derived["growth_rate_theory_error"][0]
    if np.isnan(rate):
        return "no λ was derived to check it"
    if abs(rate) <= error:
        reason = "it is zero within its error"
    elif rate < 0 and claim.predicts == "persistence":
        reason = "it leaves out a strain that `initial` does not hold"
    elif not any(verdict.inputs[name][0] > 0 for name in model.infected):
        reason = "`initial` holds no infection"
    elif not verdict.invasion_decides[0]:
        reason = "an epidemic may leave the population in another disease-free state"
    elif claim.predicts == "moment_decay" and np.isnan(
        derived[f"moment_exponent_{claim.p:g}_theory"][0]
    ):
        reason = "that takes the moment exponent, which was not derived"
    else:
        reason = "a small infection dies out, while a large one may hold an endemic level"
    return f"λ does not settle it: {reason}"


def _stability(model: Model, state: Array) -> dict[str, bool | None]:
    values = model.values()
    noisy = stability_under_noise(model, values, state)[0]
    return {
        "stable": bool(leading_eigenvalue(model.without_noise, values, state)[0] < 0),
        "stable_under_noise": None if math.isnan(noisy) else bool(noisy),
    }


def _number(column: Array) -> float | None:
    return float(column[0]) if math.isfinite(column[0]) else None


def _named(model: Model, state: Array) -> dict[str, float]:
    return dict(zip(model.compartments, state.tolist(), strict=True))
