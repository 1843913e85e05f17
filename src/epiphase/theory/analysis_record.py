"""What `epiphase analyze` has found, and how it is printed."""

import json
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from epiphase.files.latex import escape_latex
from epiphase.model.printing import as_latex, as_text, latex_name

_RATE = r"\text{growth rate}"  # in words, since a parameter may be named lambda
_WITHOUT_NOISE: dict[bool | None, str] = {
    True: "stable without noise",
    False: "unstable without noise",
    None: "its stability under the delay is not derived",
}
_UNDER_NOISE: dict[bool | None, str] = {
    True: "with noise it stays an equilibrium, and is stable",
    False: "noise keeps paths from coming to rest there, though they may fluctuate around it",
    None: "whether paths come to rest there with noise is undecided",
}
_WIDEST_MATRIX = 8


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
    """For each: `stable` without noise, and `stable_under_noise`. Either is None if unknown."""
    may_go_negative: list[str]
    claims: dict[str, dict[str, Any]]
    formulas: dict[str, sp.Expr]
    """Where a readable one exists: `r0`, `growth_rate`, `S_free` and so on, and `generator`."""
    notes: dict[str, str] = field(default_factory=dict)
    """For `disease_free`, `endemic`, `quasi_endemic`, `r0`, `derivatives`, `formulas` and
    `generator`: why there is none, or how to read it."""
    equations: list[str] = field(default_factory=list)
    """The system as it was read, in Itô's sense."""
    terms: list[str] = field(default_factory=list)
    """Its flows and their noise, each with the compartments that it joins."""
    r0_next_generation: float | None = None
    """The same as `r0`, unless the model gives its own formula for that."""
    growth_rate_lower: float | None = None
    growth_rate_upper: float | None = None
    """Bounds on the growth rate. Where it is derived, they lie its error below and above it."""
    r0_elasticities: dict[str, float | None] = field(default_factory=dict)
    """Parameter -> (p / R0) ∂R0/∂p."""
    growth_rate_derivatives: dict[str, float | None] = field(default_factory=dict)
    """Parameter -> ∂λ/∂p."""
    growth_rate_derivative_errors: dict[str, float | None] = field(default_factory=dict)
    quasi_endemic: dict[str, Any] | None = None
    """The Gaussian law for small noise: its `state`, name -> value, and its `covariance`, name ->
    name -> value. That is of the logarithm of each name in `logarithms`, and of the others."""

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
        if "characteristic" in self.formulas:
            lines.append(f"  the rightmost root of {as_text(self.formulas['characteristic'])}")
        lines += self._note("formulas")
        bounds = {"at least": self.growth_rate_lower, "at most": self.growth_rate_upper}
        known = [f"{side} {bound:.6g}" for side, bound in bounds.items() if bound is not None]
        if self.growth_rate is None and known:
            lines.append(f"  bounds: λ is {' and '.join(known)}")
        for order, exponent in self.moment_exponents.items():
            lines.append(f"Moment exponent for p = {order}: {self._both('', exponent)}")
        lines += self._derivative_lines()
        lines += ["", "Endemic equilibria", *self._note("endemic")]
        for state, stability in zip(self.endemic, self.endemic_stability, strict=True):
            where = ", ".join(f"{name} = {value:.6g}" for name, value in state.items())
            plain = _WITHOUT_NOISE[stability["stable"]]
            under_noise = _UNDER_NOISE[stability["stable_under_noise"]]
            if stability["stable"] is False and stability["stable_under_noise"] is False:
                under_noise = "paths do not settle there with noise either"
            lines.append(f"  {where}: {plain}; {under_noise}")
        lines += self._quasi_endemic_lines()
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
        title += f"\n% {escape_latex(self.notes['formulas'])}" if "formulas" in self.notes else ""
        return f"% {title}\n\\begin{{align*}}\n{body}\n\\end{{align*}}"

    def _derivative_lines(self) -> list[str]:
        def shown(by_name: dict[str, float | None], name: str, digits: int = 6) -> str:
            return "-" if by_name.get(name) is None else f"{by_name[name]:.{digits}g}"

        slopes, errors = self.growth_rate_derivatives, self.growth_rate_derivative_errors
        rows = [
            [name, shown(self.r0_elasticities, name), shown(slopes, name), shown(errors, name, 1)]
            for name in self.r0_elasticities | slopes
        ]
        table = _table([["p", "(p/R0) ∂R0/∂p", "∂λ/∂p", "its error"], *rows])
        return ["", "Local sensitivity", *table, *self._note("derivatives")] if rows else []

    def _quasi_endemic_lines(self) -> list[str]:
        lines = ["", "Quasi-endemic equilibrium, and the Gaussian law near it for small noise"]
        if not self.quasi_endemic:
            return [*lines, *self._note("quasi_endemic")] if "quasi_endemic" in self.notes else []
        state, covariance = self.quasi_endemic["state"], self.quasi_endemic["covariance"]
        lines.append("  " + ", ".join(f"{name} = {value:.6g}" for name, value in state.items()))
        shown = {x: f"ln {x}" if x in self.quasi_endemic["logarithms"] else x for x in state}
        if len(state) > _WIDEST_MATRIX:
            rows = [[shown[x], f"{covariance[x][x]:.6g}"] for x in state]
            rows.insert(0, ["", "variance (--json gives the covariances)"])
        else:
            rows = [[shown[x], *(f"{c:.6g}" for c in covariance[x].values())] for x in state]
            rows.insert(0, ["covariance", *shown.values()])
        return [*lines, *_table(rows), *self._note("quasi_endemic")]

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


def _table(rows: list[list[str]]) -> list[str]:
    """Names on the left, and numbers flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  " + "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]
