"""A fitted corridor's parts, as the tables of a site file."""

import math
from dataclasses import dataclass

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.units import VEH_H, readable
from rampctl.data.calibration.corridor.junctions import Flows
from rampctl.data.calibration.corridor.sections import Sections
from rampctl.data.corridor_file import METERED_LANE_FLOW, USUAL_STORAGE, Ruler, Table, flow_text
from rampctl.measurements.travel import zone_lengths
from rampctl.replay.recorded_sites import as_name

# A two-lane meter releases up to 1,800 veh/h. A ramp that carries more is a freeway connector.
_MOST_METERED = 1600 * VEH_H
_LANE_FLOW = 1500 * VEH_H
LONGEST_LIVE_INTERVAL = 60.0


@dataclass(frozen=True)
class Model:
    """Everything that is the same on every day. Positions are from the road's upstream end."""

    flows: Flows
    length: float
    ruler: Ruler
    sections: Sections

    @property
    def zones(self) -> Floats:
        return zone_lengths(self.flows.days.x, self.length)

    def layout(self) -> Table:
        """`[road]`, `[[ramps]]`, `[[exits]]` and `[[detectors]]`. A known corridor keeps its own places."""
        days, place = self.flows.days, self.ruler.place
        own = readable(days.site.model_dump(mode="json", exclude_defaults=True)) if days.site else {}
        kept = {
            key: {each["id"]: each for each in own.get(key) or ()} for key in ("ramps", "exits", "detectors")
        }
        peaks = np.array([np.percentile(each.flow, 98) for each in self.flows.ramps])
        is_metered = peaks <= max(_MOST_METERED, peaks.min())
        ramps = [
            (kept["ramps"].get(each.id) or _usual_ramp(each.id, peak, metered))
            | {"position": place(each.position)}
            for each, peak, metered in zip(self.flows.ramps, peaks, is_metered, strict=True)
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
                "position": ruler.place(self.flows.boundaries[index]),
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
