"""`controller --record`: everything the cores were handed and said, in order, for `replay --verify`."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from bridge.data.recording import RecordingWriter, Retention, Session
from bridge.protocol.messages import Message
from bridge.protocol.status import Alarm, Status
from bridge.site import Site
from controller.core import Controller

log = logging.getLogger(__name__)

ALARM = "recording-failed"
ROTATE_BYTES = 100 * 2**20
RETRY_AFTER = 5.0
# In a recording, a status with the core's own sender was said by it, and any other was handed to it.
_PREDECESSOR = "predecessor"


class Recorder:
    """One recording for all of a process's sites. It raises InputError for a path that is no recording.

    A disk that is full or failing, even from the start, only sets `failure`.

    An existing recording is carried on in a new part, so a restarted service loses nothing.
    """

    def __init__(self, path: Path, rotate_bytes: int = ROTATE_BYTES, keep: Retention | None = None) -> None:
        self._writer = RecordingWriter(
            path, "controller", rotate_bytes=rotate_bytes, existing="append", keep=keep, patient=True
        )
        self._path = path
        self._retry_at = 0.0
        self.failure: str | None = None
        """Why nothing is being recorded at present."""

    def begin(self, site: Site, core: Controller) -> None:
        """Call it for each new core, before the core is handed anything."""
        session = Session(site=site.id, table=site.to_table(), sender=core.sender)
        # Even while writing fails, the writer must learn which settings to open its next part with.
        self._retry_at = 0.0
        self._attempt(lambda: self._writer.begin_session(session))

    def handle(self, core: Controller, message: Message) -> list[Message]:
        """`core.handle(message)`, recorded. The message goes first, so one that crashes the core is kept."""
        if isinstance(message, Status) and message.sender == core.sender:
            sender = _PREDECESSOR if core.sender != _PREDECESSOR else _PREDECESSOR.upper()
            message = message.model_copy(update={"sender": sender})
        self._write(core.site.id, message)
        answers = core.handle(message)
        for answer in answers:
            self._write(core.site.id, answer)
        return answers

    def said(self, site_id: str, status: Status) -> Status:
        """Records a core's own status. Publish what is returned: it bears the alarm while writing fails."""
        self._write(site_id, status)
        if self.failure is None:
            return status
        alarm = Alarm(name=ALARM, detail=f"nothing is being recorded ({self.failure}); metering goes on")
        return status.model_copy(update={"alarms": [*status.alarms, alarm]})

    def close(self) -> None:
        try:
            self._writer.close()
        except OSError as error:
            log.error("%s was not closed (%s); it can still be read", self._path, error.strerror)

    def _write(self, site_id: str, message: Message) -> None:
        self._attempt(lambda: self._writer.write(site_id, message))

    def _attempt(self, write: Callable[[], None]) -> None:
        if self.failure is not None and time.monotonic() < self._retry_at:
            return
        try:
            write()
            self._writer.flush()
        except OSError as error:
            if self.failure is None:
                log.error("%s cannot be written (%s); metering goes on", self._path, error.strerror)
            self.failure = error.strerror or type(error).__name__
            self._retry_at = time.monotonic() + RETRY_AFTER
        else:
            if self.failure is not None:
                log.warning("recording again, in %s", self._writer.paths[-1])
            self.failure = None
