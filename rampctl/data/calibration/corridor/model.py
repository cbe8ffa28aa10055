"""A corridor's parts, as the tables of a site file and as a road that replays each measured day."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.site import PlantSite, site_from_table
from bridge.units import VEH_H, readable
from plant_sim.roads.interface import Conditions
from rampctl.data.calibration.corridor.bottlenecks import Head
from rampctl.data.calibration.corridor.demand import Demand, interpolation
from rampctl.data.calibration.corridor.junctions import Flows
from rampctl.data.calibration.corridor.replay import STEP, Replay, replay, stacked
from rampctl.data.calibration.corridor.sections import Sections
from rampctl.data.corridor_file import METERED_LANE_FLOW, USUAL_STORAGE, Ruler, Table, flow_text, time_text
from rampctl.replay.recorded_sites import as_name

# A two-lane meter releases up to 1,800 veh/h. A ramp that carries more is a freeway connector.
_MOST_METERED = 1600 * VEH_H
_LANE_FLOW = 1500 * VEH_H
LONGEST_LIVE_INTERVAL = 60.0
_LEAST_CAPACITY = 100 * VEH_H


@dataclass(frozen=True)
class Model:
    """Everything that is the same on every day. Positions are from the road's upstream end."""

    flows: Flows
    length: float
    ruler: Ruler
    sections: Sections
    heads: Sequence[Head]
    """Upstream first."""
    ramp_peaks: Floats

    @property
    def bottlenecks(self) -> list[Head]:
        return [each for each in self.heads if each.discharge]

    def layout(self) -> Table:
        """`[road]`, `[[ramps]]`, `[[exits]]` and `[[detectors]]`. A known corridor keeps its own places."""
        days, place = self.flows.days, self.ruler.place
        own = readable(days.site.model_dump(mode="json", exclude_defaults=True)) if days.site else {}
        kept = {
            key: {each["id"]: each for each in own.get(key) or ()} for key in ("ramps", "exits", "detectors")
        }
        is_metered = self.ramp_peaks <= max(_MOST_METERED, self.ramp_peaks.min())
        ramps = [
            (kept["ramps"].get(each.id) or _usual_ramp(each.id, peak, metered))
            | {"position": place(each.position)}
            for each, peak, metered in zip(self.flows.ramps, self.ramp_peaks, is_metered, strict=True)
        ]
        exits = [
            {"id": each.id, **kept["exits"].get(each.id, {}), "position": place(each.position)}
            for each in self.flows.exits
        ]
        detectors = [
            {
                "id": as_name(each.id),
                "position": "",
                "interval": f"{_live_interval(each):g} s",
                "lanes": each.lanes,
            }
            | {"measures_speed": each.measures_speed}
            | kept["detectors"].get(as_name(each.id), {})
            | {"position": place(each.position_m or 0.0)}
            for each in days.stations
        ]
        tables = {"road": self._road(), "ramps": ramps, "exits": exits, "detectors": detectors}
        return {key: value for key, value in tables.items() if value}

    def _road(self) -> Table:
        days, sections, ruler = self.flows.days, self.sections, self.ruler
        first, *later = (
            {
                "position": ruler.place(sections.starts[index]),
                "lanes": station.lanes,
                "free_speed": ruler.speed(sections.free_speed[index]),
                "capacity": flow_text(sections.capacity[index]),
                "wave_speed": ruler.speed(sections.wave_speed[index]),
            }
            for index, station in enumerate(days.stations)
        )
        del first["position"]
        return {
            **ruler.extent(self.length),
            **first,
            "vehicle_length": f"{days.vehicle_length:.3g} m",
            "sections": later,
        }

    def traffic(self, demand: Demand, day: int = 0, knots: slice = slice(None)) -> Table:
        """The keys of `[plant]` that give one day's demand."""

        def points(values: Floats, write: Any) -> Any:
            texts = [write(value) for value in values[knots].tolist()]
            pairs = [
                [time_text(t), text] for t, text in zip(demand.knots[knots].tolist(), texts, strict=True)
            ]
            return pairs if len(set(texts)) > 1 else texts[0]

        inlet, *ramps = (points(values, flow_text) for values in demand.inflows[day].T)
        shares = [points(values, lambda share: round(share, 4)) for values in demand.shares[day].T]
        tables = {
            "duration": time_text(self.flows.days.duration),
            "demand": inlet,
            "ramps": {each.id: {"demand": flow} for each, flow in zip(self.flows.ramps, ramps, strict=True)},
            "exits": {
                each.id: {"share": share} for each, share in zip(self.flows.exits, shares, strict=True)
            },
        }
        return {key: value for key, value in tables.items() if value}

    def incidents(self) -> list[Table]:
        """As `[[plant.events]]`, whatever their day."""
        period = self.flows.days.period
        return [
            {
                "kind": "incident",
                "position": self.ruler.place(head.position),
                "at": time_text(each.start * period),
                "until": time_text(each.end * period),
                "capacity": flow_text(each.capacity),
            }
            for head in self.heads
            for each in head.incidents
        ]

    @cached_property
    def _table(self) -> Table:
        """With bottlenecks that take their breakdown flow from the conditions, and one event a place."""
        bottlenecks = [
            {
                "position": self.ruler.place(each.position),
                "discharge": (discharge := flow_text(max(each.discharge or 0.0, _LEAST_CAPACITY))),
                "breakdown": {"scale": discharge, "shape": 1},
            }
            for each in self.bottlenecks
        ]
        events = list({each["position"]: each for each in self.incidents()}.values())
        return {"id": "fit", **self.layout(), "plant": {"bottlenecks": bottlenecks, "events": events}}

    @cached_property
    def _sites(self) -> dict[int, PlantSite]:
        return {}

    def replay(self, demand: Demand, leads: Floats, capacities: Sequence[float] | None = None) -> Replay:
        """Each bottleneck breaks down at its flow in `capacities`.

        Without those, it does so each day's `leads` seconds before its queue reached the station behind it.
        """
        return stacked([self._replay_day(demand, day, lead, capacities) for day, lead in enumerate(leads)])

    def _replay_day(
        self, demand: Demand, day: int, lead: float, capacities: Sequence[float] | None
    ) -> Replay:
        days = self.flows.days
        if day not in self._sites:
            # The site's own demand only fills the road at the start.
            plant = self._table["plant"] | self.traffic(demand, day, slice(1))
            self._sites[day] = site_from_table(
                self._table | {"plant": plant}, source="the fitted site"
            ).for_plant()
        between = interpolation(np.arange(STEP / 2, days.duration, STEP), demand.knots)
        inflows, shares = (between @ demand.inflows[day]).tolist(), (between @ demand.shares[day]).tolist()
        breakdowns, incidents = self._limits(day, capacities)
        dark = [None] * len(self.flows.ramps)

        def conditions(t: float) -> Conditions:
            step, period = int(t / STEP), int(t / days.period)
            early = min(max(int((t + lead) / days.period), 0), len(breakdowns) - 1)
            inlet, *ramps = inflows[step]
            return Conditions(dark, inlet, ramps, shares[step], None, breakdowns[early], incidents[period])

        return replay(self._sites[day], conditions, STEP, days.period)

    def _limits(
        self, day: int, capacities: Sequence[float] | None
    ) -> tuple[list[list[float]], list[list[float]]]:
        count, places = self.flows.days.flow.shape[1], [each for each in self.heads if each.incidents]
        breakdowns, incidents = (np.full((count, len(each)), math.inf) for each in (self.bottlenecks, places))
        for index, head in enumerate(self.bottlenecks):
            is_down = head.active[day] | (not head.drops)
            breakdowns[:, index] = (
                capacities[index] if capacities else np.where(is_down, head.discharge or 0.0, math.inf)
            )
        for index, head in enumerate(places):
            for each in head.incidents:
                if each.day == day:
                    incidents[each.start : each.end, index] = each.capacity
        return breakdowns.tolist(), incidents.tolist()


def _live_interval(station: RecordedStation) -> float:
    """An archive's long intervals are sums of the short ones that a controller would be given."""
    return station.interval_s if station.interval_s <= LONGEST_LIVE_INTERVAL else 30.0


def _usual_ramp(name: str, peak: float, is_metered: bool) -> Table:
    if not is_metered:
        lanes = min(max(math.ceil(peak / _LANE_FLOW), 2), 16)
        return {"id": name, "position": "", "lanes": lanes, "metered": False}
    lanes = min(max(math.ceil(1.1 * peak / METERED_LANE_FLOW), 2), 16)
    limits = {"max_wait": "240 s", "min_rate": "240 veh/h", "max_rate": flow_text(lanes * METERED_LANE_FLOW)}
    return {"id": name, "position": "", "lanes": lanes, "storage": USUAL_STORAGE, **limits}
