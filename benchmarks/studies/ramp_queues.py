"""How far the ramp's estimated queue is from the true one, on two real ramps in Utah.

Run it with RAMPCTL_DATA set to the folder of public traffic data.
"""

import math
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import openpyxl

from bridge.protocol.messages import MeterReport, RampReading, Tick
from controller.core import Controller
from rampctl.sites import open_site

RAMPS = {"layton": (2, 43), "bangerter": (3, 120)}
"""Lanes and storage."""
EVERYTHING = (
    "arrived_veh",
    "passed_veh",
    "queue_occupancy_pct",
    "mid_occupancy_pct",
    "passage_occupancy_pct",
)
DETECTORS = {
    "all three loops": EVERYTHING,
    "no middle loop": tuple(name for name in EVERYTHING if not name.startswith("mid")),
    "counts, and the entrance's occupancy": EVERYTHING[:3],
    "counts alone": EVERYTHING[:2],
    "occupancies alone": EVERYTHING[2:],
}
_COLUMNS = ("det_eq_{}", "det_pq_{}", "eq_occ_{}", "iq_occ_{}", "pq_occ_{}")


class Minute(NamedTuple):
    """One row of the survey. Counts are summed over a loop's channels, and occupancies averaged."""

    t: float
    values: dict[str, float]
    rate_veh_h: float | None
    true_queue: float | None


def _rows(path: Path) -> Iterator[dict[str, Any]]:
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    header, *rows = book.worksheets[0].iter_rows(values_only=True)
    book.close()
    return (dict(zip(map(str, header), row, strict=False)) for row in rows)


def _number(cell: object) -> float | None:
    return float(cell) if isinstance(cell, int | float) else None


def read_survey(folder: Path, ramp: str) -> list[Minute]:
    truth = {row["start_time"]: row["man_tot_on_ramp"] for row in _rows(folder / f"{ramp}_manual.xlsx")}
    minutes = []
    for row in _rows(folder / f"{ramp}_detector.xlsx"):
        if (start := row["start_time"]) is None:
            continue
        values = {}
        for name, column in zip(EVERYTHING, _COLUMNS, strict=True):
            channels = [value for n in (1, 2, 3) if (value := _number(row[column.format(n)])) is not None]
            if channels:
                values[name] = sum(channels) / (len(channels) if name.endswith("pct") else 1)
        end = round(start.timestamp()) + 60.0
        minutes.append(Minute(end, values, _number(row["meter_rate_vph"]), _number(truth.get(start))))
    return sorted(minutes, key=lambda minute: minute.t)


def replay(
    minutes: list[Minute], ramp: str, fields: Collection[str] = EVERYTHING, restart: bool = False
) -> tuple[float, set[tuple[str, str]]]:
    """The rms error, and the loops' alarms. With `restart`, each peak has a controller that knows nothing."""
    lanes, storage = RAMPS[ramp]
    settings = [f"ramp.lanes={lanes}", f"ramp.storage={storage}", "control.period=60 s", "control.delay=0 s"]
    site = open_site("textbook", [*settings, "control.law=off"]).for_controller()
    controller, last = Controller(site), -math.inf
    errors, alarms = [], set()
    for t, values, rate, true_queue in minutes:
        if restart and t - last > 3600:
            controller = Controller(site)
        last = t
        controller.handle(MeterReport(t=t - 60, event="fallback", rate_veh_h=rate))
        sent = {key: values.get(key) for key in fields}
        controller.handle(RampReading.model_validate({"t": t, "interval_s": 60.0, **sent}))
        controller.handle(Tick(t=t, open_loop=True))
        status = controller.status()
        alarms |= {(each.name, each.subject) for each in status.alarms if each.name.startswith("detector")}
        if true_queue is not None:
            errors.append((status.queue_veh or 0.0) - true_queue)
    return math.sqrt(sum(error**2 for error in errors) / len(errors)), alarms


def main() -> None:
    folder = Path(os.environ["RAMPCTL_DATA"]) / "udot-ramps"
    print(
        "| Ramp | Detectors | Rms error (vehicles) | Restarted for each peak | Alarms |\n" + "|---" * 5 + "|"
    )
    for ramp in RAMPS:
        minutes = read_survey(folder, ramp)
        for name, fields in DETECTORS.items():
            error, alarms = replay(minutes, ramp, fields)
            restarted, _ = replay(minutes, ramp, fields, restart=True)
            print(f"| {ramp} | {name} | {error:.1f} | {restarted:.1f} | {sorted(alarms) or 'none'} |")


if __name__ == "__main__":
    main()
