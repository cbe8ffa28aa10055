"""What a ramp's occupancies say of the length of its queue."""

import math

from controller.sensing.ramp_loops import COVERED, RampLoops

# Below this occupancy a loop is clear of the queue; between it and `COVERED` it could be either.
_CLEAR = 20.0
_ROLLING = 0.1
# A queue that reaches a loop is about as dense as the loop's occupancy says, up to a standstill.
_PACKING = 1.25
_ENTRANCE_SHARE, _MIDDLE_SHARE = 0.75, 0.5
_MIDDLE_SLACK = 0.1


class QueueBounds:
    """In vehicles. Without a storage in the site file the occupancies give no length."""

    def __init__(self, storage: int | None) -> None:
        self._storage = storage
        self._entrance = self._middle = 0.0
        self.backed_up = False
        """The queue stands on the entrance loop, which then misses the vehicles behind it."""
        self.is_covered = False
        """It stands on that loop or the middle one."""
        self.least = 0.0
        self.most = self.capacity = math.inf
        """`capacity` is the storage while the entrance is clear; `most` heeds the middle loop too."""
        self.likely: float | None = None
        """The storage times the mean occupancy (Vigos, Papageorgiou and Wang), given a middle loop."""

    def update(self, loops: RampLoops, weight: float) -> None:
        """`weight` is the smoothing's on the latest reading."""
        entrance, middle, storage = loops.entrance_occupancy, loops.middle_occupancy, self._storage
        if entrance is not None:
            self._entrance += weight * (entrance - self._entrance)
        if middle is not None:
            self._middle += weight * (middle - self._middle)
        self.backed_up = entrance is not None and self._entrance > COVERED
        at_middle = 0.0 if middle is None else min(middle, self._middle)
        self.is_covered = self.backed_up or at_middle > COVERED
        if storage is None:
            return
        least, most = 0.0, math.inf
        if at_middle > COVERED:
            least = storage * _MIDDLE_SHARE * min(_PACKING * at_middle / 100, 1 - _MIDDLE_SLACK)
        if entrance is not None and self.backed_up and entrance > COVERED:
            least = max(least, storage * min(_PACKING * self._entrance / 100, _ENTRANCE_SHARE))
        elif entrance is None or (entrance < _CLEAR and self._entrance < COVERED):
            most = storage
        self.least, self.most, self.capacity, self.likely = least, most, most, None
        if middle is not None:
            # A loop between two standing vehicles reads nothing, so it is clear only if traffic rolls over
            # it.
            if most < math.inf and _ROLLING < middle < _CLEAR and self._middle < _CLEAR:
                self.most = storage * (_MIDDLE_SHARE + _MIDDLE_SLACK)
            passage = loops.passage_occupancy
            total = middle + (entrance or 0.0) + (passage or 0.0)
            self.likely = storage * total / (100 + 100 * (entrance is not None) + 100 * (passage is not None))
