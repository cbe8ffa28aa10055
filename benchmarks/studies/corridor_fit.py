"""How well a corridor fit gives back known roads: `python -m benchmarks.studies.corridor_fit`.

With the argument `saving` it sets the saving on fitted roads beside the true one, which takes some minutes.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.studies.drawn_corridors import draw_corridor, surveyed
from bridge.site import Site
from bridge.units import VEH_H
from rampctl.cli.output import print_table
from rampctl.compare import compare
from rampctl.data.calibration.corridor.proposal import CorridorCalibration, calibrate_corridor
from rampctl.data.calibration.corridor.surveys import Survey
from rampctl.data.calibration.measured import Selection
from rampctl.sites import changed, open_site

# The method was developed on roads 0 to 9, and on four-ramps' days 0 to 9 and 100 to 179.
_ROADS = range(20, 32)
_MEASURED_DAYS = range(200, 210)
_FIRST_JUDGED_DAY = 300
_BIAS = 0.03


def _fit(surveys: list[Survey], *settings: str) -> CorridorCalibration:
    return calibrate_corridor(surveys, Selection(), "fitted", settings)


def accuracy() -> None:
    """Every station miscounts by up to 3%, one is dead, and the fit is not told of any ramp."""
    rows = []
    for model, days in (("ctm", 1), ("ctm", 5), ("metanet", 1)):
        fits, errors, jams = [], [], 0
        for number in _ROADS:
            truth = draw_corridor(number, model)
            fits.append(fit := _fit(surveyed(truth, range(number, number + days), bias=_BIAS, dead=["s4"])))
            real = truth.plant.bottlenecks[0]
            place = real.position - truth.detectors[0].position + fit.site.detectors[0].position
            near = [each for each in fit.site.plant.bottlenecks if abs(each.position - place) < 1000]
            heads = (*fit.fitted.model.bottlenecks, *fit.fitted.passed_over)
            jams += any(abs(each.position - place) < 1000 for each in heads)
            errors += [abs(each.discharge / real.discharge - 1) for each in near[:1]]
        rows.append(
            (
                model,
                str(days),
                f"{sum(not each.quality.faults for each in fits)} of {len(fits)}",
                f"{max(abs(each.quality.time_error) for each in fits):.1%}",
                f"{min(each.quality.agreement for each in fits):.1%}",
                f"{len(errors)} of {jams}",
                f"{np.median(errors):.1%}, {max(errors):.1%}",
            )
        )
    header = (
        "road",
        "days",
        "good fits",
        "worst time",
        "worst agreement",
        "bottleneck kept",
        "discharge (median, worst)",
    )
    print_table(rows, header)


def saving(days: int = 100) -> None:
    truth = open_site("four-ramps")
    loops = surveyed(truth, _MEASURED_DAYS)
    delays = ("control.delay=120 s", "plant.delay=120 s")
    plain = draw_corridor(_ROADS[0], drops=False, has_exits=False)
    roads: dict[str, tuple[Site, int]] = {
        "four-ramps": (truth, days),
        "fitted to its loops": (_fit(loops, *delays).site, days),
        "fitted, ramps known": (_fit([replace(each, site=truth) for each in loops]).site, days // 2),
        "fitted to no drop, no exits": (_fit(surveyed(plain, _MEASURED_DAYS, bias=_BIAS)).site, days // 20),
    }
    rows = []
    for name, (site, count) in roads.items():
        judged = changed(site, [f"plant.seed={_FIRST_JUDGED_DAY}"])
        saved = (
            compare(judged, ["predictive"], seeds=count, jobs=1, sensitivity=False).row("predictive").saving
        )
        assert saved is not None
        found = ", ".join(f"{each.discharge / VEH_H:,.0f} veh/h" for each in site.plant.bottlenecks)
        mean = saved.saved_veh_h
        rows.append((name, found, str(count), f"{mean.mean:.1f} ({mean.low:.1f} to {mean.high:.1f})"))
    print_table(rows, ("road", "discharge", "days", "saved by predictive (veh·h a day, 95% interval)"))


if __name__ == "__main__":
    saving() if sys.argv[1:] == ["saving"] else accuracy()
