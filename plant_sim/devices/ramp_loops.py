"""A ramp's loops: at its entrance, half way along its storage, and just past the stop line."""

from bridge.protocol.messages import RampReading
from bridge.site import PlantSite
from bridge.site.events import RampLoop
from bridge.site.layout import Ramp
from plant_sim.devices.detectors import TOP_COUNT, chatter
from plant_sim.inputs.day import Stream, generator
from plant_sim.inputs.events import Events
from plant_sim.roads.interface import RampTotals

# What each loop measures, as places in `RampTotals`: its count, if it has one, and its time occupied.
_MEASURES: dict[RampLoop, tuple[int | None, int]] = {
    "entrance": (0, 2),
    "middle": (None, 3),
    "passage": (1, 4),
}


class RampLoops:
    """Makes one ramp's reading of each period, with its miscounts and faults."""

    def __init__(self, site: PlantSite, ramp: Ramp, events: Events) -> None:
        self._tag, self._lanes, self._period = site.tag(ramp), ramp.lanes, site.period
        miscount = site.plant.for_ramp(ramp).miscount
        self._entrance_factor, self._passage_factor = 1 + miscount.entrance, 1 + miscount.passage
        self._faults = events.of_ramp(ramp.id).those(lambda event: event.is_ramp_loop_fault)
        self._dice = generator(site, Stream.RAMP_CHATTER, ramp.id)
        self._previous: list[float | None] | None = None

    def read(self, t: float, totals: RampTotals) -> RampReading | None:
        """None when all its loops are silent."""
        period = self._period
        values: list[float | None] = [
            min(totals.arrived * self._entrance_factor, TOP_COUNT),
            min(totals.passed * self._passage_factor, TOP_COUNT),
        ]
        for on in totals[2:]:
            values.append(
                None if on is None else 100.0 if on >= period else 100 * (on / period) if on > 0 else 0.0
            )
        if self._faults.latest_first:
            self._spoil(values, t)
            if all(value is None for value in values):
                return None
        return RampReading(
            t=t,
            ramp=self._tag,
            interval_s=period,
            arrived_veh=values[0],
            passed_veh=values[1],
            queue_occupancy_pct=values[2],
            mid_occupancy_pct=values[3],
            passage_occupancy_pct=values[4],
        )

    def _spoil(self, values: list[float | None], t: float) -> None:
        faults = self._faults.spoiling(t)
        for loop, (count, occupancy) in _MEASURES.items():
            kind = next((event.kind for event in faults if event.loop in (None, loop)), None)
            for place in (count, occupancy):
                if place is None or values[place] is None:
                    continue
                match kind:
                    case "detector-dead":
                        values[place] = 0.0
                    case "detector-stuck":
                        values[place] = 0.0 if place == count else 100.0
                    case "detector-chattering" if place == count:
                        values[place] = self._lanes * chatter(self._dice, self._period)
                    case "detector-chattering" if count is None:
                        # It has no count in which to show its false pulses, so they show in its occupancy.
                        values[place] = self._dice.uniform(0.0, 100.0)
                    case "detector-frozen" if self._previous:
                        values[place] = self._previous[place]
                    case "detector-silent":
                        values[place] = None
        self._previous = values
