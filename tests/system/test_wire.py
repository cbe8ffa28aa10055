import tracemalloc

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Tick
from bridge.protocol.topics import TOPICS
from controller.daemon.batch import Batch

values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.integers(0, 9), inner),
    max_leaves=10,
)


def reason(kind, payload):
    with pytest.raises(BadMessageError) as refusal:
        decode(kind, payload)
    return refusal.value.reason


def nested(depth):
    return [nested(depth - 1)] if depth else 0


@given(st.sampled_from(list(TOPICS)), st.data())
def test_any_payload_is_decoded_or_refused_by_name(kind, data):
    fields = st.dictionaries(st.sampled_from(list(TOPICS[kind].message.model_fields)), values)
    payload = data.draw(st.binary() | values.map(msgpack.packb) | fields.map(msgpack.packb))
    try:
        outcome = decode(kind, payload).kind
    except BadMessageError as error:
        outcome = error.reason
    assert outcome in (kind, "malformed", "non-finite", "oversized")


def test_unknown_fields_are_ignored_up_to_the_limits_on_nesting():
    assert decode("tick", msgpack.packb({"t": 3, "later": nested(7), "more": [[]] * 4084})) == Tick(t=3)
    assert reason("tick", msgpack.packb({"t": 3, "later": nested(8)})) == "oversized"
    assert reason("tick", msgpack.packb({"t": 3, "more": [[]] * 4095})) == "oversized"


@pytest.mark.parametrize(
    "payload", [b"", b"\x81\xa1t", b"\x81\xa1t\x01\x01", b"\x81\xa1t\xc3", b"\x81\xa1\xff\x01"]
)
def test_an_empty_cut_padded_or_mistyped_payload_is_malformed(payload):
    assert reason("tick", payload) == "malformed"


def test_headers_that_promise_huge_arrays_cost_no_memory():
    payload = (b"\xdd" + (200_000).to_bytes(4)) * 1000 + bytes(200_000)
    tracemalloc.start()
    try:
        assert reason("status", payload) == "malformed"
        assert tracemalloc.get_traced_memory()[1] < 2 * len(payload)
    finally:
        tracemalloc.stop()


def test_what_waits_for_a_tick_is_bounded_in_bytes():
    drops, big = Drops("site"), bytes(64 * 1024)
    batch = Batch(drops)
    for t in range(100):
        batch.add(Tick(t=t), big)
    assert [message.t for message in batch.release(Tick(t=100))] == list(range(68, 100))
    assert drops.counts == {"overflow": 68}
