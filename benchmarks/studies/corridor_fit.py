"""Whether a fitted road's verdict covers a known road's true saving.

`python -m benchmarks.studies.corridor_fit [SITE...]`. Each road's archive has ten unmetered days. It is
fitted once with its ramps, as `--site` and as counts, and once from the mainline alone.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.studies.archives import day_rows, write_archive
from benchmarks.studies.drawn_corridors import draw_corridor
from benchmarks.table import markdown
from bridge.data.days_file import SUFFIX
from bridge.site import Site
from rampctl import compare, open_site
from rampctl.compare.estimates import Estimate
from rampctl.data.calibration.corridor.proposal import calibrate_corridor
from rampctl.measurements.selection import Selection
from rampctl.measurements.surveys import read_surveys
from rampctl.sites import changed

# The fit was developed on other days of the two examples, and on other drawn roads.
ROADS = ("four-ramps", *sorted(map(str, Path(__file__).with_name("roads").glob("*.toml"))), "sumo-corridor")
_MEASURED_DAYS = range(900, 910)
_FIRST_TRUE_DAY = 5000
_TRUE_DAYS = {"ctm": 100, "sumo": 40}


def fitted(archive: Path, truth: Site, knows_ramps: bool) -> Site:
    """With the true road's delay. Its files are written beside the archive."""
    selection, name = Selection(site=truth if knows_ramps else None), archive.stem
    delays = [f"{side}.delay={truth.plant.delay} s" for side in ("control", "plant")]
    result = calibrate_corridor(read_surveys([archive], selection), selection, name, delays)
    archive.with_suffix(".toml").write_text(result.text, "utf-8")
    archive.with_name(name + SUFFIX).write_bytes(result.fitted.days.to_bytes())
    return open_site(archive.with_suffix(".toml"), ["control.law=predictive"])


def _text(saved: Estimate) -> str:
    return f"{saved.mean:z,.0f} ({saved.low:z,.0f} to {saved.high:z,.0f})"


def study(truth: Site, folder: Path) -> list[str]:
    with ProcessPoolExecutor() as pool:
        days = list(pool.map(partial(day_rows, truth), _MEASURED_DAYS, range(len(_MEASURED_DAYS))))
    site = changed(truth, [f"plant.seed={_FIRST_TRUE_DAY}"])
    true = compare(site, ["predictive"], seeds=_TRUE_DAYS[truth.plant.model]).verdict.saving
    assert true is not None
    row = [truth.id, f"{true.unmetered_veh_h:,.0f}", _text(true.saved_veh_h)]
    for knows_ramps in (True, False):
        site = fitted(write_archive(folder / "fit.csv", days, knows_ramps), truth, knows_ramps)
        if site.fit and site.fit.faults:
            row += ["the fit is too poor", "–"]
            continue
        cannot_tell = site.fit and site.fit.replayed and site.fit.replayed.cannot_tell
        if cannot_tell and not knows_ramps:
            row += ["it says that it cannot tell", "–"]
            continue
        verdict = compare(site, sensitivity=False).verdict
        assert verdict.saving is not None
        saved = verdict.saving.saved_veh_h
        covers = (saved.low or 0.0) - 0.5 <= (true.saved_veh_h.mean or 0.0) <= (saved.high or 0.0) + 0.5
        row += [
            _text(saved),
            ("yes" if covers else "no") + ("; it says that it cannot tell" if cannot_tell else ""),
        ]
    print(row, file=sys.stderr)
    return row


def main(names: list[str]) -> None:
    roads = [open_site(name) for name in names or ROADS]
    if not names:
        roads.append(
            draw_corridor(40, drops=False, has_exits=False).model_copy(update={"id": "no-drop-no-exits"})
        )
    with tempfile.TemporaryDirectory() as folder:
        rows = [study(truth, Path(folder)) for truth in roads]
    print(
        markdown(
            ("Road", "Time lost", "True saving", "Ramps known", "Covers", "Ramps inferred", "Covers"), rows
        )
    )


if __name__ == "__main__":
    main(sys.argv[1:])
