"""The `[plant.sumo]` table."""

from bridge.site.fields import File, Section


class Sumo(Section):
    config: File | None = None
