"""How well known parameters come back from our own plant: `python -m benchmarks.studies.calibrating`."""

import tempfile
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from bridge.data.recording import Recording, RecordingWriter
from bridge.site import Site
from controller.core import Controller
from plant_sim.core import Plant
from rampctl.cli.output import print_table
from rampctl.data.calibration.proposal import Calibration, calibrate
from rampctl.data.calibration.regression import Parameters
from rampctl.data.calibration.sources import read_recording
from rampctl.measurements.selection import Selection
from rampctl.sites import open_site

_KEYS = ("road.free_speed", "road.jam_density", "road.lanes", "road.gamma", "road.relaxation_time")
ROADS = {
    name: [f"{key}={value}" for key, value in zip((*_KEYS, "target.density"), values, strict=True)]
    for name, values in {
        "textbook": ("40 m/s", "150 veh/km", 1, 1, "60 s", "120 veh/km"),
        "steep": ("30 m/s", "400 veh/km", 3, 2, "30 s", "300 veh/km"),
        "gentle": ("33 m/s", "280 veh/km", 2, 0.6, "100 s", "190 veh/km"),
        "quick": ("25 m/s", "160 veh/km", 1, 1.4, "15 s", "115 veh/km"),
    }.items()
}
EXCITATIONS = {
    "damped": [],
    "left alone": ["control.law=fixed"],
    "paper's outlet": ["road.outlet=fixed-density"],
    "stirred by the meter": ["control.law=uncompensated", "plant.delay=100 s"],
    "2% wave": ["control.law=fixed", "plant.initial.amplitude=0.02", "plant.initial.half_waves=1"],
}
PROFILES = ["detectors=none"]


def tapped(site: Site, path: Path) -> Recording:
    """What a tap on the broker would hold of the road."""
    controller = Controller(site.for_controller())
    with closing(Plant(site.for_plant())) as plant, RecordingWriter(path, "broker") as writer:
        messages = plant.start()
        while not plant.finished:
            for message in messages:
                writer.write(site.id, message)
                for command in controller.handle(message):
                    plant.receive(command)
            messages = plant.advance()
    return Recording(path)


def recovered(site: Site, pins: Iterable[str] = ()) -> tuple[Calibration, dict[str, float]]:
    """The calibration of the site's own traffic, and each parameter's relative error."""
    with tempfile.TemporaryDirectory() as folder:
        measured = read_recording(tapped(site, Path(folder, "run.mcap")), Selection(site=site), {})
    result = calibrate(measured, site.id, "the plant", list(pins))
    road = result.site.road
    return result, {key: getattr(road, key) / getattr(site.road, key) - 1 for key in Parameters._fields}


def main() -> None:
    """Three stations cannot show γ, so there it is pinned. A * marks a value reported as undetermined."""
    rows = []
    for sensing, extra in (("profiles", PROFILES), ("three loops", [])):
        for road, settings in ROADS.items():
            for excitation, more in EXCITATIONS.items():
                site = open_site("three-loops", [*settings, *more, *extra])
                result, errors = recovered(site, [] if extra else [f"road.gamma={site.road.gamma}"])
                unsure = result.summary()["undetermined"]
                cells = [f"{error:+.1%}{'*' * (key in unsure)}" for key, error in errors.items()]
                rows.append((sensing, road, excitation, *cells))
    print_table(rows, ("sensing", "road", "waves", *Parameters._fields))


if __name__ == "__main__":
    main()
