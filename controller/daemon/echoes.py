"""Whether commands, or statuses, reach the broker. No I/O: the caller says what was sent and what came back.

MQTT 3.1.1 does not tell a client that a publication was refused, but it echoes to a subscriber what was
accepted. A command is taken as lost once a lease that was sent well after it has come back and it has not,
so a slow broker or a starved process is never mistaken for a refusal.
"""

import math

_MARGIN = 1.0


class Echoes:
    """The commands of one site on one connection."""

    def __init__(self) -> None:
        self.lost: set[str] = set()
        """The meters, by their messages' `ramp`, whose latest commands have not come back."""
        self.confirmed_at = -math.inf
        self._oldest: dict[str, float] = {}

    @property
    def unproven(self) -> bool:
        """Commands have been sent, and none has come back yet."""
        return bool(self._oldest) and self.confirmed_at == -math.inf

    def sent(self, ramp: str, now: float) -> None:
        self._oldest.setdefault(ramp, now)

    def returned(self, ramp: str, now: float) -> None:
        self._oldest.pop(ramp, None)
        self.lost.discard(ramp)
        self.confirmed_at = now

    def lease_returned(self, sent_at: float) -> None:
        self.lost |= {ramp for ramp, since in self._oldest.items() if since < sent_at - _MARGIN}

    def excuse(self) -> None:
        """We were not listening, so what has not come back proves nothing."""
        self._oldest.clear()
