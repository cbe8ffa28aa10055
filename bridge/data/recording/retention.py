"""Deletes the oldest parts of a recording that has grown past its limits."""

import contextlib
import math
import time
from pathlib import Path
from typing import NamedTuple

from bridge.data.recording.format import part_paths
from bridge.data.recording.records import read_head
from bridge.errors import InputError

_DAY = 86400.0


class Retention(NamedTuple):
    """How much of a recording to keep, beside the part that is being written."""

    seconds: float = math.inf
    size: float = math.inf
    """In bytes."""

    @property
    def part_seconds(self) -> float:
        """A part is ended at this age, since only whole parts are deleted."""
        return math.inf if math.isinf(self.seconds) else min(self.seconds, _DAY)

    def prune(self, first: Path, recording: str) -> None:
        """Call it between parts. A file that is not provably a part of `recording` is left alone."""
        kept, now = 0, time.time()
        for path in reversed(part_paths(first).values()):
            with contextlib.suppress(OSError, InputError):
                stat = path.stat()
                kept += stat.st_size
                is_over = kept > self.size or now - stat.st_mtime > self.seconds
                if is_over and read_head(path).recording == recording:
                    path.unlink()
