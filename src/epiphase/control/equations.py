"""Pontryagin's conditions, derived symbolically, with H = cost + costate . drift."""

import re
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from epiphase.control.kinds import refuse_thresholds, with_wiener_noise_alone
from epiphase.errors import spelled_out
from epiphase.model.core import Control, Model, symbol
from epiphase.model.functions import substitute
from epiphase.model.printing import as_latex, as_text, latex_name
from epiphase.model.terms import Drift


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
        own = self._notation()

        def text(formula: sp.Expr) -> str:
            return as_text(substitute(formula, own.costates))

        lines = [f"{own.hamiltonian} = {text(self.hamiltonian)}"]
        for name, slope in self.adjoint.items():
            left = text(costate(name))
            ending = f"{left}({own.horizon}) = {text(self.terminal[name])}"
            lines.append(f"{left}' = {text(slope)},  {ending}")
        for name, slope in self.switching.items():
            left = f"d{own.hamiltonian}/d{name}"
            rule = f"is at its lower bound where {left} > 0, at its upper where {left} < 0"
            lines.append(f"{left} = {text(slope)}")
            lines.append(
                f"{name} = {text(self.law[name])}" if name in self.law else f"{name} {rule}"
            )
        return "\n".join(lines)

    def to_latex(self) -> str:
        own = self._notation()
        among = {*self._names(), own.hamiltonian, own.horizon}
        hamiltonian, horizon = latex_name(own.hamiltonian, among), latex_name(own.horizon, among)

        def latex(formula: sp.Expr) -> str:
            return as_latex(substitute(formula, own.costates), among)

        lines = [f"{hamiltonian} &= {latex(self.hamiltonian)}"]
        for name, slope in self.adjoint.items():
            left = latex(costate(name))
            ending = f"{left}({horizon}) = {latex(self.terminal[name])}"
            lines.append(rf"{left}' &= {latex(slope)}, \quad {ending}")
        for name, slope in self.switching.items():
            lever = latex_name(name, among)
            lines.append(rf"\partial {hamiltonian} / \partial {lever} &= {latex(slope)}")
            lines += [f"{lever} &= {latex(self.law[name])}"] if name in self.law else []
        return "\\begin{align*}\n  " + " \\\\\n  ".join(lines) + "\n\\end{align*}"

    def _names(self) -> set[str]:
        """The model's own names in these equations."""
        formulas = [self.hamiltonian, *self.terminal.values(), *self.law.values()]
        used = {item.name for formula in formulas for item in formula.free_symbols}
        return {name for name in (*used, *self.adjoint, *self.switching) if name[0] != "_"}

    def _notation(self) -> "_Notation":
        """H, T and λ, unless the model uses them: for the hospitalised, the treated or a force."""
        names = self._names()
        stems = {re.split(r"[\d_]", spelled_out(name))[0] for name in names}
        letter = next((stem for stem in ("lambda", "psi", "p") if stem not in stems), "costate")
        return _Notation(
            hamiltonian="Hamiltonian" if "H" in names else "H",
            horizon="t_end" if "T" in names else "T",
            costates={costate(name): symbol(f"_{letter}_{name}") for name in self.adjoint},
        )


@dataclass(frozen=True)
class _Notation:
    hamiltonian: str
    horizon: str
    costates: dict[sp.Symbol, sp.Expr]
    """Each costate -> the symbol that is printed for it."""


def costate(compartment: str) -> sp.Symbol:
    return symbol(f"_lambda_{compartment}")


def control_of(model: Model) -> Control:
    """The model's control problem, if it has one that the solvers can take."""
    if model.control is None:
        cause = f"{model.name} has no `control` block. Add one, with `levers` and a `cost`."
        raise model.document.error(cause)
    reduced = with_wiener_noise_alone(model)
    refuse_thresholds(reduced)
    return reduced.control or model.control


def control_equations(model: Model) -> ControlEquations:
    control = control_of(model)
    terms = []
    for drift in model.with_levers.without_noise.terms_of_kind(Drift):
        gain = sp.Add(*(drift.sign(name) * costate(name) for name in model.compartments))
        terms.append(gain * drift.rate)
    hamiltonian = control.cost + sp.Add(*terms)
    levers = [symbol(name) for name in control.levers]
    switching = {u.name: hamiltonian.diff(u) for u in levers}
    law = {}
    for u, (low, high) in zip(levers, control.levers.values(), strict=True):
        curvature = switching[u.name].diff(u)
        if curvature != 0 and not curvature.has(*levers):
            free = -substitute(switching[u.name], {u: sp.S.Zero}) / curvature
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
    control, steered = control_of(model), with_wiener_noise_alone(model).with_levers
    terms, found = [control.cost, control.terminal_cost], []
    for term in terms:
        for index, x in enumerate(model.state):
            if index not in found and term.has(x):
                found.append(index)
                terms += [steered.drift[index], *(steered.diffusion[index] if noisy else ())]
    return tuple(sorted(found))
