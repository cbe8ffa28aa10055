"""A site's tables as TOML, with a comment beside each key that needs one."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_WIDTH = 110
_COMMENT_COLUMN = 34


def site_text(table: Mapping[str, Any], heading: Sequence[str], comments: Mapping[str, str]) -> str:
    """`comments` is keyed as `--set` is; that of a table goes under its name."""
    lines = [line for paragraph in heading for line in _comment(paragraph)]
    return "\n".join([*lines, *_entries(table, "", comments)]) + "\n"


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else "?" for character in text)
    return textwrap.wrap(printable, _WIDTH, initial_indent="# ", subsequent_indent="# ") or ["#"]


def _entries(table: Mapping[str, Any], prefix: str, comments: Mapping[str, str]) -> Iterator[str]:
    nested = {key: value for key, value in table.items() if isinstance(value, dict) or key == "detectors"}
    for key, value in table.items():
        if key not in nested:
            line, comment = f"{key} = {_value(value)}", comments.get(prefix + key)
            yield f"{line:<{_COMMENT_COLUMN}} # {comment}" if comment else line
    for key, value in nested.items():
        for entry in [value] if isinstance(value, dict) else value:
            yield ""
            yield f"[{prefix}{key}]" if entry is value else f"[[{prefix}{key}]]"
            if comment := comments.get(prefix + key):
                yield from _comment(comment)
            yield from _entries(entry, f"{prefix}{key}.", comments)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    # JSON's strings, numbers and booleans are TOML's too, but for an unescaped DEL.
    return re.sub("\x7f", r"\\u007f", json.dumps(value, ensure_ascii=False))
