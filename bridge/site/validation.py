"""Turns pydantic's findings into lines that name the key and say how to fix it."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

_MOST_SHOWN = 10


def describe(error: ValidationError, model: type[BaseModel], source: str, table: str = "") -> str:
    """One line a fault, each starting with `source`. `table` is the dotted key at which `model` stands."""
    # A misspelt key also shows up as a missing one, and is the better place to start reading.
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    lines = [f"{source}: {_line(fault, model, table)}" for fault in faults[:_MOST_SHOWN]]
    if len(faults) > _MOST_SHOWN:
        lines.append(f"{source}: and {len(faults) - _MOST_SHOWN} more")
    return "\n".join(lines)


def _line(fault: ErrorDetails, model: type[BaseModel], table: str) -> str:
    place = fault["loc"]
    key = ".".join(str(part) for part in (table, *place) if part != "")
    match fault["type"]:
        case "extra_forbidden":
            text = unknown_key(str(place[-1]), _keys_at(model, place[:-1]))
        case "missing":
            text = "missing; add it"
        case "value_error":
            text = fault["msg"].removeprefix("Value error, ")
        case "model_type":
            text = f"{fault['input']!r:.60} is a single value; write a table with keys of its own"
        case _:
            text = f"{fault['input']!r:.60} is not allowed; {fault['msg'].replace('Input', 'it', 1)}"
    return f"{key:.120}: {text}" if key else text


def _keys_at(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    for part in place:
        if isinstance(part, str) and (field := keys_of(model).get(part)):
            model = next(_models_in(field.annotation), model)
    return list(keys_of(model))


def keys_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """The fields, by their keys in the file."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def unknown_key(key: str, known: Sequence[str]) -> str:
    near = difflib.get_close_matches(key, known, n=1)
    return (
        f"unknown key; did you mean {near[0]!r}?"
        if near
        else f"unknown key; the keys here are {', '.join(known)}"
    )


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)
