"""Loop detectors on a road that is a row of cells."""

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.units import LENGTH
from plant_sim.roads.interface import LoopTotals


class GridLoops:
    """Reads two running totals that the model keeps: vehicles `passed` each face, and each cell's ∫ρ dt."""

    def __init__(self, site: PlantSite, passed: Floats, dwell: Floats, widths: Floats) -> None:
        self._passed, self._dwell, self._widths = passed, dwell, widths
        self._lanes = [detector.lanes or site.road.lanes for detector in site.detectors]
        self._loop_length = site.road.effective_length / site.road.lanes
        self._free_speed = site.plant.true_road(site.road).free_speed
        self._places = [self._place(site, index) for index in range(len(site.detectors))]
        self._last = [(passed.copy(), dwell.copy()) for _ in site.detectors]

    def read(self, detector: int) -> list[LoopTotals]:
        """The model has no lanes, so each gets an equal share."""
        passed, dwell = self._passed - self._last[detector][0], self._dwell - self._last[detector][1]
        self._last[detector] = self._passed.copy(), self._dwell.copy()
        cell, within = self._places[detector]
        vehicles = max(float(passed[cell] + within * (passed[cell + 1] - passed[cell])), 0.0)
        width, lanes = float(self._widths[cell]), self._lanes[detector]
        # Beside the tail of a queue a slope can point to too few vehicles to carry the count.
        pace = max(_value_at(dwell / self._widths, cell, within) * width, vehicles / self._free_speed)
        return [LoopTotals(vehicles / lanes, pace / width * self._loop_length, pace / lanes)] * lanes

    def _place(self, site: PlantSite, index: int) -> tuple[int, float]:
        """The detector's cell, and how far through it. One at the merge is upstream of the ramp."""
        detector, end = site.detectors[index], site.road.length + site.plant.downstream
        if detector.position > end * (1 + 1e-9):
            raise InputError(
                f"detector {detector.id!r} stands at {LENGTH.show(detector.position)}, past the end of "
                f'the road; with model "arz", set plant.downstream to at least '
                f'"{LENGTH.show(detector.position - site.road.length)}"'
            )
        segment = site.plant.cells
        place = detector.position / site.road.length * segment
        if place <= segment * (1 + 1e-9):
            cell = min(int(place), segment - 1)
        else:
            # The ramp's vehicles appear inside the first cell beyond the merge: count them all.
            place = max(place, segment + 1)
            cell = min(int(place), self._dwell.size - 1)
        return cell, min(place - cell, 1.0)


def _value_at(means: Floats, cell: int, within: float) -> float:
    """A point value from cell means, by the gentler neighbouring slope so that a shock does not overshoot."""
    middle = min(max(cell, 1), means.size - 2)
    behind, ahead = np.diff(means[middle - 1 : middle + 2])
    slope = min(behind, ahead, key=abs) if behind * ahead > 0 else 0.0
    return float(means[cell] + (within - 0.5) * slope)
