"""An operator's lock on disk, for a restart after the broker has lost its retained messages.

The file holds the controller's status as it was when the lock last changed, without the road.
"""

import json
import logging
import os
import re
from pathlib import Path

from bridge.errors import InputError
from bridge.mqtt.address import Broker
from bridge.protocol.status import Status
from bridge.text import read_text

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MAX_BYTES = 256 * 1024
_IN_FLIGHT = ("in_flight_sent_t", "in_flight_veh_h")
_PASSING = ("density_veh_km", "speed_km_h", "stations", "alarms", *_IN_FLIGHT)


def without_road(status: Status) -> Status:
    ramps = [ramp.model_copy(update={name: [] for name in _IN_FLIGHT}) for ramp in status.ramps]
    return status.model_copy(update={name: [] for name in _PASSING} | {"ramps": ramps})


def default_state_folder(broker: Broker) -> Path:
    """One for each broker, since a bench and the field may well use the same site ids."""
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return home / "rampctl" / re.sub(r"[^\w.-]", "_", f"{broker.host}-{broker.port}")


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
    """The file appears whole or not at all. Raises OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            json.dump({"version": FORMAT_VERSION, "status": without_road(status).model_dump()}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
