"""A run's results in memory, whether it was simulated here, played over a broker or replayed."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bridge.arrays import Floats
from bridge.site import Site
from controller.laws.registry import short_name
from plant_sim.sample import Sample
from rampctl.analysis.settling import settling_time
from rampctl.events import Event
from rampctl.extras import needs_extra
from rampctl.tracing import Fields, facts_of, fields_of, trace_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from rampctl.compare.verdict import Verdict


@dataclass(repr=False)
class Run:
    """What happened on the road, one row a control period. NaN is a dark meter or a value nobody knows.

    Attributes:
        site: the site that was run.
        trace: the columns of `trace.csv` by name, such as `t_s` and `ramp_queue_veh`. On a corridor, a
            ramp's own columns end in its id: `applied_veh_h.alder`.
        x_m: the centres of the road's cells, in metres from its upstream end.
        density_veh_km, speed_km_h: over all lanes, indexed `[period, cell]`.
        events: each change of mode, and each alarm raised or cleared.
        open_loop: the road was a recording, so the fields are the controller's estimate.
        facts: more entries for the summary.
        beyond: the same fields beyond a single site's merge, if the plant has a road there.
        verdict: how the law did against no metering, if that was tried: a `Comparison`'s `verdict`.

    >>> import rampctl
    >>> run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "1 min"}), law="fixed")
    >>> run.density_veh_km.shape, run.summary()["duration_s"]
    ((61, 100), 60.0)
    """

    site: Site
    trace: dict[str, Floats]
    x_m: Floats
    density_veh_km: Floats
    speed_km_h: Floats
    events: list[Event] = field(default_factory=list)
    open_loop: bool = False
    facts: dict[str, Any] = field(default_factory=dict)
    beyond: Fields | None = None
    verdict: "Verdict | None" = None

    def __repr__(self) -> str:
        times = self.trace["t_s"]
        span = f"{times[-1] - times[0]:,.10g} s, {len(times):,} periods"
        return f"<Run of {self.site.id} under {self.law}: {span}>"

    @property
    def law(self) -> str:
        """The name of the law that ran."""
        return str(self.facts.get("law") or short_name(self.site.control.law))

    @property
    def settling_time_s(self) -> float | None:
        """When the deviation last exceeds 5% of its initial value; None if it still does at the end."""
        return None if self.open_loop else settling_time(self.trace["t_s"], self.trace["deviation"])

    def summary(self) -> dict[str, Any]:
        """The run's figures, as in `summary.json`. Each name carries its unit; docs/runs.md defines them."""
        times = self.trace["t_s"]
        known = self.trace["deviation"][np.isfinite(self.trace["deviation"])]
        return {
            "version": 1,
            "site": self.site.id,
            "law": self.law,
            "open_loop": self.open_loop,
            "duration_s": float(times[-1] - times[0]),
            "settling_time_s": self.settling_time_s,
            "initial_deviation": float(known[0]) if known.size else None,
            "final_deviation": float(known[-1]) if known.size else None,
            "rms_deviation": float(np.sqrt(np.mean(known**2))) if known.size else None,
            "modes": list(dict.fromkeys(event.name for event in self.events if event.kind == "mode")),
            "alarms": list(dict.fromkeys(event.name for event in self.events if event.kind == "alarm")),
            **self.facts,
            **({"verdict": asdict(self.verdict)} if self.verdict else {}),
        }

    def to_frame(self) -> "DataFrame":
        """`trace` as a pandas table indexed by `t_s`. It needs `pip install 'rampctl[pandas]'`.

        >>> import rampctl
        >>> run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "1 min"}), law="fixed")
        >>> round(run.to_frame().loc[60, "applied_veh_h"])
        900
        """
        with needs_extra("pandas", "Run.to_frame"):
            import pandas
        return pandas.DataFrame(self.trace).set_index("t_s")

    def plot(self) -> "Figure":
        """Speed along the road, metering rates and ramp queues over time, as a matplotlib figure.

        A notebook shows it. In a script, call its `savefig`, or `matplotlib.pyplot.show`.

        >>> import rampctl
        >>> run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "1 min"}))
        >>> run.plot().savefig("run.png")
        """
        from rampctl.report.overview import overview

        return overview(self)


def run_from_samples(site: Site, samples: list[Sample], events: list[Event] | None = None) -> Run:
    """The run that a plant went through. Its trace depends on the plant alone, so drivers can be compared."""
    trace = trace_of(site, samples)
    road, beyond = fields_of(site, samples)
    return Run(site, trace, *road, events or [], facts=facts_of(site, samples, trace), beyond=beyond)
