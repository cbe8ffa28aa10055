"""How benchmarks report."""

from collections.abc import Iterable, Sequence

Row = tuple[str, str, str, bool]
"""What was measured, the target, the result, and whether it meets the target."""


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def show(rows: Iterable[Row]) -> None:
    cells = ((*row[:3], "yes" if row[3] else "NO") for row in rows)
    print(markdown(("Measure", "Target", "Measured", "Met"), cells))
