"""What the plant must know of a SUMO scenario, whether it was built from the site or is the user's own."""

import math
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bridge.site.layout import Ramp

LOOP_FILE = "loops.xml"
NO_FILE = "NUL"
"""SUMO's name for output that is thrown away, on every system."""
QUEUE_SPACING = 10.0
"""The lane that a vehicle takes in a ramp's queue as it moves up."""
LEAD_IN = 30.0
"""From a ramp's start to its entrance loop, so that a vehicle is inserted before it is counted."""
CAR_LENGTH = 5.0
JAM_SPACING = 7.5
_SHORT_OF_THE_LINE = 1.0
_USUAL_STORAGE_PER_LANE = 30

Element = tuple[str, Mapping[str, object]]
Loops = Sequence[str]
"""The ids of the loops at one place, right lane first."""


class RampParts(NamedTuple):
    """An on-ramp's ids in SUMO. It has no loops at a place where they are empty."""

    edges: Sequence[str]
    signal: str | None
    entrance: Loops = ()
    middle: Loops = ()
    passage: Loops = ()
    added_entrance: float = math.inf
    """How far along the edges the entrance loops are, if they were added to the user's network."""


class Scenario(NamedTuple):
    """`stations`, `ramps` and `exits` follow the site's detectors, ramps and exits."""

    config: Path
    segment: Sequence[str]
    stations: Sequence[Loops]
    ramps: Sequence[RampParts]
    exits: Sequence[Loops]
    options: Mapping[str, str]
    """These go before the configuration's own."""
    loop_lengths: Mapping[str, float]
    """Of each loop that has one."""


class NewLoops:
    """The induction loops that the plant lays itself."""

    def __init__(self, file: str) -> None:
        self.elements: list[Element] = []
        self._file = file

    def lay(self, name: str, lanes: Iterable[str], position: float, interval: float) -> Loops:
        ids = {f"{name}_{number}": lane for number, lane in enumerate(lanes)}
        shared = {"pos": position, "period": interval, "file": self._file}
        self.elements += [
            ("inductionLoop", {"id": each, "lane": lane, **shared}) for each, lane in ids.items()
        ]
        return tuple(ids)


def storage_length(ramp: Ramp) -> float:
    return QUEUE_SPACING * (ramp.storage / ramp.lanes if ramp.storage else _USUAL_STORAGE_PER_LANE)


def queue_loop_distances(storage: float) -> tuple[float, float]:
    """From the signal back to the entrance loop and the middle loop, for a storage of this length.

    The middle one is where half the storage ends at a standstill; farther back, it would read clear with far
    more than half waiting. Cars of one length always stop at the same places, so a loop that falls between
    two of them would miss a standing queue. It is moved under the car ahead.
    """

    def under_a_car(distance: float) -> float:
        behind_a_front = (distance - _SHORT_OF_THE_LINE) % JAM_SPACING
        return distance - (behind_a_front - CAR_LENGTH / 2 if behind_a_front > CAR_LENGTH - 0.5 else 0.0)

    return under_a_car(storage), under_a_car(storage / 2 * JAM_SPACING / QUEUE_SPACING)


def write_xml(path: Path, tag: str, elements: Iterable[Element]) -> None:
    root = ET.Element(tag)
    for name, attributes in elements:
        ET.SubElement(root, name, {key: str(value) for key, value in attributes.items()})
    ET.indent(root)
    ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
