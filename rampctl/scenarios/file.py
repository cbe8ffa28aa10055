"""The scenario file, and where scenarios are found."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, ValidationError

from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.site.events import PlantEvent
from bridge.site.fields import Section
from bridge.site.loading import read_toml
from bridge.site.validation import describe
from bridge.units import DURATION
from controller.laws.registry import with_law_settings
from rampctl.scenarios.expectations import KINDS
from rampctl.scenarios.expectations.interface import Expectation
from rampctl.sites import EXAMPLES, example_names, open_site

FORMAT_VERSION = 1
SUITE = Path(__file__).parent / "suite"

Table = TypeVar("Table", bound=Section)


@dataclass(frozen=True)
class Scenario:
    """A site, its faults, and what must hold all the same."""

    name: str
    """The file's, without `.toml`."""
    description: str
    site: Site
    """With the scenario's changes and events."""
    expectations: tuple[Expectation, ...]


class _File(Section):
    version: Literal[1] = 1
    description: Annotated[str, Field(max_length=1000)] = ""
    site: Annotated[str, Field(min_length=1, max_length=4096)]
    set: dict[str, Any] = Field(default_factory=dict)
    events: Annotated[list[PlantEvent], Field(max_length=1000)] = Field(default_factory=list)
    expect: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=200)]


def find_scenarios(names: Sequence[str] = ()) -> list[Path]:
    """Files, the files in folders, and shipped scenarios by name; with no name, the shipped suite."""
    shipped = {path.stem: path for path in sorted(SUITE.glob("*.toml"))}
    found: dict[str, Path] = {}
    for name in names:
        for path in _files_named(name, shipped):
            # Each gets a folder of its name, and some file systems ignore case.
            if not found.setdefault(path.stem.lower(), path).samefile(path):
                raise InputError(f"{path}: has the name of {found[path.stem.lower()]}; rename one of them")
    return list((found or shipped).values())


def _files_named(name: str, shipped: dict[str, Path]) -> list[Path]:
    path = Path(name)
    try:
        if name in shipped and not path.is_file():
            return [shipped[name]]
        if not path.exists():
            raise InputError(f"{name}: no such file or scenario; the shipped ones are {', '.join(shipped)}")
        if not path.is_dir():
            return [path]
        files = sorted(each for each in path.glob("[!.]*.[tT][oO][mM][lL]") if each.is_file())
    except OSError as error:
        raise InputError(f"{name:.100}: {error.strerror}") from error
    # A folder may hold the sites of its scenarios too.
    if scenarios := [file for file in files if "road" not in read_toml(file)]:
        return scenarios
    raise InputError(f"{name}: holds no scenario (.toml) files")


def load_scenario(path: Path, settings: Iterable[str] = ()) -> Scenario:
    """The scenario at `path`; each `key=value` of `settings` changes its site, after its own `[set]`."""
    table = read_toml(path)
    if isinstance(version := table.get("version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: version {version} is newer than this rampctl reads; upgrade rampctl")
    if "road" in table:
        raise InputError(f'{path}: is a site; a scenario names one (site = "{path.name}") and has [[expect]]')
    if not path.stem.strip(".") or not path.stem.isprintable():
        raise InputError(f"{str(path)!r}: a run folder cannot have this name; rename the file")
    file = _validated(_File, table, str(path))
    site = _site_of(file, path, settings)
    if math.isinf(site.plant.duration):
        raise InputError(f'{path}: plant.duration: a test must end; set one, such as "20 min"')
    for index, event in enumerate(file.events):
        if event.at >= site.plant.duration:
            end = DURATION.show(site.plant.duration)
            raise InputError(f"{path}: events.{index}: the run ends first, at {end}; lengthen plant.duration")
    expectations = (_expectation(each, site, f"{path}: expect.{n}") for n, each in enumerate(file.expect))
    return Scenario(path.stem, " ".join(file.description.split()), site, tuple(expectations))


def _validated(model: type[Table], table: dict[str, Any], source: str) -> Table:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise InputError(describe(error, model, source)) from None


def _site_of(file: _File, path: Path, settings: Iterable[str]) -> Site:
    beside = path.parent / file.site.replace("\\", "/")
    is_example = file.site.lower() in example_names() and not beside.is_file()
    try:
        table = open_site(EXAMPLES / f"{file.site.lower()}.toml" if is_example else beside).to_table()
    except InputError as error:
        raise InputError(f"{path}: site: {error}") from None
    _change(table, file.set, f"{path}: set")
    plant = table.setdefault("plant", {})
    if isinstance(plant, dict) and isinstance(plant.setdefault("events", []), list):
        plant["events"][:0] = [event.model_dump(mode="json", exclude_none=True) for event in file.events]
    return with_law_settings(
        site_from_table(table, settings, source=str(path), folder=path.parent), str(path)
    )


def _change(holder: dict[str, Any], changes: dict[str, Any], place: str) -> None:
    """Tables are merged, lists are entered by id, "none" restores a default; the rest is replaced."""
    for key, value in changes.items():
        old = holder.get(key)
        if isinstance(value, dict) and isinstance(old, list):
            by_id = {each["id"].lower(): each for each in old if isinstance(each, dict) and "id" in each}
            if unknown := [name for name in value if name not in by_id or not isinstance(value[name], dict)]:
                raise InputError(
                    f"{place}.{key}: {unknown[0]!r}: write ID.KEY; the ids are {', '.join(by_id) or 'none'}"
                )
            _change(by_id, value, place)
        elif isinstance(value, dict) and isinstance(old, dict):
            _change(old, value, f"{place}.{key}")
        elif value == "none":
            holder.pop(key, None)
        else:
            holder[key] = value


def _expectation(table: dict[str, Any], site: Site, source: str) -> Expectation:
    kind = str(table.get("kind", "")).strip().lower().replace("_", "-")
    if kind not in KINDS:
        raise InputError(f"{source}: kind: {kind!r:.60} is not one; use {', '.join(KINDS)}")
    expectation = _validated(KINDS[kind], {**table, "kind": kind}, source)
    if fault := expectation.fault(site):
        raise InputError(f"{source}: {fault}")
    return expectation
