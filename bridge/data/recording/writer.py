"""Writes a recording, part by part."""

import contextlib
import errno
import functools
import json
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, Self

from mcap.writer import CompressionType, Writer

from bridge.data.recording import blocks
from bridge.data.recording.format import (
    BLOCK_KIND,
    IMPORTED_SITE,
    MAGIC,
    DataLayout,
    Head,
    Record,
    Session,
    Source,
    part_path,
    part_paths,
)
from bridge.data.recording.records import read_head
from bridge.data.recording.retention import Retention
from bridge.errors import InputError
from bridge.protocol.codec import encode
from bridge.protocol.messages import Message, RampMessage
from bridge.protocol.topics import TOPICS, topic_for, wire_id
from bridge.version import __version__

# A channel's id has 16 bits.
_MAX_CHANNELS = 65_000
_STUMP_BYTES = 4096
_LAST_NANOSECOND = 2**64 - 1
_NO_SUCH_PATH = (errno.ENOTDIR, errno.EEXIST, errno.ENAMETOOLONG, errno.ELOOP)


@functools.cache
def _schema(kind: str) -> bytes:
    schema = blocks.SCHEMA if kind == BLOCK_KIND else TOPICS[kind].message.model_json_schema()
    return json.dumps(schema).encode()


def _latest_head(parts: list[Path]) -> Head | None:
    """Passes over the stumps that are left by a death in the moment of beginning a part."""
    for path in reversed(parts):
        try:
            return read_head(path)
        except InputError:
            if path.stat().st_size > _STUMP_BYTES or not MAGIC.startswith(
                path.read_bytes()[:8].rstrip(b"\0")
            ):
                raise
    return None


class _Part:
    """One open MCAP file."""

    def __init__(self, path: Path, compressed: bool) -> None:
        self.file = path.open("xb")
        self.mcap = Writer(self.file, use_chunking=compressed, compression=CompressionType.LZ4)
        self.schemas: dict[str, int] = {}
        self.channels: dict[tuple[str, str], int] = {}
        self.preamble_bytes = 0
        self.begun = time.monotonic()

    def flush(self) -> None:
        self.mcap.flush()  # type: ignore[no-untyped-call]

    def add_record(self, record: Record) -> None:
        # Messages still in a chunk must not end up behind the record.
        self.flush()
        self.mcap.add_metadata(record.record_name, {"json": record.model_dump_json()})

    def add_message(self, site: str, kind: str, payload: bytes, nanoseconds: int) -> None:
        if kind not in self.schemas:
            self.schemas[kind] = self.mcap.register_schema(f"rampctl.{kind}", "jsonschema", _schema(kind))
        if (site, kind) not in self.channels:
            topic = topic_for(site, kind)
            self.channels[site, kind] = self.mcap.register_channel(topic, "msgpack", self.schemas[kind])
        self.mcap.add_message(self.channels[site, kind], nanoseconds, payload, nanoseconds)


class RecordingWriter:
    """Whatever was written before `flush` survives the death of the process, though not of the machine.

    A write that fails, as on a full disk, raises OSError. The writer stays usable: the next write tries a new
    part, which is marked as following a gap.
    """

    def __init__(
        self,
        path: Path,
        source: Source,
        *,
        rotate_bytes: int | None = None,
        existing: Literal["refuse", "replace", "append"] = "refuse",
        layout: DataLayout | None = None,
        keep: Retention | None = None,
        patient: bool = False,
    ) -> None:
        """`append` goes on with a new part, as a service that restarts must.

        A `patient` writer that cannot write yet is made all the same, and tries again at each write.
        """
        self.paths: list[Path] = []
        """The parts begun by this writer."""
        self._first = path
        self._rotate_bytes = rotate_bytes
        self._layout = layout
        self._keep = keep
        self._sessions: dict[str, Session] = {}
        self._head = Head(source=source, recording=uuid.uuid4().hex)
        self._number = 0
        self._part: _Part | None = None
        self._closed = False
        try:
            self._make_room(existing)
            self._open()
        except OSError as error:
            if patient and error.errno not in _NO_SUCH_PATH:
                return
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error

    def begin_session(self, session: Session) -> None:
        """Call it when a site's controller is made, and again whenever it is made anew."""
        self._sessions.pop(session.site, None)
        try:
            with self._writing() as part:
                part.add_record(session)
        finally:
            self._sessions[session.site] = session.model_copy(update={"continued": True})

    def write(self, site: str, message: Message, logged: float | None = None) -> None:
        ramp = message.ramp if isinstance(message, RampMessage) else ""
        self.write_payload(wire_id(site, ramp), message.kind, encode(message), logged)

    def write_payload(self, site: str, kind: str, payload: bytes, logged: float | None = None) -> None:
        """A payload as it came, valid or not. `logged` is in seconds; by default, the wall clock."""
        nanoseconds = time.time_ns() if logged is None else min(max(round(logged * 1e9), 0), _LAST_NANOSECOND)
        with self._writing() as part:
            part.add_message(site, kind, payload, nanoseconds)

    def write_block(self, block: blocks.ReadingBlock) -> None:
        self.write_payload(IMPORTED_SITE, BLOCK_KIND, block.encode(), float(block.t[0]))

    def flush(self) -> None:
        if self._part is not None:
            with self._abandoning():
                self._part.flush()

    def close(self) -> None:
        self._closed = True
        self._finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _make_room(self, existing: str) -> None:
        parts = part_paths(self._first)
        if self._first.is_dir():
            raise InputError(f"{self._first} is a folder; name a file, such as {self._first / 'day.mcap'}")
        if parts and existing == "refuse":
            raise InputError(f"{parts[min(parts)]} already exists; choose another name or give --force")
        if parts and existing == "append":
            self._number = max(parts) + 1
            head = _latest_head(list(parts.values())) or self._head
            if head.source != self._head.source:
                raise InputError(f"{self._first} is a recording of another kind; choose another name")
            self._head = self._head.model_copy(update={"recording": head.recording})
        else:
            for path in parts.values():
                path.unlink()

    def _open(self) -> _Part:
        self._first.parent.mkdir(parents=True, exist_ok=True)
        if self._keep:
            self._keep.prune(self._first, self._head.recording)
        while (path := part_path(self._first, self._number)).exists():
            self._number += 1
        # Compression holds messages back until a chunk is full, so only an import can have it.
        part = self._part = _Part(path, compressed=self._head.source == "import")
        try:
            part.mcap.start(library=f"rampctl {__version__}")
            for record in (self._head, self._layout, *self._sessions.values()):
                if record is not None:
                    part.add_record(record)
            part.flush()
        except OSError:
            self._abandon()
            path.unlink(missing_ok=True)
            raise
        part.preamble_bytes = part.file.tell()
        self._head = self._head.model_copy(update={"follows_gap": False})
        self._number += 1
        self.paths.append(path)
        return part

    def _is_full(self, part: _Part) -> bool:
        if self._keep and time.monotonic() - part.begun > self._keep.part_seconds:
            return True
        # The preamble does not count: that of many sites could fill every part by itself.
        return len(part.channels) >= _MAX_CHANNELS or (
            self._rotate_bytes is not None and part.file.tell() - part.preamble_bytes >= self._rotate_bytes
        )

    def _finish(self) -> None:
        if self._part is not None:
            with self._abandoning():
                self._part.mcap.finish()  # type: ignore[no-untyped-call]
                self._part.file.close()
            self._part = None

    def _abandon(self) -> None:
        self._head = self._head.model_copy(update={"follows_gap": True})
        if self._part is not None:
            with contextlib.suppress(OSError):
                self._part.file.close()
        self._part = None

    @contextlib.contextmanager
    def _abandoning(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            self._abandon()
            raise

    @contextlib.contextmanager
    def _writing(self) -> Iterator[_Part]:
        if self._closed:
            raise ValueError("the recording is closed")
        with self._abandoning():
            if self._part is not None and self._is_full(self._part):
                self._finish()
            yield self._part or self._open()
