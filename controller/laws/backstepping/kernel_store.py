"""Kernel files: a cache on disk, keyed by everything that the kernels depend on.

A file is one line of JSON (format, version, design, checksum) and then the table as little-endian doubles.
"""

import hashlib
import json
import logging
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from controller.laws.backstepping.design import Design
from controller.laws.backstepping.kernels import Kernels

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MAX_BYTES = 64 * 2**20


def cache_folder() -> Path:
    if chosen := os.environ.get("RAMPCTL_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rampctl"


def kernel_path(design: Design) -> Path:
    key = hashlib.sha256(json.dumps(asdict(design)).encode()).hexdigest()[:20]
    return cache_folder() / f"{key}.kernels"


def stored_kernels(design: Design) -> Kernels:
    """The design's kernels, rebuilt if their file is missing, stale or damaged."""
    path = kernel_path(design)
    kernels = read_kernels(path, design)
    if kernels is None:
        kernels = design.solve()
        try:
            write_kernels(path, design, kernels)
        except OSError as error:
            log.warning("the kernels are not stored in %s: %s", path.parent, error.strerror)
    return kernels


def read_kernels(path: Path, design: Design) -> Kernels | None:
    """None unless the file holds exactly this design's kernels."""
    try:
        with path.open("rb") as file:
            header, _, body = file.read(_MAX_BYTES).partition(b"\n")
    except OSError:
        return None
    if header != _header(design, body):
        log.warning("%s is stale or damaged; rebuilding it", path)
        return None
    return Kernels(design.model, design.cancel, np.frombuffer(body, "<f8").reshape(4, -1).copy())


def write_kernels(path: Path, design: Design, kernels: Kernels) -> None:
    body = kernels.table.astype("<f8").tobytes()
    path.parent.mkdir(parents=True, exist_ok=True)
    # Another process may be reading the file, so it appears whole or not at all.
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        draft.write_bytes(_header(design, body) + b"\n" + body)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _header(design: Design, body: bytes) -> bytes:
    checksum = hashlib.sha256(body).hexdigest()
    content = {"format": "rampctl-kernels", "version": FORMAT_VERSION, **asdict(design), "sha256": checksum}
    return json.dumps(content).encode()
