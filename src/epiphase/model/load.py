"""Finding a model by name or path, and applying a user's replacements to it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiphase.errors import InputError, quoted, suggest
from epiphase.files.document import Document, read_document
from epiphase.model.build import build_model
from epiphase.model.checks import check_values
from epiphase.model.core import Model
from epiphase.model.replacing import relies_on, replace_entry, replaceable, wholes_first

BUILTIN = Path(__file__).parent / "builtin"


def builtin_models() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.yaml"))


def find_model(reference: str | Path, folder: Path = Path()) -> Path:
    """The file of a built-in name, or a path taken from `folder`."""
    if reference in builtin_models():
        return BUILTIN / f"{reference}.yaml"
    try:
        path = folder / Path(reference).expanduser()
        if path.is_file():
            return path
    except (OSError, RuntimeError):
        pass
    beside = [file.name for file in sorted(folder.glob("*.y*ml"))]
    raise InputError(
        f"{quoted(reference, 300)} is neither a built-in model nor a file. "
        + suggest(str(reference), builtin_models() + beside)
    )


def load_model(
    model: str | Path | Model,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    definitions: Mapping[str, Any] | None = None,
) -> Model:
    """A built-in model or a model file, with some of its values or definitions replaced.

    Its `equilibria` have no numbers yet. The public function of this name finds those too.
    """
    if not isinstance(model, Model):
        model = build_model(read_document(find_model(model)))
    changes = {"parameters": parameters, "initial": initial, "definitions": definitions}
    model = changed(model, Document({k: dict(v) for k, v in changes.items() if v}, "options"))
    check_values(model, model.values())
    return model


def changed(model: Model, changes: Document) -> Model:
    """The model with the entries of `changes` in place of its own; errors point at `changes`."""
    if not any(changes.data.values()):
        return model
    data = dict(model.resolved)
    sources = dict(model.document.sources)
    for section, entries in changes.data.items():
        known, data[section] = replaceable(model, section), dict(data[section])
        for name in wholes_first(model, list(entries)):
            if name not in known:
                cause = f"{model.name} has no {quoted(name)} in its `{section}`."
                raise changes.error(f"{cause} {suggest(name, known)}", section, name)
            place = (section, replace_entry(model, data[section], name, entries[name]))
            sources = {old: source for old, source in sources.items() if old[:2] != place}
            sources[place] = changes.source(section, name)
    replaced = set(changes.data.get("definitions", ()))
    data["claims"] = {
        name: claim
        for name, claim in data["claims"].items()
        if not relies_on(model, claim.get("assumes") or [], replaced)
    }
    return build_model(Document(data, model.document.origin, sources))


def restore_model(resolved: Mapping[str, Any]) -> Model:
    """The model that a result's `model` attribute describes."""
    return build_model(Document(dict(resolved), str(resolved.get("name", "model"))))
