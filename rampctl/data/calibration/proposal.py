"""From measured traffic to a site that `check` accepts, with the origin of every number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridge.data.recording import RecordedStation
from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.site.layout import RampSettings
from bridge.site.loading import apply_setting
from bridge.units import KM_H, VEH_H, VEH_KM, readable
from controller.core import Controller
from rampctl.data.calibration.fitting import Basis, Fit, fit_traffic
from rampctl.data.calibration.measured import Measured
from rampctl.data.calibration.regression import Parameters
from rampctl.data.site_writer import site_text
from rampctl.replay.recorded_sites import as_name

_PINNABLE = (*Parameters._fields, "length", "lanes", "vehicle_length")
_LANE_JAM_DENSITY = 110 * VEH_KM
_ASSUMED_TARGET = 1.2
_MOST_DETECTORS = 64
_FAINT = 0.3
_LEAST_MINUTES = 10
_NOTABLE_SHARE = 0.01
_UNEQUAL_FLOWS = 1.15
_PERIODS = (1.0, 2.0, 5.0, 10.0)
_UNDETERMINED = {
    "length": "one station has no length of road",
    "lanes": "the data does not give them",
    "vehicle_length": "the loops measure no speed; every density and speed scales with this, but no flow",
    "free_speed": "the data shows too little of the diagram",
    "jam_density": "the data shows too little of the diagram",
    "gamma": "the data does not show the diagram's curvature; free_speed and jam_density depend on it",
    "relaxation_time": "the data shows no excess speed fading from one place to the next",
}


def pinned_values(settings: Sequence[str]) -> dict[str, float]:
    """The keys of `[road]` that `--set` gives, in SI. What is given is not fitted."""
    on_road = [setting for setting in settings if re.match(r"\s*road\s*[.=]", setting, re.IGNORECASE)]
    given: dict[str, Any] = {}
    for setting in on_road:
        apply_setting(given, setting)
    anything = {"length": "500 m", "free_speed": "30 m/s", "jam_density": "5 veh/m"}
    table = {"id": "site", "road": anything, "target": {"density": "1 veh/km"}}
    road = site_from_table(table, on_road, source="the site").road
    return {key: getattr(road, key) for key in _PINNABLE if key in given.get("road", {})}


@dataclass
class Calibration:
    site: Site
    text: str
    """The site file."""
    fit: Fit
    measured: Measured
    basis: dict[str, Basis]
    """For each key of `[road]`, and `density` of `[target]`."""
    notes: list[str]

    def origin(self, key: str) -> str:
        return _origin(key, self.basis[key], self.fit)

    def summary(self) -> dict[str, Any]:
        """The content of `rampctl calibrate --json`."""
        site, road, waves = self.site, self.site.road, self.fit.waves
        congests = self.fit.density is not None
        undetermined = [key for key, basis in self.basis.items() if basis in ("assumed", "uncertain")]
        if not (waves or (congests and self.fit.obeys_model)):
            undetermined.append("wave_speed")
        return {
            "site": site.id,
            "law": site.control.law,
            "congested": congests,
            "wave_speed_m_s": road.upstream_wave_speed(site.target.density) if congests else None,
            "measured_wave_speed_m_s": waves.speed if waves else None,
            "wave_correlation": waves.correlation if waves else None,
            "free_speed_km_h": road.free_speed / KM_H,
            "jam_density_veh_km": road.jam_density / VEH_KM,
            "gamma": road.gamma,
            "relaxation_time_s": road.relaxation_time,
            "target_density_veh_km": site.target.density / VEH_KM,
            "target_speed_km_h": site.target_speed / KM_H,
            "capacity_veh_h": road.capacity / VEH_H,
            "length_m": road.length,
            "lanes": road.lanes,
            "vehicle_length_m": road.vehicle_length,
            "stations": [detector.id for detector in site.detectors],
            "basis": self.basis,
            "undetermined": undetermined,
            "notes": self.notes,
        }


def calibrate(measured: Measured, name: str, source: str, settings: Sequence[str] = ()) -> Calibration:
    """A site called `name`. `source` says in its heading where the data came from."""
    pinned = pinned_values(settings)
    lanes = int(pinned.get("lanes", measured.lanes or 0)) or None
    fit = fit_traffic(
        measured.traffic, {key: pinned[key] for key in Parameters._fields if key in pinned}, lanes
    )
    table = _table(measured, fit, name)
    basis: dict[str, Basis] = dict.fromkeys(table["road"], "measured")
    del basis["outlet"]
    basis |= {
        "lanes": "measured" if lanes else "assumed",
        "density": "measured" if fit.density else "assumed",
    }
    basis |= measured.basis | fit.basis | dict.fromkeys(pinned, "pinned")
    target = dict(table["target"])
    for setting in settings:
        apply_setting(table, setting)
    if table.get("target") != target:
        basis["density"] = "pinned"
    site = site_from_table(table, source="the calibrated site")
    table.setdefault("plant", {}).setdefault("delay", readable(site.to_table()["control"]["delay"]))
    notes = [*_regime_notes(fit, site), *fit.notes, *_doubts(measured, fit, site), *measured.notes]
    notes += _settle_law(table, site)
    comments = {f"road.{key}": _origin(key, each, fit) for key, each in basis.items()}
    comments["target.density"] = _origin("density", basis["density"], fit)
    if measured.site is None:
        comments["ramp"] = "Not in the data: these are the defaults. Enter the meter's own."
        comments["control.delay"] = "from a command to its taking effect; not in the data"
    heading = [f"Calibrated from {source}, {measured.span}.", *_wave_sentence(fit, site)]
    heading += [f"Note: {note}." for note in notes]
    site = site_from_table(table, source="the calibrated site")
    return Calibration(site, site_text(table, heading, comments), fit, measured, basis, notes)


def _origin(key: str, basis: Basis, fit: Fit) -> str:
    if key == "density":
        return {"measured": "measured: the mean in congestion", "assumed": "assumed"}.get(basis, basis)
    if basis in ("assumed", "uncertain"):
        return f"{basis}: {_UNDETERMINED[key] if fit.density else _without_congestion(key)}"
    if basis == "fitted" and key in fit.errors:
        leans = key in ("free_speed", "jam_density") and fit.basis["gamma"] in ("assumed", "uncertain")
        return f"fitted, ±{max(fit.errors[key], 0.01):.0%}" + (" if gamma is right" if leans else "")
    if basis == "fitted":
        return "fitted to the operating point" + (" and the wave speed" if fit.waves else "")
    return "measured in light traffic" if (key, basis) == ("free_speed", "measured") else basis


def _without_congestion(key: str) -> str:
    return "the data never congests" if key in Parameters._fields else _UNDETERMINED[key]


def _table(measured: Measured, fit: Fit, name: str) -> dict[str, Any]:
    values, known = fit.values, measured.site
    critical = values.jam_density * (1 + values.gamma) ** (-1 / values.gamma)
    density = min(fit.density or _ASSUMED_TARGET * critical, 0.97 * values.jam_density)
    road = {
        "length": f"{measured.length:.6g} m" if known else f"{max(measured.length, 20):.1f} m",
        "lanes": measured.lanes or int(np.clip(round(values.jam_density / _LANE_JAM_DENSITY), 1, 16)),
        "free_speed": f"{values.free_speed / KM_H:.4g} km/h",
        "jam_density": f"{values.jam_density / VEH_KM:.4g} veh/km",
        "gamma": float(f"{values.gamma:.4g}"),
        "relaxation_time": f"{values.relaxation_time:.4g} s",
        "outlet": known.road.outlet if known else "merge",
    }
    if measured.vehicle_length:
        road["vehicle_length"] = f"{measured.vehicle_length:.4g} m"
    table: dict[str, Any] = {
        "id": known.id if known else name,
        "road": road,
        "target": {"density": f"{density / VEH_KM:.4g} veh/km"},
        "ramp": readable(
            RampSettings().model_dump(mode="json", include={"nominal_rate", "min_rate", "max_rate"})
        )
        | ({} if known else {"lanes": 2}),
        "control": _control(measured, fit, density),
        "plant": {"initial": {"shape": "sine"}},
    }
    stations = measured.stations
    if len(stations) > _MOST_DETECTORS:
        stations = [stations[round(at)] for at in np.linspace(0, len(stations) - 1, _MOST_DETECTORS)]
    detectors = {as_name(station.id): _detector(station) for station in stations}
    if known:
        kept = readable(known.model_dump(mode="json", exclude_defaults=True, exclude_none=True))
        table["ramp"] |= kept.get("ramp", {})
        table["control"] = {"law": known.control.law, **kept.get("control", {})}
        if not all(map(known.on_segment, known.detectors)):
            beyond = max(each.position for each in known.detectors) - known.road.length
            table["plant"]["downstream"] = f"{math.ceil(beyond)} m"
        detectors |= {each["id"]: each for each in kept.get("detectors", ())}
    return table | ({"detectors": list(detectors.values())} if detectors else {})


def _control(measured: Measured, fit: Fit, density: float) -> dict[str, str]:
    speeds = (float(fit.values.speed(density)), fit.values.wave_speed(density))
    round_trip = sum(measured.length / max(speed, 1.0) for speed in speeds)
    longest = min(round_trip / 20, measured.traffic.step) if measured.stations else 0.0
    period = max(each for each in _PERIODS if each <= max(longest, _PERIODS[0]))
    always_congested = fit.congested.sum() > 0.9 * measured.traffic.known.sum()
    law = "finite-time" if always_congested and not measured.stations else "auto"
    return {"law": law, "period": f"{period:g} s", "delay": "0 s"}


def _detector(station: RecordedStation) -> dict[str, Any]:
    return {
        "id": as_name(station.id),
        "position": f"{station.position_m:.1f} m",
        "interval": f"{station.interval_s:g} s",
        "lanes": station.lanes,
        "measures_speed": station.measures_speed,
    }


def _settle_law(table: dict[str, Any], site: Site) -> list[str]:
    """Falls back to ALINEA, which needs no model, where the site's law cannot work."""
    try:
        Controller(site.for_controller())
    except InputError as error:
        fallback = site_from_table(table, ["control.law=alinea"])
        Controller(fallback.for_controller())
        table.setdefault("control", {})["law"] = "alinea"
        return [f"the law is alinea, because {site.control.law} is refused: {str(error).partition(': ')[2]}"]
    return []


def _regime_notes(fit: Fit, site: Site) -> list[str]:
    if fit.density is None:
        return [
            "the data never congests, so it gives no operating point and no wave speed. Calibrate on a "
            "day with a queue before trusting any law that uses the model"
        ]
    if site.road.upstream_wave_speed(fit.density) <= 0:
        return [
            f"the data's {fit.density / VEH_KM:.4g} veh/km is not congested on this diagram, whose critical "
            f"density is {site.road.critical_density / VEH_KM:.4g} veh/km"
        ]
    return []


def _doubts(measured: Measured, fit: Fit, site: Site) -> list[str]:
    """Where the evidence is thin, or the road is not the model's one uniform segment."""
    traffic, notes = measured.traffic, []
    beyond = np.mean(traffic.density[traffic.known] > site.road.jam_density)
    if beyond > _NOTABLE_SHARE:
        notes.append(
            f"{beyond:.0%} of the samples are denser than jam_density: the diagram holds near the operating "
            "point, not in a standstill"
        )
    waves, minutes = fit.waves, fit.congested.any(axis=1).sum() * traffic.step / 60
    if waves and waves.correlation < _FAINT:
        notes.append(f"the waves are faint (correlation {waves.correlation:.2f}), so their speed is rough")
    if 0 < minutes < _LEAST_MINUTES and not fit.obeys_model:
        notes.append(f"the road is congested for only {minutes:.0f} min, which is little to go by")
    together = traffic.known.all(axis=1)
    flows = traffic.flow[together].mean(axis=0) / VEH_H if together.any() else np.zeros(1)
    if measured.stations and flows.max() > _UNEQUAL_FLOWS * flows.min():
        places = traffic.x[[flows.argmin(), flows.argmax()]]
        notes.append(
            f"the mean flow is {flows.min():,.0f} veh/h at {places[0]:.0f} m but {flows.max():,.0f} veh/h at "
            f"{places[1]:.0f} m, so a ramp lies between or a loop miscounts; the model has no ramp there"
        )
    return notes


def _wave_sentence(fit: Fit, site: Site) -> list[str]:
    if fit.waves is None:
        return []
    return [
        f"Waves were seen to travel upstream at {fit.waves.speed:.3g} m/s; at the target this model gives "
        f"{site.road.upstream_wave_speed(site.target.density):.3g} m/s."
    ]
