"""Freeway ramp metering from Python: open a site, run a law on it, and compare laws. See docs/python.md.

>>> import rampctl
>>> site = rampctl.open_site("textbook", {"plant.duration": "2 min"})
>>> rampctl.simulate(site, law="alinea")
<Run of textbook under alinea: 120 s, 121 periods>
"""

import importlib
from typing import TYPE_CHECKING

# Each name is imported when it is first used: every command, and a user's law in the daemon, loads this file.
_HOMES = {
    "bridge.errors": ("InputError", "RunError"),
    "bridge.site": ("Site",),
    "bridge.version": ("__version__",),
    "controller.laws.inputs": ("LawInputs", "RampInputs", "RoadEstimate", "StationReading"),
    "controller.laws.own": ("Law", "LawError"),
    "rampctl.compare": ("Comparison", "Entrant", "write_comparison"),
    "rampctl.run": ("Run",),
    "rampctl.run_folder": ("write_run",),
    "rampctl.simulation": ("simulate",),
    "rampctl.sites": ("example_names", "open_site"),
}

__all__ = [
    "Comparison",
    "Entrant",
    "InputError",
    "Law",
    "LawError",
    "LawInputs",
    "RampInputs",
    "RoadEstimate",
    "Run",
    "RunError",
    "Site",
    "StationReading",
    "__version__",
    "compare",
    "example_names",
    "open_site",
    "simulate",
    "write_comparison",
    "write_run",
]

if TYPE_CHECKING:
    from bridge.errors import InputError, RunError
    from bridge.site import Site
    from bridge.version import __version__
    from controller.laws.inputs import LawInputs, RampInputs, RoadEstimate, StationReading
    from controller.laws.own import Law, LawError
    from rampctl.compare import Comparison, Entrant, compare, write_comparison
    from rampctl.run import Run
    from rampctl.run_folder import write_run
    from rampctl.simulation import simulate
    from rampctl.sites import example_names, open_site
else:

    def __getattr__(name: str) -> object:
        if name == "compare":
            # A package, which can be called as the function of that name.
            return importlib.import_module("rampctl.compare")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'rampctl' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
