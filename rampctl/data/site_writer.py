"""Writes a site's tables as TOML, with a comment beside each key that needs one."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import Array, Item, Table

_WIDTH = 110
_LONGEST_COMMENT = 300
# Short tables that read best on the line of their key, and lists of them with a line for each.
_INLINE = frozenset({"breakdown", "days", "noise", "low", "high"})
_ROWS = frozenset({"sections"})


def site_text(table: Mapping[str, Any], heading: Sequence[str], comments: Mapping[str, str]) -> str:
    """`comments` is keyed as `--set` is; that of a table goes under its name."""
    document = tomlkit.document()
    for paragraph in heading:
        _add_comment(document, paragraph)
    _fill(document, table, "", comments)
    return tomlkit.dumps(document)


def _printable(text: str) -> str:
    """A name from a user's file must not end its comment and go on as a key."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _add_comment(holder: tomlkit.TOMLDocument | Table, text: str) -> None:
    for line in textwrap.wrap(_printable(text), _WIDTH - 2):
        holder.add(tomlkit.comment(line))


def _fill(
    holder: tomlkit.TOMLDocument | Table, table: Mapping[str, Any], prefix: str, comments: Mapping[str, str]
) -> None:
    nested = {key: value for key, value in table.items() if _has_a_header(key, value)}
    for key, value in table.items():
        if key not in nested:
            item = _item(value)
            comment = comments.get(prefix + key, "")
            if "\n" in item.as_string():
                _add_comment(holder, comment)
            elif comment:
                item.comment(_printable(comment)[:_LONGEST_COMMENT])
            holder.add(key, item)
    for key, value in nested.items():
        if isinstance(value, dict):
            holder.add(key, _table(value, prefix + key, comments))
            continue
        entries = tomlkit.aot()
        for index, entry in enumerate(value):
            entries.append(_table(entry, f"{prefix}{key}.{entry.get('id', index)}", comments))
        holder.add(key, entries)


def _has_a_header(key: str, value: object) -> bool:
    if isinstance(value, list):
        return key not in _ROWS and bool(value) and isinstance(value[0], dict)
    return isinstance(value, dict) and key not in _INLINE


def _table(content: Mapping[str, Any], key: str, comments: Mapping[str, str]) -> Table:
    is_only_a_path = bool(content) and all(_has_a_header(*each) for each in content.items())
    table = tomlkit.table(is_super_table=is_only_a_path and key not in comments)
    _add_comment(table, comments.get(key, ""))
    _fill(table, content, f"{key}.", comments)
    return table


def _item(value: Any) -> Item:
    if isinstance(value, dict):
        row = tomlkit.inline_table()
        row.update({key: _item(item) for key, item in value.items()})
        return row
    if isinstance(value, list | tuple):
        return _array(value)
    if isinstance(value, str):
        # tomlkit escapes ESC as TOML 1.1 does, which the reader refuses.
        value = value.replace("\x1b", "?")
    item: Item = tomlkit.item(value)
    return item


def _array(values: Sequence[Any]) -> Array:
    items, array = [_item(value) for value in values], tomlkit.array()
    widths = [len(item.as_string()) + len(", ") for item in items]
    if sum(widths) < _WIDTH - 30 and not any(isinstance(value, dict) for value in values):
        array.extend(items)
        return array
    a_line = 1 if isinstance(values[0], dict) else max((_WIDTH - 4) // max(widths), 1)
    for start in range(0, len(items), a_line):
        array.add_line(*items[start : start + a_line], indent="    ")
    array.add_line(indent="")
    return array
