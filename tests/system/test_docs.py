"""docs/protocol.md and docs/operations.md against the code that they describe."""

import re
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from bridge.mqtt import link, rate_limiter
from bridge.protocol import codec
from bridge.protocol.learnt import Learnt
from bridge.protocol.messages import Reading
from bridge.protocol.status import Order, RampStatus, Status
from bridge.protocol.topics import TOPICS
from controller import alarms
from controller.daemon import alarms as daemon_alarms
from controller.daemon import batch, recorder
from controller.severities import severity_of

ROOT = Path(__file__).parents[2]
PROTOCOL = (ROOT / "docs" / "protocol.md").read_text()
OPERATIONS = (ROOT / "docs" / "operations.md").read_text()


def section(page, heading):
    return re.search(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", page, re.S | re.M)[1]


def table(page, heading):
    rows = [
        line.strip("|").split("|") for line in section(page, heading).splitlines() if line.startswith("| `")
    ]
    return {row[0].strip(" `*"): [cell.strip() for cell in row[1:]] for row in rows}


def leaves(annotation):
    """The plain types and literal values inside an annotation."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return leaves(arguments[0])
    return (
        [annotation] if origin is None else [origin, *(leaf for each in arguments for leaf in leaves(each))]
    )


def fields(model, prefix=""):
    """Those that have a row. A map that is described elsewhere, or in its own row, is not entered."""
    elsewhere = (RampStatus, Learnt) if model is Status else (Order,)
    for name, field in model.model_fields.items():
        if not field.exclude:
            yield prefix + name, field
        for leaf in leaves(field.annotation):
            is_map = isinstance(leaf, type) and issubclass(leaf, BaseModel)
            if is_map and not hasattr(leaf, "kind") and leaf not in elsewhere:
                yield from fields(leaf, f"{name}.")


def test_every_field_of_a_corridors_meter_is_named():
    assert set(re.findall("`(\\w+)`", table(PROTOCOL, "`status`")["ramps"][2])) == set(
        RampStatus.model_fields
    )


def test_the_topic_table_is_the_codes():
    assert {kind: row[2:] for kind, row in table(PROTOCOL, "Transport").items()} == {
        kind: [str(topic.qos), "yes" if topic.retain else "no", str(topic.max_bytes), str(topic.max_rate)]
        for kind, topic in TOPICS.items()
    }


@pytest.mark.parametrize("kind", [kind for kind in TOPICS if kind != "shadow"])
def test_every_field_is_described_with_its_type_and_whether_it_is_needed(kind):
    described = table(PROTOCOL, f"`{kind}`")
    actual = {name: field for name, field in fields(TOPICS[kind].message) if name != "t"}
    assert described.keys() == actual.keys()
    words = {float: "number", int: "integer", bool: "boolean", list: "array", dict: "map"}
    for name, field in actual.items():
        type_text, needed, meaning = described[name]
        inside = leaves(field.annotation)
        assert needed == ("yes" if field.is_required() else "no"), name
        assert all(words[leaf] in type_text for leaf in inside if leaf in words), name
        assert all(f"`{leaf}`" in meaning for leaf in inside if isinstance(leaf, str)), name
        assert ("Default" in meaning) == (not field.is_required() and field.default is not None), name


def test_the_example_bytes_are_the_reading_they_are_said_to_be():
    payload = bytes.fromhex(re.search(r"```hex\n(.*?)```", PROTOCOL, re.S)[1])
    assert codec.decode("reading", payload) == Reading(t=60, detector="d1", interval_s=30, count_veh=12)


def test_the_stated_limits_and_reasons_are_the_codes():
    limits = section(PROTOCOL, "Limits")
    for phrase in (
        f"more than {codec.MAX_DEPTH} deep",
        f"more than {codec.MAX_CONTAINERS} maps",
        f"After {rate_limiter.MUTE_AFTER:,} refusals",
        f"unsubscribed for {rate_limiter.MUTE_SECONDS:g} s",
        f"({rate_limiter.FORGIVEN_A_SECOND} are forgiven",
        f"up to {rate_limiter.LONGEST_MUTE:g} s",
        f"More than {batch.MAX_HELD:,} messages, or {batch.MAX_HELD_BYTES >> 20} MiB",
        f"at most {link.MAX_QUEUED:,} messages",
    ):
        assert phrase in limits
    source = "".join(
        path.read_text()
        for part in ("bridge", "controller", "plant_sim")
        for path in (ROOT / part).rglob("*.py")
        if "gateways" not in path.parts
    )
    reasons = re.findall(r'(?:drops\.add\(|BadMessageError\(|allowance, )\s*"([a-z-]+)"', source)
    assert {*reasons, "non-finite"} == table(PROTOCOL, "Limits").keys()


def test_every_alarm_has_its_severity_and_a_remedy():
    described = table(OPERATIONS, "Alarms")
    assert described.keys() == {*alarms.ALARMS, *daemon_alarms.ALARMS, recorder.ALARM}
    for name, (severity, meaning, remedy) in described.items():
        assert (severity, bool(meaning and remedy)) == (severity_of(name), True), name


def test_every_metric_and_every_deployed_file_is_listed():
    metrics = re.findall(r'"(rampctl_\w+)"', (ROOT / "controller/daemon/monitor.py").read_text())
    assert {name.removesuffix("_total") for name in table(OPERATIONS, "Monitoring")} == set(metrics)
    for path in (ROOT / "deploy").glob("*/*"):
        assert f"`{path.parent.name}/{path.name}`" in section(OPERATIONS, "Deploying")
