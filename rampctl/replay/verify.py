"""Hands a fresh core exactly what the recorded one was handed, and compares the commands."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass

from bridge.data.recording import Recording, Session
from bridge.errors import InputError, RunError
from bridge.protocol.messages import Command, Message, Tick
from bridge.protocol.status import Status
from bridge.protocol.topics import TRAFFIC
from bridge.site import Site
from bridge.version import __version__
from controller.core import Controller
from controller.laws.registry import prepare_law
from rampctl.data.time_window import Window, show_time
from rampctl.replay.recorded_sites import reading_notes, site_of
from rampctl.replay.trace import Trace
from rampctl.run import Run

# On a tap, a command may come some ticks after its own, and may be repeated.
_REMEMBERED_TICKS = 256

ROUNDING_TOLERANCE = 1e-9
"""The largest relative difference that is put down to the processor; see `benchmarks.studies.rounding`."""

# The fields that a processor can round differently, each with the least size that a difference is divided by.
# Times are not among them: they are plain sums, the same everywhere, and 1e-9 of a Unix time is 2 s.
_LEAST_SIZES = {
    # A rate is sent in steps of 1e-9 veh/h, so however small it is, it can fall on the next step.
    "rate_veh_h": 2.0,
    # A red time near zero is a cycle less its green and yellow, and has the rounding error of the cycle.
    "red_s": 0.001,
}


@dataclass(frozen=True)
class Difference:
    """A field in which a command comes out otherwise than it was recorded."""

    t: float
    seq: int
    field: str
    recorded: object
    replayed: object
    ramp: str = ""

    def __str__(self) -> str:
        return (
            f"command {self.seq}{f' of {self.ramp}' if self.ramp else ''}, at t = {self.t!r}: {self.field} "
            f"was recorded as {self.recorded!r} and comes out as {self.replayed!r}"
        )


@dataclass
class Verdict:
    """How the recorded commands compare with those that come out now."""

    matched: int = 0
    """Commands that pass, bit for bit or to within rounding."""
    differed: int = 0
    unchecked: int = 0
    """Commands of a controller whose earlier input is not in the recording."""
    first_difference: Difference | None = None
    recorded_by: str = __version__
    """The version of rampctl that made the first command to differ, or else the last command."""
    rounded: int = 0
    """Those of the matched commands that differ by rounding."""
    largest_rounding: float = 0.0
    """The largest relative difference among those."""

    @property
    def failure(self) -> str | None:
        if self.first_difference:
            total = self.matched + self.differed
            text = f"{self.differed:,} of {total:,} commands differ; the first is {self.first_difference}"
            if self.recorded_by == __version__:
                return text
            return (
                f"{text}. It was recorded by rampctl {self.recorded_by!s:.40}, and this is {__version__}, "
                "which may command differently; verify it with the version that made it"
            )
        if self.unchecked:
            return (
                f"{self.matched:,} commands match, but {self.unchecked:,} cannot be checked: what their "
                "controller saw earlier is missing. Name the recording's first part, or stop before the gap "
                "with --end"
            )
        return None


class Verifier:
    """`site` stands in for the recorded settings; `settings` are applied to those otherwise."""

    def __init__(
        self, recording: Recording, site: Site | None, settings: Sequence[str], window: Window
    ) -> None:
        if recording.source == "import":
            raise InputError(
                f"{recording.path}: imported data holds no commands to verify; leave --verify out"
            )
        self.verdict = Verdict(recorded_by=recording.version)
        self._recording, self._given, self._settings, self._window = recording, site, settings, window
        self._is_tap = recording.source == "broker"
        self._site = site
        self._core = _core(site, "controller") if site and self._is_tap else None
        self._answers: dict[tuple[float, str], Command] = {}
        self._compared: dict[str, Command] = {}
        self._unanswered: dict[str, Command] = {}
        self._bounds: tuple[float, float] | None = None
        self._trace = Trace()
        self._notes: list[str] = []

    def run(self, site_id: str, on_period: Callable[[], None] = lambda: None) -> Run:
        """The whole recording is fed, since any command may depend on all before it."""
        for item in self._recording.entries(site_id, kinds=TRAFFIC):
            if isinstance(item, Session):
                self._begin(item)
            elif isinstance(item.message, Command):
                self._compare(item.message)
                on_period()
            else:
                self._hand(item.message)
        verdict, path = self.verdict, self._recording.path
        if self._site is None or not self._trace.periods or not verdict.matched + verdict.differed:
            if verdict.failure:
                raise RunError(f"{path}: {verdict.failure}")
            raise InputError(
                f"{path}: holds no ticks with commands to verify"
                + (" between --start and --end" if self._window != Window() else "")
                + ("; record with `rampctl controller --record`" if self._is_tap else "")
            )
        if self._is_tap and verdict.differed:
            self._notes.append(
                "a tap shows what the broker carried, which may not be what the controller saw or all of it; "
                "`rampctl controller --record` leaves no such doubt"
            )
        facts = {"recording": path.name, "verified": verdict.failure is None, **asdict(verdict)}
        return self._trace.run(self._site, facts, self._notes + reading_notes(self._recording))

    def _begin(self, session: Session) -> None:
        site = self._given or site_of(session, self._settings, to_run=True)
        self._site = self._site or site
        self._core = None if session.continued else _core(site, session.sender)
        self._answers.clear()
        self._unanswered.clear()
        self._compared.clear()
        if self.verdict.first_difference is None:
            self.verdict.recorded_by = session.version
        note = f"it was recorded by rampctl {session.version}, and this is {__version__}"
        if session.version != __version__ and note not in self._notes:
            self._notes.append(note)

    def _in_window(self, t: float) -> bool:
        self._bounds = self._bounds or self._window.bounds(t)
        return self._bounds[0] <= t <= self._bounds[1]

    def _hand(self, message: Message) -> None:
        core = self._core
        if core is None or (isinstance(message, Status) and (self._is_tap or message.sender == core.sender)):
            return
        if not self._is_tap:
            for extra in self._unanswered.values():
                unrecorded = Difference(extra.t, extra.seq, "the command", "none", "one", extra.ramp)
                self._judge(extra.t, [unrecorded])
        self._unanswered.clear()
        shown = isinstance(message, Tick) and self._in_window(message.t)
        try:
            answered = core.handle(message)
            if answered and shown:
                self._trace.add(core.status())
        except Exception as error:
            # The daemon survives this too, and its next core begins a session.
            self._notes.append(f"the control step failed at {show_time(message.t)}: {error!r}")
            return
        for command in answered:
            assert isinstance(command, Command)
            self._unanswered[command.ramp] = self._answers[command.t, command.ramp] = command
            if len(self._answers) > _REMEMBERED_TICKS * len(answered):
                del self._answers[next(iter(self._answers))]

    def _compare(self, recorded: Command) -> None:
        self._unanswered.pop(recorded.ramp, None)
        if self._is_tap and recorded == self._compared.get(recorded.ramp):
            return
        self._compared[recorded.ramp] = recorded
        if self._core is None:
            self.verdict.unchecked += self._in_window(recorded.t)
            return
        self._trace.add_recorded(recorded)
        replayed = self._answers.pop((recorded.t, recorded.ramp), None)
        self._judge(recorded.t, _differences(recorded, replayed))

    def _judge(self, t: float, differences: Sequence[Difference]) -> None:
        if not self._in_window(t):
            return
        verdict = self.verdict
        if beyond_rounding := [each for each in differences if _relative(each) > ROUNDING_TOLERANCE]:
            verdict.differed += 1
            verdict.first_difference = verdict.first_difference or beyond_rounding[0]
            return
        verdict.matched += 1
        if differences:
            verdict.rounded += 1
            verdict.largest_rounding = max(verdict.largest_rounding, *map(_relative, differences))


def _core(site: Site, sender: str) -> Controller:
    view = site.for_controller()
    return Controller(view, prepare_law(view, stored=True), sender)


def _differences(recorded: Command, replayed: Command | None) -> list[Difference]:
    if replayed is None:
        return [Difference(recorded.t, recorded.seq, "the command", "one", "none", recorded.ramp)]
    fields = ((field, getattr(recorded, field), getattr(replayed, field)) for field in Command.model_fields)
    return [
        Difference(recorded.t, recorded.seq, field, then, now, recorded.ramp)
        for field, then, now in fields
        # A float's repr fixes its every bit. The sender is a name that each process makes up.
        if field != "sender" and repr(then) != repr(now)
    ]


def _relative(difference: Difference) -> float:
    """Infinite where no rounding can be the cause, as between a rate and a dark meter."""
    then, now, least_size = difference.recorded, difference.replayed, _LEAST_SIZES.get(difference.field)
    if least_size is None or not isinstance(then, float) or not isinstance(now, float):
        return math.inf
    return abs(then - now) / max(abs(then), abs(now), least_size)
