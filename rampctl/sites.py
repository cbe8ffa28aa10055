"""Finds a site by its path or by the name of a packaged example."""

from collections.abc import Iterable
from pathlib import Path

from bridge.errors import InputError
from bridge.site import Site, load_site
from controller.laws.registry import with_law_settings

EXAMPLES = Path(__file__).parent / "examples"


def example_names() -> list[str]:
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


def open_site(name: str | Path, settings: Iterable[str] = ()) -> Site:
    """The site at a path or with an example's name, with each `key=value` of `settings` applied."""
    path = site_path(name)
    return with_law_settings(load_site(path, settings), str(path))
