"""A measured flow, to feed a plant, from a table or a recording."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.data.measured.recorded_road import site_in, station_positions
from bridge.data.measured.road_table import read_road_table
from bridge.data.recording import Recording, is_recording
from bridge.errors import InputError
from bridge.protocol.messages import Profile, Reading
from bridge.site.layout import Layout
from bridge.units import KM_H, VEH_KM


@dataclass(frozen=True)
class MeasuredFlow:
    """`flow` (veh/s) holds from each `t` (seconds after the data's start) until the next."""

    t: Floats
    flow: Floats


def read_flow(path: Path, detector: str | None = None, site: Layout | None = None) -> MeasuredFlow:
    """One station's flow, by default the most upstream; of profiles, the first cell's. Gaps are left out.

    So are the station's outages.
    """
    if not is_recording(path):
        t, position, density, speed = read_road_table(path).T
        inlet = np.flatnonzero(position == position.min())
        times, first = np.unique(t[inlet], return_index=True)
        return MeasuredFlow(times - times[0], (density * speed)[inlet][first])
    recording = Recording(path)
    site_id = site_in(recording, site)
    if detector is None and (positions := station_positions(recording, site_id, site)):
        detector = min(positions, key=positions.__getitem__)
    stations = recording.layout.stations if recording.layout else ()
    station = next((each for each in stations if each.id == detector), None)
    flows: dict[float, float] = {}
    kind = Profile.kind if detector is None else Reading.kind
    for message in recording.messages(site_id, kinds=[kind], detectors=[detector or ""]):
        if isinstance(message, Profile):
            flows[message.t] = message.density_veh_km[0] * VEH_KM * message.speed_km_h[0] * KM_H
        elif station and station.is_out(message.t):
            continue
        elif isinstance(message, Reading) and message.count_veh is not None:
            flows[message.t - message.interval_s] = message.count_veh / message.interval_s
    if not flows:
        known = [each.id for each in stations]
        what = f"counts of a station {detector!r}" if detector else "profiles, or station placed on the road"
        raise InputError(f"{path}: holds no {what}; name one of its stations {', '.join(known):.300}".strip())
    times, values = np.array(sorted(flows.items())).T
    return MeasuredFlow(times - times[0], values)
