"""Which road a recording shows: its site, its length, and where its stations stand."""

from bridge.data.recording import Recording, Session
from bridge.errors import InputError
from bridge.site.layout import Layout
from bridge.units import LENGTH


def site_in(recording: Recording, site: Layout | None) -> str | None:
    """Which of the recording's sites is meant; None if there is but one."""
    if recording.source == "import" or len(sites := recording.sites()) < 2:
        return None
    if site is None or site.id not in sites:
        raise InputError(f"{recording.path}: holds the sites {', '.join(sites):.300}; give yours one's id")
    return site.id


def _recorded_table(recording: Recording, site_id: str | None) -> dict[str, object]:
    sessions = recording.entries(site_id, kinds=()) if recording.source == "controller" else ()
    return next((session.table for session in sessions if isinstance(session, Session)), {})


def station_positions(recording: Recording, site_id: str | None, site: Layout | None) -> dict[str, float]:
    """Of the stations to use: the site's own if the recording has them, or else those that it places."""
    placed = (
        {each.id: each.position for each in site.detectors if each.position <= site.road.length}
        if site
        else {}
    )
    if recording.layout is None:
        detectors = _recorded_table(recording, site_id).get("detectors")
        if isinstance(detectors, list):
            return {each["id"]: LENGTH.parse(each["position"]) for each in detectors}
        return placed
    stations = [station for station in recording.layout.stations if not station.lasting_faults]
    if known := {station.id: placed[station.id] for station in stations if station.id in placed}:
        return known
    mainline = [
        station for station in stations if station.kind == "mainline" and station.position_m is not None
    ]
    if len({station.road for station in mainline}) > 1:
        raise InputError(
            f"{recording.path}: holds stations of several roads; import one road's with --stations, "
            "or name them as the site's detectors"
        )
    return {station.id: station.position_m or 0.0 for station in mainline}


def road_length(recording: Recording, site_id: str | None, site: Layout | None) -> float:
    if recording.layout and recording.layout.length_m:
        return recording.layout.length_m
    if isinstance(road := _recorded_table(recording, site_id).get("road"), dict):
        return LENGTH.parse(road["length"])
    if site is None:
        raise InputError(f"{recording.path}: does not say how long its road is")
    return site.road.length
