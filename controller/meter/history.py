"""The history buffer: the paper's u-state, discretised as the commands themselves."""

import math
from array import array
from bisect import bisect_left, bisect_right

import numpy as np

from bridge.arrays import Floats
from bridge.site.layout import RampSettings

# Old entries are removed this many at a time, which keeps a step's cost flat.
_TRIM_BATCH = 64


class History:
    """What the ramp has released and will release, as steps keyed by the time they take effect.

    The entries that the meter has reported come first. The rest are in flight, and expected one delay after
    they were sent. The first entry reaches back for ever, so every time has a flow.
    """

    def __init__(self, ramp: RampSettings, delay: float) -> None:
        self._dark_rate = ramp.max_rate
        self._delay = delay
        self._sent = array("d", [-math.inf])
        self._lands = array("d", [-1e18])
        self._flows = array("d", [ramp.own_rate])
        self._rates: list[float | None] = [ramp.own_rate]
        self._reported = 1

    @classmethod
    def dark(cls, ramp: RampSettings) -> "History":
        """That of a ramp without a meter."""
        history = cls(ramp, 0.0)
        history.resume(None, ramp.nominal_rate)
        return history

    def add(self, sent: float, rate: float | None, flow: float) -> None:
        """A command leaves. `flow` is what it will release: less than `rate` if vehicles are short."""
        self._sent.append(sent)
        self._lands.append(max(sent + self._delay, self._lands[-1]))
        self._flows.append(flow)
        self._rates.append(rate)

    def resume(self, rate: float | None, flow: float) -> None:
        """Before any `add`: the meter is found running `rate`, so that is taken for the unknown past too."""
        self._flows[0], self._rates[0] = flow, rate

    def expect(self, delay: float) -> None:
        """Moves what is still in flight to a new delay."""
        if delay != self._delay:
            self._delay = delay
            floor = self._lands[self._reported - 1]
            for index in range(self._reported, len(self._sent)):
                self._lands[index] = max(self._sent[index] + delay, floor)

    def rate_sent(self, sent: float) -> tuple[bool, float | None]:
        """Whether a command sent then is in flight, and its rate."""
        index = bisect_left(self._sent, sent, self._reported)
        found = index < len(self._sent) and self._sent[index] == sent
        return found, self._rates[index] if found else None

    def confirm(
        self, t: float, sent: float, rate: float | None, flow: float, previous_sent: float | None
    ) -> None:
        """The meter has run `rate` since `t`, from the command sent at `sent`.

        Commands between `previous_sent` and this one were lost or overtaken. Any earlier ones that are still
        unreported may well have landed, and only their reports were lost.
        """
        first = self._reported
        t = max(t, self._lands[first - 1])
        index = bisect_left(self._sent, sent, first)
        if index > first:
            kept = first if previous_sent is None else bisect_right(self._sent, previous_sent, first, index)
            self._remove(kept, index)
            for earlier in range(first, kept):
                self._lands[earlier] = min(self._lands[earlier], t)
            index = kept
        if index == len(self._sent) or self._sent[index] != sent:
            self._sent.insert(index, sent)
            self._lands.insert(index, t)
            self._flows.insert(index, flow)
            self._rates.insert(index, rate)
        elif rate != self._rates[index]:
            self._flows[index], self._rates[index] = flow, rate
        self._lands[index] = t
        self._reported = later = index + 1
        while later < len(self._lands) and self._lands[later] < t:
            self._lands[later] = t
            later += 1

    def discard(self, sent: float) -> None:
        """The command sent then will never take effect."""
        first = self._reported
        self._remove(bisect_left(self._sent, sent, first), bisect_right(self._sent, sent, first))

    def discard_due(self, t: float) -> None:
        """Forgets the unreported commands that should have landed by `t`: the meter is not taking any."""
        self._remove(self._reported, bisect_right(self._lands, t, self._reported))

    def forget(self, before: float) -> None:
        if len(self._lands) > _TRIM_BATCH and self._lands[_TRIM_BATCH] < before:
            count = bisect_left(self._lands, before) - 1
            self._remove(0, count)
            self._lands[0] = -1e18
            self._reported = max(self._reported - count, 1)

    def steps(self, since: float) -> tuple[Floats, Floats]:
        """Landing times and flows, starting with the entry in force at `since`."""
        first = bisect_right(self._lands, since) - 1
        return np.frombuffer(self._lands[first:]), np.frombuffer(self._flows[first:])

    def released(self, times: Floats) -> Floats:
        """Vehicles released between `times[0]` and each of the ascending `times`."""
        return _integrate(*self.steps(times[0]), times)

    def allowed(self, times: Floats) -> Floats:
        """Like `released`, had there always been a vehicle waiting."""
        lands, _ = self.steps(times[0])
        rates = [self._dark_rate if rate is None else rate for rate in self._rates[-len(lands) :]]
        return _integrate(lands, np.array(rates), times)

    def allowed_between(self, start: float, end: float) -> float:
        """`allowed` for one interval, without the cost of arrays."""
        lands, total = self._lands, 0.0
        index = bisect_right(lands, start)
        while True:
            rate = self._rates[index - 1]
            until = min(lands[index], end) if index < len(lands) else end
            total += (self._dark_rate if rate is None else rate) * (until - start)
            if until >= end:
                return total
            start, index = until, index + 1

    def is_dark(self, t: float) -> bool:
        return self._rates[bisect_right(self._lands, t) - 1] is None

    def mean_flow(self, start: float, end: float) -> float:
        return float(self.released(np.array([start, end]))[1]) / (end - start)

    def in_flight(self, now: float) -> tuple[list[float], list[float | None]]:
        """Sending times and rates, starting with the command in force, if there has been one."""
        first = bisect_right(self._lands, now) - 1
        if self._sent[first] == -math.inf:
            first += 1
        return self._sent[first:].tolist(), self._rates[first:]

    def to_land(self, now: float) -> list[tuple[float, float | None]]:
        """Landing times and rates of the commands that are not yet in force."""
        first = bisect_right(self._lands, now)
        return list(zip(self._lands[first:], self._rates[first:], strict=True))

    def _remove(self, start: int, stop: int) -> None:
        del self._sent[start:stop], self._lands[start:stop], self._flows[start:stop], self._rates[start:stop]


def _integrate(lands: Floats, flows: Floats, times: Floats) -> Floats:
    knots = np.append(np.maximum(lands, times[0]), max(lands[-1], times[-1]))
    return np.interp(times, knots, np.concatenate(([0.0], np.cumsum(flows * np.diff(knots)))))
