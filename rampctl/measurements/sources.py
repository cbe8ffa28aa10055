"""Opens what holds measurements: recordings, files that `import` reads, and run folders."""

import json
import zipfile
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import Recording
from bridge.errors import InputError
from bridge.site import Site, site_from_table
from rampctl.data.importers import ImportOptions, open_data
from rampctl.measurements.selection import Selection
from rampctl.run_folder import FORMAT_VERSION, SUMMARY

FIELDS = "fields.npz"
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


def is_run_folder(path: Path) -> bool:
    return path.is_dir() or path.name == FIELDS


def run_fields(path: Path, selection: Selection) -> tuple[Site, Floats, Floats, Floats, Floats]:
    """The site, the times, the cells' centres, and the density (veh/km) and speed (km/h) in each."""
    folder = path if path.is_dir() else path.parent
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["version"] > FORMAT_VERSION:
            raise InputError(f"{folder}: written by a newer rampctl; upgrade rampctl")
        if summary["open_loop"]:
            raise InputError(f"{folder}: a replay holds estimates, not measurements; calibrate its recording")
        site = selection.site or site_from_table(summary["settings"], source=str(folder / SUMMARY))
        with np.load(folder / FIELDS) as fields:
            t, x, density, speed = (fields[name] for name in ("t_s", "x_m", "density_veh_km", "speed_km_h"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{folder}: not a run folder with {SUMMARY} and {FIELDS}; name a file of data, or a run"
        ) from error
    return site, t, x, density, speed
