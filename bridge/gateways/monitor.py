"""The gateway's Prometheus metrics, and its verdict on its own health."""

from collections.abc import Iterator
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bridge.gateways.alarms import FEED_STALE, SEVERITIES, UNREACHABLE
from bridge.gateways.service import Gateway

_GARBLED = ("malformed", "oversized", "flood")
_COUNTERS = {
    "polls": ("rampctl_gateway_polls", "Polls that were answered."),
    "missed": ("rampctl_gateway_missed_polls", "Polls that failed, or that there was no time for."),
    "writes": ("rampctl_gateway_writes", "Rates that the cabinet took."),
    "unsent": ("rampctl_gateway_unsent_commands", "Commands given up, as the cabinet was away or refused."),
    "readings": ("rampctl_gateway_readings", "Readings of stations and ramps."),
}


def health(gateway: Gateway) -> dict[str, Any]:
    """Healthy is connected, with some device working. One dead cabinet is no reason to restart the rest."""
    down = [record.device for record in gateway.records if record.alarms.keys() & {UNREACHABLE, FEED_STALE}]
    return {
        "healthy": gateway.link.connected and len(down) < len(gateway.records),
        "connected": gateway.link.connected,
        "devices": len(gateway.records),
        "alarms": [
            {"device": record.device, "name": name, "severity": SEVERITIES[name], "detail": detail}
            for record in gateway.records
            for name, detail in record.alarms.items()
        ],
    }


class GatewayCollector(Collector):
    """Reads the gateway's tallies at each scrape."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def collect(self) -> Iterator[Metric]:
        gateway, link = self._gateway, self._gateway.link
        yield GaugeMetricFamily("rampctl_broker_connected", "1 while the link is up.", link.connected)
        yield CounterMetricFamily("rampctl_broker_connections", "Connections made.", link.connections)
        yield GaugeMetricFamily("rampctl_healthy", "1 while /health answers 200.", health(gateway)["healthy"])
        for key, (name, text) in _COUNTERS.items():
            counter = CounterMetricFamily(name, text, labels=["device"])
            for record in gateway.records:
                counter.add_metric([record.device], record.counts[key])
            yield counter
        dropped = CounterMetricFamily(
            "rampctl_gateway_dropped", "Refused input.", labels=["device", "reason"]
        )
        for drops in (gateway.drops, *(record.drops for record in gateway.records)):
            # A counter that first appears above zero shows Prometheus no increase.
            for reason, count in (dict.fromkeys(_GARBLED, 0) | drops.counts).items():
                dropped.add_metric([drops.site_id, reason], count)
        yield dropped
        alarms = GaugeMetricFamily(
            "rampctl_gateway_alarms", "Alarms that are up.", labels=["device", "alarm", "severity"]
        )
        for record in gateway.records:
            for name in record.alarms:
                alarms.add_metric([record.device, name, SEVERITIES[name]], 1)
        yield alarms
