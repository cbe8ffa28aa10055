"""Follows the same vehicles from one place to the next, by counting them."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bridge.arrays import Floats
from rampctl.data.calibration.traffic import Traffic

# Long enough for drivers to relax noticeably, and too short for them to finish.
_FIELD_JOURNEY = 25.0
# Counts tell how the vehicles between two stations change, but drift; densities do not drift.
_DRIFT_SPAN = 1200.0
# A road at rest repeats one sample and its error, which would outvote the waves.
_AT_REST = 0.02
_STIR_SPAN = 60.0
_MOST = 10_000


class Journeys(NamedTuple):
    """The traffic around some vehicles as they pass one place at `t`, and `duration` earlier at another."""

    t: Floats
    duration: Floats
    density: Floats
    speed: Floats
    earlier_density: Floats
    earlier_speed: Floats


def find_journeys(traffic: Traffic) -> Journeys:
    """In order of time."""
    x, known = traffic.x, traffic.known
    found = [np.empty((len(Journeys._fields), 0))]
    if len(x) > 1:
        reach = _FIELD_JOURNEY * np.median(traffic.speed[known])
        apart = int(np.clip(reach // np.median(np.diff(x)), 1, len(x) // 2))
        # The cells at the ends of a field are the least accurate, whether measured or simulated.
        margin = len(x) // 20
        places = [(up, up + apart) for up in range(margin, len(x) - apart - margin)]
        found += [_between(traffic, up, down) for up, down in places if known[:, [up, down]].all(1).sum() > 3]
    columns = np.hstack(found)
    return _thinned(columns[:, np.interp(columns[0], traffic.t, _stir(traffic)) >= _AT_REST])


def _stir(traffic: Traffic) -> Floats:
    """How much the speeds are changing at each time, as a share of the most that they do."""
    change = np.abs(np.nan_to_num(np.diff(traffic.speed, axis=0, append=traffic.speed[-1:]))).mean(axis=1)
    stir = traffic.running_mean(change, _STIR_SPAN)
    return np.asarray(stir / (stir.max() + 1e-30))


def lone_samples(traffic: Traffic) -> Journeys:
    """Every sample as the end of a journey so long that its start no longer matters."""
    known = traffic.known
    t = np.broadcast_to(traffic.t[:, None], known.shape)[known]
    state = (traffic.density[known], traffic.speed[known])
    return _thinned(np.array([t, np.full_like(t, np.inf), *state, *state]))


def _thinned(columns: Floats) -> Journeys:
    order = np.argsort(columns[0], kind="stable")
    if len(order) > _MOST:
        order = order[np.linspace(0, len(order) - 1, _MOST).astype(int)]
    return Journeys(*columns[:, order])


def _between(traffic: Traffic, up: int, down: int) -> Floats:
    t, known = traffic.t, traffic.known

    def bridged(values: Floats, place: int) -> Floats:
        return np.interp(t, t[known[:, place]], values[known[:, place], place])

    def count(place: int) -> Floats:
        flow = bridged(traffic.flow, place)
        return np.asarray((np.cumsum(flow) - flow / 2) * traffic.step)

    seen = [place for place in range(up, down + 1) if known[:, place].any()]
    between = np.trapezoid([bridged(traffic.density, place) for place in seen], traffic.x[seen], axis=0)
    entered, left = count(up), count(down)
    if down == up + 1:
        # Ramps and miscounting add a steady share, which must not pass for vehicles piling up.
        counted = entered - left
        if abs(counted[-1]) > between.mean():
            counted = entered - left * entered[-1] / max(left[-1], 1.0)
        between = counted + traffic.running_mean(between - counted, _DRIFT_SPAN)
    start = np.interp(entered - between, entered, t, left=np.nan)
    start_known = np.interp(start, t, known[:, up].astype(float)) == 1
    usable = known[:, down] & start_known & (start < t)
    earlier = [
        CubicSpline(t, bridged(values, up))(start[usable]) for values in (traffic.density, traffic.speed)
    ]
    arrival = [values[usable] for values in (t, t - start, traffic.density[:, down], traffic.speed[:, down])]
    return np.array([*arrival, *np.maximum(earlier, 0.0)])
