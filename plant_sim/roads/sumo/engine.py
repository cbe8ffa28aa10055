"""Loads, starts and stops SUMO inside this process, and keeps it off standard output."""

import io
import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import IO

from bridge.errors import InputError, RunError

try:
    # Importing prints advice about Parquet output, which is not used here.
    with redirect_stdout(io.StringIO()):
        import libsumo
        from sumo import SUMO_HOME
except ImportError as error:
    raise InputError(
        f'plant.model = "sumo" needs Eclipse SUMO, which could not be loaded ({error}). '
        'From a checkout of rampctl, run: pip install ".[sumo]"'
    ) from error

__all__ = ["FIXED_OPTIONS", "Engine", "libsumo", "netconvert"]

_STDOUT, _STDERR = 1, 2
_FAILURES = (libsumo.TraCIException, libsumo.FatalTraCIError)
# These override a user's configuration: a run is repeatable, and no vehicle leaves a jam except by driving.
FIXED_OPTIONS = {
    "random": "false",
    "time-to-teleport": "-1",
    "time-to-teleport.highways": "0",
    "time-to-teleport.disconnected": "-1",
    "max-depart-delay": "-1",
    "mesosim": "false",
    "verbose": "false",
    "no-step-log": "true",
    "no-warnings": "true",
}


def netconvert(folder: Path, arguments: list[str]) -> None:
    command = [str(Path(SUMO_HOME, "bin", "netconvert")), *arguments]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise RunError(f"SUMO's netconvert cannot be run: {error}; reinstall eclipse-sumo") from error
    if done.returncode:
        raise RunError(f"SUMO's netconvert could not build the road: {done.stderr.strip():.600}")


class Engine:
    """The one simulation that libsumo allows a process. Its output files go to `outputs`."""

    def __init__(
        self, config: Path | None, options: Mapping[str, str], outputs: Path, named: Path | None
    ) -> None:
        """`named` is the configuration as the user knows it, if it is theirs."""
        if libsumo.simulation.isLoaded():
            raise InputError("SUMO runs one road in a process; start a plant of its own for each SUMO site")
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # SUMO puts the prefix before each file's name, inside the folder that the configuration gives it.
        # Climbing to the root from there keeps it from overwriting the results of the user's own runs.
        prefix = "../" * 40 + outputs.relative_to(outputs.anchor).as_posix() + "/"
        options = {**options, "output-prefix": prefix, **FIXED_OPTIONS}
        if config is not None:
            options["configuration-file"] = str(config)
        try:
            with _diverted(self._log, _STDOUT, _STDERR):
                libsumo.start(["sumo", *(f"--{key}={value}" for key, value in options.items())])
        except _FAILURES as error:
            complaint = self._complaint(error)
            self.close()
            raise InputError(f"{named or config}: SUMO cannot load it: {complaint}") from error
        self.step: float = libsumo.simulation.getDeltaT()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Goes around calls that step the simulation, which reads its routes as it goes."""
        try:
            with _diverted(self._log, _STDOUT):
                yield
        except _FAILURES as error:
            raise RunError(f"SUMO stopped: {self._complaint(error)}") from error

    def close(self) -> None:
        if not self._log.closed:
            with self._log, _diverted(self._log, _STDOUT):
                libsumo.close()

    def _complaint(self, error: Exception) -> str:
        """SUMO often prints the cause and raises only "Process Error"."""
        self._log.seek(0)
        _, _, printed = self._log.read(65536).decode(errors="replace").partition("Error: ")
        return " ".join((printed or str(error)).replace("Error: ", "").split())[:600]


@contextmanager
def _diverted(log: IO[bytes], *descriptors: int) -> Iterator[None]:
    """SUMO is C++ and writes to the descriptors themselves, past `sys.stdout`."""
    with ExitStack() as undo:
        for descriptor in descriptors:
            saved = os.dup(descriptor)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, descriptor)
            os.dup2(log.fileno(), descriptor)
        yield
