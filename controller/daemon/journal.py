"""The log of every order and reload: who, when, what and why. One JSON object a line."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bridge.protocol.messages import Override
from bridge.protocol.status import Status, Target
from bridge.protocol.topics import wire_id
from bridge.site import Site

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
FILE_NAME = "journal.jsonl"


class Journal:
    """Each entry also goes to the process's log. The file is opened for each, so it can be rotated."""

    def __init__(self, folder: Path, sender: str) -> None:
        self._path = folder / FILE_NAME
        self._sender = sender
        self._orders: dict[str, dict[Target, tuple[float, bool]]] = {}
        self.failure: str | None = None
        """Why the latest entry is not in the file."""

    def order_received(self, site_id: str, override: Override) -> None:
        self._add_order("order-received", wire_id(site_id, override.ramp), override)

    def follow(self, site_id: str, status: Status) -> None:
        """Notes the orders that have taken hold or run out since the site's last status."""
        if not status.orders:
            return
        known = self._orders.setdefault(site_id, {})
        for order in status.orders:
            state, before = (order.rank, order.is_in_force(status.t)), known.get(order.target)
            if state != before:
                event = "order-expired" if order.has_expired(status.t) else "order-taken"
                self._add_order(event, wire_id(site_id, order.ramp), order.override)
                known[order.target] = state

    def reloaded(self, path: Path, before: Site | None, after: Site | None, error: str | None) -> None:
        """What a reload did with one site file. A signal has no author, so the file's owner stands in."""
        if error:
            event, what = "reload-refused", error
        elif before and after:
            event, what = "settings-changed", "; ".join(_changes(before.to_table(), after.to_table()))
        else:
            event, what = "site-added" if after else "site-removed", ""
        site = after or before
        self.add(event, site.id if site else "", _owner(path), what, file=str(path))

    def add(self, event: str, site: str, by: str, what: str, why: str = "", **details: Any) -> None:
        log.info("%s: %s by %r: %r%s", site or "all sites", event, by, what, f" ({why!r})" if why else "")
        entry = {
            "version": FORMAT_VERSION,
            "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
            "controller": self._sender,
            "site": site,
            "event": event,
            "by": by,
            "what": what,
            "why": why,
            **details,
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab+") as file:
                # A full disk may have left half a line.
                cut = file.tell() and file.seek(-1, os.SEEK_END) >= 0 and file.read(1) != b"\n"
                file.write(b"\n" * cut + json.dumps(entry).encode() + b"\n")
        except OSError as error:
            self.failure = f"{self._path}: {error.strerror}"
        else:
            self.failure = None

    def _add_order(self, event: str, site: str, order: Override) -> None:
        what: str = order.action
        if order.action == "lock":
            what += f" at {order.rate_veh_h:g} veh/h"
        if order.detector or order.loop:
            what += f" {Target('', order.detector, order.lane, order.loop)}"
        if order.expires_t is not None:
            what += f" for {order.expires_t - order.t:.0f} s"
        self.add(event, site, order.by, what, order.note, order=order.model_dump(exclude_none=True))


def _owner(path: Path) -> str:
    try:
        return "" if sys.platform == "win32" else path.owner()
    except (OSError, KeyError):
        return ""


def _is_named_list(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) and "id" in each for each in value)


def _changes(before: Any, after: Any, key: str = "") -> Iterator[str]:
    if _is_named_list(before) and _is_named_list(after):
        before, after = ({each["id"]: each for each in side} for side in (before, after))
    if isinstance(before, dict) and isinstance(after, dict):
        for name in {**before, **after}:
            yield from _changes(before.get(name), after.get(name), f"{key}.{name}" if key else name)
    elif before != after:
        old, new = ("none" if value is None else f"{value!s:.200}" for value in (before, after))
        yield f"{key}: {old} -> {new}"
