"""Sorts more rows than fit in memory."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from bridge.arrays import Floats
from bridge.errors import InputError

RUN_BYTES = 32 * 2**20
# A merge holds up to one page of every run.
PAGE_BYTES = 64 * 2**10
BATCH_BYTES = 6 * 2**20
# Compression costs a tenth of the time, so it starts only once the disk space matters.
PLAIN_BYTES = 512 * 2**20
MAX_TIE_BYTES = 96 * 2**20


class _Page(NamedTuple):
    first_key: float
    offset: int
    stored_bytes: int
    rows: int
    width: int


class ExternalSort:
    """Rows of numbers, ordered by their first column. Sorted runs wait in a nameless file.

    Rows come out as wide as the widest, filled up with NaN.
    """

    def __init__(self, folder: Path) -> None:
        self.rows = 0
        self._folder = folder
        self._file: BinaryIO | None = None
        self.width = 0
        self._waiting: list[Floats] = []
        self._waiting_bytes = 0
        self._pages: list[_Page] = []
        self._codec = pa.Codec("lz4_raw")

    def add(self, rows: Floats) -> None:
        if len(rows):
            self.rows += len(rows)
            self.width = max(self.width, rows.shape[1])
            self._waiting.append(rows)
            self._waiting_bytes += rows.nbytes
        if self._waiting_bytes >= RUN_BYTES:
            self._spill()

    def batches(self, put_back: Sequence[Floats] = ()) -> Iterator[Floats]:
        """In order, and rows of equal key are never parted. It may be called again.

        Each batch begins with the rows of the one before it that the reader has then left in `put_back`.
        """
        self._spill()
        pages = sorted(self._pages)
        pool: list[Floats] = []
        fresh = 0
        for index, page in enumerate(pages):
            pool.append(self._load(page))
            fresh += pool[-1].nbytes
            bound = pages[index + 1].first_key if index + 1 < len(pages) else np.inf
            if fresh < BATCH_BYTES and bound < np.inf:
                continue
            # No page still on the disk holds a key below the bound.
            cuts = [int(np.searchsorted(part[:, 0], bound)) for part in pool]
            ready = np.concatenate([*put_back, *(part[:cut] for part, cut in zip(pool, cuts, strict=True))])
            pool = [part[cut:] for part, cut in zip(pool, cuts, strict=True) if cut < len(part)]
            fresh = 0
            if sum(part.nbytes for part in pool if part[-1, 0] == bound) > MAX_TIE_BYTES:
                raise InputError("far too many rows share one time stamp or vehicle; is that column ruined?")
            if len(ready):
                yield _sorted(ready)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _spill(self) -> None:
        if not self._waiting:
            return
        runs, self._waiting, self._waiting_bytes = self._waiting, [], 0
        if not _is_sorted(np.concatenate([rows[:, :1] for rows in runs])):
            runs = [np.concatenate([_widened(rows, self.width) for rows in runs])]
            runs = [_sorted(runs[0])]
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._file.seek(0, 2)
        step = max(PAGE_BYTES // (8 * self.width), 1)
        for page in (rows[start : start + step] for rows in runs for start in range(0, len(rows), step)):
            offset, stored = self._file.tell(), pa.py_buffer(np.ascontiguousarray(page))
            if offset >= PLAIN_BYTES:
                stored = self._codec.compress(stored)
            self._pages.append(_Page(float(page[0, 0]), offset, len(stored), *page.shape))
            self._file.write(stored)

    def _load(self, page: _Page) -> Floats:
        assert self._file is not None
        self._file.seek(page.offset)
        raw = self._file.read(page.stored_bytes)
        if page.offset >= PLAIN_BYTES:
            raw = self._codec.decompress(raw, page.rows * page.width * 8, asbytes=True)
        return _widened(np.frombuffer(raw).reshape(page.rows, page.width), self.width)


def _widened(rows: Floats, width: int) -> Floats:
    lacking = width - rows.shape[1]
    return np.hstack([rows, np.full((len(rows), lacking), np.nan)]) if lacking else rows


def _is_sorted(rows: Floats) -> bool:
    return bool((np.diff(rows[:, 0]) >= 0).all())


def _sorted(rows: Floats) -> Floats:
    return rows if _is_sorted(rows) else rows.take(np.argsort(rows[:, 0], kind="stable"), axis=0)
