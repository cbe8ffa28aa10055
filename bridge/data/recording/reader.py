"""Reads a recording in the order it was written."""

import functools
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from mcap import records as mcap

from bridge.data.recording.blocks import ReadingBlock
from bridge.data.recording.format import (
    BLOCK_KIND,
    MAGIC,
    DataLayout,
    Head,
    Record,
    Session,
    Source,
    first_part,
    part_paths,
)
from bridge.data.recording.records import CutError, open_part, read_head, read_records
from bridge.errors import InputError
from bridge.protocol.codec import BadMessageError, decode
from bridge.protocol.messages import Message, Profile, Reading
from bridge.protocol.topics import RAMP_KINDS, TOPICS

_Record = TypeVar("_Record", bound=Record)


class Entry(NamedTuple):
    """One recorded message."""

    site: str
    """The id in its topic: for one of a corridor's ramps, `<corridor>.<ramp>`."""
    message: Message
    logged: float
    """The recorder's wall clock, in Unix seconds. In an import, the message's `t`."""


class _Payload(NamedTuple):
    site: str
    kind: str
    data: bytes
    logged: float


def is_recording(path: Path) -> bool:
    """Whether the file begins as MCAP does."""
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


class Recording:
    """The part named and those that follow it. Raises InputError for any other file. Holds nothing open."""

    def __init__(self, path: Path) -> None:
        head = read_head(path)
        self.path = path
        self.source: Source = head.source
        self.version = head.version
        """Of the rampctl that wrote it."""
        self.warnings: list[str] = []
        """Cuts, gaps and missing parts, for the user. Complete once the recording was read to its end."""
        self.undecodable: Counter[str] = Counter()
        """Payloads that the latest reading passed over, by reason."""
        self.bytes_read = 0
        """Of `size`, by the latest reading."""
        self._after_gap: set[Path] = set()
        self.parts = [path, *self._later_parts(head)]
        self.size = sum(part.stat().st_size for part in self.parts)
        self.layout = self._read_layout() if self.source == "import" else None
        """Only an import has one."""

    def sites(self) -> list[str]:
        """In order of appearance; a corridor's ramps are not listed apart. It takes a pass over the files."""
        return [name for name, site in self._site_of.items() if name == site]

    def ramps(self, site: str) -> list[str]:
        """The ids of a corridor's ramps; none for a single site."""
        if self.source == "import":
            return []
        return [name[len(site) + 1 :] for name, owner in self._site_of.items() if owner == site != name]

    @functools.cached_property
    def _site_of(self) -> dict[str, str]:
        """`a.b` is a ramp of `a` if there is an `a`, and `a.b` has no controller or mainline of its own."""
        has_road: dict[str, bool] = {}
        for item in self._payloads():
            own = isinstance(item, Session) or item.kind in (Reading.kind, Profile.kind)
            has_road[item.site] = own or has_road.get(item.site, False)
        found: dict[str, str] = {}
        for name in sorted(has_road, key=len):
            stems = (name[:end] for end in range(len(name) - 1, 0, -1) if name[end] == ".")
            found[name] = name if has_road[name] else next((s for s in stems if found.get(s) == s), name)
        return {name: found[name] for name in has_road}

    def entries(
        self,
        site: str | None = None,
        *,
        kinds: Collection[str] | None = None,
        detectors: Collection[str] | None = None,
    ) -> Iterator[Entry | Session]:
        """Messages, with each `Session` where it begins. `detectors` narrows the readings alone.

        A corridor named as `site` brings its ramps' messages, each with its `ramp` set.
        """
        ramps = {f"{site}.{ramp}": ramp for ramp in self.ramps(site)} if site else {}
        self.undecodable.clear()
        for item in self._payloads():
            is_ramps = item.site in ramps and not isinstance(item, Session) and item.kind in RAMP_KINDS
            if site is not None and item.site != site and not is_ramps:
                continue
            if isinstance(item, Session):
                yield item
            elif kinds is None or (Reading.kind if item.kind == BLOCK_KIND else item.kind) in kinds:
                yield from self._decode(item, detectors, ramps.get(item.site, ""))

    def messages(
        self,
        site: str | None = None,
        *,
        kinds: Collection[str] | None = None,
        detectors: Collection[str] | None = None,
    ) -> Iterator[Message]:
        for entry in self.entries(site, kinds=kinds, detectors=detectors):
            if isinstance(entry, Entry):
                yield entry.message

    def _decode(self, payload: _Payload, detectors: Collection[str] | None, ramp: str) -> Iterator[Entry]:
        try:
            if payload.kind == BLOCK_KIND:
                block = ReadingBlock.decode(payload.data)
                for reading in (block if detectors is None else block.only(detectors)).readings():
                    yield Entry(payload.site, reading, reading.t)
            elif payload.kind in TOPICS:
                message = decode(payload.kind, payload.data, ramp)
                if detectors is None or not isinstance(message, Reading) or message.detector in detectors:
                    yield Entry(payload.site, message, payload.logged)
            else:
                self.undecodable["unknown kind"] += 1
        except ValueError as error:
            self.undecodable[error.reason if isinstance(error, BadMessageError) else "malformed"] += 1

    def _payloads(self) -> Iterator[_Payload | Session]:
        running: set[str] = set()
        done, any_read = 0, False
        for path in self.parts:
            if path in self._after_gap:
                running.clear()
            try:
                for item in self._part_payloads(path, done):
                    if isinstance(item, Session):
                        if item.continued and item.site in running:
                            continue
                        running.add(item.site)
                    any_read = True
                    yield item
            except CutError as cut:
                if self.source == "import" and not any_read:
                    raise InputError(f"{path}: {cut}, before its first message; import it again") from cut
                self._warn(f"{path} {cut}; it was read up to there")
                running.clear()
            done += path.stat().st_size
        self.bytes_read = self.size

    def _part_payloads(self, path: Path, done: int) -> Iterator[_Payload | Session]:
        channels: dict[int, tuple[str, str]] = {}
        with open_part(path) as file:
            for record in read_records(file):
                self.bytes_read = done + file.tell()
                if isinstance(record, mcap.Message):
                    if record.channel_id not in channels:
                        raise CutError(f"is damaged before byte {file.tell():,}")
                    yield _Payload(*channels[record.channel_id], record.data, record.log_time / 1e9)
                elif isinstance(record, mcap.Channel):
                    prefix, _, kind = record.topic.rpartition("/")
                    channels[record.id] = (prefix.rpartition("/")[2], kind)
                elif isinstance(record, mcap.Metadata) and record.name == Session.record_name:
                    yield _parse(Session, record)

    def _later_parts(self, head: Head) -> Iterator[Path]:
        first, last = first_part(self.path)
        for number, path in part_paths(first).items():
            if number <= last:
                continue
            try:
                part = read_head(path)
            except InputError as error:
                self._warn(f"{error}; it was left out")
                continue
            if part.recording != head.recording:
                self._warn(f"{path} belongs to another recording; it was left out")
                continue
            if part.follows_gap or number > last + 1:
                cause = "the recorder could not write" if part.follows_gap else "a part is missing"
                self._warn(f"messages were lost before {path}: {cause}")
                self._after_gap.add(path)
            last = number
            yield path

    def _read_layout(self) -> DataLayout | None:
        try:
            with open_part(self.path) as file:
                for record in read_records(file):
                    if not isinstance(record, mcap.Metadata):
                        break
                    if record.name == DataLayout.record_name:
                        return _parse(DataLayout, record)
        except CutError as cut:
            raise InputError(f"{self.path}: {cut}, before its first message") from cut
        return None

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def _parse(kind: type[_Record], record: mcap.Metadata) -> _Record:
    try:
        return kind.model_validate_json(record.metadata["json"])
    except (ValueError, KeyError) as error:
        raise CutError(f"has a damaged {record.name} record") from error
