"""The measured day that a seed picks, laid out on a site."""

from bisect import bisect
from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.data.days_file import DaysLayout, MeasuredDays, read_days
from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.layout import Exit, Ramp
from plant_sim.inputs.day import MAINLINE_DISPERSION, SLOT, Stream, generator

# Positions are rounded when they are written, by less than this.
_ROUNDING = 5.0
_FEWEST_ARRIVALS = 0.05
_LEAST_DISCHARGE = 1e-3


def measured_day(site: PlantSite) -> "MeasuredDay | None":
    if site.plant.measured is None:
        return None
    return MeasuredDay(site, site.days or read_days(site.plant.measured.file))


class MeasuredDay:
    """Arrays are [period, place], with ramps and exits in the site's order. They are copies."""

    def __init__(self, site: PlantSite, days: MeasuredDays) -> None:
        self._site, layout = site, days.layout
        index = site.plant.seed % len(layout.names)
        self.period, self.slots_a_period = layout.period_s, round(layout.period_s / SLOT)
        ramps = _columns(site, "ramp", site.ramps, layout.ramps, days.inflows[index, :, 1:])
        self.inflows = np.column_stack([days.inflows[index, :, 0], ramps])
        self.exit_shares = _columns(site, "exit", site.exits, layout.exits, days.exit_shares[index])
        self.side_positions, self.side_flows = layout.side_flows_m, days.side_flows[index].copy()
        if max(layout.heads_m) > site.road.length + _ROUNDING:
            raise InputError(
                f"{site.id}: road.length: the measured days are of a longer road; calibrate again"
            )
        self._stations, self._density = np.array(layout.stations_m), days.density[index, 0]

        behind = _stations_behind(site, layout)
        self.bottlenecks = list(behind)
        """Those of `plant.bottlenecks` that were measured. The next four follow this list."""
        self.usual_discharges = [layout.discharges_veh_s[each] for each in behind.values()]
        self.discharges = days.discharges[index][:, list(behind.values())]
        for column, (number, station) in enumerate(behind.items()):
            # A bottleneck that has been moved past a side flow carries that too, and one before it does not.
            side, position = layout.side_flows_m[station + 1], site.plant.bottlenecks[number].position
            crossed = (position >= side) - (layout.heads_m[station] >= side)
            self.discharges[:, column] += crossed * self.side_flows[:, station + 1]
        self.discharges = self.discharges.clip(_LEAST_DISCHARGE)
        self.usual_durations = [
            float(np.median([jam.end_s - jam.start_s for jam in layout.jams if jam.station == each] or [0.0]))
            for each in behind.values()
        ]
        jams = [each for each in layout.jams if each.day == index]
        self.is_jammed = np.zeros((len(self.inflows) * self.slots_a_period, len(behind)), bool)
        """[slot, bottleneck]: the road was broken down there."""

        limits = days.limits[index].copy()
        for jam in jams:
            if (is_there := np.equal(list(behind.values()), jam.station)).any():
                self.is_jammed[round(jam.start_s / SLOT) : round(jam.end_s / SLOT), is_there] = True
            else:
                # The site does not let it break down by chance, so it held as it did that day.
                held = slice(int(jam.start_s // self.period), int(-(-jam.end_s // self.period)))
                limits[held, jam.station] = days.discharges[index, held, jam.station]
        limited = np.flatnonzero(np.isfinite(limits).any(axis=0))
        self.limit_positions = [layout.heads_m[each] for each in limited]
        self.limits = limits[:, limited]
        self.is_on_the_road = limited < len(layout.heads_m) - 1
        """Of each limit. The last station's stands for a queue from beyond the road."""

    def inputs(self, period: int) -> list[float]:
        """`Conditions.measured` begins with these. Each bottleneck's `MEASURED_INPUTS` follow."""
        return [*self.side_flows[period].tolist(), *self.limits[period].tolist()]

    def arrivals(self) -> Floats:
        """[slot, place]. Random arrivals keep each period's count, which was measured."""
        site, flows = self._site, np.repeat(self.inflows[:, None], self.slots_a_period, axis=1)
        streams = [generator(site, Stream.ARRIVALS)]
        streams += [generator(site, Stream.RAMP_ARRIVALS, ramp.id) for ramp in site.ramps]
        for place, dice in enumerate(streams if site.plant.arrivals == "random" else ()):
            # Gamma weights with the variance of a Poisson count, scaled to a mean of one.
            expected = flows[..., place] * SLOT / (1.0 if place else MAINLINE_DISPERSION)
            weights = dice.standard_gamma(np.maximum(expected, _FEWEST_ARRIVALS)) + 1e-12
            flows[..., place] *= weights / weights.mean(axis=1, keepdims=True)
        return flows.reshape(-1, flows.shape[-1])

    def start_density(self, positions: Floats) -> Floats:
        """As the nearest station measured it in the first period."""
        midway = (self._stations[1:] + self._stations[:-1]) / 2
        return np.asarray(self._density[np.searchsorted(midway, positions)])


def _stations_behind(site: PlantSite, layout: DaysLayout) -> dict[int, int]:
    """For each of the site's bottlenecks that is a measured one, the station behind it.

    It may have been moved, as the data does not show its place, but not past a station, a ramp or an exit.
    """
    places = sorted(
        [*layout.stations_m, *(each.position for kind in (site.ramps, site.exits) for each in kind)]
    )
    measured = {bisect(places, layout.heads_m[station]): station for station in layout.discharges_veh_s}
    return {
        number: measured.pop(stretch)
        for number, each in enumerate(site.plant.bottlenecks)
        if each.breakdown and (stretch := bisect(places, each.position)) in measured
    }


def _columns(
    site: PlantSite, kind: str, places: Sequence[Ramp | Exit], ids: list[str], values: Floats
) -> Floats:
    """A place that the days lack gets zeros, and must have its own key in `[plant]`."""
    measured, own = [name.lower() for name in ids], [place.id.lower() for place in places]
    if gone := [name for name in ids if name.lower() not in own]:
        raise InputError(
            f"{site.id}: the measured days have the {kind} {gone[0]!r:.70}, and the site has not; "
            "calibrate again"
        )
    columns = np.zeros((len(values), len(places)))
    for index, (name, place) in enumerate(zip(own, places, strict=True)):
        if name in measured:
            columns[:, index] = values[:, measured.index(name)]
        elif (
            site.plant.for_ramp(place).demand is None
            if isinstance(place, Ramp)
            else name not in site.plant.exits
        ):
            key = "demand" if kind == "ramp" else "share"
            raise InputError(
                f"{site.id}: plant.{kind}s.{place.id}.{key}: missing; the measured days lack this {kind}"
            )
    return columns
