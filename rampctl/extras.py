"""Optional libraries, and what to say when one is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from bridge.errors import InputError


class MissingExtraError(InputError, ImportError):
    """The command line shows it as bad input; a program can catch it as a failed import."""


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Goes around the import of a library that only `rampctl[extra]` installs."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(f"{feature} needs {error.name}: pip install 'rampctl[{extra}]'") from error
