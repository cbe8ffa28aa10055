"""Every topic, in one table. A topic is `rampctl/v1/<site id>/<kind>`."""

from dataclasses import dataclass

from bridge.messages import Command, Message, MeterReport, Override, Profile, RampReading, Reading, Tick
from bridge.status import Status

ROOT = "rampctl/v1"
KIB = 1024


@dataclass(frozen=True)
class Topic:
    message: type[Message]
    qos: int
    retain: bool
    max_bytes: int


TOPICS: dict[str, Topic] = {
    topic.message.kind: topic
    for topic in (
        Topic(Tick, qos=0, retain=False, max_bytes=KIB),
        Topic(Profile, qos=0, retain=False, max_bytes=64 * KIB),
        Topic(Reading, qos=0, retain=False, max_bytes=4 * KIB),
        Topic(RampReading, qos=0, retain=False, max_bytes=KIB),
        Topic(Command, qos=0, retain=False, max_bytes=KIB),
        Topic(MeterReport, qos=0, retain=False, max_bytes=KIB),
        Topic(Override, qos=1, retain=False, max_bytes=2 * KIB),
        Topic(Status, qos=0, retain=True, max_bytes=256 * KIB),
    )
}


def topic_for(site_id: str, kind: str) -> str:
    """Either part may be the wildcard `+`."""
    return f"{ROOT}/{site_id}/{kind}"


def split_topic(topic: str) -> tuple[str, str] | None:
    """The site id and kind, or None for a topic that is not ours."""
    parts = topic.rsplit("/", 2)
    if len(parts) == 3 and parts[0] == ROOT and parts[2] in TOPICS:
        return parts[1], parts[2]
    return None
