"""Many readings as columns, which is how imports store them: a message each would be ten times slower."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, Self

import msgpack
import numpy as np
from numpy.typing import NDArray

from bridge.arrays import Floats
from bridge.protocol.messages import Reading

MEASURES = ("count_veh", "occupancy_pct", "speed_km_h")
_PER_READING = {"t": "<f8", "detector": "<u4", "interval_s": "<f8", "lanes": "u1"} | dict.fromkeys(
    MEASURES, "<f8"
)
_PER_LANE = {f"lane_{measure}": "<f8" for measure in MEASURES}

SCHEMA = {
    "title": "ReadingBlock",
    "description": "Readings as packed arrays. NaN is missing. `detector` indexes `detectors`. "
    "Each reading owns the next `lanes` values of every `lane_` array.",
    "type": "object",
    "properties": {"detectors": {"type": "array", "items": {"type": "string"}}}
    | {
        name: {"type": "string", "contentEncoding": "base64", "description": f"binary, NumPy type {dtype}"}
        for name, dtype in (_PER_READING | _PER_LANE).items()
    },
}


@dataclass(frozen=True)
class ReadingBlock:
    """The fields of `Reading`, one array each, with NaN for None."""

    detectors: list[str]
    t: Floats
    detector: NDArray[np.uint32]
    """Index into `detectors`."""
    interval_s: Floats
    count_veh: Floats
    occupancy_pct: Floats
    speed_km_h: Floats
    lanes: NDArray[np.uint8]
    """How many values of each `lane_` array are this reading's; 0 if lanes are not reported."""
    lane_count_veh: Floats
    lane_occupancy_pct: Floats
    lane_speed_km_h: Floats

    def encode(self) -> bytes:
        columns = {
            name: np.asarray(getattr(self, name), dtype).tobytes()
            for name, dtype in (_PER_READING | _PER_LANE).items()
        }
        payload: bytes = msgpack.packb({"detectors": self.detectors} | columns)
        return payload

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Raises ValueError if the payload is not a whole block."""
        try:
            fields = msgpack.unpackb(payload)
            columns: dict[str, Any] = {
                name: np.frombuffer(fields[name], dtype) for name, dtype in (_PER_READING | _PER_LANE).items()
            }
            block = cls(detectors=[str(name) for name in fields["detectors"]], **columns)
        except (KeyError, TypeError, msgpack.UnpackException) as error:
            raise ValueError("not a block of readings") from error
        if (
            any(len(columns[name]) != len(block.t) for name in _PER_READING)
            or any(len(columns[name]) != block.lanes.sum() for name in _PER_LANE)
            or (block.detector >= len(block.detectors)).any()
        ):
            raise ValueError("the columns of a block of readings do not match")
        return block

    def only(self, detectors: Collection[str]) -> Self:
        wanted = np.array([name in detectors for name in self.detectors], dtype=bool)[self.detector]
        lanes_wanted = np.repeat(wanted, self.lanes)
        columns = {name: getattr(self, name)[wanted] for name in _PER_READING}
        columns |= {name: getattr(self, name)[lanes_wanted] for name in _PER_LANE}
        return type(self)(detectors=self.detectors, **columns)

    def readings(self) -> Iterator[Reading]:
        lanes = self._measures("lane_")
        ends = np.cumsum(self.lanes, dtype=np.int64).tolist()
        start = 0
        for t, detector, interval, measures, end in zip(
            self.t.tolist(),
            self.detector.tolist(),
            self.interval_s.tolist(),
            self._measures(""),
            ends,
            strict=True,
        ):
            where = {"t": t, "detector": self.detectors[detector], "interval_s": interval}
            yield Reading.model_validate({**where, **measures, "lanes": lanes[start:end] or None})
            start = end

    def _measures(self, prefix: str) -> list[dict[str, float | None]]:
        columns = [getattr(self, prefix + measure) for measure in MEASURES]
        values = [np.where(np.isnan(column), np.array(None), column).tolist() for column in columns]
        return [
            {"count_veh": count, "occupancy_pct": occupancy, "speed_km_h": speed}
            for count, occupancy, speed in zip(*values, strict=True)
        ]
