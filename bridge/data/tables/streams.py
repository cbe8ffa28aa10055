"""Opens a file by its content: plain or gzip, in any encoding."""

import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from bridge.errors import InputError
from bridge.text import sniff_encoding

HEAD_BYTES = 2**18
MAX_LINE = 2**21
_BLOCK = 2**22
_STRAY_BYTES = "rampctl.stray-bytes"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Reads a Western code page, and also a UTF-8 file that was touched up in one."""
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", errors="replace") if error.encoding == "utf-8" else "\ufffd", error.end


codecs.register_error(_STRAY_BYTES, _as_windows_1252)


def _codec(encoding: str) -> str:
    return "utf-8" if encoding == "cp1252" else encoding


@dataclass(frozen=True)
class Stream:
    content: BinaryIO
    file: BinaryIO
    """As it lies on the disk: its position tells the progress."""


@contextlib.contextmanager
def open_stream(path: Path) -> Iterator[Stream]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a file; name the files themselves")
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    with file:
        zipped = file.peek(2).startswith(b"\x1f\x8b")
        try:
            yield Stream(cast(BinaryIO, gzip.GzipFile(fileobj=file)) if zipped else file, file)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the gzip file is cut short or damaged; fetch it again") from error


def read_head(path: Path) -> bytes:
    with open_stream(path) as stream:
        return stream.content.read(HEAD_BYTES)


def decode_head(head: bytes) -> str:
    return head.decode(_codec(sniff_encoding(head)), _STRAY_BYTES).lstrip("\ufeff")


def text_blocks(path: Path, encoding: str) -> Iterator[tuple[str, int]]:
    """Whole lines that end in `\\n` (but for the file's last), each block with the file's position."""
    with open_stream(path) as stream:
        text = io.TextIOWrapper(stream.content, _codec(encoding), _STRAY_BYTES)
        while block := text.read(_BLOCK):
            rest = text.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE:,} characters")
            block += rest
            # An odd number of quotes: the block ends inside a cell that holds a line break.
            if '"' in block and block.count('"') % 2:
                block += _through_closing_quote(text)
            # A lone Ctrl-Z is how DOS tools end a file.
            yield block.rstrip("\x1a"), stream.file.tell()


def _through_closing_quote(text: io.TextIOWrapper) -> str:
    lines: list[str] = []
    while len(lines) < 20 and (line := text.readline(MAX_LINE)):
        lines.append(line)
        if line.count('"') % 2:
            break
    return "".join(lines)
