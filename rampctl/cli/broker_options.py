"""The options that say where the broker is and how to log in to it, and others that the services share."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.errors import InputError

if TYPE_CHECKING:
    from bridge.data.recording import Retention

DEFAULT_URL = "mqtt://127.0.0.1:1883"
URL_VARIABLE = "RAMPCTL_BROKER"

SiteNames = Annotated[
    list[str],
    typer.Argument(metavar="SITE", help="Site files, folders of them, or names of packaged examples."),
]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line.")]
KeepDays = Annotated[
    float | None, typer.Option(metavar="N", help="Delete parts of the recording that are older than this.")
]
KeepMb = Annotated[
    float | None, typer.Option(metavar="N", help="Delete the recording's oldest parts beyond this size.")
]


def retention(days: float | None, megabytes: float | None) -> "Retention | None":
    """None, to keep everything, unless a limit is given."""
    if days is None and megabytes is None:
        return None
    from bridge.data.recording import Retention

    for option, value in (("--keep-days", days), ("--keep-mb", megabytes)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} {value:g}: give a number above 0")
    return Retention((days or math.inf) * 86400, (megabytes or math.inf) * 2**20)


def _option(name: str, kind: type, metavar: str, text: str) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}", metavar=metavar, envvar=f"RAMPCTL_{name.upper()}", help=text
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )


_OPTIONS = (
    _option(
        "broker", str, "URL", f"mqtt://HOST:PORT, or mqtts:// for TLS. `rampctl broker` is {DEFAULT_URL}."
    ),
    _option("username", str, "NAME", "The user to log in to the broker as."),
    _option("password_file", Path, "FILE", "Holds the password; or set RAMPCTL_PASSWORD."),
    _option("ca_file", Path, "FILE", "The authority that signed the broker's certificate (PEM)."),
    _option("cert_file", Path, "FILE", "This client's certificate (PEM)."),
    _option("key_file", Path, "FILE", "The private key of --cert-file (PEM)."),
)
LOGIN_VARIABLES = {option.name: f"RAMPCTL_{option.name.upper()}" for option in _OPTIONS[1:]}


def with_broker(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the broker options, and passes it their outcome as its parameter `broker`.

    Declared as `*, broker: "Broker"`, it is the embedded broker's address unless the user names another.
    Declared as `broker: "Broker | None" = None`, it is None unless --broker is on the command line: for
    a command that works without a broker, and must not reach one just because RAMPCTL_BROKER is set.
    """
    parameters = dict(inspect.signature(command).parameters)
    optional = parameters.pop("broker").default is None
    options = list(_OPTIONS)
    if optional:
        typed_only = typer.Option("--broker", metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
        options[0] = options[0].replace(annotation=Annotated[str | None, typed_only])

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        from bridge.mqtt.address import broker_at

        url, *login = (arguments.pop(option.name) for option in options)
        if url is None and optional:
            return command(**arguments, broker=None)
        broker = broker_at(
            DEFAULT_URL if url is None else url, **dict(zip(LOGIN_VARIABLES, login, strict=True))
        )
        return command(**arguments, broker=broker)

    everything = [*parameters.values(), *options]
    wrapper.__signature__ = inspect.Signature(everything)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in everything}
    return wrapper
