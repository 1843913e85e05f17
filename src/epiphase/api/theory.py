"""What can be had without simulating."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiphase.api.models import load_model
from epiphase.control import equations
from epiphase.model import load
from epiphase.model.core import Model
from epiphase.theory import analysis


def list_models() -> dict[str, str]:
    """The built-in models' names and descriptions."""
    return {name: load_model(name).description for name in load.builtin_models()}


def analyze_model(
    model: str | Path | Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    *,
    lyapunov: str | None = None,
    all_derivatives: bool = False,
) -> analysis.Analysis:
    """Equilibria, R0, the growth rate and the claims; and Itô's generator on `lyapunov`.

    Derivatives by the parameters stop after a few seconds, unless `all_derivatives` is set.
    """
    return analysis.analyze_model(load_model(model, parameters, initial), lyapunov, all_derivatives)


def control_equations(model: str | Path | Model) -> equations.ControlEquations:
    """The Hamiltonian, the adjoint equations and the control law."""
    return equations.control_equations(load.load_model(model))
