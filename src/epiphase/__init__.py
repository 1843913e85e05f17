"""Phase diagrams, thresholds and optimal control for stochastic epidemic models.

The names in `__all__` are the whole public interface. Each is imported on first use.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "load_model": "api.models",
    **dict.fromkeys(["list_models", "analyze_model", "control_equations"], "api.theory"),
    **dict.fromkeys(["simulate_model", "solve_control", "kernel_source"], "api.numerics"),
    **dict.fromkeys(["init_study", "check_study", "run_study", "snakefile"], "api.workflow"),
    "plot": "api.figures",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiphase' has no attribute {name!r}")
    return getattr(import_module(f"epiphase.{_HOMES[name]}"), name)
