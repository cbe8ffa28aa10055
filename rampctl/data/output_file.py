"""Writes a file whole or not at all, and over nothing without leave."""

import contextlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from bridge.errors import InputError, RunError


@contextlib.contextmanager
def whole_file(out: Path, *, force: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """A path to write to, in a scratch folder beside `out`. It becomes `out` if the block succeeds."""
    try:
        if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
            raise InputError(f"{out} is one of the files being read; choose another name for the output")
        _check_free(out, force)
        if in_the_way := next((path for path in out.parents if path.is_file()), None):
            raise InputError(f"{out}: cannot be written: {in_the_way} is a file, not a folder")
        out.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".rampctl-", dir=out.parent)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    with _unwinding_on_sigterm(), scratch as folder:
        try:
            yield Path(folder, out.name)
            _check_free(out, force)
            Path(folder, out.name).replace(out)
        except OSError as error:
            raise RunError(f"{out} was not written: {error.strerror or error}") from error


def _check_free(out: Path, force: bool) -> None:
    if out.exists() and not out.is_file():
        raise InputError(f"{out} is a folder or a device; name a file")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} already exists; choose another name or give --force")


@contextlib.contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """By default that signal ends the process on the spot, which would leave the scratch folder behind."""
    is_default = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if not is_default or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
