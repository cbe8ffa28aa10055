"""The check of physical sense that ends an import: a wrong unit or interval shows as impossible traffic."""

from collections.abc import Sequence

import numpy as np

from bridge.arrays import Floats
from bridge.data.recording import RecordedStation
from bridge.data.tables.rows import Integers, Mask
from bridge.errors import InputError
from bridge.units import KM_H, VEH_H
from rampctl.data.importers.batch import SHORT_CODES
from rampctl.data.importers.job import Job

MOST_LANE_FLOW = 3000 * VEH_H
MOST_LANES = 8
"""Allowed to a station that does not say how many it has."""
FAST, SLOW = 150 * KM_H, 40 * KM_H
LIGHT_OCCUPANCY = 0.08
LEAST_TIME_ON_LOOP = 0.04
"""Seconds. A short car at 160 km/h takes twice that."""
SHORTEST, LONGEST = 2.0, 40.0
"""Metres of vehicle and loop together: occupancy times speed over the flow of a lane."""

_ENOUGH_READINGS = 20
_SHARES = {"flow": 0.1, "fast": 0.5, "slow": 0.9, "fractions": 0.5, "short": 0.5, "long": 0.5}
"""Each sign, and the share of a station's readings that must show it. Real loops have stray readings."""


class Plausibility:
    """Gathers the signs station by station, and then names them with what would mend them."""

    def __init__(self, job: Job, stations: Sequence[RecordedStation]) -> None:
        self._job = job
        self._names = names = [each.id for each in stations]
        self._lanes = np.array([each.lanes for each in stations], dtype=float)
        self._mainline = np.array([each.kind == "mainline" for each in stations])
        self._longest_interval = max(each.interval_s for each in stations)
        self._sound = np.array([not each.lasting_faults for each in stations])
        self._tested, self._failed, self._sums = (
            {sign: np.zeros(len(names)) for sign in _SHARES} for _ in range(3)
        )
        self._counted = np.zeros(len(names), dtype=bool)
        self._fractions = (np.inf, 0.0)
        self._codes = {code: np.zeros(2, dtype=int) for code in SHORT_CODES}
        """How many counts equal it, and how many others are within a tenth of it."""
        self._highest_other_count = 0.0

    def add(
        self, station: Integers, interval: Floats, count: Floats, occupancy: Floats, speed: Floats
    ) -> None:
        """Readings of whole stations, in SI."""
        self._counted[station[count >= 0]] = True
        lanes = self._lanes[station]
        most, least = np.where(lanes > 0, lanes, MOST_LANES), np.fmax(lanes, 1)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            flow = np.where(count > 0, count / interval, np.nan)
            on_loop = np.where(occupancy > 0, occupancy / flow, np.nan)
            length = on_loop * speed
        fractions = (on_loop * most < LEAST_TIME_ON_LOOP) & (occupancy <= 0.01)
        light_speed = np.where((occupancy < LIGHT_OCCUPANCY) & self._mainline[station], speed, np.nan)
        signs = {
            # A few seconds can hold a platoon that no road sustains.
            "flow": (flow, count > most * (MOST_LANE_FLOW * interval + 2)),
            "fast": (speed, speed > FAST),
            "slow": (light_speed, light_speed < SLOW),
            "fractions": (on_loop, fractions),
            "short": (length, length * most < SHORTEST),
            "long": (length, length * least > LONGEST),
        }
        for sign, (values, failed) in signs.items():
            self._tested[sign] += np.bincount(station, values >= 0, len(self._names))
            if failed.any():
                self._failed[sign] += np.bincount(station[failed], minlength=len(self._names))
                self._sums[sign] += np.bincount(station[failed], values[failed], len(self._names))
        if fractions.any():
            low, high = self._fractions
            self._fractions = min(low, occupancy[fractions].min()), max(high, occupancy[fractions].max())

    def add_counts(self, counts: Floats) -> None:
        """As the files gave them, a lane's or a station's."""
        high = counts[counts > min(SHORT_CODES) / 2]
        for code, tally in self._codes.items():
            tally += (high == code).sum(), ((np.abs(high - code) <= code / 10) & (high != code)).sum()
        self._highest_other_count = high[~np.isin(high, SHORT_CODES)].max(initial=self._highest_other_count)

    def report(self) -> None:
        """Raises InputError if times without a unit cannot be the seconds that they were taken for."""
        job = self._job
        data_files = sum(file.account.holds_data for file in job.files)
        flagged = {sign: self._failed[sign] > share * self._tested[sign] for sign, share in _SHARES.items()}
        # One cause shows as several signs; the first names it best.
        flagged["slow"] &= ~flagged["fractions"]
        for sign in ("short", "long"):
            flagged[sign] &= ~(flagged["flow"] | flagged["fast"] | flagged["slow"] | flagged["fractions"])
        if job.time_unit_option:
            self._doubt_seconds()
        for sign, stations in flagged.items():
            # A wrong unit shows in most stations of a file; an odd station among many has its own fault.
            stations &= self._sound
            widespread = 2 * stations.sum() * data_files >= (self._tested[sign] > 0).sum()
            stations &= widespread | (self._tested[sign] >= _ENOUGH_READINGS)
            if stations.any():
                finding, mend = self._advice(sign, int(stations.argmax()))
                mend = mend if widespread else "Most stations are sound, so suspect the detector"
                job.summary.warn(f"{self._where(stations)}: {finding}. {mend}")
        if not self._counted.any() or (self._counted.mean() < 1 and len(self._names) <= data_files):
            job.summary.warn(
                f"{self._where(~self._counted)}: no vehicles are counted; add the file of counts, "
                "or name their column with --column count=COLUMN"
            )
        for code, (equal, near) in self._codes.items():
            if equal > near and (equal > 2 or code > 2 * self._highest_other_count):
                job.summary.warn(
                    f"the count {code:g} stands out ({equal:,} times); "
                    f'if it means "no data", give --missing {code:g}'
                )

    def _doubt_seconds(self) -> None:
        job, failed = self._job, self._failed["flow"]
        from_steps = not job.options.interval and "interval" not in job.columns
        counts = any(role.startswith("count") for role in job.columns)
        if from_steps and counts and 2 * failed.sum() > self._tested["flow"].sum():
            raise InputError(
                f"{job.files[0].path}: the times name no unit, and as seconds they give an impossible "
                f"{self._mean('flow', int(failed.argmax())) / VEH_H:,.0f} veh/h; give their unit, as in "
                f"{job.time_unit_option}"
            )
        # Few detectors report more often than every 20 s, and many every 1, 5 or 15 minutes.
        say = job.summary.warn if self._longest_interval < 20 else job.summary.note
        say(f"the times name no unit and were taken as seconds; if not, give {job.time_unit_option}")

    def _where(self, stations: Mask) -> str:
        first, others = self._names[int(stations.argmax())], int(stations.sum()) - 1
        return first + (f" and {others:,} more of {len(self._names):,} stations" if others else "")

    def _mean(self, sign: str, station: int) -> float:
        return float(self._sums[sign][station] / self._failed[sign][station])

    def _option(self, role: str, unit: str, now: str | None = None) -> str:
        """That which reads the column of the role `now` as `role` in `unit`."""
        for key, column in self._job.columns.items():
            if key.partition(".")[0] == (now or role):
                lane = key.removeprefix(now or role)
                return f'--column "{role}{lane}={column.name}:{unit}"' + " for each lane" * bool(lane)
        return f"--column {role}=COLUMN:{unit}"

    def _advice(self, sign: str, station: int) -> tuple[str, str]:
        """What looks wrong, and what would mend it."""
        mean, lanes = self._mean(sign, station), self._lanes[station]
        if sign == "flow":
            road = f"{lanes:g} lane{'s' * int(lanes > 1)}" if lanes > 0 else "a road"
            option = self._option("flow", "veh/h", now="count")
            return (
                f"{mean / VEH_H:,.0f} veh/h is more than {road} can carry",
                f"If the counts are flows, give {option}; if each covers a longer time, give --interval",
            )
        if sign in ("fast", "slow"):
            how = "too fast for traffic" if sign == "fast" else "too slow for a nearly empty freeway"
            return (
                f"{mean / KM_H:,.0f} km/h is {how}",
                f"If the unit is wrong, give {self._option('speed', 'UNIT')}",
            )
        if sign == "fractions":
            low, high = (1e4 * each for each in self._fractions)
            return (
                f"the occupancies are far too low for the flow, and look like fractions "
                f"({low:.3g} to {high:.3g}%)",
                f"If so, give {self._option('occupancy', 'fraction')}",
            )
        return (
            f"flow, speed and occupancy together make vehicles {mean * np.fmax(lanes, 1):,.1f} m long",
            "Check the units (--column ROLE=COLUMN:UNIT), the --interval, and that all lanes are counted",
        )
