"""Loop detectors on a road that is a row of cells."""

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.layout import Detector
from bridge.units import LENGTH
from plant_sim.compiled import Indices, Records, cached, part, record_type
from plant_sim.roads.grid import Grid
from plant_sim.roads.interface import OCCUPIED, PACE, VEHICLES
from plant_sim.roads.junctions import LIMIT, counted

# A loop counts `within` of the way from the counter `behind` to the counter `ahead`; `entry` is its cell's.
_LOOP = record_type("within free_speed", "cell behind ahead entry lanes")


class GridLoops:
    """Reads two running totals that the model keeps: vehicles `passed` each face, and each cell's ∫ρ dt.

    In a model of short cells the density at a loop is interpolated. In one of long cells it is what carries
    the loop's count at the free speed, plus the cell's queue.
    """

    def __init__(
        self, site: PlantSite, grid: Grid, passed: Floats, dwell: Floats, interpolates: bool
    ) -> None:
        self._loops = np.array([_place(site, grid, detector) for detector in site.detectors], _LOOP)
        self._last = np.zeros((len(site.detectors), 5))
        loop_length = site.road.effective_length / site.road.lanes
        self._road = (passed, dwell, grid.nodes, grid.widths, loop_length, interpolates)
        if site.detectors:
            # Compiles or loads the kernel now, before anyone is keeping time.
            self.read(np.zeros(0, np.int64))

    def read(self, detectors: Indices) -> Floats:
        """The model has no lanes, so each gets an equal share."""
        return _read(detectors, self._loops, self._last, *self._road)


def _place(site: PlantSite, grid: Grid, detector: Detector) -> tuple[float, float, int, int, int, int, int]:
    """A detector keeps its side of every ramp, exit and bottleneck, though these move to the nearest face.

    One at the very position of such a place is upstream of it.
    """
    position = detector.position
    if not site.is_corridor and position > (site.road.length + site.plant.downstream) * (1 + 1e-9):
        raise InputError(
            f"detector {detector.id!r} stands at {LENGTH.show(position)}, past the end of the road; with "
            f'model "{site.plant.model}", set plant.downstream to at least '
            f'"{LENGTH.show(position - site.road.length)}"'
        )
    place = round(float(np.interp(position, grid.edges, np.arange(grid.size + 1))), 9)
    for section in site.road.sections:
        face = grid.face_at(section.position)
        place = max(place, face) if section.position <= position else min(place, face - 1e-9)
    upstream = sum(each.position * (1 + 1e-9) < position for each in grid.places)
    faces = [0, *grid.nodes["face"].tolist(), grid.size]
    first, last = faces[upstream : upstream + 2]
    if first < last:
        place = min(max(place, first), last)
        cell = min(int(place), last - 1)
        within, behind, ahead = place - cell, int(grid.entries[cell]), cell + 1
    else:
        # It stands among the nodes of one face. A queue shows behind them, unless a bottleneck is behind it.
        passed = grid.nodes[:upstream]
        is_clear = ((passed["face"] == first) & (passed["kind"] >= LIMIT)).any()
        cell = min(first, grid.size - 1) if is_clear else max(first - 1, 0)
        within, behind = float(cell < first), -upstream if upstream else 0
        ahead = behind
    return within, grid.free_speed[cell], cell, behind, ahead, grid.entries[cell], site.lanes_at(detector)


@part
def _since(last: Floats, detector: int, column: int, total: float) -> float:
    gained, last[detector, column] = total - last[detector, column], total
    return float(gained)


@cached
def _read(
    detectors: Indices,
    loops: Records,
    last: Floats,
    passed: Floats,
    dwell: Floats,
    nodes: Records,
    widths: Floats,
    loop_length: float,
    interpolates: bool,
) -> Floats:
    most_lanes = 1
    for i in detectors:
        most_lanes = max(most_lanes, loops[i].lanes)
    totals = np.zeros((detectors.size, most_lanes, 3))
    for row in range(detectors.size):
        i = detectors[row]
        loop, cell = loops[i], loops[i].cell
        behind = _since(last, i, 0, counted(passed, nodes, loop.behind))
        ahead = _since(last, i, 1, counted(passed, nodes, loop.ahead))
        vehicles = max(behind + loop.within * (ahead - behind), 0.0)
        if interpolates:
            # By the gentler neighbouring slope, so that a shock does not overshoot.
            middle = min(max(cell, 1), widths.size - 2)
            before = _since(last, i, 2, dwell[middle - 1]) / widths[middle - 1]
            there = _since(last, i, 3, dwell[middle]) / widths[middle]
            after = _since(last, i, 4, dwell[middle + 1]) / widths[middle + 1]
            rise, next_rise = there - before, after - there
            slope = (rise if abs(rise) <= abs(next_rise) else next_rise) if rise * next_rise > 0 else 0.0
            own = before if cell < middle else after if cell > middle else there
            pace = (own + (loop.within - 0.5) * slope) * widths[cell]
        else:
            entered = _since(last, i, 2, counted(passed, nodes, loop.entry))
            crossed = (entered + _since(last, i, 3, passed[cell + 1])) / 2
            pace = _since(last, i, 4, dwell[cell]) + (vehicles - crossed) / loop.free_speed
        # Beside the tail of a queue either can point to too few vehicles to carry the count.
        pace = max(pace, vehicles / loop.free_speed)
        for lane in range(loop.lanes):
            totals[row, lane, VEHICLES] = vehicles / loop.lanes
            totals[row, lane, OCCUPIED] = pace / widths[cell] * loop_length
            totals[row, lane, PACE] = pace / loop.lanes
    return totals
