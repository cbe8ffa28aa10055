"""Which of the data's stations make the corridor, and the mileposts by which people know them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import Site
from rampctl.data.corridor_file import Ruler
from rampctl.measurements.selection import Selection, check_stations, is_within
from rampctl.replay.recorded_sites import as_name, listed

LEAST_STATIONS = 3


def ruler_of(stations: Sequence[RecordedStation], site: Site | None, us_units: bool = False) -> Ruler:
    """For the stations' own positions. An import makes falling mileposts negative, so that they rise."""
    if site:
        return Ruler(site.road.units == "us", site.road.first_milepost, bool(site.road.mileposts_fall))
    origins = {each.origin_m for each in stations}
    if len(origins) != 1 or (origin := origins.pop()) is None:
        return Ruler(us_units)
    return Ruler(us_units, abs(origin), origin < 0)


def _between_mileposts(selection: Selection, ruler: Ruler) -> Selection:
    """`--upstream` and `--downstream` are mileposts where the road has them."""
    upstream, downstream = (
        end if math.isinf(end) else ruler.position(end) + slack
        for end, slack in ((selection.upstream, -0.5), (selection.downstream, 0.5))
    )
    return replace(selection, upstream=upstream, downstream=downstream)


def choose_mainline(
    known: dict[str, RecordedStation], selection: Selection, site: Site | None
) -> list[RecordedStation]:
    named = selection.stations or {}
    check_stations(named, list(known))
    check_stations(selection.skip, list(known), "--skip")
    stations = [
        known[name]
        if place is None
        else known[name].model_copy(update={"position_m": place, "origin_m": None, "road": ""})
        for name, place in named.items()
    ] or [each for each in known.values() if each.kind == "mainline"]
    if site and site.detectors:
        stations = [each for each in stations if as_name(each.id) in {other.id for other in site.detectors}]
    placed = [each for each in stations if each.position_m is not None]
    if len(placed) < min(len(stations), LEAST_STATIONS):
        raise InputError(
            "the data does not say where "
            f"{listed(each.id for each in stations if each not in placed)} stand; "
            'add its file of stations, a corridor as --site, or --stations "a=0 m,b=400 m,c=900 m"'
        )
    roads = Counter(each.road for each in placed)
    placed = [each for each in placed if is_within(each, Selection(road=selection.road))]
    if len({each.road for each in placed}) > 1 or (roads and not placed):
        found = listed(f"{road or 'no name'} ({count})" for road, count in roads.most_common())
        raise InputError(
            f"choose one road with --road, --stations or --site; the stations are on these: {found}"
        )
    if site and not site.detectors:
        placed = _on_the_site(placed, site)
    stretch = _between_mileposts(selection, ruler_of(placed, site))
    placed = [each for each in placed if is_within(each, stretch)]
    if len(placed) < LEAST_STATIONS:
        among = f" among the detectors of {site.id}" if site and site.detectors else ""
        raise InputError(
            f"a corridor needs {LEAST_STATIONS} mainline stations, and there are "
            f"{len(placed)}{among}; the data "
            f"has {listed(known)}"
        )
    return sorted(placed, key=lambda each: each.position_m or 0.0)


def _on_the_site(stations: list[RecordedStation], site: Site) -> list[RecordedStation]:
    """For a site that lists no detectors: by mileposts if both have them, else by the data's positions."""
    data, road = ruler_of(stations, None), ruler_of(stations, site)
    if data.first_milepost is not None and road.first_milepost is not None:
        places = (road.position(data.milepost(each.position_m or 0.0)) for each in stations)
        stations = [
            each.model_copy(update={"position_m": x}) for each, x in zip(stations, places, strict=True)
        ]
    return [each for each in stations if 0 <= (each.position_m or 0.0) <= site.road.length]
