"""What a site keeps on disk, for a restart after the broker has lost its retained messages.

`<id>.json` holds the controller's status as it was when an order last changed, without the road.
`learnt/<id>.json` holds what it has learnt of the road.
"""

import contextlib
import json
import logging
import os
import re
from pathlib import Path

from bridge.data.learnt_file import learnt_text, read_learnt
from bridge.errors import InputError
from bridge.mqtt.address import Broker
from bridge.protocol.learnt import Learnt
from bridge.protocol.status import Status
from bridge.text import read_text

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MAX_BYTES = 2**20
_IN_FLIGHT = ("in_flight_sent_t", "in_flight_veh_h")
_PASSING = ("density_veh_km", "speed_km_h", "stations", "alarms", *_IN_FLIGHT)


def without_road(status: Status) -> Status:
    ramps = [ramp.model_copy(update={name: [] for name in _IN_FLIGHT}) for ramp in status.ramps]
    return status.model_copy(update={name: [] for name in _PASSING} | {"ramps": ramps, "learnt": None})


def default_state_folder(broker: Broker) -> Path:
    """One for each broker, since a bench and the field may well use the same site ids."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "rampctl" / re.sub(r"[^\w.-]", "_", f"{broker.host}-{broker.port}")


class SiteStore:
    """One site's files in a state folder. The `save` methods raise OSError."""

    def __init__(self, folder: Path, site_id: str) -> None:
        self._state = folder / f"{site_id}.json"
        self._learnt = folder / "learnt" / f"{site_id}.json"
        self.unread: list[str] = []
        """What was lost with each file that could not be read."""

    def status(self) -> Status | None:
        status = read_state(self._state)
        if status is None and os.path.lexists(self._state):
            self.unread.append(f"{self._state.name}, with any order in it")
        return status

    def save_status(self, status: Status) -> None:
        write_state(self._state, status)

    def learnt(self) -> Learnt | None:
        """A file that cannot be read is set aside, since the road can be learnt again."""
        if not os.path.lexists(self._learnt):
            return None
        try:
            return read_learnt(self._learnt)
        except InputError as error:
            aside = self._learnt.with_suffix(".unread")
            log.warning("%s; it is set aside as %s", error, aside.name)
            self.unread.append(f"learnt/{self._learnt.name}, so the road is learnt afresh")
            with contextlib.suppress(OSError):
                self._learnt.replace(aside)
            return None

    def save_learnt(self, learnt: Learnt) -> None:
        _write_whole(self._learnt, learnt_text(learnt))


def read_state(path: Path) -> Status | None:
    """None if there is no file, or a damaged one. Raises InputError for one from a newer rampctl."""
    if not os.path.lexists(path):
        return None
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
        if content["version"] <= FORMAT_VERSION:
            return Status.model_validate(content["status"])
    except (ValueError, LookupError, TypeError, RecursionError):
        log.warning(
            "%s cannot be read, so an operator's lock in it is lost; check with `rampctl watch`", path
        )
        return None
    raise InputError(
        f"{path}: version {content['version']} is newer than this rampctl reads; upgrade rampctl"
    )


def write_state(path: Path, status: Status) -> None:
    """Raises OSError. Even then the old file does not stand, for it may hold an order that has been ended."""
    text = json.dumps({"version": FORMAT_VERSION, "status": without_road(status).model_dump()})
    try:
        _write_whole(path, text)
    except OSError:
        # On a full disk, the room that the old file takes is often all that is needed.
        try:
            _write(path, text)
        except OSError:
            with contextlib.suppress(OSError):
                path.unlink()
            raise


def _write_whole(path: Path, text: str) -> None:
    """The file appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        _write(draft, text)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _write(path: Path, text: str) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
