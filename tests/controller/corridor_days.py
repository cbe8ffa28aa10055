"""Small corridors with even traffic, whose right answers can be worked out by hand."""

from contextlib import closing

from rampctl import open_site
from rampctl.simulation import ClosedLoop
from rampctl.sites import changed

DISCHARGE = 5400.0
# What reaches the bottleneck of `even()` from the four ramps, and the share of the mainline that does.
FROM_RAMPS = 800 * (1 + 0.89 + 0.89**2 + 0.89**3)
THROUGH = 0.89**4


def mainline(*points):
    """The demand that brings each (minute, veh/h) to the bottleneck."""
    return [[f"{minute} min", f"{(flow - FROM_RAMPS) / THROUGH} veh/h"] for minute, flow in points]


def even(demand, duration="60 min", **settings):
    """`four-ramps` without chance: it breaks down above 6,200 veh/h, and each ramp brings 800."""
    return open_site(
        "four-ramps",
        {
            "plant.arrivals": "even",
            "plant.days": None,
            "plant.duration": duration,
            "plant.demand": demand,
            "plant.bottlenecks.0.breakdown": None,
            "plant.bottlenecks.0.capacity": "6200 veh/h",
            **{f"plant.ramps.{name}.demand": "800 veh/h" for name in ("alder", "birch", "cedar", "dogwood")},
            **{key.replace("__", "."): value for key, value in settings.items()},
        },
    )


SURGE = mainline((0, 5000), (15, 5800), (20, 5800), (21, 6500), (23, 6500), (24, 5800))
"""Two minutes too many, and then a flow that the road carries only if it is not jammed."""


def taught(site, days=(0,), unmetered=None):
    """The site, with what a controller learns from watching those days without metering."""
    watched, learnt = changed(unmetered or site, ["control.law=off", "control.predict=true"]), None
    for seed in days:
        with closing(ClosedLoop(changed(watched.with_learnt(learnt), [f"plant.seed={seed}"]))) as loop:
            loop.finish()
            learnt = loop.controller.learnt
    return site.with_learnt(learnt)


def periods(site, law=None):
    """Each period's controller and true state."""
    with closing(ClosedLoop(site, law)) as loop:
        while not (loop.samples and loop.plant.finished):
            loop.observe()
            yield loop.controller, loop.decide()
