"""Every topic, in one table. A topic is `rampctl/v1/<site id>/<kind>`."""

from collections.abc import Iterable
from dataclasses import dataclass

from bridge.protocol.messages import (
    MAX_BATCH,
    Command,
    Farewell,
    Lease,
    Message,
    MeterReport,
    Override,
    Profile,
    RampMessage,
    RampReading,
    Reading,
    Ready,
    Tick,
)
from bridge.protocol.status import Shadow, Standby, Status
from bridge.site.layout import Layout

ROOT = "rampctl/v1"
KIB = 1024
# Stands for the site id in the farewell that version 0.1 listens for. No site's id starts with `_`.
ALL_SITES = "_all"


@dataclass(frozen=True)
class Topic:
    message: type[Message]
    qos: int
    retain: bool
    max_bytes: int
    max_rate: int
    """Messages a second that a service decodes for one site; see `bridge.mqtt.rate_limiter`."""


TOPICS: dict[str, Topic] = {
    topic.message.kind: topic
    for topic in (
        Topic(Tick, qos=0, retain=False, max_bytes=16 * KIB, max_rate=200),
        Topic(Profile, qos=0, retain=False, max_bytes=64 * KIB, max_rate=50),
        Topic(Reading, qos=0, retain=False, max_bytes=4 * KIB, max_rate=MAX_BATCH),
        Topic(RampReading, qos=0, retain=False, max_bytes=KIB, max_rate=200),
        Topic(Command, qos=0, retain=False, max_bytes=KIB, max_rate=200),
        Topic(MeterReport, qos=0, retain=False, max_bytes=KIB, max_rate=200),
        Topic(Ready, qos=0, retain=False, max_bytes=KIB, max_rate=200),
        Topic(Override, qos=1, retain=False, max_bytes=2 * KIB, max_rate=20),
        Topic(Status, qos=0, retain=True, max_bytes=512 * KIB, max_rate=20),
        Topic(Shadow, qos=0, retain=True, max_bytes=512 * KIB, max_rate=20),
        Topic(Lease, qos=0, retain=True, max_bytes=KIB, max_rate=200),
        Topic(Standby, qos=0, retain=False, max_bytes=256 * KIB, max_rate=20),
        Topic(Farewell, qos=0, retain=True, max_bytes=KIB, max_rate=200),
    )
}
# What happens at a site, as against what processes settle among themselves.
TRAFFIC = tuple(
    kind for kind, topic in TOPICS.items() if topic.message not in (Ready, Shadow, Lease, Standby, Farewell)
)
RAMP_KINDS = tuple(kind for kind, topic in TOPICS.items() if issubclass(topic.message, RampMessage))
"""What a corridor carries under each ramp's own id."""


def topic_for(site_id: str, kind: str) -> str:
    """Either part may be the wildcard `+`."""
    return f"{ROOT}/{site_id}/{kind}"


def wire_id(site_id: str, ramp: str) -> str:
    """The site id in a topic. Each of a corridor's ramps is a site of its own on the wire."""
    return f"{site_id}.{ramp}" if ramp else site_id


def ramps_of(sites: Iterable[Layout]) -> dict[str, list[str]]:
    """The ids of each corridor's ramps, by the corridor's id."""
    return {site.id: [ramp.id for ramp in site.ramps] for site in sites if site.is_corridor}


def wire_ids(site: Layout) -> list[str]:
    """Every id that the site takes up on a broker. No two sites may share one."""
    return [site.id, *(wire_id(site.id, ramp.id) for ramp in site.ramps if site.is_corridor)]


def shown_id(site_id: str, kind: str) -> str:
    """The name under which a status is shown: a shadow's stands beside that of the site's controller."""
    return f"{site_id}:{kind}" if kind == Shadow.kind else site_id


def farewell_id(connection: str) -> str:
    """The site id under which a connection's end is announced, so that it overwrites no other's."""
    return f"_{connection}"


def split_topic(topic: str) -> tuple[str, str] | None:
    """The site id and kind, or None for a topic that is not ours."""
    parts = topic.rsplit("/", 2)
    if len(parts) == 3 and parts[0] == ROOT and parts[2] in TOPICS:
        return parts[1], parts[2]
    return None
