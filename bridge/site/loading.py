"""Reads a site file and applies `--set key=value` to it."""

import copy
import logging
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bridge.errors import InputError
from bridge.site.fields import Origin
from bridge.site.model import FORMAT_VERSION, Site
from bridge.site.validation import describe
from bridge.text import read_text

log = logging.getLogger(__name__)

MAX_BYTES = 256 * 1024
MAX_DEPTH = 8
_DEEP_KEY = re.compile(rf"""^[ \t\[]*(?:(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*\.[ \t]*){{{MAX_DEPTH}}}""", re.M)


def load_site(path: Path | str, settings: Iterable[str] = ()) -> Site:
    """The site in the file at `path`, with each `key=value` of `settings` applied."""
    path = Path(path)
    site = site_from_table(read_toml(path), settings, source=str(path), folder=path.parent)
    for warning in site.warnings:
        log.warning("%s: warning: %s", path, warning)
    return site


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables, with keys in lower case."""
    text = read_text(path, MAX_BYTES)
    too_deep = InputError(f"{path}: nested more than {MAX_DEPTH} deep; is it the right file?")
    # tomllib takes quadratic time and memory over a long dotted key.
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        table: dict[str, Any] = _lower_keys(tomllib.loads(text), str(path), MAX_DEPTH)
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f'{path}: not valid TOML: {error}. Text and quantities go in straight quotes: length = "1 km"'
        ) from error
    return table


def site_from_table(
    table: dict[str, Any], settings: Iterable[str] = (), *, source: str = "site", folder: Path = Path()
) -> Site:
    """The site that `table` describes. Errors name `source`; relative paths start at `folder`."""
    table = copy.deepcopy(table)
    settings = tuple(settings)
    for setting in settings:
        apply_setting(table, setting)
    version = table.get("version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{source}: version {version} is newer than this rampctl reads; upgrade rampctl")
    try:
        return Site.model_validate(table, context=Origin(folder, settings))
    except ValidationError as error:
        raise InputError(describe(error, Site, f"{source} (with --set)" if settings else source)) from None


def apply_setting(table: dict[str, Any], setting: str) -> None:
    """Sets a dotted key. A list is entered by index or by `id`; the value `none` restores the default."""
    key, equals, text = setting.partition("=")
    parts = [part.strip() for part in key.split(".")]
    if not equals or not all(parts) or len(parts) > MAX_DEPTH:
        raise InputError(f'--set {setting!r:.80}: write key=value, such as control.delay="100 s"')
    holder: Any = table
    for part in parts[:-1]:
        slot = _slot(holder, part, key)
        holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    last: Any = _slot(holder, parts[-1], key)
    if text.strip().lower() != "none":
        holder[last] = _value(text.strip())
    elif isinstance(holder, list) or last in holder:
        del holder[last]


def _slot(holder: object, part: str, key: str) -> str | int:
    if isinstance(holder, dict):
        return part.lower()
    if not isinstance(holder, list):
        raise InputError(f"--set {key}: what comes before {part!r} is a single value, not a table")
    for index, entry in enumerate(holder):
        if isinstance(entry, dict) and str(entry.get("id")) == part:
            return index
    if part in map(str, range(len(holder))):
        return int(part)
    raise InputError(f"--set {key}: no entry {part!r}; give an id, or an index below {len(holder)}")


def _value(text: str) -> object:
    """A TOML value if it is one; otherwise the text, since the shell has eaten the quotes."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return _lower_keys(value, "--set", MAX_DEPTH)


def _lower_keys(value: Any, source: str, depth: int) -> Any:
    if depth < 0:
        raise InputError(f"{source}: nested more than {MAX_DEPTH} deep")
    if isinstance(value, list):
        return [_lower_keys(item, source, depth - 1) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        if key.lower() in table:
            raise InputError(f"{source}: the key {key!r} is given twice, in different cases; keep one")
        table[key.lower()] = _lower_keys(item, source, depth - 1)
    return table
