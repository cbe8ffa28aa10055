"""Faults that the controller once had, put back one at a time to show that the invariants can fail."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any
from unittest import mock

from bridge.protocol.messages import RampReading
from bridge.protocol.status import Status
from controller import core
from controller.daemon import recovery
from controller.estimation.miscount import Miscount
from controller.estimation.ramp_queue import QueueEstimator
from controller.orders import OrderBook
from controller.sensing.ramp_loops import RampLoops
from controller.sensing.station_health import StationHealth


@contextmanager
def ramp_loops_are_believed() -> Iterator[None]:
    """The queue is whatever the two counts say."""

    def believe(loops: RampLoops, reading: RampReading, *_: float) -> None:
        loops.arrived, loops.passed = reading.arrived_veh, reading.passed_veh

    with (
        mock.patch.object(RampLoops, "judge", believe),
        mock.patch.object(RampLoops, "has_counted_arrivals", True),
        mock.patch.object(QueueEstimator, "counts_nobody", False),
        mock.patch.object(Miscount, "add"),
        mock.patch.object(QueueEstimator, "_correction", return_value=0.0),
    ):
        yield


def occupancy_is_believed() -> AbstractContextManager[Any]:
    """A station with one lane stuck on passes for a queue."""
    return mock.patch.object(StationHealth, "_fits_a_queue", return_value=(True, True))


@contextmanager
def the_newest_status_wins() -> Iterator[None]:
    """A controller takes whatever orders the latest status shows, and forgets its own."""
    adopt = OrderBook.adopt

    def as_it_is(status: Status, *_: object) -> Status:
        return status

    with (
        mock.patch.object(recovery, "with_newest_orders", as_it_is),
        mock.patch.object(core, "with_newest_orders", as_it_is),
        mock.patch.object(OrderBook, "adopt", lambda book, status, same_clock: adopt(book, status, False)),
    ):
        yield


REGRESSIONS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    "ramp-loops": ramp_loops_are_believed,
    "occupancy": occupancy_is_believed,
    "orders": the_newest_status_wins,
}
