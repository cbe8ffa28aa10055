"""The controller's speed: one step, the kernels, and `rampctl --help`.

A step is what the core does in one period: take the decoded sensor messages and the meter's report, take the
tick, and return the command. The messages come from a closed-loop run and are then played to a new core,
several times; the figure is the best pass's mean, which leaves out the machine's other work. With the
estimator, only the periods in which the three stations report are timed, since those cost most.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

from benchmarks.table import Row, show
from bridge.protocol.messages import Message, Reading
from bridge.site import Site
from controller.core import Controller
from controller.laws.backstepping.kernels import solve_kernels
from controller.laws.backstepping.linearisation import linearise
from controller.laws.backstepping.transforms import forward
from plant_sim.core import Plant
from rampctl.sites import open_site

# The paper's law on a fixed test state, times 1000, by an independent solver (docs/theory.md).
REFERENCE = {0: 5.9248, 6: 5.4999, 40: -3.1007, 150: -4.1850, 300: -3.2869, 600: -1.3545}
PASSES = 15


def _periods(site: Site) -> list[list[Message]]:
    plant, controller = Plant(site.for_plant()), Controller(site.for_controller())
    periods = [plant.start()]
    while not plant.finished:
        for message in periods[-1]:
            for command in controller.handle(message):
                plant.receive(command)
        periods.append(plant.advance())
    return periods


def step_time(name: str, delay: int) -> float:
    """Seconds a step, once the delay line is full."""
    settings = [f"control.delay={delay} s", f"plant.delay={delay} s", f"plant.duration={delay + 400} s"]
    site = open_site(name, settings)
    periods, means = _periods(site), []
    for _ in range(PASSES):
        controller, times = Controller(site.for_controller()), []
        for index, messages in enumerate(periods):
            start = time.perf_counter()
            for message in messages:
                controller.handle(message)
            took = time.perf_counter() - start
            if index > delay and (not site.detectors or any(isinstance(each, Reading) for each in messages)):
                times.append(took)
        means.append(sum(times) / len(times))
    return min(means)


def _times(work: Callable[[], object]) -> list[float]:
    times = []
    for _ in range(PASSES):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return times


def _kernel_rows() -> list[Row]:
    site = open_site("textbook")
    model = linearise(site.road, site.target.density)
    short, long = (min(_times(partial(solve_kernels, model, 0.0, horizon))) for horizon in (600, 6000))
    y = (np.arange(500) + 0.5) / 500
    state = (0.1 * np.sin(3 * np.pi * y), 0.02 * np.cos(2 * np.pi * y))
    error = max(
        abs(
            1000 * float(forward(model, delay, 500, 500).law(*state, 0.01 * np.sin(delay * (1 - y) / 15))) / u
            - 1
        )
        for delay, u in REFERENCE.items()
    )
    return [
        (
            "Kernels for every delay to 600 s",
            "50 ms, within 0.1%",
            f"{short * 1e3:.2f} ms, within {error:.3%}",
            short <= 0.05 and error <= 1e-3,
        ),
        ("Kernels to 6,000 s", "at most 10 x that", f"{long / short:.1f} x", long <= 10 * short),
    ]


def measure() -> list[Row]:
    step, long_step = step_time("textbook", 40), step_time("textbook", 4000)
    estimating = step_time("three-loops", 40)
    command = [sys.executable, "-m", "rampctl", "--help"]
    helping = median(_times(partial(subprocess.run, command, check=True, capture_output=True)))
    return [
        ("Control step, 100 cells, D = 40 s", "30 µs", f"{step * 1e6:.1f} µs", step <= 30e-6),
        (
            "Control step, D = 4,000 s",
            "at most 100 x that",
            f"{long_step / step:.1f} x",
            long_step <= 100 * step,
        ),
        ("Control step with the estimator", "1 ms", f"{estimating * 1e3:.2f} ms", estimating <= 1e-3),
        *_kernel_rows(),
        ("rampctl --help", "0.3 s", f"{helping:.2f} s", helping <= 0.3),
    ]


if __name__ == "__main__":
    show(measure())
