"""The Mobile Century loop data: station, Unix time, five lane counts per 30 s, five occupancies.

Columns after those are derived, and ignored. The postmile file is a table of `positions`.
"""

import numpy as np

from bridge.units import UNIX_TIME_FROM
from rampctl.data.importers.formats.pems import ZONE
from rampctl.data.importers.job import InputFile
from rampctl.data.importers.samples import AMOUNT, MOST, OCCUPANCY, Samples, Shape, all_lanes
from rampctl.data.importers.times import TimeColumn

_LANES = 5


def recognises(file: InputFile) -> bool:
    if file.table.header is not None or file.table.width < 2 + 2 * _LANES:
        return False
    station, t, *lanes = (file.sample_numbers(column) for column in range(2 + 2 * _LANES))
    counts, occupancies = np.array(lanes[:_LANES]), np.array(lanes[_LANES:])
    fitting = (
        (station % 1 == 0)
        & (t > UNIX_TIME_FROM)
        & (t < 1e10)
        & ~(counts % 1 > 0).any(0)
        & ~(occupancies > 1).any(0)
    )
    return bool(fitting.mean() > 0.5)


def read(samples: Samples, file: InputFile) -> None:
    job = samples.job
    samples.begin_file(Shape(_LANES, stamped_at_start=job.options.stamps == "start", zeros_pad_lanes=True))
    clock = TimeColumn(job, file, 1, zone=ZONE)
    for batch in job.batches(file):
        times = clock.read(batch)
        channel = samples.channels_of(batch, batch.rows.ids(0), all_lanes)
        values = np.full((len(batch.rows), 3, _LANES), np.nan)
        for lane in range(_LANES):
            values[:, AMOUNT, lane] = batch.measure(2 + lane, "count", 1.0, MOST["count"])
            values[:, OCCUPANCY, lane] = batch.measure(2 + _LANES + lane, "occupancy", 1.0, MOST["occupancy"])
        samples.add(batch, times, channel, values, job.options.interval or 30.0)
