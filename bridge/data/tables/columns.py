"""What the columns of a traffic table mean, by their names or by the user's word, and in which unit."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from bridge.data.tables.table import Table
from bridge.errors import InputError
from bridge.units import DENSITY, DURATION, FLOW, KM_H, LENGTH, MILE, SPEED, VEH_H


@dataclass(frozen=True)
class Role:
    names: tuple[str, ...]
    """Headers that mean it, in lower case and without spaces or signs."""
    units: dict[str, float]
    """To SI. The unit "" stands for a header that names none."""


def _role(names: str, units: dict[str, float] | None = None) -> Role:
    return Role(tuple(names.split()), units or {"": 1.0})


_TIME_UNITS = DURATION.units | {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
_FLOW_UNITS = {
    "veh/hr": VEH_H,
    "veh/hour": VEH_H,
    "veh/30s": 1 / 30,
    **{f"veh/{span} {word}": 1 / (60 * span) for span in (5, 15) for word in ("min", "minutes")},
}
_METRES = {"meters": 1.0, "metres": 1.0, "feet": LENGTH.units["ft"], "miles": MILE, "mile": MILE}
ROLES = {
    "time": _role(
        "time t timestamp datetime starttime start begin endtime end unixtime epoch",
        {"": 1.0, "utc": 1.0} | _TIME_UNITS,
    ),
    "date": _role("date"),
    "station": _role("station stationid detector detectorid sensor sensorid loop loopid vds vdsid id"),
    "lane": _role("lane laneid lanenumber laneno"),
    "lanes": _role("lanes numberlanes numberoflanes"),
    "road": _role("road route freeway fwy highway corridor"),
    "direction": _role("direction dir directionoftravel"),
    "kind": _role("stationkind kind lanetype stationtype"),
    "observed": _role(
        "%observed pctobserved percentobserved observed% observedpct", {"": 0.01, "fraction": 1.0}
    ),
    "imputed": _role("imputed isimputed"),
    "position": _role("position x pos distance chainage", LENGTH.units | _METRES),
    "interval": _role("interval", _TIME_UNITS),
    "count": _role(
        "count volume vol vehicles vehiclecount totalvolume", {"": 1.0, "veh": 1.0, "vehicles": 1.0}
    ),
    "flow": _role("flow q flowrate volume", FLOW.units | _FLOW_UNITS),
    "occupancy": _role(
        "occupancy occ avgoccupancy", {"%": 0.01, "pct": 0.01, "percent": 0.01, "fraction": 1.0}
    ),
    "speed": _role(
        "speed v velocity avgspeed meanspeed averagespeed",
        SPEED.units | {"mps": 1.0, "km/hr": KM_H, "kmph": KM_H},
    ),
    "density": _role("density rho k", DENSITY.units | {"veh/mile": 1 / MILE, "vpm": 1 / MILE}),
    "truck_count": _role(""),
    "truck_speed": _role("", SPEED.units),
}
MEASURES = ("count", "flow", "density", "occupancy", "speed")
_LANE = re.compile(r"(?:lane[ _]?|(?<![a-z])l|(?<!\d))(\d\d?)(?!\d| ?(?:s|sec|min|h)(?![a-z]))")
_PER_LANE = re.compile(r"[/ ](?:ln|lane)\b|pl\b", re.IGNORECASE)
MILEPOSTS = ("milepost", "postmile", "abspm", "milemarker")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str | None
    """As `ROLES` spells it; None if it needs one and none was given."""
    scale: float


def plain_name(name: str) -> str:
    """A header without case, spaces or signs: `Speed (km/h)` and `speed_km_h` are the same."""
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", name).lower().replace("_per_", ""))


def find_named(table: Table, *names: str) -> int | None:
    """The index of the first of these plain names that the header has."""
    header = [plain_name(name) for name in table.header or []]
    return next((header.index(name) for name in names if name in header), None)


def published_columns(header: Sequence[str], mapping: Iterable[str]) -> dict[str, Column]:
    """Those of a publisher's `mapping` that the header has. Of two for one role, the first counts."""
    plain = [plain_name(name) for name in header]
    found: dict[str, Column] = {}
    for item in mapping:
        role, _, rest = item.partition("=")
        name, _, unit = rest.partition(":")
        if plain_name(name) in plain:
            index = plain.index(plain_name(name))
            found.setdefault(role, _column(role, index, header[index], _unit(role, unit)))
    return found


def mapped_columns(
    table: Table, mapping: Sequence[str], published: Mapping[str, Column]
) -> dict[str, Column]:
    """The user's `mapping`, and what it leaves of the publisher's."""
    mapped = dict(_mapped(table, item, published) for item in mapping)
    taken = {column.index for column in mapped.values()}
    # The user's count or flow is the whole of the traffic.
    replaced = {"count", "flow", "truck_count", "truck_speed"} if mapped.keys() & {"count", "flow"} else set()
    kept = {
        role: each for role, each in published.items() if each.index not in taken and role not in replaced
    }
    return kept | mapped


def find_columns(table: Table, mapped: Mapping[str, Column] | None = None) -> dict[str, Column]:
    """By role: those `mapped`, and those that their names give away. `count.2` is the count of lane 2."""
    mapped = mapped or {}
    found: dict[str, Column] = {}
    taken = {column.index for column in mapped.values()}
    for index, name in enumerate(table.header or []):
        match = None if index in taken else _recognise(index, name, _unit_below(table, index))
        if match is None or match[0] in mapped:
            continue
        role, column = match
        if role in found and role not in ("direction", "kind") and not _is_pair(found[role].name, name):
            raise InputError(
                f"{table.path}: both {found[role].name!r} and {name!r} could be the {role}; "
                f'choose with --column "{role}={name}", or by number: --column {role}={index + 1}'
            )
        if role not in found or _rank(role, name) < _rank(role, found[role].name):
            found[role] = column
    found |= mapped
    return dict(_in_strange_units(table, found)) | found


def _in_strange_units(table: Table, found: dict[str, Column]) -> Iterator[tuple[str, Column]]:
    """Measures that would be lost for their unit, such as `Flow (veh/h/ln)`, so that they can be refused."""
    have = {role.partition(".")[0] for role in found}
    if have & {"count", "flow"}:
        have |= {"count", "flow"}
    taken = {column.index for column in found.values()}
    for index, name in enumerate(table.header or []):
        quantity = plain_name(re.split(r"[(\[]", name)[0])
        for role in ("flow", "density", "occupancy", "speed"):
            if quantity in ROLES[role].names and role not in have and index not in taken:
                yield role, Column(index, name, None, 1.0)


def require_unit(table: Table, role: str, column: Column) -> None:
    if column.unit is not None:
        return
    units = ", ".join(unit for unit in _kind(role).units if unit)
    option = f'--column "{role}={column.name}:UNIT" ({units})'
    if role in ("flow", "density") and _PER_LANE.search(column.name):
        fault = f"is for one lane; multiply it by the lanes or, if each row is one lane's, give {option}"
    else:
        counts = f", or if it counts vehicles, map it as {role.replace('flow', 'count')}" * ("flow" in role)
        fault = f"names no unit that is known; add one to the header, or give {option}{counts}"
    raise InputError(f"{table.path}: the column {column.name!r} {fault}")


def _kind(role: str) -> Role:
    return ROLES[role.partition(".")[0]]


def _rank(role: str, name: str) -> int:
    names = _kind(role).names
    return next((rank for rank, known in enumerate(names) if plain_name(name) == known), -1)


def _is_pair(one: str, other: str) -> bool:
    """Whether two columns of one role commonly stand together; the earlier in `ROLES` is then used."""
    names = {plain_name(one), plain_name(other)}
    return names in ({"starttime", "endtime"}, {"start", "end"}, {"begin", "end"}) or (
        len(names) == 2 and "id" in names
    )


def _unit_below(table: Table, index: int) -> str:
    return table.units[index] if index < len(table.units) else ""


def _unit(role: str, text: str) -> str | None:
    return next((unit for unit in _kind(role).units if plain_name(unit) == plain_name(text)), None)


def _column(role: str, index: int, name: str, unit: str | None) -> Column:
    return Column(index, name, unit, 1.0 if unit is None else _kind(role).units[unit])


def _recognise(index: int, name: str, unit_below: str) -> tuple[str, Column] | None:
    if lane := _LANE.search(name.lower()):
        found = _recognise_plain(index, (name[: lane.start()] + name[lane.end() :]).strip(" _-"), unit_below)
        if found and found[0] in MEASURES:
            return f"{found[0]}.{int(lane[1])}", replace(found[1], name=name)
    return _recognise_plain(index, name, unit_below)


def _recognise_plain(index: int, name: str, unit_below: str) -> tuple[str, Column] | None:
    plain = plain_name(name)
    if plain in MILEPOSTS:
        return "position", _column("position", index, name, "mi")
    bare = [role for role in ROLES if plain in ROLES[role].names]
    for role in bare:
        if unit := _unit(role, unit_below):
            return role, _column(role, index, name, unit)
    if bare:
        return bare[0], _column(bare[0], index, name, _unit(bare[0], ""))
    for role in ROLES:
        for known in ROLES[role].names:
            # A single letter needs a sign after it, or `km` would be a density and `ts` a time.
            apart = len(known) > 1 or not name[1:2].isalpha()
            if apart and plain.startswith(known) and (unit := _unit(role, plain.removeprefix(known))):
                return role, _column(role, index, name, unit)
    return None


def _mapped(table: Table, item: str, published: Mapping[str, Column]) -> tuple[str, Column]:
    """From `role=column` or `role=column:unit`, with a column's name or number."""
    role, _, rest = item.partition("=")
    role = role.strip().lower()
    if not rest or not (role in ROLES or re.fullmatch(rf"({'|'.join(MEASURES)})\.[0-9][0-9]?", role)):
        raise InputError(
            f"--column {item!r}: write ROLE=COLUMN or ROLE=COLUMN:UNIT; roles: {', '.join(ROLES)}"
        )
    whole = ":" not in rest or find_named(table, plain_name(rest)) is not None
    name, unit_text = (rest, "") if whole else rest.rsplit(":", 1)
    index = column_index(table, name, f"--column {item!r}")
    name = table.header[index] if table.header else name
    unit = _unit(role, unit_text)
    if unit_text and not unit:
        units = ", ".join(filter(None, _kind(role).units)) or "none"
        raise InputError(f"--column {item!r}: {unit_text!r} is not a unit of {role} (units: {units})")
    if not unit_text and role in published and published[role].index == index:
        return role, published[role]
    if not unit_text and (known := _recognise(index, name, _unit_below(table, index))) and known[0] == role:
        return known
    return role, _column(role, index, name, unit)


def column_index(table: Table, name: str, asker: str) -> int:
    """Of a column that the user named, or numbered from 1."""
    index = find_named(table, plain_name(name))
    if index is None and name.strip().isdecimal() and 1 <= int(name[:9]) <= table.width:
        index = int(name) - 1
    if index is None:
        have = ", ".join(table.header) if table.header else f"no header, and columns 1 to {table.width}"
        mend = ". If those look garbled, give --encoding" * table.decoding.guessed
        raise InputError(f"{asker}: {table.path} has no column {name!r}; it has {have:.400}{mend}")
    return index
