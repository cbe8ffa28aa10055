"""Turns pydantic's findings into lines that give the key and the mend."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

_MOST_SHOWN = 10


def describe(error: ValidationError, model: type[BaseModel], source: str) -> str:
    """One line a fault, each starting with `source`."""
    # A misspelt key also shows up as a missing one, and is the better place to start reading.
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    lines = [f"{source}: {_line(fault, model)}" for fault in faults[:_MOST_SHOWN]]
    if len(faults) > _MOST_SHOWN:
        lines.append(f"{source}: and {len(faults) - _MOST_SHOWN} more")
    return "\n".join(lines)


def _line(fault: ErrorDetails, model: type[BaseModel]) -> str:
    place = fault["loc"]
    key = ".".join(str(part) for part in place)
    match fault["type"]:
        case "extra_forbidden":
            known = _keys_at(model, place[:-1])
            near = difflib.get_close_matches(str(place[-1]), known, n=1)
            mend = f"did you mean {near[0]!r}?" if near else f"the keys here are {', '.join(known)}"
            text = f"unknown key; {mend}"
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
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)
