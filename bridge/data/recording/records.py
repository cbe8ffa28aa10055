"""The MCAP records of one file, up to wherever it was cut."""

import io
import json
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, McapRecord, Message, Metadata
from mcap.stream_reader import breakup_chunk

from bridge.data.recording.format import FORMAT_VERSION, MAGIC, Head
from bridge.errors import InputError

MAX_RECORD_BYTES = 256 * 2**20
_FRAME = struct.Struct("<BQ")
_MESSAGE = struct.Struct("<HIQQ")


class CutError(Exception):
    """The file cannot be read beyond this point. The text says how it ends."""


def open_part(path: Path) -> BinaryIO:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    start = file.read(len(MAGIC))
    if start != MAGIC:
        file.close()
        if not start:
            raise InputError(f"{path}: the file is empty")
        raise InputError(f"{path}: not a recording (an MCAP file); `rampctl import` makes one of a table")
    return file


def read_records(file: BinaryIO) -> Iterator[McapRecord]:
    """Channels, messages and metadata, in the file's order.

    The library's own stream reader hands out the stump of a cut message as if it were whole.
    """
    while True:
        offset = file.tell()
        frame = file.read(_FRAME.size)
        opcode, length = _FRAME.unpack(frame) if len(frame) == _FRAME.size else (0, 0)
        if opcode == Opcode.DATA_END:
            return
        if length > MAX_RECORD_BYTES:
            raise CutError(f"is damaged at byte {offset:,}")
        # No record has the opcode 0: zeros are what a loss of power leaves at the end of a file.
        if opcode == 0 or len(body := file.read(length)) < length:
            raise CutError(f"was cut short at byte {offset:,}, or is still being written")
        try:
            records = _parse(opcode, body)
        except Exception as error:  # Each decompressor has its own.
            raise CutError(f"is damaged at byte {offset:,}") from error
        yield from records


def _parse(opcode: int, body: bytes) -> list[McapRecord]:
    if opcode == Opcode.MESSAGE:
        channel, sequence, logged, published = _MESSAGE.unpack_from(body)
        return [Message(channel, logged, body[_MESSAGE.size :], published, sequence)]
    stream = ReadDataStream(io.BytesIO(body))
    if opcode == Opcode.CHANNEL:
        return [Channel.read(stream)]
    if opcode == Opcode.METADATA:
        return [Metadata.read(stream)]
    if opcode == Opcode.CHUNK:
        chunk = Chunk.read(stream)
        if chunk.uncompressed_size > MAX_RECORD_BYTES:
            raise ValueError("oversized chunk")
        return breakup_chunk(chunk, validate_crc=True)
    return []


def read_head(path: Path) -> Head:
    with open_part(path) as file:
        try:
            first = next(read_records(file), None)
        except CutError as cut:
            raise InputError(f"{path}: {cut}, before its first message") from cut
    if not isinstance(first, Metadata) or first.name != Head.record_name:
        raise InputError(f"{path}: an MCAP file, but not one that rampctl wrote")
    try:
        fields = json.loads(first.metadata["json"])
        if fields["format"] <= FORMAT_VERSION:
            return Head.model_validate(fields)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: the recording's first record is damaged") from error
    raise InputError(
        f"{path}: a recording of format {fields['format']}, and this rampctl reads up to {FORMAT_VERSION}; "
        "upgrade rampctl"
    )
