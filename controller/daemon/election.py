"""Which controller drives a site. No I/O: leases go in and come out, and the caller gives the time.

The broker puts all claims on a site's lease topic in one order, and every controller, the claimant
included, reads them in that order. A claim wins if its number is later than the holder's. The holder
renews by claiming the next number. Another claims it only once the holder has said farewell, or has been
silent for `hold_s` since its claim was *received*. The holder itself stops a little sooner, counted from
when the claim was *sent*. So it has stopped before anyone else starts, even if it was frozen in between.

One exception: a holder that is impaired says so, and goes on as best it can until another claims.
"""

import math
import time
from collections.abc import Container

from bridge.protocol.messages import LEASE_NUMBERS, Lease

_HALF_WAY = LEASE_NUMBERS // 2
_RENEW_AFTER = 1 / 3
_TRUSTED_FOR = 0.9
RETRY_IMPAIRED_AFTER = 300.0
"""Seconds after which an impaired controller tries again to relieve another, in case it has been mended."""


class Election:
    """`departed` holds the connections that have said farewell."""

    def __init__(self, sender: str, departed: Container[str]) -> None:
        self.sender = sender
        self._departed = departed
        self.impaired = False
        self._was_holder = False
        self._held_at = self._not_before = -math.inf
        self.disconnect()

    def connect(self, connection: str, not_before: float = -math.inf) -> None:
        """Claims may begin. The lease that the broker retains has been heard by now.

        If it has none, only the last holder claims before `not_before`: that one knows the site's orders.
        """
        self._connection: str | None = connection
        self._not_before = not_before

    def disconnect(self) -> None:
        """Forgets everything: the next broker may never have heard of these leases."""
        self._connection = None
        self.holder: Lease | None = None
        self._heard_at = -math.inf
        self._claimed: Lease | None = None
        self._first_sent_at = self._last_sent_at = -math.inf
        self._leads_until = -math.inf
        self.confirmed_from = -math.inf
        """When the latest claim to win was sent."""

    def leading(self, now: float) -> bool:
        return now < self._leads_until

    def is_held(self, now: float) -> bool:
        """By another. Our own lease from an earlier connection is no reason to wait."""
        holder = self.holder
        if holder is None or holder.sender == self.sender or holder.connection in self._departed:
            return False
        if holder.impaired and (not self.impaired or now - self._held_at > RETRY_IMPAIRED_AFTER):
            return False
        return now - self._heard_at < holder.hold_s

    def hear(self, lease: Lease, now: float) -> None:
        if self.holder and not 0 < (lease.number - self.holder.number) % LEASE_NUMBERS < _HALF_WAY:
            if self.leading(now) and lease.connection != self._connection and self._claimed is None:
                # The broker now retains the losing claim. Renew, so that no newcomer is misled by it.
                self._last_sent_at = -math.inf
            return
        won = self._was_holder = lease == self._claimed
        if won:
            self.confirmed_from, self._held_at = self._first_sent_at, now
        self._leads_until = self._first_sent_at + _TRUSTED_FOR * lease.hold_s if won else -math.inf
        self.holder, self._heard_at, self._claimed = lease, now, None

    def claim(self, now: float, hold: float) -> Lease | None:
        """The lease to publish now, if one is due."""
        if self._connection is None or self.is_held(now):
            return None
        holder = self.holder
        if holder is None and not self._was_holder and now < self._not_before:
            return None
        waiting = self._claimed is not None or (holder is not None and holder.connection == self._connection)
        if waiting and now - self._last_sent_at < _RENEW_AFTER * hold:
            return None
        if self._claimed is None:
            self._claimed, self._first_sent_at = self._next(hold), now
        self._last_sent_at = now
        return self._claimed

    def resign(self, now: float) -> Lease | None:
        """The lease that lets a standby take over at once."""
        if not self.leading(now):
            return None
        self._leads_until = -math.inf
        self.holder = self._claimed or self.holder
        return self._next(0.0)

    def _next(self, hold: float) -> Lease:
        number = (self.holder.number + 1) % LEASE_NUMBERS if self.holder else 1
        connection = self._connection or ""
        return Lease(
            t=time.time(),
            sender=self.sender,
            connection=connection,
            number=number,
            hold_s=hold,
            impaired=self.impaired,
        )
