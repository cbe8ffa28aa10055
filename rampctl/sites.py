"""Finds a site by its path or by the name of a packaged example."""

import json
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from pathlib import Path

from bridge.errors import InputError
from bridge.site import Site, load_site, site_from_table
from controller.laws.registry import with_law_settings

EXAMPLES = Path(__file__).parent / "examples"

Settings = Mapping[str, object] | Iterable[str]


def example_names() -> list[str]:
    """The packaged sites, which `open_site` opens by name.

    >>> "rush-hour" in example_names()
    True
    """
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def site_path(name: str | Path) -> Path:
    """A file wins over an example of the same name; a folder, such as a run's, does not."""
    path = Path(name)
    try:
        is_file, exists = path.is_file(), path.exists()
    except OSError as error:
        raise InputError(f"{name!s:.100}: {error.strerror}") from error
    if not is_file and str(name) in example_names():
        return EXAMPLES / f"{name}.toml"
    if not exists:
        raise InputError(f"{name}: no such file or example; the examples are {', '.join(example_names())}")
    return path


def open_site(name: str | Path, settings: Settings = ()) -> Site:
    """Reads a site or corridor file. Raises InputError, naming the key, if it cannot be used.

    Args:
        name: the file's path, or the name of a packaged example.
        settings: keys to change, as a dict or as `"key=value"` strings. A quantity is a string with its
            unit, as in the file. None restores a key's default.

    Returns:
        The site, which cannot be changed. Its values are in SI units: m, s, m/s, veh/m and veh/s.

    >>> open_site("rush-hour", {"plant.delay": "2 min", "plant.seed": 7}).plant.delay
    120.0
    """
    path = site_path(name)
    return with_law_settings(load_site(path, setting_texts(settings)), str(path))


def changed(site: Site, settings: Iterable[str]) -> Site:
    """The site with each `key=value` applied, and checked again."""
    return with_law_settings(site_from_table(site.to_table(), settings, source=site.id))


def setting_texts(settings: Settings) -> tuple[str, ...]:
    """As `--set` takes them. A dict inside a dict changes only the keys that it names."""
    if not isinstance(settings, Mapping):
        return (settings,) if isinstance(settings, str) else tuple(settings)
    texts: list[str] = []
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            texts += (f"{key}.{inner}" for inner in setting_texts(value))
        elif value is None or isinstance(value, str | Path):
            texts.append(f"{key}={value}")
        else:
            texts.append(f"{key}={_toml(key, value)}")
    return tuple(texts)


def _toml(key: str, value: object) -> str:
    if isinstance(value, bool | str | Path):
        return json.dumps(value, default=str, ensure_ascii=False)
    if isinstance(value, Real):
        return repr(int(value) if isinstance(value, Integral) else float(value))
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{json.dumps(str(name))} = {_toml(key, value[name])}" for name in value) + "}"
    if isinstance(value, Iterable):
        return "[" + ", ".join(_toml(key, item) for item in value) + "]"
    raise InputError(f"{key}: {value!r:.60} cannot be a setting; give text, a number, a list or a dict")
