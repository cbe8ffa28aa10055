"""A fitted corridor as a site file, with the origin of every number."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridge.data.days_file import SUFFIX
from bridge.site import Site, site_from_table
from bridge.site.assumed import BOTTLENECK_POSITION, CAPACITY_DROP, FitQuality
from bridge.units import VEH_H, readable
from rampctl.data.calibration.corridor.fitting import Fitted, breakdown_keys, fit_corridor, plant_table
from rampctl.data.calibration.corridor.heads import head_range
from rampctl.data.calibration.corridor.junctions import HIDDEN_EXIT_SHARE
from rampctl.data.calibration.corridor.model import LONGEST_LIVE_INTERVAL
from rampctl.data.calibration.corridor.quality import cautions, judge, time_errors
from rampctl.data.corridor_file import USUAL_NOISE, Table, assumption, finished_file, storage_assumption
from rampctl.measurements.screening import screened_days
from rampctl.measurements.selection import Selection
from rampctl.measurements.surveys import Survey
from rampctl.replay.recorded_sites import as_name, listed

_USUAL_DELAY = "30 s"
_ORIGINS = {
    "counted": "counted",
    "inferred": "inferred from the stations on either side",
    "assumed": "assumed: the stations on either side give only its sum with its neighbours",
    "unseen": "zero: it has no count, and lies outside the working stations",
}


@dataclass(frozen=True)
class CorridorCalibration:
    """What `rampctl calibrate --corridor` made. The site can be run once `fitted.days` are in their file."""

    site: Site
    text: str
    """The site file."""
    fitted: Fitted
    quality: FitQuality
    notes: list[str]

    def summary(self) -> dict[str, Any]:
        """The content of `--json`."""
        fitted, quality = self.fitted, self.quality
        flows, layout = fitted.model.flows, fitted.days.layout
        days, replayed = flows.days, quality.model_dump()["replayed"]
        steps = flows.side_flows.sum(axis=(0, 1)) / np.maximum(days.flow.sum(axis=(0, 1)), 1e-9)
        return {
            "site": self.site.id,
            "law": self.site.control.law,
            "days": days.names,
            "duration_s": days.duration,
            "length_m": self.site.road.length,
            "measured_time_spent_veh_h": quality.measured_time_spent_veh_h,
            "simulated_time_spent_veh_h": quality.simulated_time_spent_veh_h,
            "time_errors": time_errors(fitted).tolist(),
            "agreement": quality.agreement,
            **replayed,
            "good_fit": not quality.faults,
            "faults": list(quality.faults),
            "advice": list(quality.advice),
            "stations": [each.id for each in days.stations],
            "left_out": fitted.queues.screened.left_out,
            "bias": dict(zip((each.id for each in days.stations), steps.round(4).tolist(), strict=True)),
            "demand_adjustment": replayed["flow_added"],
            "ramps": {each.id: each.basis for each in flows.ramps},
            "exits": {each.id: each.basis for each in flows.exits},
            "bottlenecks": [
                {
                    "position_m": layout.heads_m[each.gap],
                    "after_station": days.stations[each.gap].id,
                    "discharge_veh_h": (discharge := layout.discharges_veh_s[each.gap] / VEH_H),
                    "breakdown_flow_veh_h": discharge / (1 - each.breakdown.drop),
                    "capacity_drop": each.breakdown.drop,
                    "capacity_drop_range": each.breakdown.drop_range,
                    "basis": each.breakdown.basis,
                    "breakdowns": each.breakdown.count,
                }
                for each in fitted.queues.bottlenecks
            ],
            "incidents": [
                {
                    "day": days.names[day],
                    "position_m": layout.heads_m[gap],
                    "at_s": start * days.period,
                    "until_s": end * days.period,
                    "capacity_veh_h": float(fitted.days.limits[day, start:end, gap].mean()) / VEH_H,
                }
                for day, gap, start, end in fitted.queues.incidents
            ],
            "assumed": {each.name: each.value for each in self.site.assumed},
            "notes": self.notes,
        }


def calibrate_corridor(
    surveys: Sequence[Survey],
    selection: Selection,
    name: str,
    settings: Sequence[str] = (),
    metered: bool | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> CorridorCalibration:
    """`name` is the stem of the site file's name, and the site's id unless the corridor is known.

    `settings` are written as given. `metered` is whether the road was metered on these days, if known.
    """
    told = site_from_table(
        _ANY_CORRIDOR, [each for each in settings if _is_told(each)], source="the site"
    ).road
    screened = screened_days(surveys, selection, told.vehicle_length)
    us_units = told.units == "us" if told.units else (surveys[0].zone or "").startswith(("America/", "US/"))
    fitted = fit_corridor(screened, us_units, on_progress)
    table, days = _table(fitted, name), screened.days
    quality = judge(fitted, [each["id"] for each in table["ramps"] if each.get("metered", True)], metered)
    table["fit"] = quality.model_dump(mode="json", exclude_defaults=True)
    notes = [*_notes(fitted), *dict.fromkeys(note for each in surveys for note in each.notes)]
    if changed := [each.partition("=")[0] for each in settings if _changes_the_road(each)]:
        notes.append(f"the fit was judged before --set changed {listed(changed)}")
    begins = "" if days.clock is None else f" Time 0 is {days.time_of_day(0.0)}."
    heading = [
        f"Fitted by `rampctl calibrate --corridor` to {listed(days.names)}.{begins}",
        *(f"Note: {note}." for note in notes),
    ]
    site, text, more = finished_file(table, heading, _comments(fitted), settings)
    return CorridorCalibration(site, text, fitted, quality, notes + more)


_ANY_CORRIDOR = {
    "id": "site",
    "road": {"length": "1 km", "lanes": 1},
    "ramps": [{"id": "a", "position": "0 m"}],
}


def _is_told(setting: str) -> bool:
    """The two settings that change the fit, and not only the file."""
    return setting.partition("=")[0].strip().lower() in ("road.vehicle_length", "road.units")


def _changes_the_road(setting: str) -> bool:
    keys = ("road.", "plant.bottlenecks", "plant.measured", "plant.model", "plant.demand", "plant.events")
    return setting.strip().lower().startswith(keys) and not _is_told(setting)


def _table(fitted: Fitted, name: str) -> Table:
    days, layout = fitted.model.flows.days, fitted.model.layout()
    control = _control(days.site, layout["detectors"])
    plant = {"delay": control.get("delay", "0 s"), "noise": USUAL_NOISE} | plant_table(
        fitted.model, fitted.queues, fitted.days, name + SUFFIX
    )
    if delays := {
        ramp: {"delay": own["delay"]} for ramp, own in control.get("ramps", {}).items() if "delay" in own
    }:
        plant["ramps"] = delays
    return {
        "id": days.site.id if days.site else as_name(name)[:31],
        **layout,
        "control": control,
        "plant": plant,
        "assumed": [
            *_drop_assumption(fitted),
            *_position_assumption(fitted),
            *_other_assumptions(fitted, layout),
        ],
    }


def _drop_assumption(fitted: Fitted) -> Iterator[Table]:
    """The measured discharges stay, and the risks of breakdown move. The label is the main bottleneck's."""
    if not (bottlenecks := fitted.queues.bottlenecks):
        return
    main, keys = bottlenecks[0].breakdown, [f"plant.bottlenecks.{index}" for index in range(len(bottlenecks))]
    ends = (
        (
            f"{main.drop_range[end]:.1%}",
            [
                f"{keys[index]}.{key}={flow}"
                for index, each in enumerate(bottlenecks)
                for key, flow in zip(
                    ("capacity", "breakdown.scale"),
                    breakdown_keys(each, fitted.days, each.breakdown.drop_range[end]),
                    strict=True,
                )
            ],
        )
        for end in (0, 1)
    )
    yield assumption(CAPACITY_DROP, f"{main.drop:.1%}", keys, main.basis, *ends)


def _position_assumption(fitted: Fitted) -> Iterator[Table]:
    """A law notices a jam when its queue reaches a station, so a few hundred metres can decide a saving."""
    if not (heads := [fitted.days.layout.heads_m[each.gap] for each in fitted.queues.bottlenecks]):
        return
    ruler, keys = fitted.model.ruler, [f"plant.bottlenecks.{index}.position" for index in range(len(heads))]
    ends = (
        (ruler.rough_place(own[0]), [f"{key}={ruler.place(x)}" for key, x in zip(keys, own, strict=True)])
        for own in zip(*(head_range(fitted.model, each) for each in heads), strict=True)
    )
    why = "the data shows only the two stations between which a queue has its head"
    yield assumption(BOTTLENECK_POSITION, ruler.rough_place(heads[0]), keys, why, *ends)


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
            "ramps are those counted, or where the flow rises; each that carries under 1,600 veh/h has a "
            "meter"
        )
        yield assumption("meters", f"{len(meters)} of {len(layout['ramps'])} ramps", ["ramps"], why)
        if any(each.interval_s > LONGEST_LIVE_INTERVAL for each in days.stations):
            why = "the data's own intervals are too long to meter by"
            yield assumption("detector interval", "30 s", ["detectors"], why)
    if hidden := [f"exits.{each.id}" for each in flows.exits if each.basis == "assumed"]:
        why = "these exits and ramps have no counts, and no station between them"
        yield assumption("exit shares", f"about {HIDDEN_EXIT_SHARE:.0%} beside a ramp", hidden, why)
    if not days.is_length_measured and not any(each.measures_speed for each in days.stations):
        why = "the loops measure no speed; speeds rise with it and vehicle-hours fall, but no flow changes"
        yield assumption("vehicle length", f"{days.vehicle_length:.3g} m", ["road.vehicle_length"], why)


def _notes(fitted: Fitted) -> Iterator[str]:
    flows = fitted.model.flows
    for name, why in fitted.queues.screened.left_out.items():
        yield f"station {name} was left out: {why}"
    if flows.days.site:
        heard = {
            as_name(name)
            for name in (*fitted.queues.screened.left_out, *(each.id for each in flows.days.stations))
        }
        if silent := [each.id for each in flows.days.site.detectors if each.id not in heard]:
            yield f"detectors left out, as none of the data that was chosen is theirs: {listed(silent)}"
    yield from fitted.queues.screened.notes
    yield from cautions(fitted)


def _comments(fitted: Fitted) -> dict[str, str]:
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
        "plant.noise": "assumed, of one detector reading",
        "plant.measured": (
            f"Each day's demand and queue heads. plant.seed modulo {len(days.names)} picks the day."
        ),
        "assumed.0": "What was not measured, or is in doubt. A verdict shows how its answer moves "
        "from `low` to `high`.",
        "fit": "How well the unmetered model replays the data. Calibrate again after changing [road] "
        "or [plant].",
    }
    for each in model.flows.junctions:
        kind = "exits" if each.is_exit else "ramps"
        comments[f"{kind}.{each.id}"] = f"Its flow is {_ORIGINS[each.basis]}."
        if not is_known:
            comments[f"{kind}.{each.id}.position"] = "assumed: midway between two stations" * (
                each.basis != "counted"
            )
            comments |= {
                f"{kind}.{each.id}.{key}": "assumed"
                for key in ("lanes", "storage", "max_wait", "min_rate", "max_rate", "metered")
            }
    for index, bottleneck in enumerate(fitted.queues.bottlenecks):
        key, minutes = f"plant.bottlenecks.{index}", bottleneck.is_head.sum() * days.period / 60
        drop = f"Capacity drop {bottleneck.breakdown.drop:.1%}: {bottleneck.breakdown.basis}."
        comments[key] = f"Past station {days.stations[bottleneck.gap].id}. {drop}"
        comments[f"{key}.capacity"] = "assumed: no flow above this lasts"
        comments[f"{key}.discharge"] = f"the mean over {minutes:,.0f} min of queue"
    return comments
