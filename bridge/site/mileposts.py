"""Turns a corridor file's mileposts into distances from its upstream end."""

from typing import Any

from bridge.errors import InputError
from bridge.units import LENGTH

# A position written in other units than the ends may miss them by rounding.
_SLACK = 0.5


def from_mileposts(table: dict[str, Any]) -> dict[str, Any]:
    """With `road.mileposts = [upstream, downstream]`, every `position` in the file is a milepost."""
    road = table.get("road")
    if not isinstance(road, dict) or "mileposts" not in road:
        return table
    ends = road["mileposts"]
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError('road.mileposts: give the upstream and downstream ends: ["12.4 mi", "6.1 mi"]')
    if "length" in road:
        raise InputError("road.mileposts: they give the length; remove road.length")
    first, last = (_parse(end, "road.mileposts") for end in ends)
    length = abs(last - first)

    def converted(value: Any, key: str) -> Any:
        if isinstance(value, dict):
            return {name: converted(item, f"{key}.{name}") for name, item in value.items()}
        if isinstance(value, list):
            return [converted(item, f"{key}.{index}") for index, item in enumerate(value)]
        if not key.endswith(".position"):
            return value
        position = (_parse(value, key[1:]) - first) * (1 if last > first else -1)
        if not -_SLACK <= position <= length + _SLACK:
            raise InputError(f"{key[1:]}: {value!r} is not between road.mileposts ({ends[0]} and {ends[1]})")
        return LENGTH.exact(min(abs(position), length))

    result: dict[str, Any] = converted(table, "")
    del result["road"]["mileposts"]
    result["road"] |= {
        "length": LENGTH.exact(length),
        "first_milepost": LENGTH.exact(first),
        "mileposts_fall": last < first,
    }
    return result


def _parse(text: object, key: str) -> float:
    try:
        return LENGTH.parse(text)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
