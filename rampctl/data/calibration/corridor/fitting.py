"""From screened days to a model that replays them: the steps in their order."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bridge.arrays import Floats
from bridge.data.days_file import SUFFIX, MeasuredDays, unpack_days
from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import PlantSite, site_from_table
from bridge.site.fields import LONGEST_ROAD
from bridge.site.layout import MAX_DETECTORS, MAX_RAMPS
from bridge.site.schedules import MOST_FLOW
from bridge.units import LENGTH
from rampctl.data.calibration.corridor.following import added_flows
from rampctl.data.calibration.corridor.heads import replayable_days
from rampctl.data.calibration.corridor.junctions import Flows, infer_flows
from rampctl.data.calibration.corridor.model import Model
from rampctl.data.calibration.corridor.replay import Replay, replay, stacked
from rampctl.data.calibration.corridor.sections import fit_sections
from rampctl.data.corridor_file import Ruler, Table, flow_text, time_text
from rampctl.measurements.days import Days
from rampctl.measurements.mainline import ruler_of
from rampctl.measurements.queues import Bottleneck, Queues
from rampctl.measurements.screening import Screened

_BEFORE_THE_FIRST, _PAST_THE_LAST = 100.0, 300.0
# A bottleneck is sure to break down at this many times its drop above its discharge. By its risk alone, one
# with no drop would still carry more than its discharge for a while, and show a saving that is not there.
_SURE_BREAKDOWN = 10.0


@dataclass(frozen=True)
class Fitted:
    """A model, its days, and their unmetered replay on the seeds from 0."""

    queues: Queues
    model: Model
    days: MeasuredDays
    added: Floats
    """[day, period, station]: the flows that it took to follow the data."""
    replay: Replay


def fit_corridor(screened: Screened, us_units: bool, on_day: Callable[[int, int], None]) -> Fitted:
    """`on_day` is told the work done, and all that there is."""
    measured, length, ruler = _on_its_road(screened.days, us_units)
    queues, flows = Queues(replace(screened, days=measured)), infer_flows(measured)
    _check_size(flows, length)
    model = Model(flows, length, ruler, fit_sections(flows, queues))
    days, count = replayable_days(model, queues), len(measured.names)
    table = {"id": "fit", **model.layout(), "plant": plant_table(model, queues, days, SUFFIX)}
    site = site_from_table(table, source="the fitted site").for_plant()
    added = np.zeros_like(days.side_flows)
    for index in range(count):
        added[index] = added_flows(_on_day(site, days, index, "even"), model.zones, screened.congestion)
        on_day(index + 1, 2 * count)
    # What is judged is what the file will hold, rounded as it is there.
    content = replace(days, side_flows=days.side_flows + added).to_bytes()
    days, replays = unpack_days(io.BytesIO(content), "the fitted days"), []
    for index in range(count):
        replays.append(replay(_on_day(site, days, index, site.plant.arrivals), measured.period))
        on_day(count + index + 1, 2 * count)
    return Fitted(queues, model, days, added, stacked(replays))


def _on_day(site: PlantSite, days: MeasuredDays, index: int, arrivals: str) -> PlantSite:
    plant = site.plant.model_copy(update={"seed": index, "arrivals": arrivals})
    return site.model_copy(update={"plant": plant, "days": days})


def breakdown_keys(bottleneck: Bottleneck, days: MeasuredDays, drop: float) -> tuple[str, str]:
    """The `capacity` and `breakdown.scale` that give it this capacity drop."""
    discharge = days.layout.discharges_veh_s[bottleneck.gap]
    flows = discharge * (1 + _SURE_BREAKDOWN * drop), bottleneck.breakdown.scale(discharge, drop)
    capacity, scale = (flow_text(min(each, MOST_FLOW)) for each in flows)
    return capacity, scale


def plant_table(model: Model, queues: Queues, days: MeasuredDays, file: str) -> Table:
    """The keys of `[plant]` that replay the days in `file`. The main bottleneck comes first."""
    plant: Table = {"model": "ctm", "duration": time_text(days.duration), "arrivals": "random"}
    plant["measured"] = {"file": file}
    for each in queues.bottlenecks:
        capacity, scale = breakdown_keys(each, days, each.breakdown.drop)
        plant.setdefault("bottlenecks", []).append(
            {
                "position": model.ruler.place(days.layout.heads_m[each.gap]),
                "discharge": flow_text(days.layout.discharges_veh_s[each.gap]),
                "capacity": capacity,
                "breakdown": {"scale": scale, "shape": round(each.breakdown.shape, 1)},
            }
        )
    return plant


def _on_its_road(days: Days, us_units: bool) -> tuple[Days, float, Ruler]:
    """A known corridor keeps its ends. Otherwise the road runs from the first good station to the last."""
    ruler = ruler_of(days.stations, days.site, us_units)
    if days.site:
        return days, days.site.road.length, ruler
    origin = float(days.x[0]) - _BEFORE_THE_FIRST
    if ruler.first_milepost is not None:
        ruler = replace(ruler, first_milepost=ruler.milepost(origin))

    def moved(station: RecordedStation) -> RecordedStation:
        return station.model_copy(
            update={"position_m": None if station.position_m is None else station.position_m - origin}
        )

    counts = [(moved(station), flow) for station, flow in days.ramp_counts]
    days = replace(days, stations=[moved(each) for each in days.stations], ramp_counts=counts)
    return days, float(days.x[-1]) + _PAST_THE_LAST, ruler


def _check_size(flows: Flows, length: float) -> None:
    if not flows.ramps:
        raise InputError(
            "the flow never rises from one station to the next, so no on-ramp was found and there is nothing "
            "to meter; choose a stretch that has one, or give its ramps in a corridor as --site"
        )
    most = max(len(flows.ramps), len(flows.exits))
    if length > LONGEST_ROAD or most > MAX_RAMPS or len(flows.days.stations) > MAX_DETECTORS:
        raise InputError(
            f"{LENGTH.show(length)} with {len(flows.days.stations)} stations and {len(flows.ramps)} "
            "ramps is too much for one site; choose a stretch with --upstream and --downstream"
        )
