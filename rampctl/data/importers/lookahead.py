"""Overlaps two stages of an import. Parsing and compression let go of the interpreter, so a thread helps."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")


def one_ahead(items: Iterator[_Item]) -> Generator[_Item, None, None]:
    """The same items, none of them None, each made while the one before it is being used."""

    def fetch() -> _Item | None:
        return next(items, None)

    with ThreadPoolExecutor(max_workers=1) as thread:
        coming = thread.submit(fetch)
        while (item := coming.result()) is not None:
            coming = thread.submit(fetch)
            yield item
