"""Finds a user's law from its name: `file.py:Class`, `package.module:Class`, or an entry point's."""

import hashlib
import importlib
import importlib.util
import inspect
import math
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from bridge.errors import InputError
from controller.laws.interface import Tunable
from controller.laws.own import Law

ENTRY_POINTS = "rampctl.laws"


def installed_laws() -> dict[str, str]:
    """The `module:Class` behind each entry point's name. No code is loaded."""
    # Slow to import, and most sites name a built-in law.
    from importlib.metadata import entry_points

    return {
        point.name.lower().replace("_", "-"): f"{point.module}:{point.attr}"
        for point in entry_points(group=ENTRY_POINTS)
    }


def load_law(name: str) -> type[Law]:
    """Runs the user's code. Raises InputError, with the place in that code if the fault is there."""
    source, _, class_name = (name if ":" in name else installed_laws()[name]).rpartition(":")
    try:
        found: Any = _module_in(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except OSError as error:
        raise InputError(f"control.law: {error.filename or source}: {error.strerror}") from error
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InputError(f"control.law: {source} cannot be loaded: {_described(error)}") from error
    for part in class_name.split("."):
        if not hasattr(found, part):
            raise InputError(f"control.law: {source} has no {class_name!r}")
        found = getattr(found, part)
    if not (isinstance(found, type) and issubclass(found, Law)):
        raise InputError(f"control.law: {class_name} in {source} is not a class derived from rampctl.Law")
    return found


def build_law(law: type[Law], parameters: dict[str, Any]) -> Law:
    """Keys of the site file have lost their case, so they are matched with the arguments in any case."""
    names = {name.lower(): name for name in inspect.signature(law).parameters}
    try:
        return law(**{names.get(key, key): value for key, value in parameters.items()})
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise InputError(
            f"control.parameters: {law.__name__} cannot be built: {_described(error)}"
        ) from error


def own_tunables(law: type[Law], parameters: dict[str, Any]) -> list[Tunable]:
    """Each starts from the site's value, else the constructor's default, else the middle of its range."""
    arguments, found = inspect.signature(law).parameters, []
    for name, limits in law.tunable.items():
        try:
            low, high = map(float, limits)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{law.__name__}.tunable[{name!r}] is {limits!r:.60}; give (lowest, highest)")
        start = parameters.get(name.lower(), arguments[name].default if name in arguments else None)
        start = min(max(start, low), high) if isinstance(start, int | float) else (low + high) / 2
        step = (high / low) ** 0.25 if low > 0 else 2.0
        found.append(Tunable(f"control.parameters.{name.lower()}", low, start, high, step=step))
    return found


def _module_in(path: Path) -> ModuleType:
    """A file is run once for each content that it has, so a reload takes up an edit."""
    source = path.read_bytes()
    name = f"rampctl_law_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        # As when Python runs a script, the file may import those beside it.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _described(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    theirs = [frame for frame in frames if "importlib" not in frame.filename]
    place = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"
