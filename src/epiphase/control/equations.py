"""Pontryagin's conditions, derived symbolically, with H = cost + costate . drift."""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from epiphase.model.core import Control, Model, symbol
from epiphase.model.printing import as_latex, as_text, latex_name


@dataclass(frozen=True)
class ControlEquations:
    hamiltonian: sp.Expr
    adjoint: dict[str, sp.Expr]
    """Compartment -> the time derivative of its costate."""
    terminal: dict[str, sp.Expr]
    """Compartment -> its costate at the horizon."""
    switching: dict[str, sp.Expr]
    """Lever -> dH/du."""
    law: dict[str, sp.Expr]
    """Lever -> its optimal value, where H is quadratic in it and couples it to no other lever."""

    def to_text(self) -> str:
        lines = [f"H = {as_text(self.hamiltonian)}"]
        for name, slope in self.adjoint.items():
            ending = f"lambda_{name}(T) = {as_text(self.terminal[name])}"
            lines.append(f"lambda_{name}' = {as_text(slope)},  {ending}")
        for name, slope in self.switching.items():
            rule = f"is at its lower bound where dH/d{name} > 0, at its upper where dH/d{name} < 0"
            lines.append(f"dH/d{name} = {as_text(slope)}")
            lines.append(
                f"{name} = {as_text(self.law[name])}" if name in self.law else f"{name} {rule}"
            )
        return "\n".join(lines)

    def to_latex(self) -> str:
        lines = [f"H &= {as_latex(self.hamiltonian)}"]
        for name, slope in self.adjoint.items():
            own = latex_name(costate(name).name)
            lines.append(
                rf"{own}' &= {as_latex(slope)}, \quad {own}(T) = {as_latex(self.terminal[name])}"
            )
        for name, slope in self.switching.items():
            lines.append(rf"\partial H / \partial {latex_name(name)} &= {as_latex(slope)}")
            lines += (
                [f"{latex_name(name)} &= {as_latex(self.law[name])}"] if name in self.law else []
            )
        return "\\begin{align*}\n  " + " \\\\\n  ".join(lines) + "\n\\end{align*}"


def costate(compartment: str) -> sp.Symbol:
    return symbol(f"_lambda_{compartment}")


def control_of(model: Model) -> Control:
    if model.control is None:
        cause = f"{model.name} has no `control` block. Add one, with `levers` and a `cost`."
        raise model.document.error(cause)
    return model.control


def control_equations(model: Model) -> ControlEquations:
    control = control_of(model)
    terms = []
    for flow in control.flows:
        gain = sp.Add(*(flow.sign(name) * costate(name) for name in model.compartments))
        terms.append(gain * flow.rate)
    hamiltonian = control.cost + sp.Add(*terms)
    levers = [symbol(name) for name in control.levers]
    switching = {u.name: hamiltonian.diff(u) for u in levers}
    law = {}
    for u, (low, high) in zip(levers, control.levers.values(), strict=True):
        curvature = switching[u.name].diff(u)
        if curvature != 0 and not curvature.has(*levers):
            free = -switching[u.name].xreplace({u: sp.S.Zero}) / curvature
            if not free.has(*levers):
                inner = sp.Max(low, sp.factor_terms(free), evaluate=False)
                law[u.name] = sp.Min(high, inner, evaluate=False)
    return ControlEquations(
        hamiltonian=hamiltonian,
        adjoint={x.name: -hamiltonian.diff(x) for x in model.state},
        terminal={x.name: control.terminal_cost.diff(x) for x in model.state},
        switching=switching,
        law=law,
    )


@lru_cache(maxsize=64)
def relevant_states(model: Model, noisy: bool) -> tuple[int, ...]:
    """The compartments that affect the cost, directly or through others."""
    control, steered = control_of(model), model.with_levers
    terms, found = [control.cost, control.terminal_cost], []
    for term in terms:
        for index, x in enumerate(model.state):
            if index not in found and term.has(x):
                found.append(index)
                terms += [steered.drift[index], *(steered.diffusion[index] if noisy else ())]
    return tuple(sorted(found))
