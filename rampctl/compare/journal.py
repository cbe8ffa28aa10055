"""The finished trials of a comparison that is under way, kept so that an interruption loses none.

The file has one JSON value a line: `{"version": 1}`, then `[fingerprint, result]` for each trial.
"""

import contextlib
import json
import logging
import time
from pathlib import Path
from typing import Any

from controller.laws.backstepping.kernel_store import cache_folder

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_HEADER = json.dumps({"version": FORMAT_VERSION})
_KEPT_S = 30 * 86400.0


class Journal:
    """Results by fingerprint. Without a `name`, or where no file can be written, they are only in memory."""

    def __init__(self, name: str | None) -> None:
        self._path = None if name is None else cache_folder() / "comparisons" / f"{name}.jsonl"
        self.results = _read(self._path) if self._path else {}
        self._resumed = bool(self.results)
        self._begun = False

    def add(self, fingerprint: str, result: Any) -> None:
        self.results[fingerprint] = result
        if self._path is None:
            return
        try:
            if not self._begun:
                self._begin(self._path)
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([fingerprint, result]) + "\n")
        except OSError as error:
            log.warning("%s: %s; if interrupted, this comparison starts again", self._path, error.strerror)
            self._path = None

    def _begin(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        for other in path.parent.glob("*.jsonl"):
            with contextlib.suppress(OSError):
                if other != path and other.stat().st_mtime < time.time() - _KEPT_S:
                    other.unlink()
        with path.open("a" if self._resumed else "w", encoding="utf-8") as file:
            # The interruption may have cut the last line short.
            file.write("\n" if self._resumed else f"{_HEADER}\n")
        self._begun = True

    def discard(self) -> None:
        """The comparison is complete."""
        if self._path:
            with contextlib.suppress(OSError):
                self._path.unlink()


def _read(path: Path) -> dict[str, Any]:
    """A damaged line is one trial to make again. Another version's trials have other fingerprints anyway."""
    try:
        header, *lines = path.read_text(encoding="utf-8", errors="replace").split("\n")
    except OSError:
        return {}
    results = {}
    for line in lines if header == _HEADER else ():
        with contextlib.suppress(ValueError, TypeError, RecursionError):
            fingerprint, result = json.loads(line)
            if result is None or isinstance(result, dict):
                results[fingerprint] = result
    return results
