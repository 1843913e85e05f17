"""Validation of a document against a pydantic schema, reported in the user's terms."""

import typing
from typing import Any, TypeVar

import pydantic

from epiphase.errors import quoted, suggest
from epiphase.files.document import Document, Place

T = TypeVar("T", bound=pydantic.BaseModel)

_SHAPES = {
    "dict_type": "must be a mapping, such as {name: value}",
    "model_type": "must be a mapping of keys to values",
    "list_type": "must be a list, such as [a, b]",
    "tuple_type": "must be a list, such as [a, b]",
    "string_type": "must be text",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
}


class Section(pydantic.BaseModel):
    """A mapping with fixed keys. A key left empty takes its default."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = {field.alias or name for name, field in cls.model_fields.items()}
        return {key: value for key, value in data.items() if value is not None or key not in known}


def validate(schema: type[T], document: Document) -> T:
    """The document as `schema`, or an InputError for its first mistake."""
    try:
        return schema.model_validate(document.data)
    except pydantic.ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place: Place = tuple(key for key in error["loc"] if not str(key).startswith("["))
    kind = error["type"]
    if kind == "extra_forbidden":
        known = _keys(schema, place[:-1])
        cause = f"unknown key {quoted(place[-1])}. {suggest(str(place[-1]), known)}"
    elif kind == "missing":
        cause = "is missing. Add it."
    elif kind == "value_error":
        cause = str(error["ctx"]["error"])
    elif kind == "too_short":
        cause = f"is empty or too short. Give at least {error['ctx']['min_length']}."
    elif kind == "too_long":
        cause = f"is longer than the limit of {error['ctx']['max_length']:,}. Shorten it."
    else:
        need = _SHAPES.get(kind) or error["msg"].replace("Input should", "must")
        cause = f"{need}, not {quoted(error['input'])}. Correct the value."
    raise document.error(cause, *place)


def _keys(schema: type[pydantic.BaseModel], place: Place) -> list[str]:
    """The keys allowed in the section at `place`."""
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    if not place:
        return list(fields)
    inner, skipped = _section(fields[str(place[0])].annotation)
    return _keys(inner, place[1 + skipped :]) if inner else []


def _section(annotation: Any) -> tuple[type[pydantic.BaseModel] | None, int]:
    """The section inside an annotation, and the number of lists and mappings around it."""
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        return annotation, 0
    for argument in typing.get_args(annotation):
        inner, depth = _section(argument)
        if inner:
            return inner, depth + (typing.get_origin(annotation) in (list, dict))
    return None, 0
