"""Reads an XML configuration file whole, in any encoding, gzipped or not."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from bridge.data.tables.streams import decode_head, open_stream, read_head
from bridge.errors import InputError

MAX_BYTES = 2**26
MAX_DEPTH = 32


def root_name(path: Path) -> str | None:
    """The name of the file's outermost element; None if it is not XML."""
    text = re.sub(r"<!--.*?-->|<\?.*?\?>", "", decode_head(read_head(path)), flags=re.DOTALL)
    match = re.match(r"[\s\ufeff]*<(?:!DOCTYPE\s+)?([\w.-]+)", text)
    return match[1] if match else None


def read_xml(path: Path) -> Element:
    """The elements with their attributes, a DTD's defaults included. Text between them is dropped."""
    with open_stream(path) as stream:
        content = stream.content.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB; is it the right file?")
    builder, depth = TreeBuilder(), 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise InputError(f"{path}: elements are nested deeper than the limit of {MAX_DEPTH}")
        builder.start(name, attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(name)

    def entity(*_: object) -> None:
        raise InputError(f"{path}: declares XML entities, which can expand without bound; remove them")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, entity
    try:
        # An editor that saves in another encoding leaves the declaration as it was, so the bytes decide.
        parser.Parse(decode_head(content).lstrip("\ufeff \t\r\n").rstrip("\x1a"), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: not well-formed XML: {error}") from error
    return builder.close()
