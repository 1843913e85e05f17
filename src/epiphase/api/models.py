"""Loading a model that is ready to run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiphase.model import load
from epiphase.model.core import Model


def load_model(
    model: str | Path | Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    definitions: Mapping[str, Any] | None = None,
) -> Model:
    """A built-in model or a model file, with some of its values or definitions replaced."""
    model = load.load_model(model, parameters, initial, definitions)
    if not model.equilibria:
        return model
    from epiphase.study.equilibria import with_equilibria  # few models need to import theory

    return with_equilibria(model)
