"""How benchmarks report."""

import importlib
from collections.abc import Iterable, Sequence

Row = tuple[str, str, str, bool]
"""What was measured, the target, the result, and whether it meets the target."""


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def show(rows: Iterable[Row]) -> None:
    cells = ((*row[:3], "yes" if row[3] else "NO") for row in rows)
    print(markdown(("Measure", "Target", "Measured", "Met"), cells))


def measure(name: str) -> list[Row]:
    """The rows of the benchmark in the module of that name."""
    rows: list[Row] = importlib.import_module(f"benchmarks.speed.{name}").measure()
    return rows
