"""The step of the Wiener terms, taken one term after another.

A term moves g dW from a compartment A to a compartment B; either may be missing. With the noise
per head a = g/A and b = g/B, the step depends on where zero is unattainable:

  for both     A + B stays, and ln(B/A) moves by (a + b) (dW - (b - a - a b dW) h/2). The term in
               a b takes Itô's correction at the middle of the step.
  for B alone  B is multiplied by exp(b dW - b^2 h/2), and A takes the difference.
  for neither  Euler's step g dW. Where zero absorbs it is Milstein's, since the chance of
               reaching zero depends on the skewness of the step.

Each converges to the Itô solution, with weak order 1 and strong order at least 1/2.

An exponent that depends on the state gets a loop of its own. Each operation of these formulas waits
for the one before, and a processor overlaps the work of more lanes in two short loops than in one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import sympy as sp

from epiphase.engine.boundary_classes import BoundaryClasses, WienerTerm, per_capita
from epiphase.engine.codegen import Block
from epiphase.engine.places import Row
from epiphase.engine.stage import Stage, VarianceKind
from epiphase.engine.workspace import Workspace
from epiphase.model.core import symbol


def write_diffusion_step(stage: Stage) -> None:
    workspace, boundaries = stage.workspace, stage.boundaries
    exponents = cache(lambda: workspace.new_row("log_factor"))  # one row serves all terms
    for index, term in enumerate(boundaries.wiener_terms):
        route = f"from {workspace.label(term.source)} to {workspace.label(term.target)}"
        comment = f"The noise {workspace.increments[term.wiener].name}, {route}"
        writer = _TermWriter(stage.loop(comment), workspace, boundaries, stage, term, exponents)
        writer.write(boundaries.wiener_terms[:index])


def infected_total(loop: Block, boundaries: BoundaryClasses, values: dict[str, str]) -> str:
    """`values` has the code for each infected compartment."""
    parts = [f"abs({x})" if boundaries.may_be_negative(name) else x for name, x in values.items()]
    return loop.let("infected", " + ".join(parts) or "0.0")


@dataclass
class _TermWriter:
    loop: Block
    workspace: Workspace
    boundaries: BoundaryClasses
    stage: Stage
    term: WienerTerm
    exponents: Callable[[], Row]

    def write(self, earlier: tuple[WienerTerm, ...]) -> None:
        signs, dw = self.term.signs, self._increment(earlier)
        per_head = {
            name: sign * per_capita(self.term.coefficient, name)
            for name, sign in signs.items()
            if name in self.boundaries.unattainable
        }
        exponent = self._exponent(per_head, dw) if per_head else ""
        for name in signs:
            self._watch_boundary(name)
        if any(map(self.loop.varies, per_head.values())):
            exponent = self._in_new_loop(exponent)
        old = {name: self.loop.value(symbol(name)) for name in signs}
        if len(per_head) == 2:
            new = self._log_ratio_step(old, exponent)
        elif per_head:
            new = self._exponential_step(old, next(iter(per_head)), exponent)
        else:
            new = self._euler_step(old, dw)
        for name, code in new.items():
            self.stage.store(self.loop, name, code)

    def _named(self, prefix: str, compartment: str) -> str:
        return f"{prefix}_{self.workspace.names[compartment]}"

    def _coefficient(self) -> str:
        return self.loop.value(self.term.coefficient, "noise_coefficient")

    def _increment(self, earlier: tuple[WienerTerm, ...]) -> str:
        """dW, less the false drift from earlier terms that the same increment has driven."""
        loop, placeholder = self.loop, sp.Dummy()
        loop.variables[placeholder] = self.workspace.increments[self.term.wiener]
        dw = loop.value(placeholder)
        if (false_drift := _false_drift(self.term, earlier)) == 0:
            return dw
        coefficient, drift = self._coefficient(), loop.value(false_drift, "false_drift")
        shift = loop.let("shift", f"noise_step * {drift} / {coefficient}")
        return loop.let(f"{dw}_corrected", f"{dw} - ({shift} if abs({shift}) < math.inf else 0.0)")

    def _exponent(self, per_head: dict[str, sp.Expr], dw: str) -> str:
        """The change in ln(B/A), or else in the logarithm of the one that stays positive."""
        let = self.loop.let
        noises = [
            self.loop.value(x, self._named("noise_per", name)) for name, x in per_head.items()
        ]
        if len(noises) == 2:
            minus_a, b = noises
            noise = let("log_ratio_noise", f"{b} - {minus_a}")
            ito = let("ito_correction", f"{b} + {minus_a} + {minus_a} * {b} * {dw}")
        else:
            noise = ito = noises[0]
        self._add_variance(noise)
        return let("log_factor", f"{noise} * ({dw} - half_noise_step * {ito})")

    def _in_new_loop(self, exponent: str) -> str:
        self.loop.lines.append(f"{self.exponents()} = {exponent}")
        self.loop = self.stage.loop("The move that this noise makes")
        return self.loop.let("log_factor", str(self.exponents()))

    def _log_ratio_step(self, old: dict[str, str], exponent: str) -> dict[str, str]:
        let, (source, target) = self.loop.let, old
        moved = let(self._named("moved", target), f"{old[target]} * exp({exponent})")
        nonzero = let(self._named("nonzero", source), f"{old[source]} + 1e-300")
        keep_sum = let("keep_sum", f"({nonzero} + {old[target]}) / ({nonzero} + {moved})")
        return {source: f"{old[source]} * {keep_sum}", target: f"{moved} * {keep_sum}"}

    def _exponential_step(
        self, old: dict[str, str], positive: str, exponent: str
    ) -> dict[str, str]:
        x = old[positive]
        moved = {name: f"{old[name]} - {x} * expm1({exponent})" for name in old}
        return moved | {positive: f"{x} * exp({exponent})"}

    def _euler_step(self, old: dict[str, str], dw: str) -> dict[str, str]:
        loop, coefficient, signs = self.loop, self._coefficient(), self.term.signs
        moved = loop.let("moved", f"{coefficient} * {dw}")
        if self.boundaries.zero_absorbs and self.term.coefficient.has(*map(symbol, signs)):
            slope = loop.value(_milstein_slope(self.term), "milstein_slope")
            skew = loop.let("milstein_term", f"{slope} * ({dw} * {dw} - noise_step)")
            usable = f"({coefficient} != 0.0) & (abs({skew}) < math.inf)"
            moved = loop.let("moved_by_milstein", f"{moved} + ({skew} if {usable} else 0.0)")
        return {name: f"{old[name]} {'+' if signs[name] > 0 else '-'} {moved}" for name in signs}

    def _watch_boundary(self, name: str) -> None:
        """Steps shrink near a zero that is attainable, to find out whether it is attained."""
        loop, boundaries = self.loop, self.boundaries
        can_end = boundaries.zero_absorbs and name in boundaries.infected
        if name in boundaries.attainable or (can_end and name not in boundaries.unattainable):
            distance = f"abs({loop.value(symbol(name))})"
            if can_end:
                infected = {x: loop.value(symbol(x)) for x in boundaries.infected}
                distance = infected_total(loop, boundaries, infected)
            caution = 1.5 if boundaries.zero_absorbs else 3.0  # Euler's step needs more
            code = f"{caution} * {self._coefficient()} / ({distance} + 1e-300)"
            self._add_variance(loop.let("noise_per_distance", code), "near_boundary")

    def _add_variance(self, noise: str, kind: VarianceKind | None = None) -> None:
        kind = kind or ("of_infection" if self.term.vanishes_with_infection else "of_others")
        variances = self.stage.variances
        operator = "+=" if kind in variances else "="
        if kind not in variances:
            variances[kind] = self.workspace.new_row(f"variance_{kind}")
        self.loop.lines.append(f"{variances[kind]} {operator} {noise} * {noise}")


def _milstein_slope(term: WienerTerm) -> sp.Expr:
    """g g'/2 along the flow, written (g^2)'/4 so that a square root leaves no pole at zero."""
    square = term.coefficient**2
    return sp.Add(*(sign * square.diff(symbol(name)) for name, sign in term.signs.items())) / 4


def _false_drift(term: WienerTerm, earlier: tuple[WienerTerm, ...]) -> sp.Expr:
    """An earlier term h moves the state by h dW, and so this one by (h . ∇g) dW^2, on average."""
    return sp.Add(
        *(
            sign * other.coefficient * term.coefficient.diff(symbol(name))
            for other in earlier
            if other.wiener == term.wiener
            for name, sign in other.signs.items()
        )
    )
