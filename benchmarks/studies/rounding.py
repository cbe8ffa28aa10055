"""How far commands differ between kinds of processor: `python -m benchmarks.studies.rounding`.

It needs an x86 processor with AVX-512, on which the libraries can be told to take the code of older ones.
"""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

from bridge.site import Site
from controller.core import Controller
from controller.daemon.recorder import Recorder
from controller.laws.registry import LAWS, kernel_design
from plant_sim.core import Plant
from rampctl.cli.output import print_table
from rampctl.sites import open_site

_AVX512 = "X86_V4 AVX512_ICL AVX512_SPR"
_NO_AVX2 = {
    "NPY_DISABLE_CPU_FEATURES": f"X86_V3 {_AVX512}",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
}
RECORDED_ON = {"OPENBLAS_CORETYPE": "SkylakeX"}
VERIFIED_ON = (
    {"OPENBLAS_CORETYPE": "Haswell", "NPY_DISABLE_CPU_FEATURES": _AVX512},
    {"OPENBLAS_CORETYPE": "Sandybridge", **_NO_AVX2},
    {"OPENBLAS_CORETYPE": "Nehalem", **_NO_AVX2},
)
_WAVES = {"plant.duration": "4 h", "plant.noise.speed": "0.3 m/s", "plant.jitter": "10 s"}
_PEAK = [(0, 2830), (40, 4888), (60, 5145), (90, 4991), (130, 3601), (170, 2315)]
_SIX_PEAKS = {
    "plant.duration": "24 h",
    "plant.demand": [[f"{240 * n + at} min", f"{flow} veh/h"] for n in range(6) for at, flow in _PEAK],
    "plant.ramps": {ramp: {"demand": "800 veh/h"} for ramp in ("alder", "birch", "cedar", "dogwood")},
}


def sites(law: str) -> list[Site]:
    if law == "auto":
        return [open_site("rush-hour"), open_site("three-loops", {**_WAVES, "control.law": law})]
    if kernel_design(open_site("textbook", {"control.law": law}).for_controller()):
        return [open_site(name, {**_WAVES, "control.law": law}) for name in ("textbook", "three-loops")]
    predicts = (False, True) if law in ("alinea", "hero") else (False,)
    return [
        open_site("four-ramps", {**_SIX_PEAKS, "control.law": law, "control.predict": each})
        for each in predicts
    ]


def record(folder: Path) -> None:
    for law in LAWS:
        for number, site in enumerate(sites(law)):
            core, recorder = Controller(site.for_controller()), Recorder(folder / f"{law}_{number}.mcap")
            with closing(Plant(site.for_plant())) as plant, closing(recorder):
                recorder.begin(site, core)
                messages = plant.start()
                while not plant.finished:
                    for message in messages:
                        for command in recorder.handle(core, message):
                            plant.receive(command)
                    messages = plant.advance()


def verify(path: Path, processor: dict[str, str]) -> Any:
    # A cache of its own, since another machine would solve the kernels itself.
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            [sys.executable, "-m", "rampctl", "replay", path, "--verify", "--json", "--out", scratch],
            env={**os.environ, **processor, "RAMPCTL_CACHE": scratch},
            capture_output=True,
            text=True,
        )
    return json.loads(done.stdout)


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", __spec__.name, folder], env=os.environ | RECORDED_ON, check=True
        )
        for law in LAWS:
            found = [verify(path, each) for path in Path(folder).glob(f"{law}_*") for each in VERIFIED_ON]
            counts = (f"{sum(each[key] for each in found):,}" for key in ("matched", "rounded", "differed"))
            rows.append((law, *counts, f"{max(each['largest_rounding'] for each in found):.1e}"))
    print_table(rows, ("law", "matched", "rounded", "differed", "largest rounding"))


if __name__ == "__main__":
    record(Path(sys.argv[1])) if sys.argv[1:] else main()
