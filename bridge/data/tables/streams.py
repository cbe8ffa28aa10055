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
_BLOCK = 3 * 2**20
# Bytes that are not UTF-8, as `surrogateescape` leaves them.
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Decoding:
    """A file's encoding: by its byte-order mark, or as the user `named` it, or else by its first bytes.

    In UTF-8, stray bytes are read as Windows-1252, which also covers a file that is wholly in that code page.
    """

    def __init__(self, head: bytes, named: str | None = None) -> None:
        found = sniff_encoding(head)
        self.codec = found if found not in ("utf-8", "cp1252") else named or "utf-8"
        self.errors = "surrogateescape" if self.codec in ("utf-8", "utf-8-sig") else "replace"
        self.guessed = False
        """Some of the text so far was taken for Windows-1252."""

    def mend(self, text: str) -> str:
        if not text.isascii():
            try:
                text.encode()
            except UnicodeEncodeError:
                self.guessed = True
                return text.translate(_AS_WINDOWS_1252)
        return text

    def head(self, head: bytes) -> str:
        """A character that the end of `head` cuts in two is left off."""
        decoder = codecs.getincrementaldecoder(self.codec)(self.errors)
        return self.mend(decoder.decode(head, final=len(head) < HEAD_BYTES)).lstrip("\ufeff")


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
    return Decoding(head).head(head)


def text_blocks(path: Path, decoding: Decoding) -> Iterator[tuple[str, int]]:
    """Whole lines that end in `\\n` (but for the file's last), each block with the file's position."""
    with open_stream(path) as stream:
        text = io.TextIOWrapper(stream.content, decoding.codec, decoding.errors)
        while block := text.read(_BLOCK):
            rest = text.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE:,} characters")
            block += rest
            # An odd number of quotes: the block ends inside a cell that holds a line break.
            if '"' in block and block.count('"') % 2:
                block += _through_closing_quote(text)
            # A lone Ctrl-Z is how DOS tools end a file.
            yield decoding.mend(block.rstrip("\x1a")), stream.file.tell()


def _through_closing_quote(text: io.TextIOWrapper) -> str:
    lines: list[str] = []
    while len(lines) < 20 and (line := text.readline(MAX_LINE)):
        lines.append(line)
        if line.count('"') % 2:
            break
    return "".join(lines)
