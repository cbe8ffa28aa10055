"""`predictive` against no metering on corridors drawn at random.

python -m benchmarks.studies.random_corridors
"""

import argparse
from typing import Any

import numpy as np

from bridge.site import Site, site_from_table
from rampctl.compare import compare
from rampctl.compare.results import Row

MAX_WAIT = 240.0
_PEAK = ((0, 0.55), (30, 0.95), (45, 1.0), (70, 0.97), (100, 0.65), (125, 0.45))
KINDS = ("one bottleneck", "two bottlenecks", "an incident")


def draw_corridor(number: int) -> Site:
    """Every third has a second bottleneck, and every third an incident. The peak is near to breaking down."""
    chance = np.random.default_rng([number, 10])
    uniform, kind = chance.uniform, KINDS[number % 3]
    lanes, count = int(chance.integers(2, 5)), int(chance.integers(2, 7))
    merges = np.cumsum(uniform(1200, 2400, count)).round()
    length = merges[-1] + round(uniform(1200, 2000))
    shares = np.where(chance.random(count) < 0.75, uniform(0.05, 0.16, count), 0.0).round(3)
    demands = uniform(400, 950, count)
    capacity = lanes * uniform(2150, 2400)
    scale, shape = capacity * uniform(0.9, 0.98), uniform(12, 22)
    # Flows past each merge are `through` x the mainline's demand + `joined`.
    through, joined = np.cumprod(1 - shares), np.zeros(count)
    for n in range(count):
        joined[n] = (joined[n - 1] if n else 0.0) * (1 - shares[n]) + demands[n]
    peak = scale * uniform(0.08, 0.25) ** (1 / shape)
    if (excess := joined[-1] / (0.6 * peak)) > 1:
        demands, joined = demands / excess, joined / excess
    mainline = min(float(((peak - joined) / through).min()), 0.9 * capacity)
    flows = through * mainline + joined
    at = [count - 1, *([int(chance.integers(count - 1))] if kind == KINDS[1] else [])]
    delay = f"{chance.choice([0, 30, 60, 120, 180])} s"
    spacing = uniform(400, 800)
    table: dict[str, Any] = {
        "id": f"drawn-{number}",
        "road": {
            "length": f"{length} m",
            "lanes": lanes,
            "free_speed": f"{uniform(90, 115):.0f} km/h",
            "capacity": f"{capacity:.0f} veh/h",
            "wave_speed": f"{uniform(16, 24):.0f} km/h",
        },
        "ramps": [
            {
                "id": f"r{n}",
                "position": f"{merges[n]} m",
                "metered": bool(n == count - 1 or chance.random() < 0.85),
                "lanes": 2,
                "storage": int(chance.integers(30, 90)),
                "max_wait": f"{MAX_WAIT} s",
                "max_rate": "1800 veh/h",
            }
            for n in range(count)
        ],
        "exits": [{"id": f"x{n}", "position": f"{merges[n] - 400} m"} for n in range(count) if shares[n]],
        "detectors": [
            {"id": f"s{n}", "position": f"{position:.0f} m"}
            for n, position in enumerate(np.arange(uniform(100, spacing), length - 50, spacing))
        ],
        "control": {"delay": delay},
        "plant": {
            "delay": delay,
            "duration": "3 h",
            "arrivals": "random",
            "noise": {"flow": f"{50 * lanes} veh/h", "speed": "3 km/h"},
            "days": {"spread": 0.04, "ramp_spread": 0.06, "shift": "5 min"},
            "demand": _peak(mainline),
            "ramps": {f"r{n}": {"demand": _peak(demands[n])} for n in range(count)},
            "exits": {f"x{n}": {"share": float(shares[n])} for n in range(count) if shares[n]},
            "bottlenecks": [
                {
                    "position": f"{merges[n] + uniform(300, 700):.0f} m",
                    "discharge": f"{flows[n] * uniform(0.86, 0.95):.0f} veh/h",
                    "breakdown": {"scale": f"{flows[n] * scale / peak:.0f} veh/h", "shape": round(shape, 1)},
                }
                for n in sorted(at)
            ],
        },
    }
    if kind == KINDS[2]:
        start = round(uniform(20, 80))
        table["plant"]["events"] = [
            {
                "kind": "incident",
                "position": f"{uniform(0.3, 0.9) * length:.0f} m",
                "capacity": f"{capacity * (lanes - 1) / lanes * uniform(0.8, 1.0):.0f} veh/h",
                "at": f"{start} min",
                "until": f"{start + round(uniform(10, 25))} min",
            }
        ]
    return site_from_table(table)


def _peak(flow: float) -> list[list[str]]:
    return [[f"{minute} min", f"{share * flow:.0f} veh/h"] for minute, share in _PEAK]


def study(number: int, days: int, jobs: int | None = None) -> tuple[Row, Row]:
    """The rows of no metering and of `predictive`."""
    site = draw_corridor(number)
    found = compare(site, ["off", "predictive"], seeds=days, jobs=jobs)
    return found.rows[0], found.rows[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=2000, help="the first corridor's number")
    parser.add_argument("--corridors", type=int, default=20)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    print("| Corridor | Has | Ramps | Delay (s) | Lost (veh·h) | Saved (veh·h) | Wait (s) |")
    print("|---|---|---|---|---|---|---|")
    for number in range(options.first, options.first + options.corridors):
        off, metered = study(number, options.days, options.jobs)
        saved = off.minus(metered, "time_lost_veh_h")
        assert saved.mean is not None
        assert saved.high is not None
        longest = max(trial["longest_wait_s"] or 0.0 for trial in metered.trials)
        print(
            f"| {number} | {KINDS[number % 3]} | {len(off.site.ramps)} | {metered.delay_s:g} | "
            f"{off.estimate('time_lost_veh_h').mean:.0f} | {saved.mean:.1f} ± "
            f"{saved.high - saved.mean:.1f} | {longest:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
