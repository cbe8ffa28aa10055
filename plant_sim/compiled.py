"""Compiles the plant's inner loops with numba, and keeps the machine code between runs."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Indices = NDArray[np.int64]
Records = Any
"""An array of a structured dtype. Compiled code reads its fields as attributes."""
Record = Any

# numba notices a change only in the file of the function that it caches, so the files whose functions are
# compiled into those of others go into the cache's name.
_SHARED = ("interface.py", "junctions.py", "ramp_queue.py", "grid_road.py", "cell_road.py")
_SHARED_VERSION = zlib.crc32(b"".join((Path(__file__).parent / "roads" / n).read_bytes() for n in _SHARED))


def part(function: Function) -> Function:
    """For a function that only compiled code calls."""
    return cast(Function, numba.njit(error_model="numpy")(function))


def cached(function: Function) -> Function:
    """For a function that Python calls."""
    function.__qualname__ += f"_{_SHARED_VERSION:08x}"
    try:
        return cast(Function, numba.njit(error_model="numpy", cache=True)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return part(function)


def record_type(floats: str, integers: str = "") -> np.dtype[np.void]:
    """The dtype with these fields, each list separated by spaces."""
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])
