"""Shows SUMO only paths that it reads as they are written."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bridge.errors import InputError, RunError

# In a path SUMO takes a colon for a host's port, a comma for a list, %20 for a space and ${NAME} for a
# variable. In the folder for its output it also puts the time of day in place of TIME.
_MISREAD = re.compile(r"TIME|[:,;%$]")


def misread_part(path: Path) -> str | None:
    found = _MISREAD.search(path.relative_to(path.anchor).as_posix())
    return found[0] if found else None


@contextmanager
def working_folder(keep: Path | None) -> Iterator[Path]:
    """Where the built network and SUMO's own output go. At the end its files are moved to `keep`."""
    if keep is not None:
        _make_empty(keep)
    with tempfile.TemporaryDirectory(prefix="rampctl-sumo-") as name:
        if part := misread_part(Path(name)):
            raise InputError(
                f"SUMO misreads the {part!r} in the temporary folder {name}; set TMPDIR to another"
            )
        folder = Path(name, "run")
        folder.mkdir()
        yield folder
        if keep is not None:
            try:
                shutil.copytree(folder, keep, dirs_exist_ok=True)
            except OSError as error:
                raise RunError(
                    f"plant.sumo.keep: SUMO's files cannot be written to {keep}: {error}"
                ) from error


def readable(folder: Path, scratch: Path) -> Path:
    """The folder itself, or a link to it in `scratch` if SUMO would misread its name."""
    if not (part := misread_part(folder)):
        return folder
    link = scratch / "network"
    try:
        link.symlink_to(folder, target_is_directory=True)
    except OSError as error:
        raise InputError(f"plant.sumo.config: SUMO misreads the {part!r} in {folder}; rename it") from error
    return link


def _make_empty(keep: Path) -> None:
    try:
        keep.mkdir(parents=True, exist_ok=True)
        if any(keep.iterdir()):
            raise InputError(f"plant.sumo.keep: {keep} is not empty; name a new folder")
    except OSError as error:
        raise InputError(f"plant.sumo.keep: {keep}: {error.strerror}") from error
