"""What a scenario can expect of a run. A new kind is one class and one line in KINDS."""

from rampctl.scenarios.expectations import controller, ramps, road
from rampctl.scenarios.expectations.interface import Expectation

KINDS: dict[str, type[Expectation]] = {
    "settles": road.Settles,
    "deviation": road.Deviation,
    "time-saved": road.TimeSaved,
    "wait": ramps.Wait,
    "rate-limits": ramps.RateLimits,
    "applied-rate": ramps.AppliedRate,
    "meter-follows": ramps.MeterFollows,
    "mode": controller.InMode,
    "alarm": controller.AlarmRaised,
    "no-alarm": controller.NoAlarm,
    "responds": controller.Responds,
}
