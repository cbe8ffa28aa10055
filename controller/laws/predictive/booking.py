"""Shares one bottleneck among the ramps before it: each fills what will be free when its vehicles get there.

The road is swept from the bottleneck upstream, which is forward in the bottleneck's own time. Flows and
vehicles are counted as the bottleneck will see them, without those that leave by an exit on the way.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.estimation.bottleneck import Bottleneck
from controller.estimation.cells import Cells, CellState

# A ramp takes part if this share of its vehicles reach the bottleneck, within this time.
_LEAST_SHARE, _REACH = 0.4, 600.0
# From a breakdown to its being read, and on to the next period.
_REACTION = 50.0
# A jam has cleared once this many standard deviations of the arrivals have been held back beyond its queue.
_MARGIN = 0.8
_CLEARING_TIME, _LEVELLING_TIME = 20.0, 100.0
# Ramps further upstream leave this share of the nearer ramps' spare room to them, and hold back this share of
# the nearer ramps' queues. The nearest ramp acts soonest on a jam, so it is the one to keep empty.
_LEFT_TO_NEARER, _TAKEN_FROM_NEARER = 0.25, 0.7
# A jam's queue and the ramps' are too many to clear beyond this multiple of the ramps' room.
_TOO_MANY = 1.4
# With the ramps full, a jam lasts 1 / (1 - this) times as long.
_FULL_RAMPS = 0.7
_DRAINING_TIME = 2400.0
_LONG_JAM, _LONGEST_JAM = 1200.0, 3600.0
# Putting a jam off gains about this long, unless over this share of the room is spent before it would come.
_POSTPONEMENT, _SPENT_EARLY = 400.0, 0.4
# A bottleneck that carries less than this multiple of its discharge has no capacity to lose.
# One that seems to carry over this multiple is the place of repeated incidents.
_LEAST_DROP, _MOST_DROP = 1.025, 1.42
# Holding vehicles keeps a queue off an exit that is this close to its tail.
_TAIL_MARGIN = 800.0


class Storage(NamedTuple):
    """What a meter can do about one of the site's ramps, in veh/s and vehicles."""

    min_rate: float
    room: float


class Booking(NamedTuple):
    """The most that a ramp should release for the sake of one bottleneck."""

    ramp: int
    rate: float
    purpose: str
    """`clear` a jam, `prevent` one, or keep a jam's queue off an `exit`."""
    flow: float
    """The discharge, or the flow that is being admitted."""


class _Approach(NamedTuple):
    """The cells before a bottleneck, nearest first."""

    shares: list[float]
    times: list[float]
    arrivals: list[float]
    ramps: dict[int, list[int]]
    inflow: float
    """Into the last of them."""


class _Reserve(NamedTuple):
    """What a bottleneck's meters can do together."""

    room: float
    queued: float
    cut: float
    """The flow that they hold back at their minimum rates."""
    travel: float
    """The mean time that this takes to reach the bottleneck."""
    demand: float
    """Of the mainline and every ramp."""


def book(
    cells: Cells,
    road: CellState,
    bottleneck: Bottleneck,
    storages: Sequence[Storage],
    delay: float,
    period: float,
) -> Iterator[Booking]:
    """`road` is as it will be when the commands land. Ramps that need not hold anyone may be left out."""
    face, discharge, lag = cells.face(bottleneck.position), bottleneck.discharge, delay + _REACTION
    jammed = any(head.face == face for head in road.heads)
    is_incident = bottleneck.jammed and bottleneck.is_incident
    has_a_drop = _LEAST_DROP < bottleneck.best_flow(lag) / discharge < _MOST_DROP and not is_incident
    if not has_a_drop and not jammed:
        return
    approach = _approach(cells, road, face)
    reserve = _reserve(road, approach, storages)
    if reserve.room <= 0:
        return
    admitted, prevents = _flow_to_admit(bottleneck, reserve, lag)
    least_share, purpose = 0.0, "clear"
    if jammed:
        backlog, tail_share = _queue(cells, approach, discharge)
        if not has_a_drop:
            least_share, purpose = 1.02 * tail_share, "exit"
        elif backlog + reserve.queued > _TOO_MANY * reserve.room:
            # Whoever is held at a ramp beyond the queue's last exit may well have been bound for that exit.
            least_share = 0.98 * tail_share
    margin = _MARGIN * math.sqrt(discharge * lag)
    for booking, share in _sweep(road, approach, storages, jammed, discharge, admitted, margin, period):
        if share < least_share:
            continue
        if booking.purpose == "clear":
            yield booking._replace(purpose=purpose)
        elif has_a_drop and prevents:
            yield booking
        elif has_a_drop and road.ramp_queues[booking.ramp] >= 1:
            # Nobody new is held, but a queue is not let go into a road that is already full.
            yield booking._replace(rate=max(booking.rate, road.ramp_demands[booking.ramp]))


def _reserve(road: CellState, approach: _Approach, storages: Sequence[Storage]) -> _Reserve:
    room = queued = cut = travel = 0.0
    demand = approach.inflow
    for n, here in approach.ramps.items():
        for ramp in here:
            demand += road.ramp_demands[ramp] * approach.shares[n]
            if storages[ramp].room:
                own_cut = max(road.ramp_demands[ramp] - storages[ramp].min_rate, 0.0) * approach.shares[n]
                room += storages[ramp].room * approach.shares[n]
                queued += road.ramp_queues[ramp] * approach.shares[n]
                cut += own_cut
                travel += own_cut * sum(approach.times[:n])
    return _Reserve(room, queued, cut, travel / cut if cut else 0.0, demand)


def _flow_to_admit(bottleneck: Bottleneck, reserve: _Reserve, lag: float) -> tuple[float, bool]:
    """The flow, and whether to hold vehicles for it. It is the lower the longer a jam would last."""
    excess = max(bottleneck.breakdown_flow - bottleneck.discharge, 0.0)
    # The nearer half of the ramps do most of the clearing.
    jam_time = _jam_time(lag + reserve.travel / 2, excess, reserve.cut, reserve.room)
    if jam_time < _LONG_JAM:
        fullness = min(reserve.queued / reserve.room, 1.0)
        careful = bottleneck.best_flow(jam_time / (1 - _FULL_RAMPS * fullness))
        # Full ramps pass their demand whatever is admitted, so less than that would only keep them full.
        draining = min(reserve.demand + reserve.queued / _DRAINING_TIME, bottleneck.best_flow(jam_time))
        return max(careful, draining, bottleneck.discharge), True
    # This jam cannot be cleared, only put off until the ramps are full; and not at all if they fill first.
    held = bottleneck.held_before_a_breakdown(max(bottleneck.best_flow(jam_time), bottleneck.discharge))
    prevents = held < _SPENT_EARLY * reserve.room
    return max(bottleneck.best_flow(_POSTPONEMENT if prevents else jam_time), bottleneck.discharge), prevents


def _jam_time(lag: float, excess: float, cut: float, room: float) -> float:
    """How long a jam lasts if its queue grows by `excess` for `lag`, and the ramps then hold back `cut`."""
    clearing = excess * lag / (cut - excess) if cut > excess else math.inf
    stored = cut * clearing / room if cut else math.inf
    return min((lag + clearing) / (1 - stored**2), _LONGEST_JAM) if stored < 1 else _LONGEST_JAM


def _approach(cells: Cells, road: CellState, face: int) -> _Approach:
    start = max(face - math.ceil(_REACH / cells.step), 0)
    shares: list[float] = road.through[start:face][::-1].cumprod().tolist()
    times: list[float] = (cells.length / road.speed[start:face][::-1]).tolist()
    arrivals = [
        each * share for each, share in zip(road.vehicles[start:face][::-1].tolist(), shares, strict=True)
    ]
    for head in road.heads:
        if start < head.face < face:
            # An earlier queue lets through no more than its discharge.
            nearest = face - head.face
            most = head.discharge * shares[nearest - 1]
            arrivals[nearest:] = [
                min(each, most * time) for each, time in zip(arrivals[nearest:], times[nearest:], strict=True)
            ]
    ramps: dict[int, list[int]] = {}
    for ramp in range(bisect_left(cells.ramp_cells, face) - 1, bisect_left(cells.ramp_cells, start) - 1, -1):
        if shares[nearest := face - 1 - cells.ramp_cells[ramp]] >= _LEAST_SHARE:
            ramps.setdefault(nearest, []).append(ramp)
    return _Approach(
        shares, times, arrivals, ramps, arrivals[-1] / times[-1] if start else road.inflow * shares[-1]
    )


def _queue(cells: Cells, approach: _Approach, discharge: float) -> tuple[float, float]:
    """The vehicles queued, and the share of those a little beyond the tail that will reach the bottleneck."""
    backlog, tail = 0.0, 0
    for n, (arrivals, time) in enumerate(zip(approach.arrivals, approach.times, strict=True)):
        if arrivals > 1.25 * discharge * time:
            backlog, tail = backlog + arrivals - discharge * time, n
        elif n > tail + 2:
            break
    return backlog, approach.shares[
        min(tail + math.ceil(_TAIL_MARGIN / cells.length), len(approach.shares) - 1)
    ]


def _sweep(
    road: CellState,
    approach: _Approach,
    storages: Sequence[Storage],
    jammed: bool,
    discharge: float,
    admitted: float,
    margin: float,
    period: float,
) -> Iterator[tuple[Booking, float]]:
    backlog = nearer_demand = nearer_queues = nearer_spare = 0.0
    for n in range(max(approach.ramps) + 1):
        backlog += (
            approach.arrivals[n] + (nearer_demand - (discharge if jammed else admitted)) * approach.times[n]
        )
        jammed = jammed and backlog > -margin
        backlog = backlog if jammed else max(backlog, 0.0)
        for ramp in approach.ramps.get(n, ()):
            share, taken = approach.shares[n], _mainline_flow(approach, n, period) + nearer_demand
            if jammed:
                owed = backlog + margin - _LEFT_TO_NEARER * nearer_spare
                free = discharge - taken - owed / max(_CLEARING_TIME, period * 2 / 3)
                yield Booking(ramp, free / share, "clear", discharge), share
            else:
                free = (
                    admitted
                    - taken
                    - (backlog + _TAKEN_FROM_NEARER * nearer_queues) / max(_LEVELLING_TIME, period)
                )
                yield Booking(ramp, free / share, "prevent", admitted), share
            nearer_demand += road.ramp_demands[ramp] * share
            if storages[ramp].room:
                nearer_queues += road.ramp_queues[ramp] * share
                nearer_spare += max(storages[ramp].room - road.ramp_queues[ramp], 0.0) * share


def _mainline_flow(approach: _Approach, ramp_cell: int, period: float) -> float:
    """That which will pass the ramp while its command holds."""
    vehicles, time, span = 0.0, 0.0, max(period, 30.0)
    for n in range(ramp_cell + 1, len(approach.times)):
        vehicles, time = vehicles + approach.arrivals[n], time + approach.times[n]
        if time >= 0.95 * span:
            return vehicles / time
    return (vehicles + approach.inflow * (span - time)) / span
