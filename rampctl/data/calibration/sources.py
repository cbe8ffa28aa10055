"""Reads a recording into `Measured`, from its stations or else its profiles."""

from collections.abc import Callable

from bridge.data.recording import Recording
from bridge.errors import InputError
from rampctl.data.calibration.from_fields import from_profiles
from rampctl.data.calibration.from_stations import from_stations
from rampctl.data.calibration.measured import Measured
from rampctl.measurements.contents import Contents
from rampctl.measurements.selection import Selection
from rampctl.replay.recorded_sites import (
    choose_site_id,
    first_session,
    reading_notes,
    site_of,
)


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
