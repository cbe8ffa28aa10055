"""The ARZ road's speed beside a plain NumPy loop, and its convergence: `python -m benchmarks.speed.plant`."""

import time
from collections.abc import Callable

import numpy as np

from bridge.arrays import Floats
from bridge.site import PlantSite
from bridge.units import VEH_KM
from plant_sim.core import Plant
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.arz.road import ArzRoad
from plant_sim.roads.interface import Conditions
from rampctl.sites import open_site

SECONDS = 60
FINEST = 2000
BASELINE_STEP = 0.25
LEAST_SPEED_UP = 10.0
MOST_ERROR_VEH_KM = 0.25
OUTLETS = ("fixed-density", "merge")


def textbook(outlet: str, cells: int) -> PlantSite:
    return open_site("textbook", [f"road.outlet={outlet}", f"plant.cells={cells}"]).for_plant()


def arz(site: PlantSite) -> Callable[[], Floats]:
    """Each of these three sets a run up, and returns what is timed: running it, a period at a time."""
    road = ArzRoad(site)
    conditions = Conditions([site.ramp.nominal_rate], site.target_flow, [None])

    def run() -> Floats:
        for second in range(1, SECONDS + 1):
            road.advance(float(second), conditions)
        return road.state().density

    return run


def whole_plant(site: PlantSite) -> Callable[[], Floats]:
    plant = Plant(site)

    def run() -> Floats:
        for _ in range(SECONDS):
            plant.advance()
        return plant.sample().density

    return run


def lax_wendroff(site: PlantSite) -> Callable[[], Floats]:
    """Richtmyer's two steps in ρ and y = ρ(v - V(ρ)), for γ = 1 and a merge at its nominal rate."""
    road, flow, dt = site.road, site.target_flow, BASELINE_STEP
    ratio = dt * site.plant.cells / road.length
    fade = dt / road.relaxation_time

    def equilibrium(density: Floats) -> Floats:
        return road.free_speed * (1 - density / road.jam_density)

    def run() -> Floats:
        rho, v = initial_profile(site)
        y = rho * (v - equilibrium(rho))
        rho_flux, y_flux = np.full(rho.size + 1, flow), np.zeros(rho.size + 1)
        for _ in range(round(SECONDS / dt)):
            excess = y / rho
            v = excess + equilibrium(rho)
            cell_rho_flux, cell_y_flux = rho * v, y * v
            rho_half = 0.5 * (rho[1:] + rho[:-1]) - 0.5 * ratio * (cell_rho_flux[1:] - cell_rho_flux[:-1])
            y_half = (0.5 - fade / 4) * (y[1:] + y[:-1]) - 0.5 * ratio * (cell_y_flux[1:] - cell_y_flux[:-1])
            v_half = y_half / rho_half + equilibrium(rho_half)
            rho_flux[1:-1], y_flux[1:-1] = rho_half * v_half, y_half * v_half
            y_flux[0], y_flux[-1] = flow * (v[0] - equilibrium(flow / v[0])), flow * excess[-1]
            rho = rho - ratio * (rho_flux[1:] - rho_flux[:-1])
            y = (1 - fade) * y - ratio * (y_flux[1:] - y_flux[:-1])
        return rho

    return run


def error_veh_km(density: Floats, finest: Floats) -> float:
    return float(np.abs(density - finest.reshape(density.size, -1).mean(axis=1)).mean() / VEH_KM)


def measure() -> list[tuple[str, str, str, bool]]:
    """Rows of measure, target, measured and whether the target is met."""
    site = textbook("merge", 100)
    best = dict.fromkeys((lax_wendroff, arz, whole_plant), float("inf"))
    # In turns, so that a busy machine slows all three alike.
    for _ in range(40):
        for set_up in best:
            run, began = set_up(site), time.perf_counter()
            run()
            best[set_up] = min(best[set_up], time.perf_counter() - began)
    speed_up = best[lax_wendroff] / best[arz]
    finest = {outlet: arz(textbook(outlet, FINEST))() for outlet in OUTLETS}
    error = max(error_veh_km(arz(textbook(outlet, 100))(), finest[outlet]) for outlet in OUTLETS)
    return [
        (
            "ARZ road, 100 cells, against a NumPy Lax-Wendroff loop",
            f"{LEAST_SPEED_UP:g} x",
            f"{speed_up:.1f} x ({SECONDS / best[arz]:,.0f} against {SECONDS / best[lax_wendroff]:,.0f} x "
            f"real time; {SECONDS / best[whole_plant]:,.0f} with sensors, meter and messages)",
            speed_up >= LEAST_SPEED_UP,
        ),
        (
            "Its mean density error at 60 s",
            f"{MOST_ERROR_VEH_KM} veh/km",
            f"{error:.3f} veh/km (the loop's: {error_veh_km(lax_wendroff(site)(), finest['merge']):.2f})",
            error <= MOST_ERROR_VEH_KM,
        ),
    ]


if __name__ == "__main__":
    for name, target, measured, met in measure():
        print(f"{name}: {measured}; target {target}, {'met' if met else 'MISSED'}")
    for outlet in OUTLETS:
        reference = arz(textbook(outlet, FINEST))()
        errors = {n: error_veh_km(arz(textbook(outlet, n))(), reference) for n in (25, 50, 100, 200, 400)}
        print(outlet, "mean density error:", ", ".join(f"{n} cells {e:.3f}" for n, e in errors.items()))
