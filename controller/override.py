"""An operator's override, from its arrival to its expiry."""

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Override
from bridge.units import VEH_H
from controller.meter.decision import Decision


class OperatorOverride:
    """The order in force at one meter."""

    def __init__(self, max_age: float, drops: Drops) -> None:
        self._max_age = max_age
        self._drops = drops
        self._latest: Override | None = None
        self.active: Override | None = None

    def add(self, override: Override, now: float) -> None:
        latest = self._latest
        expired = override.expires_t is not None and override.expires_t <= now
        if override == latest:
            self._drops.add("duplicate", f"override: t = {override.t}")
        elif expired or now - override.t > self._max_age or (latest is not None and override.t < latest.t):
            self._drops.add("late", f"override: t = {override.t}")
        else:
            self.adopt(override)

    def adopt(self, override: Override | None) -> None:
        self._latest = override
        self.active = None if override is None or override.action == "release" else override

    def move_clock(self, shift: float) -> None:
        self.adopt(self.active and self.active.moved(shift))

    def decision(self, now: float) -> Decision | None:
        lock = self.active
        if lock is None:
            return None
        if lock.expires_t is not None and now >= lock.expires_t:
            self.active = None
            return None
        note = f": {lock.note}" if lock.note else ""
        if lock.action == "off" or lock.rate_veh_h is None:
            return Decision(None, "off", f"switched off by an operator{note}")
        return Decision(lock.rate_veh_h * VEH_H, "locked", f"locked by an operator{note}")
