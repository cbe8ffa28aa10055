"""Operators' orders: which is the newest for each meter and detector, and what it asks for.

Controllers compare orders by `rank`, never by the status that carries them. So a release outlives the order
that it ended, and no restart, takeover or wrong clock can bring that one back.
"""

import math
from collections.abc import Iterable

from bridge.protocol.drops import Drops
from bridge.protocol.messages import Override
from bridge.protocol.status import Order, Status, Target
from bridge.site import ControllerSite, Site
from bridge.units import VEH_H
from controller.meter.decision import Ordered

_RANK_STEP = 1e-3


def orders_in(status: Status) -> list[Order]:
    """A controller of version 0.1 lists only the locks in force."""
    if status.orders is not None:
        return status.orders
    return [_as_order(each.ramp, each.lock) for each in status.meters if each.lock]


def newest_orders(*lists: Iterable[Order]) -> list[Order]:
    """One for each meter and detector. Of two with the same rank, the one listed first."""
    found: dict[Target, Order] = {}
    for orders in lists:
        for order in orders:
            if order.target not in found or order.standing > found[order.target].standing:
                found[order.target] = order
    return list(found.values())


def with_newest_orders(status: Status, *known: Iterable[Order]) -> Status:
    """`status` itself, unless `known` holds an order that it lacks or has otherwise."""
    theirs, ours = orders_in(status), newest_orders(*known)
    if status.orders is None:
        # Version 0.1 shows a release only by the lock's absence.
        free = {Target(each.ramp) for each in status.meters if each.lock is None}
        release = Override(t=status.t, action="release")
        theirs = theirs + [_as_order(order.ramp, release) for order in ours if order.target in free]
    merged = newest_orders(ours, theirs)
    if {order.target: order for order in merged} == {order.target: order for order in orders_in(status)}:
        return status
    return status.model_copy(update={"orders": merged})


def exists_at(site: Site | ControllerSite, target: Target) -> bool:
    """Whether the site has the meter, station, lane or ramp loop that an order is for."""
    if target.detector is not None:
        lanes = next((site.lanes_at(each) for each in site.detectors if each.id == target.detector), 0)
        return (target.lane or 1) <= lanes
    return any(site.tag(ramp) == target.ramp for ramp in (site.ramps if target.loop else site.meters))


def _as_order(ramp: str, override: Override) -> Order:
    return Order(ramp=ramp, rank=override.t, since_t=override.t, override=override)


class OrderBook:
    """The newest order for each of a site's meters and detectors, whether or not it is still in force."""

    def __init__(self, site: ControllerSite, drops: Drops) -> None:
        self._site = site
        self._drops = drops
        self._meters = [Target(site.tag(ramp)) for ramp in site.meters]
        self._orders: dict[Target, Order] = {}

    def __bool__(self) -> bool:
        return bool(self._orders)

    @property
    def orders(self) -> list[Order]:
        return list(self._orders.values())

    def add(self, override: Override, now: float) -> None:
        """One for the meters that names no ramp is for all of them."""
        named = Target(
            "" if override.detector else override.ramp, override.detector, override.lane, override.loop
        )
        if named != Target("") and not exists_at(self._site, named):
            self._drops.add("unexpected", f"override: the site has no {named}")
            return
        bare = override.model_copy(update={"ramp": ""})
        for target in self._meters if named == Target("") else [named]:
            self._take(target, bare, now)

    def _take(self, target: Target, override: Override, now: float) -> None:
        latest, control = self._orders.get(target), self._site.control
        too_old = now - override.t > control.max_age + control.period
        if latest and override == latest.override:
            self._drops.add("duplicate", f"override: t = {override.t}")
        elif override.has_expired(now) or too_old or (latest and override.t < latest.since_t):
            self._drops.add("late", f"override: t = {override.t}")
        else:
            # An operator's clock that runs ahead must not make the next order look older than this one.
            since = min(override.t, now)
            rank = max(since, latest.rank + _RANK_STEP if latest else -math.inf)
            self._orders[target] = Order(ramp=target.ramp, rank=rank, since_t=since, override=override)

    def adopt(self, status: Status, same_clock: bool) -> None:
        """Takes another controller's orders. On the same clock, newer ones of ours stand."""
        ours = self.orders if same_clock and status.orders is not None else []
        self._orders = {
            order.target: order
            for order in newest_orders(orders_in(status), ours)
            if exists_at(self._site, order.target)
        }

    def end_expired(self, now: float) -> None:
        for target, order in self._orders.items():
            if order.has_expired(now) and not order.ended:
                self._orders[target] = order.model_copy(update={"ended": True})

    def move_clock(self, shift: float) -> None:
        self._orders = {target: order.moved(shift) for target, order in self._orders.items()}

    def locks(self, now: float) -> list[Override | None]:
        """The order in force at each meter."""
        orders = map(self._orders.get, self._meters)
        return [order.override if order and order.is_in_force(now) else None for order in orders]

    def decisions(self, now: float) -> list[Ordered | None]:
        """What those orders ask for."""
        if not self._orders:
            return [None] * len(self._meters)
        return [_decision(lock) if lock else None for lock in self.locks(now)]

    def out_of_use(self, now: float) -> set[Target]:
        """The detectors that are to be left out."""
        return {
            target
            for target, order in self._orders.items()
            if order.override.action == "exclude" and order.is_in_force(now)
        }


def _decision(lock: Override) -> Ordered:
    note = f": {lock.note}" if lock.note else ""
    if lock.action == "off" or lock.rate_veh_h is None:
        return Ordered(None, "off", f"switched off by an operator{note}")
    return Ordered(lock.rate_veh_h * VEH_H, "locked", f"locked by an operator{note}")
