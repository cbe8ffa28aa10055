import json
import signal
import subprocess
import sys

import msgpack
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer

from bridge.data.recording import Entry, Recording, RecordingWriter, Session
from bridge.errors import InputError
from bridge.protocol.messages import Reading, Tick


def ticks(path, count, **options):
    with RecordingWriter(path, "controller", **options) as writer:
        writer.begin_session(Session(site="a", table={"id": "a"}, sender="me"))
        for t in range(count):
            writer.write("a", Tick(t=float(t)))
    return writer.paths


def times(recording):
    return [message.t for message in recording.messages()]


def test_the_standard_reader_finds_topics_schemas_and_payloads(tmp_path):
    (path,) = ticks(tmp_path / "day.mcap", 3)
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 3
        schema, channel, message = list(reader.iter_messages())[2]
    assert (channel.topic, channel.message_encoding) == ("rampctl/v1/a/tick", "msgpack")
    assert "t" in json.loads(schema.data)["required"]
    assert msgpack.unpackb(message.data)["t"] == 2


def test_the_standard_reader_reads_an_import(load):
    with load("time_s,station,count\n30,a,5\n60,a,6\n").path.open("rb") as file:
        ((schema, _, message),) = make_reader(file, validate_crcs=True).iter_messages()
    assert set(msgpack.unpackb(message.data)) == set(json.loads(schema.data)["properties"])


def test_the_order_of_writing_is_kept_and_filters_narrow_it(tmp_path):
    path = tmp_path / "day.mcap"
    first, second = (Reading(t=t, detector=name, interval_s=30.0) for t, name in ((9.0, "x"), (3.0, "y")))
    with RecordingWriter(path, "broker") as writer:
        for logged, (site, message) in enumerate([("b", first), ("a", Tick(t=1.0)), ("b", second)]):
            writer.write(site, message, logged=100.0 - logged)
        writer.write_payload("a", "tick", b"\xc1")
    recording = Recording(path)
    assert times(recording) == [9, 1, 3]
    assert recording.undecodable == {"malformed": 1}
    assert recording.sites() == ["b", "a"]
    assert list(recording.entries("b", detectors={"y"})) == [Entry("b", second, 98.0)]
    assert list(recording.messages(kinds={"tick"})) == [Tick(t=1.0)]


def test_rotated_parts_read_as_one_and_each_alone_knows_its_site(tmp_path):
    paths = ticks(tmp_path / "day.mcap", 200, rotate_bytes=4000)
    assert [path.name for path in paths[:2]] == ["day.mcap", "day.0001.mcap"]
    session, *entries = Recording(paths[0]).entries()
    assert not session.continued
    assert [entry.message.t for entry in entries] == list(range(200))
    session, *entries = Recording(paths[2]).entries()
    assert (session.continued, session.table, entries[-1].message.t) == (True, {"id": "a"}, 199)


def test_a_reload_is_seen_where_it_happened(tmp_path):
    with RecordingWriter(tmp_path / "day.mcap", "controller", rotate_bytes=1) as writer:
        for t in (0.0, 1.0):
            writer.begin_session(Session(site="a", table={"t": t}, sender="me"))
            writer.write("a", Tick(t=t))
    entries = Recording(tmp_path / "day.mcap").entries()
    assert [each.table if isinstance(each, Session) else each.message.t for each in entries] == [
        {"t": 0},
        0,
        {"t": 1},
        1,
    ]


def test_a_missing_or_stray_part_is_reported(tmp_path):
    paths = ticks(tmp_path / "day.mcap", 200, rotate_bytes=4000)
    paths[1].unlink()
    ticks(tmp_path / "other.mcap", 1)[0].rename(tmp_path / "day.0099.mcap")
    recording = Recording(paths[0])
    assert [entry.continued for entry in recording.entries(kinds=())] == [False, True]
    assert "a part is missing" in recording.warnings[0]
    assert "another recording" in recording.warnings[1]
    assert times(recording)[-1] == 199


def test_an_existing_recording_is_refused_continued_or_replaced(tmp_path):
    path = tmp_path / "day.mcap"
    ticks(path, 2)
    with pytest.raises(InputError, match="already exists"):
        ticks(path, 2)
    ticks(path, 3, existing="append")
    assert times(Recording(path)) == [0, 1, 0, 1, 2]
    ticks(path, 1, existing="replace")
    assert list(tmp_path.iterdir()) == [path]


def test_a_restart_goes_on_past_a_part_that_was_barely_begun_but_not_past_a_strangers_file(tmp_path, write):
    (path,) = ticks(tmp_path / "day.mcap", 2)
    write(path.read_bytes()[:20], "day.0001.mcap")
    ticks(path, 1, existing="append")
    assert times(Recording(path)) == [0, 1, 0]
    with pytest.raises(InputError, match="not a recording"):
        ticks(write("my notes", "notes.txt"), 1, existing="append")


def test_a_file_cut_at_any_byte_gives_exactly_its_whole_messages(tmp_path):
    path, ends = tmp_path / "day.mcap", []
    with RecordingWriter(path, "broker") as writer:
        for t in range(4):
            writer.write("a", Tick(t=float(t)))
            writer.flush()
            ends.append(path.stat().st_size)
    content = path.read_bytes()
    for size in range(ends[0] - 5, ends[-1] + 1):
        path.write_bytes(content[:size])
        recording = Recording(path)
        assert times(recording) == list(range(sum(end <= size for end in ends)))
        assert "cut short" in recording.warnings[0]
        assert not recording.undecodable


def test_what_was_flushed_survives_kill_9(tmp_path):
    script = """
import os, signal
from pathlib import Path
from bridge.protocol.messages import Tick
from bridge.data.recording import RecordingWriter
writer = RecordingWriter(Path("day.mcap"), "controller", rotate_bytes=20_000)
for t in range(1000):
    writer.write("a", Tick(t=float(t)))
writer.flush()
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    assert times(Recording(tmp_path / "day.mcap")) == list(range(1000))


def test_writing_goes_on_in_a_new_part_after_a_write_fails(tmp_path):
    script = """
import resource
from pathlib import Path
from bridge.protocol.messages import Tick
from bridge.data.recording import RecordingWriter
with RecordingWriter(Path("day.mcap"), "controller") as writer:
    for t in range(30):
        resource.setrlimit(resource.RLIMIT_FSIZE, (0 if 10 <= t < 20 else -1, -1))
        try:
            writer.write("a", Tick(t=float(t)))
            writer.flush()
        except OSError:
            pass
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    recording = Recording(tmp_path / "day.mcap")
    assert times(recording) == [*range(10), *range(20, 30)]
    assert len(list(tmp_path.iterdir())) == 2
    assert "could not write" in recording.warnings[0]


def test_a_damaged_import_is_not_read_as_if_it_were_sound(load):
    path = load("time_s,station,count\n" + "".join(f"{t},a,{t % 7}\n" for t in range(500))).path
    content = bytearray(path.read_bytes())
    with path.open("rb") as file:
        (chunk,) = make_reader(file).get_summary().chunk_indexes
    content[chunk.chunk_start_offset + chunk.chunk_length // 2] ^= 0xFF
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        times(Recording(path))


@pytest.mark.parametrize(
    ("name", "fields", "complaint"),
    [
        ("rampctl", '{"format": 2}', "format 2.*upgrade"),
        ("rampctl", "[", "damaged"),
        ("ros", "", "not one that"),
    ],
)
def test_a_newer_or_foreign_mcap_file_is_refused(tmp_path, name, fields, complaint):
    writer = Writer(str(tmp_path / "x.mcap"))
    writer.start()
    writer.add_metadata(name, {"json": fields})
    writer.finish()
    with pytest.raises(InputError, match=complaint):
        Recording(tmp_path / "x.mcap")


@pytest.mark.parametrize(("content", "complaint"), [("", "empty"), ("a,b\n1,2\n", "not a recording")])
def test_a_wrong_file_is_refused(write, content, complaint):
    with pytest.raises(InputError, match=complaint):
        Recording(write(content))
