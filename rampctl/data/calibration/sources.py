"""Reads a recording into `Measured`, from its stations or else its profiles."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from bridge.data.recording import Recording
from bridge.errors import InputError
from bridge.site import Site
from rampctl.data.calibration.contents import Contents
from rampctl.data.calibration.from_fields import from_profiles
from rampctl.data.calibration.from_stations import from_stations
from rampctl.data.calibration.measured import Measured, Selection
from rampctl.data.importers import ImportOptions, open_data
from rampctl.replay.recorded_sites import (
    choose_site_id,
    first_session,
    reading_notes,
    site_of,
)

_MOST_RAMP_LANES = 4


def open_measurements(files: Sequence[Path], site: Site | None) -> AbstractContextManager[Recording]:
    """The files as one recording. Where the site says which loops make a station, that decides."""
    return open_data(files, ImportOptions(loops=tuple(_loops_of(site).items()) if site else ()))


def _loops_of(site: Site) -> dict[str, tuple[str, ...]]:
    """By station. The SUMO plant numbers the loops that it adds to a network by their lane."""
    sumo = site.plant.sumo

    def added(stem: str, lanes: int) -> tuple[str, ...]:
        return tuple(f"{stem}_{lane}" for lane in range(lanes)) if sumo.config else ()

    loops = {}
    for each in site.exits:
        loops[each.id] = each.loops or added(f"{each.id}#exit", _MOST_RAMP_LANES)
    for ramp in site.ramps if site.is_corridor else ():
        own = sumo.ramps.get(ramp.id.lower()) or ramp
        loops[f"{ramp.id}-queue"] = own.queue_loops or added(f"{ramp.id}#queue", _MOST_RAMP_LANES)
        loops[f"{ramp.id}-passage"] = own.passage_loops or added(f"{ramp.id}#passage", _MOST_RAMP_LANES)
    for station in site.detectors:
        loops[station.id] = (
            sumo.loops.get(station.id.lower()) or station.loops or added(station.id, site.lanes_at(station))
        )
    return {name: ids for name, ids in loops.items() if ids}


def read_recording(
    recording: Recording,
    selection: Selection,
    pinned: dict[str, float],
    on_progress: Callable[[], None] = lambda: None,
) -> Measured:
    """Of `pinned`, it uses `length`, `lanes` and `vehicle_length` where the data lacks them."""
    site_id = choose_site_id(recording, selection.recorded_site, selection.site)
    session = None if selection.site else first_session(recording, site_id)
    site = site_of(session) if session else selection.site
    contents = Contents(recording, site_id, selection, on_progress)
    if contents.series:
        measured = from_stations(contents, selection, site, pinned)
    elif selection.stations:
        raise InputError("--stations: this data is profiles; choose a part with --upstream and --downstream")
    else:
        measured = from_profiles(contents, selection, site, pinned)
    measured.site = site
    # The site file, or --stations, may have given what the import found lacking.
    placed = len(measured.stations) > 1
    measured.notes += [note for note in reading_notes(recording) if not (placed and "no position" in note)]
    return measured
