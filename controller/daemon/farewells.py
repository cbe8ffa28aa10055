"""The connections that have said farewell, and the tidying of what the broker keeps of them."""

MOST_KEPT = 128
KEPT_FOR = 600.0
"""Seconds. No lease lasts longer."""


class Farewells:
    """Each is retained under a topic of its own, so somebody must delete it in the end."""

    def __init__(self) -> None:
        self._heard: dict[str, tuple[str, float]] = {}

    def __contains__(self, connection: object) -> bool:
        return connection in self._heard

    def add(self, connection: str, site_id: str, now: float) -> None:
        self._heard.setdefault(connection, (site_id, now))

    def outlived(self, now: float) -> list[str]:
        """Forgets those that can no longer matter, and gives the site ids of their topics."""
        gone = []
        for connection, (site_id, heard_at) in list(self._heard.items()):
            if len(self._heard) <= MOST_KEPT and now - heard_at < KEPT_FOR:
                break
            del self._heard[connection]
            gone.append(site_id)
        return gone
