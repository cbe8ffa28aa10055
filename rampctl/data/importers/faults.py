"""What a pass over all the samples shows of each loop: whether it exists, and when it was not working."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.data.recording.format import Outage
from bridge.data.tables.rows import Integers
from rampctl.data.importers.samples import CHANNEL, IMPUTED, INTERVAL, VALUES, T
from rampctl.data.time_window import show_time

HOUR = 3600.0
# A quiet lane at night can see nobody for an hour or two.
DEAD_AFTER = 4 * HOUR
STUCK_AFTER = 600.0
ZEROS_AFTER, ZEROS_ALWAYS_AFTER = HOUR, 12 * HOUR
CONSTANT_AFTER, CONSTANT_SAMPLES = 2 * HOUR, 6
NIGHT_SHARE = 0.05
"""Of a loop's mean flow, what its quietest hours are taken to carry."""
MISSED_BY_STATION, MISSED_BY_LANE = 30, 100
"""Zeros are a fault if even a night would have brought so many vehicles. At night a lane may stand empty."""
MAX_OUTAGES = 50

REPORTS, ALIVE, STUCK, SPEEDS, VEHICLES, IMPUTED_VEHICLES = range(6)
Slot = tuple[int, int]
"""A channel, and a column within its rows."""


class _Stretch(NamedTuple):
    """A time in which a loop's count and occupancy did not change."""

    start: float
    end: float
    zeros: bool


class LoopHistory:
    """Takes batches that follow each other in time, each ordered by channel and then by time."""

    def __init__(self, channels: int, columns: int) -> None:
        self.totals = np.zeros((6, columns, channels))
        """Indexed by REPORTS to IMPUTED_VEHICLES, then column, then channel."""
        self.intervals = np.zeros(channels)
        """The longest, since a simulation's last interval may be cut short."""
        self._value, self._since, self._lasted = np.full((3, columns, channels), np.nan)
        self._stretches: dict[Slot, dict[float, _Stretch]] = defaultdict(dict)

    def add(self, samples: Floats) -> None:
        fields = np.empty(samples.shape[::-1])
        # Turned in pieces that fit the processor's cache.
        for start in range(0, len(samples), 1024):
            fields[:, start : start + 1024] = samples[start : start + 1024].T
        first = np.flatnonzero(np.diff(fields[CHANNEL], prepend=-1))
        channels = samples[first, CHANNEL].astype(int)
        t, interval, imputed = fields[T], fields[INTERVAL], fields[IMPUTED]
        self.intervals[channels] = np.fmax(self.intervals[channels], np.fmax.reduceat(interval, first))
        for column, (count, occupancy, speed) in enumerate(fields[VALUES:].reshape(-1, 3, len(samples))):
            measured, has_speed = (count >= 0) | (occupancy >= 0), speed >= 0
            if not (measured.any() or has_speed.any()):
                continue
            count, occupancy = np.fmax(count, 0, out=count), np.fmax(occupancy, 0, out=occupancy)
            marks = {
                REPORTS: measured | has_speed,
                ALIVE: (count > 0) | (occupancy > 0),
                STUCK: (occupancy > 0.999) & (count == 0),
                SPEEDS: has_speed,
                VEHICLES: count,
                IMPUTED_VEHICLES: count * imputed if imputed.any() else imputed,
            }
            for total, marked in marks.items():
                if marked.any():
                    self.totals[total, column, channels] += np.add.reduceat(
                        marked.astype(float, copy=False), first
                    )
            # One number that differs whenever the count or the occupancy does, and is 0 if both are.
            value = np.where(measured, count + np.pi * occupancy, np.nan)
            self._follow(column, channels, first, value, t, interval)

    def _follow(
        self, column: int, channels: Integers, first: Integers, value: Floats, t: Floats, interval: Floats
    ) -> None:
        """Finds the runs of one value, which may have begun in an earlier batch."""
        last = np.append(first[1:], len(t)) - 1
        same = value[1:] == value[:-1]
        same[last[:-1]] = False
        # Most runs are of one sample, and matter only where they meet another batch.
        begins, closes = np.insert(~same, 0, True), np.append(~same, True)
        matters = ~(begins & closes)
        matters[first] = matters[last] = True
        starts, ends = np.flatnonzero(begins & matters), np.flatnonzero(closes & matters)
        since, lasted = t[starts] - interval[starts], (ends - starts + 1) * interval[ends]
        goes_on = value[first] == self._value[column, channels]
        continued, left_open = np.searchsorted(starts, first[goes_on]), np.searchsorted(ends, last)
        since[continued] = self._since[column, channels[goes_on]]
        lasted[continued] += self._lasted[column, channels[goes_on]]
        self._value[column, channels] = value[last]
        self._since[column, channels], self._lasted[column, channels] = since[left_open], lasted[left_open]
        long = np.flatnonzero((lasted >= ZEROS_AFTER) & (value[starts] >= 0))
        ends = ends[long]
        zeros = value[ends] == 0
        telling = zeros | (lasted[long] >= np.maximum(CONSTANT_AFTER, CONSTANT_SAMPLES * interval[ends]))
        owners = channels[np.searchsorted(last, ends)]
        for channel, start, end, zero in zip(
            *(each[telling].tolist() for each in (owners, since[long], t[ends], zeros)), strict=True
        ):
            self._stretches[channel, column][start] = _Stretch(start, end, zero)

    def describe(self, name: str, slots: list[Slot], total: Slot | None, zone: str | None) -> RecordedStation:
        """A station with these lanes, or with only a `total`."""
        loops = slots or ([total] if total else [])
        channels, columns = np.array(loops).T
        reports, alive, stuck, speeds, vehicles, imputed = self.totals[:, columns, channels]
        interval = float(self.intervals[channels].max())
        dead = (alive + speeds == 0) & (reports * interval >= DEAD_AFTER)
        held = (2 * stuck > reports) & (stuck * interval >= STUCK_AFTER)
        labels = [f"lane {lane + 1} " if slots else "" for lane in range(len(loops))]
        faults = [
            labels[lane] + ("dead" if dead[lane] else "stuck on") for lane in np.flatnonzero(dead | held)
        ]
        imputed_share = round(float(imputed.sum() / max(vehicles.sum(), 1e-9)), 6)
        faults += ["mostly imputed"] * (imputed_share > 0.5)
        outages = []
        if any(loop in self._stretches for loop in loops):
            working = np.flatnonzero(~(dead | held)).tolist()
            stretches = [list(self._stretches.get(loops[lane], {}).values()) for lane in working]
            seconds = reports[working] * interval
            outages = _outages(
                [labels[lane] for lane in working], stretches, vehicles[working], seconds, zone
            )
        if len(outages) > MAX_OUTAGES:
            faults, outages = [*faults, f"{len(outages):,} outages"], []
        return RecordedStation(
            id=name,
            lanes=len(slots) or None,
            measures_speed=bool(speeds.any() or (total and self.totals[SPEEDS, total[1], total[0]])),
            interval_s=interval,
            faults=("dead",) if dead.all() else (*faults, *(outage.fault for outage in outages)),
            outages=tuple(outages),
            imputed_share=imputed_share,
        )


def _outages(
    labels: list[str], lanes: list[list[_Stretch]], vehicles: Floats, seconds: Floats, zone: str | None
) -> list[Outage]:
    """Those of the whole station, and then those of single lanes that go beyond them."""
    if not lanes:
        return []
    idle = [sum(each.end - each.start for each in lane if each.zeros) for lane in lanes]
    night_flows = NIGHT_SHARE * vehicles / np.maximum(seconds - idle, 1)
    shared = lanes[0]
    for lane in lanes[1:]:
        shared = [
            _Stretch(max(one.start, other.start), min(one.end, other.end), one.zeros and other.zeros)
            for one in shared
            for other in lane
            if _overlap(one, other) >= ZEROS_AFTER
        ]
    shared = [each for each in shared if _is_fault(each, night_flows.sum() / MISSED_BY_STATION)]
    found = [("", each) for each in shared] + [
        (label, each)
        for label, lane, flow in zip(labels, lanes, night_flows, strict=True)
        for each in lane
        if _is_fault(each, flow / MISSED_BY_LANE)
        and each.end - each.start - sum(_overlap(each, other) for other in shared) >= ZEROS_AFTER
    ]
    return [_named(label, each, zone) for label, each in found]


def _named(label: str, stretch: _Stretch, zone: str | None) -> Outage:
    hours = round((stretch.end - stretch.start) / HOUR, 1)
    what = "nothing but zeros" if stretch.zeros else "one constant value"
    fault = f"{hours:g} hours of {what} from {show_time(stretch.start, zone)}"
    return Outage(
        start_t=stretch.start, end_t=stretch.end, fault=f"{label.strip()}: {fault}" if label else fault
    )


def _overlap(one: _Stretch, other: _Stretch) -> float:
    return max(min(one.end, other.end) - max(one.start, other.start), 0.0)


def _is_fault(stretch: _Stretch, suspicion_a_second: float) -> bool:
    lasted = stretch.end - stretch.start
    return not stretch.zeros or lasted >= ZEROS_ALWAYS_AFTER or lasted * suspicion_a_second >= 1
