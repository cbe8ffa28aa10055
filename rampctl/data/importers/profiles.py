"""Makes profiles of density and speed on a grid of equal cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import DataLayout, RecordedStation
from bridge.errors import InputError
from bridge.protocol.messages import MAX_CELLS, Profile
from bridge.units import KM_H, VEH_KM
from rampctl.data.importers.job import Job
from rampctl.data.importers.merging import Merger
from rampctl.data.importers.plausibility import Plausibility
from rampctl.data.importers.samples import AMOUNT, CHANNEL, ORIGIN, SPEED, Samples, T, values_of

Snapshot = tuple[float, Floats, Floats]
"""The time, and each cell's density and speed in SI, upstream first, with NaN for missing."""


@dataclass
class Profiles:
    """The road as a whole, from one time to the next."""

    job: Job
    layout: DataLayout
    step: float
    """Seconds from one profile to the next; NaN if there is only one."""
    snapshots: Iterable[Snapshot]
    """Each has some density and some speed."""
    counts_vehicles: bool = True

    def messages(self) -> Iterator[Profile]:
        summary = self.job.summary
        filled, previous = 0, np.nan
        check = Plausibility(self.job, [RecordedStation(id="the road", lanes=self.layout.lanes)])
        for t, density, speed in self.snapshots:
            filled += int((np.isnan(density) | np.isnan(speed)).sum())
            density, speed = _fill(density), _fill(speed)
            if (missing := np.round((t - previous) / self.step) - 1) > 0:
                summary.gaps += 1
                summary.missing_intervals += int(missing)
            if self.counts_vehicles and self.step > 0:
                summary.vehicles += float(np.mean(density * speed)) * self.step
            # An hour of the road's mean flow, since a single small cell can hold any flow for a moment.
            means = np.array([[3600.0], [3600 * np.mean(density * speed)], [np.nan], [np.median(speed)]])
            check.add(np.zeros(1, dtype=np.int64), *means)
            summary.profiles += 1
            previous = t
            yield Profile(
                t=float(t),
                density_veh_km=(density / VEH_KM).round(9).tolist(),
                speed_km_h=(speed / KM_H).round(9).tolist(),
            )
        check.report()
        if filled:
            summary.note(f"{filled:,} cells lacked a density or a speed and took it from their neighbours")
        if self.counts_vehicles:
            summary.vehicles = round(summary.vehicles)
            summary.note("vehicles is density times speed, summed over time and averaged over the road")


def check_cells(cells: int, mend: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the road would have {cells:,} cells, over the limit of {MAX_CELLS:,}; {mend}")


def _fill(values: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    return values if len(known) == len(values) else np.interp(np.arange(len(values)), known, values[known])


def profiles_of_samples(samples: Samples) -> Profiles | None:
    """None unless the samples are densities at evenly spaced positions."""
    job = samples.job
    if not samples.densities:
        return None
    position = np.array([job.places.of(name).position for name, _ in samples.channels], dtype=float)
    position *= -1 if job.options.reverse else 1
    grid = np.sort(position)
    cell = np.ptp(grid) / max(len(grid) - 1, 1)
    if cell == 0 or np.abs(np.diff(grid) - cell).max() > 0.2 * cell:
        job.summary.note("the positions are not evenly spaced, so each became a station")
        return None
    check_cells(len(grid), "average the table over longer cells")
    layout = DataLayout(
        start_m=0.0 if job.options.reverse else round(grid[0] - cell / 2, 6),
        length_m=round(cell * len(grid), 6),
        lanes=max((job.places.of(name).lanes or 0 for name, _ in samples.channels), default=0) or None,
        first_t=samples.first_t,
        last_t=samples.last_t,
        time_zone=job.time_zone,
    )
    return Profiles(job, layout, samples.longest_interval or np.nan, _snapshots(samples, position))


def _snapshots(samples: Samples, position: Floats) -> Iterator[Snapshot]:
    cell = np.argsort(np.argsort(position))
    for batch in Merger(samples).batches("writing", cell):
        for rows in np.split(batch, np.flatnonzero(np.diff(batch[:, T])) + 1):
            state = np.full((2, len(cell)), np.nan)
            state[:, cell[rows[:, CHANNEL].astype(int)]] = values_of(rows)[:, 0, [AMOUNT, SPEED]].T
            if np.isnan(state).all(axis=1).any():
                samples.job.leave_out(rows[:, ORIGIN], "no cell has a density, or none a speed, at that time")
            else:
                samples.job.summary.rows_used += len(rows)
                yield rows[0, T], state[0], state[1]
