"""Fails one loop at a time, and measures how soon an alarm names it and how long anyone then waits."""

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.core import Controller
from plant_sim.core import Plant
from rampctl.sites import open_site

KINDS = ("dead", "stuck", "chattering", "frozen", "silent")
RAMP_LOOPS = ("entrance", "middle", "passage")


class Fault(NamedTuple):
    """A loop, as a plant event places it and as an alarm names it."""

    keys: str
    subject: str


class Outcome(NamedTuple):
    """Of one run."""

    named_after: float
    """Seconds from the fault's start; infinite if no alarm named the loop."""
    longest_wait: float
    others: set[tuple[str, str]]
    """Alarms about loops that work."""
    remaining: set[str]
    """The loops still named at the end."""
    queue_errors: list[float]


def ramp_loop(loop: str, ramp: str = "") -> Fault:
    return Fault(f"loop='{loop}'" + f", ramp='{ramp}'" * bool(ramp), f"{ramp} {loop} loop".strip())


def station(name: str, lane: int | None = None) -> Fault:
    return Fault(f"detector='{name}'" + f", lane={lane}" * bool(lane), name)


def run(
    name: str,
    settings: Sequence[str],
    kind: str = "",
    fault: Fault | None = None,
    at: int = 0,
    until: int = 0,
) -> Outcome:
    """Without `until` the fault lasts to the end."""
    ending = f", until='{until} s'" * bool(until)
    events = f"[{{kind='detector-{kind}', at='{at} s'{ending}, {fault.keys}}}]" if fault else "none"
    site = open_site(name, [f"plant.events={events}", *settings])
    controller, plant = Controller(site.for_controller()), Plant(site.for_plant())
    named_at, longest, others, errors = math.inf, 0.0, set(), []
    messages = plant.start()
    while True:
        for message in messages:
            for command in controller.handle(message):
                plant.receive(command)
        sample = plant.sample()
        longest = max(longest, sample.wait)
        raised = {
            (each.name, each.subject) for each in controller.alarms() if each.name.startswith("detector")
        }
        for alarm, subject in raised:
            if fault and plant.t >= at and subject.partition(" lane")[0] == fault.subject:
                named_at = min(named_at, plant.t)
            else:
                others.add((alarm, subject))
        errors.append((controller.status().queue_veh or 0.0) - sample.ramp_queue)
        if plant.finished:
            return Outcome(named_at - at, longest, others, {subject for _, subject in raised}, errors)
        messages = plant.advance()


def _faults(name: str) -> Iterator[tuple[str, Fault]]:
    site = open_site(name)
    for loop in RAMP_LOOPS:
        yield f"{loop} loop", ramp_loop(loop, site.tag(site.meters[-1]))
    for detector in (site.detectors[0], site.detectors[-2], site.detectors[-1]):
        yield f"station {detector.id}", station(detector.id)
    yield "one lane behind totals", station(site.detectors[-3].id, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site")
    parser.add_argument("--minutes", type=int, nargs="+", default=[15, 45], help="when the faults begin")
    parser.add_argument("--set", action="append", default=[], dest="settings")
    options = parser.parse_args()
    print("Minutes to the alarm, and the longest wait in seconds; the worst over the starts.\n")
    print("| Loop | " + " | ".join(KINDS) + " | Other loops named |\n" + "|---" * (len(KINDS) + 2) + "|")
    for label, fault in _faults(options.site):
        cells, others = [], set()
        for kind in KINDS:
            runs = [run(options.site, options.settings, kind, fault, 60 * at) for at in options.minutes]
            named, wait = max(each.named_after for each in runs), max(each.longest_wait for each in runs)
            cells.append(f"{'none' if math.isinf(named) else f'{named / 60:.1f}'}, {wait:.0f}")
            others |= {(kind, *other) for each in runs for other in each.others}
        print(f"| {label} | {' | '.join(cells)} | {sorted(others) or 'none'} |", flush=True)


if __name__ == "__main__":
    main()
