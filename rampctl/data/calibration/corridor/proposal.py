"""A fitted corridor as a site file, with the origin of every number."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridge.site import Site, site_from_table
from bridge.site.assumed import CAPACITY_DROP, FitQuality
from bridge.units import VEH_H, readable
from rampctl.data.calibration.corridor.capacity_drop import (
    FittedBottleneck,
    drop_assumption,
    fitted_bottlenecks,
)
from rampctl.data.calibration.corridor.days import measured_days
from rampctl.data.calibration.corridor.demand import typical_day
from rampctl.data.calibration.corridor.fitting import Fitted, fit_corridor
from rampctl.data.calibration.corridor.junctions import HIDDEN_EXIT_SHARE
from rampctl.data.calibration.corridor.model import LONGEST_LIVE_INTERVAL
from rampctl.data.calibration.corridor.quality import cautions, judge
from rampctl.data.calibration.corridor.replay import Replay
from rampctl.data.calibration.corridor.screening import congested
from rampctl.data.calibration.corridor.surveys import Survey
from rampctl.data.calibration.measured import Selection
from rampctl.data.corridor_file import (
    USUAL_NOISE,
    Table,
    assumption,
    demand_assumption,
    finished_file,
    flow_text,
    storage_assumption,
)
from rampctl.replay.recorded_sites import as_name, listed

_USUAL_DELAY = "30 s"
_ONE_DAYS_DOUBT = 0.03
_NOTABLE_BIAS = 0.015
_ORIGINS = {
    "counted": "counted",
    "inferred": "inferred from the stations on either side",
    "assumed": "assumed: the stations on either side give only its sum with its neighbours",
    "unseen": "assumed: it has no count, and lies outside the working stations",
}


@dataclass(frozen=True)
class CorridorCalibration:
    """What `rampctl calibrate --corridor` made."""

    site: Site
    text: str
    """The site file."""
    fitted: Fitted
    bottlenecks: list[FittedBottleneck]
    quality: FitQuality
    replay: Replay
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        """The content of `--json`."""
        model, quality = self.fitted.model, self.quality
        days, flows = model.flows.days, model.flows
        return {
            "site": self.site.id,
            "law": self.site.control.law,
            "days": days.names,
            "duration_s": days.duration,
            "length_m": self.site.road.length,
            "measured_time_spent_veh_h": quality.measured_time_spent_veh_h,
            "simulated_time_spent_veh_h": quality.simulated_time_spent_veh_h,
            "agreement": quality.agreement,
            "good_fit": not quality.faults,
            "faults": list(quality.faults),
            "stations": [each.id for each in days.stations],
            "left_out": self.fitted.screened.left_out,
            "bias": {
                each.id: round(bias - 1, 4)
                for each, bias in zip(days.stations, flows.bias.tolist(), strict=True)
            },
            "demand_adjustment": self.fitted.adjustment,
            "ramps": {each.id: each.basis for each in flows.ramps},
            "exits": {each.id: each.basis for each in flows.exits},
            "bottlenecks": [
                {
                    "position_m": each.head.position,
                    "after_station": days.stations[each.head.gap].id,
                    "discharge_veh_h": each.discharge / VEH_H,
                    "breakdown_flow_veh_h": (each.flow or each.discharge) / VEH_H,
                    "capacity_drop": each.drop(each.flow),
                    "breakdowns": each.count,
                }
                for each in self.bottlenecks
            ],
            "incidents": [
                {
                    "day": days.names[each.day],
                    "position_m": head.position,
                    "at_s": each.start * days.period,
                    "until_s": each.end * days.period,
                    "capacity_veh_h": each.capacity / VEH_H,
                }
                for head in model.heads
                for each in head.incidents
            ],
            "assumed": {each.name: each.value for each in self.site.assumed},
            "notes": self.notes,
        }


def calibrate_corridor(
    surveys: Sequence[Survey], selection: Selection, name: str, settings: Sequence[str] = ()
) -> CorridorCalibration:
    """A site called `name`, unless the corridor is known. `settings` are written as given."""
    told = site_from_table(
        _ANY_CORRIDOR, [each for each in settings if _is_told(each)], source="the site"
    ).road
    days = measured_days(surveys, selection, told.vehicle_length)
    us_units = told.units == "us" if told.units else (surveys[0].zone or "").startswith(("America/", "US/"))
    fitted = fit_corridor(days, us_units)
    bottlenecks = fitted_bottlenecks(fitted)
    table = _table(fitted, bottlenecks, name)
    as_fitted = site_from_table(table, source="the fitted site")
    as_set = site_from_table(table, settings, source="the fitted site")
    # The stations are the fit's own, whatever the user has made of the file's.
    plant = as_set.plant.model_copy(update={"duration": days.duration, "model": "ctm"})
    judged = as_set.model_copy(update={"detectors": as_fitted.detectors, "plant": plant})
    quality, replay = judge(fitted, judged.for_plant())
    table["fit"] = quality.model_dump(mode="json", exclude_defaults=True)
    notes = [*_notes(fitted), *dict.fromkeys(note for each in surveys for note in each.notes)]
    begins = "" if days.clock is None else f" Time 0 is {days.time_of_day(0.0)}."
    heading = [
        f"Fitted by `rampctl calibrate --corridor` to {listed(fitted.model.flows.days.names)}.{begins}",
        *(f"Note: {note}." for note in notes),
    ]
    site, text, more = finished_file(table, heading, _comments(fitted, bottlenecks), settings)
    return CorridorCalibration(site, text, fitted, bottlenecks, quality, replay, notes + more)


_ANY_CORRIDOR = {
    "id": "site",
    "road": {"length": "1 km", "lanes": 1},
    "ramps": [{"id": "a", "position": "0 m"}],
}


def _is_told(setting: str) -> bool:
    """The two settings that change the fit, and not only the file."""
    return setting.partition("=")[0].strip().lower() in ("road.vehicle_length", "road.units")


def _table(fitted: Fitted, bottlenecks: list[FittedBottleneck], name: str) -> Table:
    model = fitted.model
    days, layout = model.flows.days, model.layout()
    inlet_is_queued = congested(days, days.flow, days.density)[..., 0].astype(float)
    knots = fitted.match.demand.knots
    is_hidden = np.array([np.interp(knots, days.times, each) > 0 for each in inlet_is_queued])
    demand, variation = typical_day(fitted.match.demand, is_hidden)
    control = _control(days.site, layout["detectors"])
    plant: Table = {"model": "ctm", "delay": control.get("delay", "0 s"), "noise": USUAL_NOISE}
    plant |= model.traffic(demand)
    for ramp, own in plant["ramps"].items():
        if delay := control.get("ramps", {}).get(ramp.lower(), {}).get("delay"):
            own["delay"] = delay
    if (count := len(days.names)) > 1:
        spreads = {key: round(min(getattr(variation, key), 0.5), 3) for key in ("spread", "ramp_spread")}
        plant |= {"arrivals": "random", "days": {**spreads, "shift": f"{variation.shift / 60:.1f} min"}}
        doubt = min(max(1.645 * variation.spread / math.sqrt(count), 0.005), 0.5)
        usual = demand_assumption(f"the mean of {count} days", "other days would give another mean", doubt)
    else:
        plant |= {"events": events} if (events := model.incidents()) else {}
        usual = demand_assumption(
            "as on the one day", "other days have more or less traffic", _ONE_DAYS_DOUBT
        )
    if bottlenecks:
        plant["bottlenecks"] = [
            {
                "position": model.ruler.place(each.head.position),
                "discharge": flow_text(each.discharge),
                **each.keys(each.flow),
            }
            for each in bottlenecks
        ]
    plant = dict(sorted(plant.items(), key=lambda item: item[0] == "demand"))
    assumed = [*drop_assumption(bottlenecks), usual, *_other_assumptions(fitted, layout)]
    return {
        "id": days.site.id if days.site else as_name(name)[:31],
        **layout,
        "control": control,
        "plant": plant,
        "assumed": assumed,
    }


def _control(site: Site | None, detectors: list[Table]) -> Table:
    """A known corridor's own; but the law under which the days were recorded may be no law at all."""
    if site is None:
        return {"period": "30 s", "delay": _USUAL_DELAY}
    control: Table = readable(site.control.model_dump(mode="json", exclude_defaults=True, exclude_none=True))
    if site.control.law in ("off", "fixed"):
        del control["law"]
    for each in control.get("ramps", {}).values():
        if each.get("detector") not in (None, *(detector["id"] for detector in detectors)):
            del each["detector"]
    return {key: value for key, value in control.items() if value != {}} | {
        "period": f"{site.control.period:g} s"
    }


def _other_assumptions(fitted: Fitted, layout: Table) -> Iterator[Table]:
    flows = fitted.model.flows
    days = flows.days
    if days.site:
        for each in days.site.assumed:
            if each.name not in (CAPACITY_DROP, "demand") and all(
                key.startswith(("ramps", "control")) for key in each.keys
            ):
                yield each.model_dump(mode="json", exclude_none=True)
    else:
        meters = [each["id"] for each in layout["ramps"] if each.get("metered", True)]
        yield from storage_assumption(layout["ramps"], meters, "detector data does not show a ramp's size")
        ends = ((delay, [f"control.delay={delay}", f"plant.delay={delay}"]) for delay in ("0 s", "120 s"))
        yield assumption(
            "delay", _USUAL_DELAY, ["control.delay", "plant.delay"], "it is not in detector data", *ends
        )
        why = (
            "ramps are where the flow rises between stations; each that carries under 1,600 veh/h has a meter"
        )
        yield assumption("meters", f"{len(meters)} of {len(layout['ramps'])} ramps", ["ramps"], why)
        if any(each.interval_s > LONGEST_LIVE_INTERVAL for each in days.stations):
            why = "the data's own intervals are too long to meter by"
            yield assumption("detector interval", "30 s", ["detectors"], why)
    if hidden := [f"plant.exits.{each.id}.share" for each in flows.exits if each.basis == "assumed"]:
        why = "these exits and ramps have no counts, and no station between them"
        yield assumption("exit shares", f"at least {HIDDEN_EXIT_SHARE:.0%} beside a ramp", hidden, why)
    if not days.is_length_measured and not any(each.measures_speed for each in days.stations):
        why = "the loops measure no speed; speeds rise with it and vehicle-hours fall, but no flow changes"
        yield assumption("vehicle length", f"{days.vehicle_length:.3g} m", ["road.vehicle_length"], why)


def _notes(fitted: Fitted) -> Iterator[str]:
    flows = fitted.model.flows
    for name, why in fitted.screened.left_out.items():
        yield f"station {name} was left out: {why}"
    if flows.days.site:
        heard = {
            as_name(name) for name in (*fitted.screened.left_out, *(each.id for each in flows.days.stations))
        }
        if silent := [each.id for each in flows.days.site.detectors if each.id not in heard]:
            yield f"detectors left out, as none of the data that was chosen is theirs: {listed(silent)}"
    yield from fitted.screened.notes
    pairs = zip(flows.days.stations, flows.bias - 1, strict=True)
    if biased := [f"{station.id} {bias:+.0%}" for station, bias in pairs if abs(bias) > _NOTABLE_BIAS]:
        yield f"counts were corrected for a bias of {listed(biased)}"
    yield from cautions(fitted)


def _comments(fitted: Fitted, bottlenecks: list[FittedBottleneck]) -> dict[str, str]:
    model = fitted.model
    days, is_known = model.flows.days, model.flows.days.site is not None
    unfitted = [
        each.id for each, seen in zip(days.stations, model.sections.is_fitted, strict=True) if not seen
    ]
    comments = {
        "road": "A diagram for each station: its speed in light traffic, and a capacity and wave "
        "speed that give "
        "its queues their measured density. "
        + (
            f"These saw no queue, so their capacity and wave speed are assumed: {', '.join(unfitted)}."
            if unfitted
            else ""
        ),
        "road.vehicle_length": "measured" if days.is_length_measured else "assumed",
        "control.delay": "" if is_known else "assumed: from a command to its taking effect",
        "plant": "The measured traffic. To match the queues, demand was adjusted by "
        f"{fitted.adjustment:.1%} (root mean square).",
        "plant.noise": "assumed, of one detector reading",
        "plant.days": "measured: how one day differs from the next",
        "plant.demand": "Counted at the first station.",
        "assumed.0": "What was not measured, or is in doubt. A verdict shows how its answer moves "
        "from `low` to `high`.",
        "fit": "How well the unmetered model replays the data. Calibrate again after changing [road] "
        "or [plant].",
    }
    for each in model.flows.junctions:
        kind = "exits" if each.is_exit else "ramps"
        comments[f"plant.{kind}.{each.id}"] = _ORIGINS[each.basis]
        if not is_known:
            comments[f"{kind}.{each.id}.position"] = "assumed: midway between two stations" * (
                each.basis != "counted"
            )
            comments |= {
                f"{kind}.{each.id}.{key}": "assumed"
                for key in ("lanes", "storage", "max_wait", "min_rate", "max_rate", "metered")
            }
    for index, bottleneck in enumerate(bottlenecks):
        key, minutes = f"plant.bottlenecks.{index}", bottleneck.head.active.sum() * days.period / 60
        comments[key] = (
            f"Past station {days.stations[bottleneck.head.gap].id}. Capacity drop "
            f"{bottleneck.drop(bottleneck.flow):.0%}: {bottleneck.basis}."
        )
        comments[f"{key}.discharge"] = f"measured over {minutes:,.0f} min of queue"
    return comments
