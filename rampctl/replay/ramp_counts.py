"""An import has a ramp's loops as stations; a controller needs them as one message."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from bridge.data.recording import Entry, RecordedStation
from bridge.protocol.messages import RampReading, Reading
from bridge.site import Site
from controller.estimation.ramp_queue import ARRIVALS_KEPT
from rampctl.replay.recorded_sites import as_name

_QUEUE, _PASSAGE, _JOINED = "ramp-queue", "ramp-passage", "on-ramp"
# By this share of an interval, two readings may overlap or stand apart and still follow each other.
_WAVER = 0.1


class RampCounts:
    """Which of an import's stations count the site's ramps."""

    def __init__(self, site: Site, stations: Iterable[RecordedStation]) -> None:
        kinds = {each.id: each.kind for each in stations if each.kind != "off-ramp"}
        named = {as_name(name): name for name in kinds}
        for detector in site.detectors:
            named.pop(detector.id, None)
        self._places: dict[str, dict[str, list[str]]] = defaultdict(dict)
        """By ramp and by kind: one station, or one for each of its loops."""
        for ramp in site.ramps:
            places = self._places[site.tag(ramp)]
            if own := named.get(ramp.id):
                places[kinds[own] if kinds[own] in (_QUEUE, _PASSAGE) else _JOINED] = [own]
            for kind, loops in ((_QUEUE, ramp.queue_loops), (_PASSAGE, ramp.passage_loops)):
                whole = named.get(ramp.id + kind.removeprefix("ramp"))
                if found := [whole] if whole else [loop for loop in loops if loop in kinds]:
                    places[kind] = found
        self.stations = {
            name for places in self._places.values() for names in places.values() for name in names
        }

    def added_to(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """The entries, which are in order of time, with the ramps' readings after those of each time."""
        counted_until = dict.fromkeys(self._places, -math.inf)
        for t, group in itertools.groupby(entries, lambda entry: entry.message.t):
            readings = {}
            for entry in group:
                if isinstance(entry.message, Reading) and entry.message.detector in self.stations:
                    readings[entry.message.detector] = entry.message
                yield entry
            for ramp in self._places if readings else ():
                reading, since = self._reading(ramp, readings), t - counted_until[ramp]
                # Loops that report at different times would count the same vehicles twice.
                if reading and since >= (1 - _WAVER) * reading.interval_s:
                    counted_until[ramp] = t
                    yield entry._replace(message=_stretched(reading, since))

    def _reading(self, ramp: str, readings: dict[str, Reading]) -> RampReading | None:
        counted = {
            kind: [readings[name] for name in names]
            for kind, names in self._places[ramp].items()
            if all(name in readings and readings[name].count_veh is not None for name in names)
        }
        queue, passage = counted.get(_QUEUE), counted.get(_PASSAGE) or counted.get(_JOINED)
        if queue and passage and queue[0].interval_s == passage[0].interval_s:
            return RampReading(
                t=queue[0].t,
                ramp=ramp,
                interval_s=queue[0].interval_s,
                arrived_veh=_count(queue),
                passed_veh=_count(passage),
                queue_occupancy_pct=_occupancy(queue),
                passage_occupancy_pct=_occupancy(passage) if _PASSAGE in counted else None,
            )
        # One count shows no queue. Sent as the arrivals or the passages alone, it would be set against the
        # meter's rate, which an import does not hold.
        if only := passage or queue:
            t, interval, count = only[0].t, only[0].interval_s, _count(only)
            return RampReading(t=t, ramp=ramp, interval_s=interval, arrived_veh=count, passed_veh=count)
        return None


def _stretched(reading: RampReading, since: float) -> RampReading:
    """Back over a short gap, in which as many are taken to have come as gone.

    The controller would fill the gap from the meter's rate, and keep the false queue that results.
    """
    missed = since / reading.interval_s - 1
    if missed <= _WAVER or since > 2 * ARRIVALS_KEPT:
        return reading
    arrived, passed = reading.arrived_veh or 0.0, reading.passed_veh or 0.0
    counts = {"arrived_veh": arrived + missed * passed, "passed_veh": passed + missed * passed}
    return reading.model_copy(update={"interval_s": since, **counts})


def _count(loops: list[Reading]) -> float:
    return sum(each.count_veh or 0.0 for each in loops)


def _occupancy(loops: list[Reading]) -> float | None:
    known = [each.occupancy_pct for each in loops if each.occupancy_pct is not None]
    return sum(known) / len(known) if known else None
