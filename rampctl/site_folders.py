"""The site files that a service was given: files, examples, and folders of files."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from bridge.errors import InputError
from bridge.protocol.topics import ramps_of
from bridge.site import load_site
from bridge.site.fields import NAME_PATTERN
from rampctl.sites import example_names, site_path


def site_files(names: Iterable[str]) -> list[Path]:
    """A folder stands for the `.toml` files in it, hidden ones aside."""
    found: list[Path] = []
    for name in names:
        path = site_path(name)
        found += _files_in(path) if path.is_dir() else [path]
    return list(dict.fromkeys(found))


def site_id_of(name: str) -> str:
    """For a command that addresses a running site: its id, or else its site file."""
    if os.path.isfile(name):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return load_site(name).id
    if not re.fullmatch(NAME_PATTERN, name) or name.lower().endswith(".toml"):
        raise InputError(f"{name!r:.100} is neither a site's id nor a site file")
    return name


def known_ramps(names: Iterable[str]) -> dict[str, list[str]]:
    """The ramps of each corridor that is named by its file or as an example. An id alone does not tell."""
    files = (name for name in names if os.path.isfile(name) or name in example_names())  # noqa: PTH113
    return ramps_of(load_site(site_path(name)) for name in files)


def _files_in(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from error
    files = [path for path in paths if path.suffix.lower() == ".toml" and not path.name.startswith(".")]
    if not files:
        raise InputError(f"{folder}: holds no site file; their names must end in .toml")
    return files
