"""Messages to MessagePack and back."""

import zlib
from typing import Any

import msgpack
from pydantic import ValidationError

from bridge.protocol.messages import Message
from bridge.protocol.topics import TOPICS

MAX_DEPTH = 8
MAX_CONTAINERS = 4096


class BadMessageError(ValueError):
    """A payload that must be dropped. `reason` is `oversized`, `malformed` or `non-finite`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def encode(message: Message) -> bytes:
    payload: bytes = msgpack.packb(message.model_dump())
    return payload


def checksum(payload: bytes, ramp: str = "") -> int:
    """What a lockstep tick lists. Two ramps can send the same payload, so it covers the ramp's id too."""
    return zlib.crc32(ramp.encode() + payload)


def decode(kind: str, payload: bytes, ramp: str = "") -> Message:
    """`ramp` is the id that the topic names, for a message on one of a corridor's ramps."""
    topic = TOPICS[kind]
    if len(payload) > topic.max_bytes:
        raise BadMessageError(
            "oversized", f"{kind}: {len(payload)} bytes, over the limit of {topic.max_bytes}"
        )
    fields = _unpack(kind, payload)
    if type(fields) is dict and (ramp or "ramp" in fields):
        fields["ramp"] = ramp
    try:
        return topic.message.model_validate(fields)
    except ValidationError as error:
        fault = error.errors(include_url=False, include_input=False)[0]
        reason = "non-finite" if fault["type"] == "finite_number" else "malformed"
        raise BadMessageError(
            reason, f"{kind}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        ) from error


def _unpack(kind: str, payload: bytes) -> object:
    containers = 0

    def count(container: object) -> object:
        nonlocal containers
        containers += 1
        if containers > MAX_CONTAINERS:
            raise BadMessageError("oversized", f"{kind}: more than {MAX_CONTAINERS} maps and arrays")
        return container

    try:
        # Skipping builds nothing, so a header that promises more than the payload holds costs no memory.
        dry_run = msgpack.Unpacker(max_buffer_size=len(payload) + 1)
        dry_run.feed(payload)
        dry_run.skip()
        fields = msgpack.unpackb(payload, list_hook=count, object_hook=count)
        too_deep = containers > MAX_DEPTH and _deeper_than(fields, MAX_DEPTH)
    except BadMessageError:
        raise
    except msgpack.StackError:
        too_deep = True
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise BadMessageError("malformed", f"{kind}: not MessagePack ({type(error).__name__})") from error
    if too_deep:
        raise BadMessageError("oversized", f"{kind}: nested more than {MAX_DEPTH} deep")
    return fields


def _deeper_than(container: Any, depth: int) -> bool:
    items = container.values() if isinstance(container, dict) else container
    return depth == 0 or any(_deeper_than(item, depth - 1) for item in items if type(item) in (list, dict))
