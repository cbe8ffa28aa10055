"""A name for a trial that changes whenever its result could."""

import hashlib
import importlib.util
import json
import pickle
import re
import secrets
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from controller.laws.loading import load_law
from controller.laws.registry import is_built_in
from rampctl.compare.trials import Trial

_PACKAGES = ("bridge", "controller", "plant_sim", "rampctl")
# cloudpickle gives a class that it sends as code a random id in each process.
_CLASS_ID = re.compile(rb"\x8c\x20[0-9a-f]{32}")


class Fingerprints:
    """Covers the settings, the files that they name, rampctl's own code, and a user's law and measure.

    Code and files are looked at once, so make a new one for each comparison.
    """

    def __init__(self) -> None:
        self._of_code: dict[object, str] = {}
        self._of_file = cache(_file_stamp)

    def of(self, trial: Trial) -> str:
        table, name = trial.site.to_table(), trial.site.control.law
        law = trial.law or (None if is_built_in(name) else name)
        parts = [
            trial.release,
            _own_code(),
            table,
            [self._of_file(text) for text in _texts(table["plant"]) if "/" in text or "\\" in text],
            trial.learning_seeds,
            self._code(law),
            self._code(trial.measure),
        ]
        return _digest([json.dumps(parts, sort_keys=True).encode()])

    def of_all(self, trials: Iterable[Trial]) -> str:
        return _digest(self.of(trial).encode() for trial in trials)

    def _code(self, code: object) -> str:
        key = code if isinstance(code, str) else id(code)
        if code is not None and key not in self._of_code:
            self._of_code[key] = _users_code(load_law(code) if isinstance(code, str) else code)
        return self._of_code.get(key, "")


@cache
def _own_code() -> str:
    """A checkout changes without a new release number."""
    specs = filter(None, map(importlib.util.find_spec, _PACKAGES))
    folders = [Path(spec.origin).parent for spec in specs if spec.origin]
    return _digest(path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py")))


def _users_code(code: object) -> str:
    """The object with what it refers to, its module's file, and the loaded modules beside that file."""
    try:
        parts = [_CLASS_ID.sub(b"", cloudpickle.dumps(code))]
    except (pickle.PicklingError, TypeError):
        # Nothing shows whether it has changed, so no earlier result is taken for it.
        return secrets.token_hex()
    module = getattr(code, "__module__", "__main__")
    if module != "__main__" and (file := getattr(sys.modules.get(module), "__file__", None)):
        loaded = {getattr(each, "__dict__", {}).get("__file__") for each in list(sys.modules.values())}
        beside = [path for path in sorted(Path(file).parent.glob("*.py")) if str(path) in loaded]
        parts += map(Path.read_bytes, beside)
    return _digest(parts)


def _file_stamp(text: str) -> tuple[int, int] | None:
    try:
        found = Path(text).stat() if Path(text).is_absolute() else None
    except (OSError, ValueError):
        return None
    return found and (found.st_size, found.st_mtime_ns)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict) or (isinstance(value, list) and value and not isinstance(value[0], list)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(hashlib.sha256(part).digest())
    return digest.hexdigest()[:32]
