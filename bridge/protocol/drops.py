"""The tally of messages that were refused."""

import logging
from collections import Counter

log = logging.getLogger(__name__)


class Drops:
    """Counts refused messages by reason, and logs ever fewer of them so that a flood cannot fill a disk."""

    def __init__(self, site_id: str) -> None:
        self.site_id = site_id
        self.counts: Counter[str] = Counter()

    def add(self, reason: str, detail: str) -> None:
        """`reason` is one word from a fixed set; `detail` may quote the sender."""
        self.counts[reason] += 1
        count = self.counts[reason]
        if count <= 4 or count.bit_count() == 1:
            log.warning("%s: dropped a message (%s, %d so far): %.200r", self.site_id, reason, count, detail)
