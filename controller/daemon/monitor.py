"""The daemon's HTTP endpoints: Prometheus metrics at /metrics, and a verdict at /health."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge.errors import RunError
from controller.daemon.service import Daemon

# Gauges taken from the status of each site that this process drives: the field, and the help text.
_FROM_STATUS = {
    "rampctl_rate_vehicles_per_hour": ("rate_veh_h", "The commanded rate; absent while the meter is dark."),
    "rampctl_delay_seconds": ("delay_s", "The delay that the controller allows for."),
    "rampctl_ramp_queue_vehicles": ("queue_veh", "The estimated ramp queue."),
}


class _DaemonCollector(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        link = self._daemon.link
        yield GaugeMetricFamily("rampctl_broker_connected", "1 while the link is up.", link.connected)
        yield CounterMetricFamily("rampctl_broker_connections", "Connections made.", link.connections)
        yield CounterMetricFamily(
            "rampctl_queue_overflows", "Messages lost to a full queue.", link.overflowed
        )
        yield GaugeMetricFamily("rampctl_refused_site_files", "Files not in force.", len(self._daemon.errors))
        yield from self._of_every_site()
        yield from self._of_driven_sites()

    def _of_every_site(self) -> list[Metric]:
        leading = GaugeMetricFamily("rampctl_leading", "1 if this process drives the meter.", labels=["site"])
        commands = CounterMetricFamily("rampctl_commands", "Commands sent.", labels=["site"])
        missed = CounterMetricFamily("rampctl_missed_periods", "Periods without a command.", labels=["site"])
        dropped = CounterMetricFamily(
            "rampctl_dropped_messages", "Refused messages.", labels=["site", "reason"]
        )
        for site_id, driver in self._daemon.drivers.items():
            leading.add_metric([site_id], driver.leading())
            commands.add_metric([site_id], driver.commands)
            missed.add_metric([site_id], driver.missed_periods)
            for reason, count in driver.recovery.drops.counts.items():
                dropped.add_metric([site_id, reason], count)
        return [leading, commands, missed, dropped]

    def _of_driven_sites(self) -> list[Metric]:
        mode = GaugeMetricFamily("rampctl_mode", "1 for the present mode.", labels=["site", "mode"])
        alarms = GaugeMetricFamily("rampctl_alarms", "Alarms that are up.", labels=["site", "alarm"])
        gauges = {
            field: GaugeMetricFamily(name, text, labels=["site"])
            for name, (field, text) in _FROM_STATUS.items()
        }
        for site_id, driver in self._daemon.drivers.items():
            if (status := driver.published) is None or not driver.leading():
                continue
            mode.add_metric([site_id, status.mode], 1)
            for name, count in Counter(alarm.name for alarm in status.alarms).items():
                alarms.add_metric([site_id, name], count)
            for field, gauge in gauges.items():
                if (value := getattr(status, field)) is not None:
                    gauge.add_metric([site_id], value)
        return [mode, alarms, *gauges.values()]


def health(daemon: Daemon) -> dict[str, Any]:
    """Healthy is connected, and able to run some site. One bad site is no reason to restart the rest."""
    faulty = [site_id for site_id, driver in daemon.drivers.items() if driver.recovery.faults]
    return {
        "healthy": daemon.link.connected and len(faulty) < len(daemon.drivers),
        "connected": daemon.link.connected,
        "sites": len(daemon.drivers),
        "leading": sum(driver.leading() for driver in daemon.drivers.values()),
        "faulty_sites": faulty,
        "refused_files": [str(path) for path in daemon.errors],
    }


async def serve_monitor(daemon: Daemon, host: str, port: int) -> None:
    """Until it is cancelled."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_DaemonCollector(daemon))
    ProcessCollector(registry=registry)

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def verdict(_: web.Request) -> web.Response:
        content = health(daemon)
        return web.json_response(content, status=200 if content["healthy"] else 503)

    app = web.Application()
    app.add_routes([web.get("/metrics", metrics), web.get("/health", verdict)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise RunError(f"--metrics: cannot listen on {host}:{port}: {error.strerror}") from error
        await asyncio.Future()
    finally:
        await runner.cleanup()
