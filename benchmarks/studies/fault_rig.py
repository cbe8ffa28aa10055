"""Two controllers and what a broker would carry between them, a period at a time and with no network.

Each is the daemon's own `CoreRecovery` with real state files. Only the choice of the leader is made here.
"""

import errno
from collections.abc import Sequence
from pathlib import Path
from typing import cast
from unittest import mock

from benchmarks.studies.fault_schedules import NODES, Outage
from bridge.protocol.codec import decode, encode
from bridge.protocol.messages import Command, Message, Override, Tick
from bridge.protocol.status import Status
from bridge.site import Site
from controller.core import Controller
from controller.daemon import state_file
from controller.daemon.recorder import Recorder
from controller.daemon.recovery import CoreRecovery, Plan
from controller.daemon.state_file import SiteStore

Known = dict[str, int]
"""For each meter, the number of the newest order that has come this way. It is kept apart from the code
under test, to tell an order that was mishandled from one of which every trace was destroyed."""


def _newest(*known: Known) -> Known:
    return {ramp: max(each.get(ramp, 0) for each in known) for ramp in set().union(*known)}


class Tape:
    """In a recorder's place, it keeps what each core was handed and what it answered."""

    def __init__(self) -> None:
        self._sessions: dict[Controller, tuple[Site, list[tuple[Message, list[Message]]]]] = {}

    def begin(self, site: Site, core: Controller) -> None:
        self._sessions[core] = site, []

    def handle(self, core: Controller, message: Message) -> list[Message]:
        answers = core.handle(message)
        self._sessions[core][1].append((message, answers))
        return answers

    def said(self, site_id: str, status: Status) -> Status:
        return status

    def first_difference(self) -> float | None:
        """When a fresh core, handed each message as it would be stored, first commands other bytes."""
        for core, (site, entries) in self._sessions.items():
            if not any(answers for _, answers in entries):
                continue
            fresh = Controller(site.for_controller(), core.law, core.sender)
            for message, answers in entries:
                again = fresh.handle(decode(message.kind, encode(message), getattr(message, "ramp", "")))
                if list(map(encode, again)) != list(map(encode, answers)):
                    return message.t
        return None


class _Disk(SiteStore):
    is_full = False

    def save_status(self, status: Status) -> None:
        if not self.is_full:
            return super().save_status(status)
        with mock.patch.object(state_file, "_write", side_effect=OSError(errno.ENOSPC, "No space left")):
            return super().save_status(status)


class _Node:
    def __init__(self, name: str, folder: Path, site_id: str) -> None:
        self.name = name
        self.disk = _Disk(folder / name, site_id)
        self.recovery: CoreRecovery | None = None
        self.on_disk: Known = {}
        self.known: Known = {}
        self.told: Known = {}

    def learn(self, news: Known) -> None:
        self.known = _newest(self.known, news)
        if self.known != self.on_disk:
            self.on_disk = {} if self.disk.is_full else self.known


class Pair:
    """An active controller and its standby."""

    def __init__(
        self, plan: Plan, folder: Path, outages: Sequence[Outage], orders: Sequence[Override]
    ) -> None:
        self.tape = Tape()
        self.is_led = False
        self.status: Status | None = None
        """This period's, if a controller led it."""
        self.given: dict[str, tuple[int, Override]] = {}
        """Each meter's last order, and its number."""
        self._plan, self._outages = plan, outages
        self._waiting = list(enumerate(orders, 1))
        self._nodes = [_Node(name, folder, plan.site.id) for name in NODES]
        self._leader: _Node | None = None
        self._retained: tuple[Status, Known] | None = None

    def could_know(self, ramp: str) -> bool:
        """Whether some way is or was open by which the meter's last order could reach the leader."""
        return self._leader is not None and self._leader.known.get(ramp, 0) == self.given.get(ramp, (0,))[0]

    def period(self, tick: Tick, messages: list[Message]) -> list[Command]:
        now = [each for each in self._outages if each.at <= tick.t / 60 < each.until]
        broker = next((each for each in now if each.kind == "broker"), None)
        if broker:
            self._retained, messages = None, []
        running = self._start_and_stop({(each.kind, each.node) for each in now})
        if broker:
            # Either may be the first to find it again.
            self._leader = self._nodes[NODES.index(broker.node)]
        elif self._leader not in running:
            self._leader = next(iter(running), None)
        leader, self.status = None if broker else self._leader, None
        self.is_led = leader is not None
        orders = self._give_orders(tick.t) if leader else []
        for node, recovery in running.items():
            recovery.catch_up(tick, [*messages, *orders])
            node.learn(node.told)
        if leader is None:
            return []
        commands = running[leader].answer(tick)
        leader.learn({ramp: number for ramp, (number, order) in self.given.items() if order in orders})
        self.status = running[leader].report(answered=bool(commands))
        if self.status:
            self._retained = self.status, leader.known
            is_ahead = any(each.kind == "clock" for each in now)
            self._publish(self.status.moved(3600) if is_ahead else self.status, leader, running)
        return commands

    def _start_and_stop(self, wrong: set[tuple[str, str]]) -> dict[_Node, CoreRecovery]:
        for node in self._nodes:
            node.disk.is_full = ("full-disk", node.name) in wrong
            if ("crash", node.name) in wrong:
                node.recovery = None
            elif node.recovery is None:
                node.recovery = CoreRecovery(self._plan, node.name, node.disk, cast(Recorder, self.tape))
                node.known, node.told = node.on_disk, {}
                if self._retained:
                    node.recovery.offer(self._retained[0])
                    node.told = self._retained[1]
        return {node: node.recovery for node in self._nodes if node.recovery}

    def _give_orders(self, t: float) -> list[Message]:
        """One a period, as an operator waits for each to be confirmed."""
        while self._waiting and self._waiting[0][1].t <= t:
            number, order = self._waiting.pop(0)
            if not order.has_expired(t):
                order, site = order.model_copy(update={"t": t}), self._plan.site
                self.given |= {
                    tag: (number, order) for tag in map(site.tag, site.meters) if order.ramp in ("", tag)
                }
                return [order]
        return []

    def _publish(self, status: Status, leader: _Node, running: dict[_Node, CoreRecovery]) -> None:
        for node, recovery in running.items():
            if node is not leader:
                recovery.offer(status)
                if notice := recovery.notice_for(status):
                    running[leader].hear_standby(notice)
                node.told, leader.told = leader.known, node.known
