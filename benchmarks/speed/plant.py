"""The road models' speed beside other codings, and ARZ's convergence: `python -m benchmarks.speed.plant`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import sym_metanet

from benchmarks.table import Row
from bridge.arrays import Floats
from bridge.protocol.messages import Command
from bridge.site import PlantSite, load_site
from bridge.units import VEH_H, VEH_KM
from plant_sim.core import Plant
from plant_sim.inputs.initial import initial_profile
from plant_sim.roads.arz.road import ArzRoad
from plant_sim.roads.interface import Conditions, open_road
from rampctl.sites import open_site, site_path

SECONDS = 60
FINEST = 2000
BASELINE_STEP = 0.25
LEAST_SPEED_UP = 10.0
MOST_ERROR_VEH_KM = 0.25
OUTLETS = ("fixed-density", "merge")
LEAST_METANET_SPEED_UP = 50.0
MOST_SECONDS_A_DAY = 0.1

# Hegyi's benchmark, in hours and veh/h as it was published.
HEGYI_STEP_H = 10 / 3600
_HEGYI_HOURS = np.arange(900) * HEGYI_STEP_H
HEGYI_DEMANDS = list(
    zip(
        np.interp(_HEGYI_HOURS, (2.0, 2.25), (3500, 1000)).tolist(),
        np.interp(_HEGYI_HOURS, (0, 0.15, 0.35, 0.5), (500, 1500, 1500, 500)).tolist(),
        strict=True,
    )
)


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


def hegyi_by_sym_metanet(rate_veh_h: float = 2000.0) -> Callable[[], list[list[Floats]]]:
    """After each step of the run: six densities (veh/km a lane), six speeds, inlet and ramp queue."""
    upper, lower = (sym_metanet.Link(segments, 2, 1.0, 180.0, 33.5, 102.0, 1.867) for segments in (4, 2))
    inlet, ramp = sym_metanet.MainstreamOrigin(), sym_metanet.MeteredOnRamp(2000.0, flow_eq_type="in")
    start, merge, end = (sym_metanet.Node() for _ in range(3))
    network = sym_metanet.Network()
    network.add_path((start, upper, merge, lower, end), origin=inlet, destination=sym_metanet.Destination())
    network.add_origin(ramp, merge)
    engine = sym_metanet.engines.use("numpy")
    state: dict[Any, dict[str, Any]] = {
        upper: {"rho": np.array([22, 22, 22.5, 24]), "v": np.array([80, 80, 78, 72.5])},
        lower: {"rho": np.array([30.0, 32]), "v": np.array([66.0, 62])},
        inlet: {"w": 0.0, "v_ctrl": np.inf},
        ramp: {"w": 0.0, "r": rate_veh_h / 2000},
    }
    parts = ((upper, "rho"), (lower, "rho"), (upper, "v"), (lower, "v"), (inlet, "w"), (ramp, "w"))

    def run() -> list[list[Floats]]:
        states = []
        for mainline, joining in HEGYI_DEMANDS:
            state[inlet]["d"], state[ramp]["d"] = mainline, joining
            network.step(state, engine, T=HEGYI_STEP_H, tau=18 / 3600, eta=60.0, kappa=40.0, delta=0.0122)
            for element, values in state.items():
                values.update(element.next_states)
            states.append([state[element][name] for element, name in parts])
        return states

    return run


def hegyi_by_our_metanet(site: PlantSite) -> Callable[[], None]:
    """A call for each step, with that step's demands, as the plant makes them."""
    road = open_road(site)

    def run() -> None:
        for step, (mainline, joining) in enumerate(HEGYI_DEMANDS, start=1):
            road.advance(10.0 * step, Conditions([None], mainline * VEH_H, [joining * VEH_H]))

    return run


def corridor_day(site: PlantSite) -> Callable[[], None]:
    """Building the plant and running it, with a command for each ramp and a sample in each period."""
    periods = [
        [
            Command(t=t, ramp=ramp.id, sender="benchmark", seq=0, rate_veh_h=900.0, expires_t=t + 300)
            for ramp in site.meters
        ]
        for t in np.arange(0.0, site.plant.duration, site.period).tolist()
    ]

    def run() -> None:
        plant = Plant(site)
        plant.start()
        for commands in periods:
            for command in commands:
                plant.receive(command)
            plant.advance()
            plant.sample()

    return run


def least_cpu_seconds(set_up: Callable[[], Callable[[], object]], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        run, began = set_up(), time.process_time()
        run()
        times.append(time.process_time() - began)
    return min(times)


def measure() -> list[Row]:
    return [*measure_arz(), *measure_corridors()]


def measure_corridors() -> list[Row]:
    hegyi, four_ramps = (load_site(site_path(name)).for_plant() for name in ("hegyi", "four-ramps"))
    ours = least_cpu_seconds(lambda: hegyi_by_our_metanet(hegyi), 30) / len(HEGYI_DEMANDS)
    theirs = least_cpu_seconds(hegyi_by_sym_metanet, 5) / len(HEGYI_DEMANDS)
    day = least_cpu_seconds(lambda: corridor_day(four_ramps), 10)
    return [
        (
            "A METANET step on `hegyi`, against sym-metanet's NumPy engine",
            f"{LEAST_METANET_SPEED_UP:g} x",
            f"{theirs / ours:.0f} x ({ours * 1e6:.1f} against {theirs * 1e6:.0f} µs)",
            theirs / ours >= LEAST_METANET_SPEED_UP,
        ),
        (
            "A `four-ramps` day: road, 18 stations, 4 meters and their messages",
            f"{MOST_SECONDS_A_DAY} s",
            f"{day:.3f} s",
            day <= MOST_SECONDS_A_DAY,
        ),
    ]


def measure_arz() -> list[Row]:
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
