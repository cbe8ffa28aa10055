"""Messages to MessagePack and back."""

import msgpack
from pydantic import ValidationError

from bridge.messages import Message
from bridge.topics import TOPICS


class BadMessageError(ValueError):
    """A payload that must be dropped. `reason` is `oversized`, `malformed` or `non-finite`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def encode(message: Message) -> bytes:
    payload: bytes = msgpack.packb(message.model_dump())
    return payload


def decode(kind: str, payload: bytes) -> Message:
    topic = TOPICS[kind]
    if len(payload) > topic.max_bytes:
        raise BadMessageError(
            "oversized", f"{kind}: {len(payload)} bytes, over the limit of {topic.max_bytes}"
        )
    try:
        fields = msgpack.unpackb(payload)
    except (ValueError, msgpack.UnpackException) as error:
        raise BadMessageError("malformed", f"{kind}: not MessagePack ({type(error).__name__})") from error
    try:
        return topic.message.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        reason = "non-finite" if fault["type"] == "finite_number" else "malformed"
        raise BadMessageError(
            reason, f"{kind}: {'.'.join(map(str, fault['loc']))}: {fault['msg']}"
        ) from error
