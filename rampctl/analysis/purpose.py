"""What a site's runs can show: a saving in travel time, the damping of a wave, or both."""

from collections.abc import Iterable

from bridge.data.days_file import MeasuredDays, read_days
from bridge.site import Site
from controller.laws.registry import law_class


def counts_ramp_queue(site: Site) -> bool:
    """Unless the site or the user's own SUMO routes give a demand, the ramp always has a vehicle ready."""
    return site.is_corridor or site.plant.ramp_demand is not None or _has_own_routes(site)


def why_no_saving(site: Site) -> list[str]:
    """The reasons, each a clause, why time spent on this site says nothing of a real road."""
    plant, found = site.plant, []
    if not counts_ramp_queue(site):
        found.append(
            "the ramp's queue is not counted, so holding vehicles seems free (set plant.ramp_demand)"
        )
    if plant.demand is None and not plant.measured and not _has_own_routes(site):
        found.append(
            "no day's traffic drives the run (set plant.demand, or use `rampctl calibrate --corridor`)"
        )
    elif plant.initial.shape == "sine":
        found.append('the run starts from an invented wave (set plant.initial.shape = "rest")')
    return [*found, *(site.fit.faults if site.fit else ())]


def days_of(site: Site) -> MeasuredDays | None:
    """The measured days that it replays, if it does."""
    return read_days(site.plant.measured.file) if site.plant.measured else None


def measured_day_name(site: Site) -> str | None:
    """Of the one that `plant.seed` picks."""
    days = days_of(site)
    return days.layout.names[site.plant.seed % len(days.layout.names)] if days else None


def poor_fit(site: Site) -> str | None:
    """Why its fit allows no verdict, and what to try."""
    if not (site.fit and site.fit.faults):
        return None
    advice = "".join(f"\ntry: {each}" for each in site.fit.advice)
    return f"{site.id}: the fit is too poor for a verdict: {'; '.join(site.fit.faults)}{advice}"


def has_wave_law(laws: Iterable[str]) -> bool:
    return any(law_class(law).aim == "waves" for law in laws)


def damps_waves(site: Site, laws: Iterable[str]) -> bool:
    """Whether settling time and deviation are the figures to judge these laws by."""
    if site.is_corridor:
        return False
    return has_wave_law(laws) or not counts_ramp_queue(site) or site.plant.initial.shape == "sine"


def has_random_days(site: Site) -> bool:
    """The seed changes the traffic itself, so that it takes many days to tell two laws apart."""
    plant, days = site.plant, site.plant.days
    breaks_down = any(bottleneck.breakdown for bottleneck in plant.bottlenecks)
    return (
        breaks_down
        or bool(plant.measured)
        or plant.arrivals == "random"
        or any((days.spread, days.ramp_spread, days.shift))
    )


def is_random(site: Site) -> bool:
    """Two seeds can give different runs."""
    plant = site.plant
    links = [plant.for_ramp(ramp) for ramp in site.ramps]
    return bool(
        has_random_days(site)
        or plant.model == "sumo"
        or plant.events
        or plant.sensor_loss
        or any(value for _, value in plant.noise)
        or any(link.jitter or link.loss for link in links)
    )


def _has_own_routes(site: Site) -> bool:
    return site.plant.model == "sumo" and site.plant.sumo.config is not None
