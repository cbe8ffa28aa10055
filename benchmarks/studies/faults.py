"""Plays seeded random fault schedules to a pair of controllers, and checks five invariants on each."""

import argparse
import logging
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import cast

from benchmarks.studies.fault_invariants import INVARIANTS, Breach, Judge
from benchmarks.studies.fault_regressions import REGRESSIONS
from benchmarks.studies.fault_rig import Pair
from benchmarks.studies.fault_schedules import FaultSchedule, draw, plan_for, plant_for
from bridge.protocol.messages import Tick
from plant_sim.core import Plant


def play(schedule: FaultSchedule, show: bool = False) -> dict[str, Breach]:
    """The invariants that failed. With `show`, it prints a line a period."""
    plan = plan_for(schedule.road, schedule.law)
    with tempfile.TemporaryDirectory() as folder, closing(Plant(plant_for(schedule))) as plant:
        pair = Pair(plan, Path(folder), schedule.outages, schedule.orders)
        judge, (*messages, tick) = Judge(schedule, plan.site, pair), plant.start()
        while True:
            commands = pair.period(cast(Tick, tick), messages)
            for command in commands:
                plant.receive(command)
            judge.watch(messages, commands, plant.sample())
            if show:
                print(_line(pair, plant))
            if plant.finished:
                break
            *messages, tick = plant.advance()
    if (t := pair.tape.first_difference()) is not None:
        judge.breaches["replay"] = Breach("replay", t, "a fresh core commands otherwise")
    return judge.breaches


def _line(pair: Pair, plant: Plant) -> str:
    truth, status = plant.sample(), pair.status
    if status is None:
        return f"{truth.t / 60:3.0f} min  no controller leads"
    meters = [
        f"{each.mode} {each.rate_veh_h or 0:.0f} veh/h, "
        f"queue {queue:.0f} (believed {each.queue_veh or 0:.0f}), wait {wait:.0f} s"
        for each, queue, wait in zip(status.meters, truth.ramp_queues, truth.waits, strict=True)
    ]
    alarms = ", ".join(f"{alarm.name} {alarm.subject}".strip() for alarm in status.alarms)
    return f"{truth.t / 60:3.0f} min  {status.sender}  {' | '.join(meters)}  {alarms}"


def reduced(schedule: FaultSchedule, invariant: str) -> FaultSchedule:
    """Without each fault and order that the breach does not need."""
    for simpler in _with_one_less(schedule):
        if invariant in play(simpler):
            return reduced(simpler, invariant)
    return schedule


def _with_one_less(schedule: FaultSchedule) -> Iterator[FaultSchedule]:
    for name in ("events", "outages", "orders"):
        items = getattr(schedule, name)
        for index, item in enumerate(items):
            # A meter that is switched off for good would rightly never recover.
            if not (name == "orders" and item is items[-1] and any(each.action == "off" for each in items)):
                yield schedule._replace(**{name: items[:index] + items[index + 1 :]})


def breaches_of(seed: int, put_back: str | None = None) -> dict[str, Breach]:
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with REGRESSIONS[put_back]() if put_back else nullcontext():
            return play(draw(seed))
    finally:
        logging.disable(before)


def _explain(seed: int, put_back: str | None) -> None:
    logging.disable(logging.WARNING)
    with REGRESSIONS[put_back]() if put_back else nullcontext():
        schedule = draw(seed)
        for invariant in list(play(schedule))[:1]:
            schedule = reduced(schedule, invariant)
        print(schedule, *play(schedule, show=True).values(), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=2_000_000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--put-back", choices=REGRESSIONS, help="run with a fault that has been mended")
    parser.add_argument("--explain", type=int, metavar="SEED", help="reduce one schedule, and show its run")
    options = parser.parse_args()
    if options.explain is not None:
        _explain(options.explain, options.put_back)
        return
    seeds, began = range(options.first_seed, options.first_seed + options.count), time.monotonic()
    failed: Counter[tuple[str, str]] = Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(partial(breaches_of, put_back=options.put_back), seeds, chunksize=20)
        for seed, breaches in zip(seeds, results, strict=True):
            for invariant, t, what in breaches.values():
                schedule = draw(seed)
                failed[schedule.road, invariant] += 1
                print(
                    f"seed {seed} ({schedule.road}, {schedule.law}): {invariant} at {t:.0f} s: {what}",
                    flush=True,
                )
    print(f"\nSchedules that broke each invariant, of {len(seeds):,} ({time.monotonic() - began:.0f} s)\n")
    print(f"| Road | {' | '.join(INVARIANTS)} |\n{'|---' * (len(INVARIANTS) + 1)}|")
    for road in ("site", "corridor"):
        print(f"| {road} | {' | '.join(str(failed[road, invariant]) for invariant in INVARIANTS)} |")
    sys.exit(1 if failed else 0)


if __name__ == "__main__":
    main()
