"""`make bench`: every speed measurement, as one table. Names on the command line choose among them."""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from benchmarks.table import measure, show

BENCHMARKS = (
    "control",
    "corridor",
    "plant",
    "week",
    "replaying",
    "real_days",
    "importing",
    "services",
    "gateway",
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(BENCHMARKS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    rows = []
    for name in names or BENCHMARKS:
        print(f"measuring {name}", file=sys.stderr)
        # A process each, so that one's memory and imports do not colour the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows += process.submit(measure, name).result()
    show(rows)
    sys.exit(not all(row[3] for row in rows))


if __name__ == "__main__":
    main(sys.argv[1:])
