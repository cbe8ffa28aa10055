"""A made-up measured road, plain enough for its queues to be worked out by hand.

5 km carry 4,000 veh/h, and a ramp adds 1,000 at 3 km. On the first day the bottleneck at 4 km discharges
4,500 veh/h from minute 10. From minute 30 the mainline carries 2,500. The second day is light and has no jam.
"""

from dataclasses import replace

import numpy as np

from bridge.data.days_file import DaysLayout, MeasuredDays, MeasuredJam
from bridge.units import VEH_H

SITE = """
id = "made-up"
road = { length = "5 km", lanes = 3, free_speed = "100 km/h" }
detectors = [
    { id = "a", position = "0.5 km" }, { id = "b", position = "3.7 km" }, { id = "c", position = "4.7 km" },
]

[[ramps]]
id = "oak"
position = "3 km"
lanes = 2
storage = 60
max_wait = "4 min"
max_rate = "1800 veh/h"

[control]
law = "off"

[plant]
duration = "60 min"
measured = { file = "made-up.days.npz" }

[[plant.bottlenecks]]
position = "4 km"
discharge = "4500 veh/h"
breakdown = { scale = "7000 veh/h", shape = 15 }
"""
JAM = MeasuredJam(day=0, station=1, start_s=600, end_s=2400, is_breakdown=True)


def made_up_days(**layout):
    inflows = np.zeros((2, 12, 2)) + np.array([2500, 1000]) * VEH_H
    inflows[0, :6, 0] = 4000 * VEH_H
    flow = inflows[..., :1] + inflows[..., 1:] * [0, 1, 1]
    discharges = np.zeros((2, 12, 3)) + np.array([0, 4500, 0]) * VEH_H
    usual = DaysLayout(
        names=["Mon 2024-03-04", "Tue 2024-03-05"],
        period_s=300,
        clock_s=6 * 3600,
        ramps=["oak"],
        exits=[],
        stations_m=[500, 3700, 4700],
        side_flows_m=[0, 3000, 3900],
        heads_m=[3300, 4000, 4998],
        discharges_veh_s={1: 4500 * VEH_H},
        jams=[JAM],
    )
    arrays = inflows, np.zeros((2, 12, 0)), 0 * flow, flow + np.inf, discharges, flow, flow / (100 / 3.6)
    return MeasuredDays(usual.model_copy(update=layout), *arrays)


def write_road(folder, days=None, **changes):
    (folder / "made-up.days.npz").write_bytes(replace(days or made_up_days(), **changes).to_bytes())
    (folder / "made-up.toml").write_text(SITE)
    return folder / "made-up.toml"
