"""The `rampctl` entry point. Command modules import what is slow inside their functions."""

import importlib
import io
import os
import sys
from typing import Annotated

import typer

from bridge.errors import InputError, RunError
from bridge.version import __version__

# Each command is the function `command` in this module of `rampctl.cli`.
COMMANDS = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "kernels": "kernels",
    "simulate": "simulate",
    "compare": "compare",
    "broker": "broker",
    "controller": "controller",
    "plant": "plant",
    "gateway": "gateway",
    "watch": "watch",
    "override": "override",
    "dashboard": "dashboard",
    "record": "record",
    "replay": "replay",
    "export": "export",
    "import": "import_",
    "calibrate": "calibrate",
    "learn": "learn",
    "test": "test",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rampctl {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Delay-compensated freeway ramp metering, and a simulated road to test it on.

    Start with `rampctl demo`. Nothing here is certified for a public road.
    """


def build_app(names: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in names:
        app.command(name)(importlib.import_module(f"rampctl.cli.{COMMANDS[name]}").command)
    return app


def main() -> None:
    # The matrices are small: threads only add latency, and could change the order of a sum between runs.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Units such as veh·h, and users' own text, must not stop a command whose output is not UTF-8.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    asked = [word for word in sys.argv[1:2] if word in COMMANDS]
    try:
        build_app(asked or list(COMMANDS))(prog_name="rampctl")
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
        _report_in_json(str(error), status)
        sys.exit(status)
    except SystemExit as leaving:
        # typer has shown a mistake in the options, and is leaving from its handler.
        if leaving.code == 2 and (describe := getattr(leaving.__context__, "format_message", None)):
            _report_in_json(describe(), 2)
        raise
    except Exception as error:
        # Such as a fault in a user's law, whose traceback is what they need.
        _report_in_json(f"{type(error).__name__}: {error}", 1)
        raise


def _report_in_json(error: str, status: int) -> None:
    """With `--json` there is one object on standard output, however the command ends."""
    if "--json" in sys.argv[1:]:
        from rampctl.cli.output import print_json, results

        if not results.has_json:
            print_json({"error": error, "exit_status": status})
