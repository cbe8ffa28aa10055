"""A table of density and speed along a road, read strictly."""

from pathlib import Path

import numpy as np

from bridge.arrays import Floats
from bridge.errors import InputError

MAX_ROWS = 5_000_000
_HEADER = "time_s,position_m,density_veh_km,speed_km_h"


def read_road_table(path: Path) -> Floats:
    """Rows of time, position, density and speed."""
    from bridge.data.tables import Table
    from bridge.data.tables.columns import find_columns

    table = Table(path)
    columns = find_columns(table)
    for role in ("position", "density", "speed"):
        if role not in columns or columns[role].unit is None:
            raise InputError(f"{path}: has no {role} column with a unit; the header should be {_HEADER}")
    batches: list[Floats] = []
    for rows in table.batches():
        if rows.misshapen.any():
            raise InputError(
                f"{rows.place(int(rows.misshapen.argmax()))}: not the {table.width} cells of the header"
            )
        batch = np.zeros((len(rows), 4))
        for slot, role in enumerate(("time", "position", "density", "speed")):
            if column := columns.get(role):
                values = batch[:, slot] = rows.numbers(column.index).values * column.scale
                wrong = ~(values >= 0) if role in ("density", "speed") else np.isnan(values)
                if wrong.any():
                    row = int(wrong.argmax())
                    raise InputError(
                        f"{rows.place(row)}: {rows.cell(row, column.index)!r:.60} cannot be a {role}; "
                        "mend the row, or make a recording of the table with `rampctl import`"
                    )
        batches.append(batch)
        if sum(map(len, batches)) > MAX_ROWS:
            raise InputError(f"{path}: over {MAX_ROWS:,} rows; make a recording of it with `rampctl import`")
    if not batches:
        raise InputError(f"{path}: has a header but no rows")
    return np.concatenate(batches)
