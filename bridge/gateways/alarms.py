"""The gateway's alarms, and its tally of one cabinet or feed. docs/gateway.md gives the remedies."""

import logging
from collections import Counter

from bridge.protocol.drops import Drops

log = logging.getLogger(__name__)

UNREACHABLE = "cabinet-unreachable"
REFUSES = "cabinet-refuses"
MISCONFIGURED = "cabinet-misconfigured"
ON_MANUAL = "meter-on-manual"
NO_COMMANDS = "no-commands"
FEED_STALE = "feed-stale"
SEVERITIES = {
    UNREACHABLE: "critical",
    REFUSES: "critical",
    MISCONFIGURED: "warning",
    ON_MANUAL: "warning",
    NO_COMMANDS: "warning",
    FEED_STALE: "critical",
}


class DeviceRecord:
    """What has happened at one cabinet or feed. Alarms are logged as they come and go."""

    def __init__(self, device: str) -> None:
        self.device = device
        self.drops = Drops(device)
        self.counts: Counter[str] = Counter()
        self.alarms: dict[str, str] = {}

    def set_alarm(self, name: str, detail: str) -> None:
        """An empty `detail` clears it."""
        detail = "".join(letter if letter.isprintable() else " " for letter in detail[:400])
        if detail and name not in self.alarms:
            log.warning("%s: alarm %s: %s", self.device, name, detail)
        if detail:
            self.alarms[name] = detail
        elif self.alarms.pop(name, None):
            log.info("%s: alarm %s has cleared", self.device, name)
