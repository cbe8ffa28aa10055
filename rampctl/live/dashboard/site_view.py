"""What the dashboard remembers of one site."""

import math
from typing import Any

import numpy as np

from bridge.arrays import Floats
from bridge.protocol.messages import Command, Message, MeterReport, Reading
from bridge.protocol.status import Shadow, Status
from rampctl.live.dashboard.rolling import Rolling
from rampctl.live.freshness import Freshness

CELLS = 50
MOST_UNLISTED_DETECTORS = 64
MAX_ALARMS = 20
MAX_IN_FLIGHT = 200
# A step back by more than this is a clock that began again, not a message that was held up.
_CLOCK_SET_BACK = 60.0
_OF_A_METER = {
    *("mode", "reason", "rate_veh_h", "applied_veh_h", "queue_veh", "wait_s"),
    *("law_mode", "law_reason", "law_rate_veh_h"),
}
_COPIED = {
    *("t", "run", "law", "open_loop", "period_s", "lock", "delay_s", "delay_measured", "stations"),
    *("length_m", "free_speed_km_h", "target_speed_km_h", *_OF_A_METER),
}
_SEVERITIES = ("critical", "warning", "info")


class SiteView:
    """`t` is on the site's clock. `arrived` and `now` are `time.monotonic()`, which judges staleness."""

    def __init__(self, site_id: str, window: float) -> None:
        self.id = site_id
        self.corridor: str | None = None
        """With `ramp`, set for one of a corridor's meters."""
        self.ramp = ""
        self._window = window
        self._t = -math.inf
        self._status: dict[str, Any] | None = None
        self._freshness = Freshness()
        self._command: Command | None = None
        self._meter: MeterReport | None = None
        self._readings: dict[str, dict[str, Any]] = {}
        self._series = {
            "speed_km_h": Rolling(window, CELLS, np.float16),
            "commanded_veh_h": Rolling(window, 1),
            "applied_veh_h": Rolling(window, 1),
            "queue_veh": Rolling(window, 1),
            "delay_s": Rolling(window, 1),
            "command_took_s": Rolling(window, 1),
        }

    def add(self, message: Message, arrived: float, retained: bool = False) -> None:
        if isinstance(message, Status):
            self._add_status(message, arrived, retained)
        elif retained:
            return
        elif isinstance(message, Command):
            self._add_command(message, arrived)
        else:
            # With the controller silent, the road's own messages keep the picture moving.
            if self.is_stale(arrived):
                self._t = max(self._t, message.t)
            if isinstance(message, MeterReport):
                self._add_report(message)
            elif isinstance(message, Reading):
                self._add_reading(message)

    @property
    def has_controller(self) -> bool:
        return self._status is not None or self._command is not None

    def is_stale(self, now: float) -> bool:
        return self._freshness.is_stale(now)

    def brief(self, now: float) -> dict[str, Any]:
        """Its line in the list of sites."""
        status = self._status or {"mode": None, "alarms": [], "alarm_count": 0}
        fresh_at = self._freshness.fresh_at
        return {
            "id": self.id,
            "mode": status["mode"],
            "alarms": list(dict.fromkeys(alarm["name"] for alarm in status["alarms"])),
            "alarm_count": status["alarm_count"],
            "stale": self.is_stale(now),
            "age_s": None if fresh_at is None else round(now - fresh_at, 1),
        }

    def detail(self, now: float) -> dict[str, Any]:
        t = self._t if math.isfinite(self._t) else 0.0
        return {
            **self.brief(now),
            "t": t,
            "window_s": self._window,
            "period_s": self._freshness.period,
            "status": self._status,
            "command": self._command and self._command.model_dump(include={"t", "rate_veh_h", "red_s"}),
            "meter": self._meter and self._meter.model_dump(include={"t", "event", "rate_veh_h"}),
            "readings": list(self._readings.values()),
            "series": {name: series.until(t) for name, series in self._series.items()},
        }

    def _add_status(self, status: Status, arrived: float, retained: bool) -> None:
        before = self._status
        if before and status.run != before["run"]:
            self._begin_again()
        elif before and 0 < before["t"] - status.t <= _CLOCK_SET_BACK:
            return
        self._set_clock(status.t)
        self._freshness.add(status, arrived, retained)
        speed = _resampled(status.speed_km_h)
        self._status = _trimmed(status, speed)
        self._series["speed_km_h"].put(status.t, speed if speed.size else [None])
        if isinstance(status, Shadow):
            self._series["commanded_veh_h"].put(status.t, [status.rate_veh_h])
        self._series["queue_veh"].put(status.t, [status.queue_veh])
        self._series["delay_s"].put(status.t, [status.delay_s])

    def _add_command(self, command: Command, arrived: float) -> None:
        before = self._command
        if before and 0 <= before.t - command.t <= _CLOCK_SET_BACK:
            return
        if self._status is None:
            # Someone else's controller need not publish a status; its commands then show it alive.
            self._freshness.period = min(max(command.t - before.t, 0.0), _CLOCK_SET_BACK) if before else 0.0
            self._freshness.fresh_at = arrived
        self._set_clock(command.t)
        self._command = command
        self._series["commanded_veh_h"].put(command.t, [command.rate_veh_h])

    def _add_report(self, report: MeterReport) -> None:
        if not (self._meter and 0 < self._meter.t - report.t <= _CLOCK_SET_BACK):
            self._meter = report
        self._series["applied_veh_h"].put(report.t, [report.rate_veh_h])
        if report.event == "applied" and report.command_t is not None:
            self._series["command_took_s"].put(report.t, [report.t - report.command_t])

    def _add_reading(self, reading: Reading) -> None:
        most = MOST_UNLISTED_DETECTORS + (len(self._status["stations"]) if self._status else 0)
        if reading.detector in self._readings or len(self._readings) < most:
            self._readings[reading.detector] = reading.model_dump(exclude={"lanes"})

    def _set_clock(self, t: float) -> None:
        if t < self._t - _CLOCK_SET_BACK:
            self._begin_again()
        self._t = max(self._t, t)

    def _begin_again(self) -> None:
        self._t = -math.inf
        self._command = self._meter = None
        self._readings.clear()
        for series in self._series.values():
            series.clear()


def _trimmed(status: Status, speed: Floats) -> dict[str, Any]:
    """As much of a status as the page shows, so that a large one costs no more to keep."""
    in_flight = list(zip(status.in_flight_sent_t, status.in_flight_veh_h, strict=False))
    alarms = sorted(status.alarms, key=lambda alarm: _SEVERITIES.index(alarm.severity))
    alarmed = {alarm.subject.partition(" ")[0] for alarm in alarms if alarm.severity != "info"}
    return {
        **status.model_dump(include=_COPIED),
        "shadow": isinstance(status, Shadow),
        "ramps": [
            {**each.model_dump(include={"ramp", "position_m", *_OF_A_METER}), "alarmed": each.ramp in alarmed}
            for each in status.ramps
        ],
        "alarms": [alarm.model_dump() for alarm in alarms[:MAX_ALARMS]],
        "alarm_count": len(status.alarms),
        "in_flight": in_flight[:: len(in_flight) // MAX_IN_FLIGHT + 1],
        "in_flight_count": sum(sent + status.delay_s > status.t for sent, _ in in_flight),
        "speed_km_h": speed.round(2).tolist(),
        "density_veh_km": _resampled(status.density_veh_km).round(2).tolist(),
    }


def _resampled(cells: list[float]) -> Floats:
    if not cells:
        return np.empty(0)
    return np.asarray(
        np.interp((np.arange(CELLS) + 0.5) * len(cells) / CELLS - 0.5, np.arange(len(cells)), cells)
    )
