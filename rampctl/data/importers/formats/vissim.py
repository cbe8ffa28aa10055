"""PTV Vissim: the results of data collection measurements, in an attribute file (.att)."""

import re
from dataclasses import replace

from bridge.data.tables.columns import find_named, plain_name
from bridge.units import SPEED
from rampctl.data.importers.formats.dialect import Dialect
from rampctl.data.importers.job import InputFile, Job


def _choose_run_and_speed(dialect: Dialect, job: Job, file: InputFile) -> Dialect:
    """The file holds every run and their statistics, and its remarks name the network's unit of speed."""
    table = file.table
    run = find_named(table, "simrun")
    if run is not None and not any("simrun" in text.lower() for text in job.options.where):
        first = table.sample[0][run]
        job.summary.note(f"{file.path}: the run {first} was read; choose another with --where SimRun=N")
        dialect = replace(dialect, where=(f"SimRun={first}",))
    stated = re.search(r"(?i)\* SPEED\w*\(ALL\).*\[([\w/]+)\]", table.titles)
    unit = stated[1] if stated and stated[1] in SPEED.units else "km/h"
    speeds = ("SpeedAvgHarm(All)", "SpeedAvgArith(All)", "Speed(All)")
    has = [name for name in speeds if find_named(table, plain_name(name)) is not None]
    if has and not (stated or any(text.startswith("speed") for text in job.options.columns)):
        job.summary.note(f'speeds were taken as km/h; if they are not, give --column "speed={has[0]}:mph"')
    if has and has[0] != speeds[0]:
        job.summary.note(
            f"{file.path} has no SpeedAvgHarm, so its time-mean speed was used, which reads high in jams"
        )
    return replace(dialect, columns=(*dialect.columns, *(f"speed={name}:{unit}" for name in has)))


DATA_COLLECTION = Dialect(
    "Vissim data collection",
    marks=("TimeInt", "DataCollectionMeasurement"),
    columns=(
        *("time=TimeInt:s", "station=DataCollectionMeasurement"),
        *("count=Vehs(All)", "occupancy=OccupRate(All):%"),
    ),
    adapt=_choose_run_and_speed,
)
