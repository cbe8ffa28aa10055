"""What the daemon serves at /metrics and /health."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge.protocol.status import MeterStatus
from bridge.protocol.topics import wire_id
from controller.daemon.service import Daemon

# Gauges taken from the status of each site that this process drives: the field, and the help text.
_FROM_STATUS = {
    "rampctl_rate_vehicles_per_hour": ("rate_veh_h", "The commanded rate; absent while the meter is dark."),
    "rampctl_delay_seconds": ("delay_s", "The delay that the controller allows for."),
    "rampctl_ramp_queue_vehicles": ("queue_veh", "The estimated ramp queue."),
}


class DaemonCollector(Collector):
    """The daemon's metrics, worked out at each request."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def collect(self) -> Iterator[Metric]:
        link = self._daemon.link
        yield GaugeMetricFamily("rampctl_healthy", "1 while /health is 200.", health(self._daemon)["healthy"])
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
        confirmed = CounterMetricFamily(
            "rampctl_commands_confirmed", "Commands that came back from the broker.", labels=["site"]
        )
        missed = CounterMetricFamily("rampctl_missed_periods", "Periods without a command.", labels=["site"])
        dropped = CounterMetricFamily(
            "rampctl_dropped_messages", "Refused messages.", labels=["site", "reason"]
        )
        for site_id, driver in self._daemon.drivers.items():
            if not self._daemon.shadow:
                leading.add_metric([site_id], driver.leading())
            commands.add_metric([site_id], driver.commands)
            confirmed.add_metric([site_id], driver.confirmed)
            missed.add_metric([site_id], driver.missed.count)
            for reason, count in driver.recovery.drops.counts.items():
                dropped.add_metric([site_id, reason], count)
        return [leading, commands, confirmed, missed, dropped]

    def _of_driven_sites(self) -> list[Metric]:
        mode = GaugeMetricFamily("rampctl_mode", "1 for the present mode.", labels=["site", "mode"])
        alarms = GaugeMetricFamily(
            "rampctl_alarms", "Alarms that are up.", labels=["site", "alarm", "severity"]
        )
        gauges = {
            field: GaugeMetricFamily(name, text, labels=["site"])
            for name, (field, text) in _FROM_STATUS.items()
        }
        for site_id, driver in self._daemon.drivers.items():
            if (status := driver.published) is None or not driver.deciding():
                continue
            for labels, count in Counter((alarm.name, alarm.severity) for alarm in status.alarms).items():
                alarms.add_metric([site_id, *labels], count)
            shown: dict[str, MeterStatus] = {wire_id(site_id, ramp.ramp): ramp for ramp in status.ramps}
            for name, each in {site_id: status, **shown}.items():
                mode.add_metric([name, each.mode], 1)
                for field, gauge in gauges.items():
                    if (value := getattr(each, field)) is not None:
                        gauge.add_metric([name], value)
        return [mode, alarms, *gauges.values()]


def health(daemon: Daemon) -> dict[str, Any]:
    """One site with a fault of its own is no reason to restart the rest. A broker that shuts one out is."""
    drivers = daemon.drivers
    troubles = {site_id: trouble for site_id, driver in drivers.items() if (trouble := driver.trouble())}
    shut_out = any(driver.unheard for driver in drivers.values())
    return {
        "healthy": daemon.link.connected and len(troubles) < len(drivers) and not shut_out,
        "connected": daemon.link.connected,
        "sites": len(drivers),
        "leading": sum(driver.leading() for driver in drivers.values()),
        "troubles": troubles,
        "missed_periods": {
            site_id: each.missed.count for site_id, each in drivers.items() if each.missed.count
        },
        "faulty_sites": [site_id for site_id, driver in drivers.items() if driver.recovery.faults],
        "refused_files": [str(path) for path in daemon.errors],
    }
