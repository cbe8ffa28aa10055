"""A user's own law: the class to derive from, and the checks between it and the control step."""

import inspect
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import ClassVar

from bridge.errors import InputError, RunError
from bridge.units import VEH_H
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw
from controller.meter.decision import Decision

log = logging.getLogger(__name__)


class Law:
    """Derive from this to write a metering law. It runs under the same limits and overrides as any other.

    The constructor is called with the keys of `[control.parameters]`, so give each argument a default.

    Attributes:
        tunable: the (lowest, highest) value of each constructor argument that `compare` should tune.

    >>> import rampctl
    >>> class Steady(rampctl.Law):
    ...     tunable = {"rate": (300.0, 1500.0)}
    ...     def __init__(self, rate=600.0):
    ...         self.rate = rate
    ...     def decide(self, inputs):
    ...         return {ramp.id: self.rate for ramp in inputs.ramps}
    >>> run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "1 min"}), law=Steady())
    >>> round(run.trace["applied_veh_h"][-1])
    600
    """

    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {}

    def decide(self, inputs: LawInputs) -> Mapping[str, float | None]:
        """Called once a period. Returns a rate in veh/h, or None for a dark meter, for each ramp's id."""
        raise NotImplementedError(f"{type(self).__name__} needs a method decide(self, inputs)")


class LawError(Exception):
    """A user's law gave something that is not a rate for each ramp, or failed."""


class OwnLaw(ControlLaw):
    """Runs a user's law. With `strict` its faults are raised; otherwise each ramp gets its fallback rate."""

    uses_cell_model = True

    def __init__(self, inputs: LawInputs, make: Callable[[], Law], strict: bool) -> None:
        # The estimate must be kept up from the start, however late the law first reads it.
        inputs.start_predictor()
        self._law = make()
        self._strict = strict
        self._ids = [meter.ramp.id for meter in inputs.meters]
        self._reason = f"decided by {type(self._law).__name__}"
        self._failures = 0
        self.failure: str | None = None
        """Why the last period has no decision of the law's."""

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        try:
            rates = self._checked(self._ask(inputs))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            is_hidden = isinstance(error, InputError | RunError | OSError) or not isinstance(error, Exception)
            if self._strict and is_hidden:
                # The command line would show these as one line, without the place in the user's code.
                raise LawError(f"{type(self._law).__name__}.decide raised {error!r}") from error
            if self._strict:
                raise
            self._failures += 1
            if self._failures.bit_count() == 1:
                log.exception("%s: the law failed (%d so far)", inputs.site.id, self._failures)
            self.failure = f"{type(error).__name__}: {error}"
            return [Decision(meter.ramp.own_rate, "fallback", "the law failed") for meter in inputs.meters]
        self.failure = None
        return [Decision(rate, "dark" if rate is None else "metering", self._reason) for rate in rates]

    def _ask(self, inputs: LawInputs) -> object:
        return self._law.decide(inputs)

    def _checked(self, answer: object) -> list[float | None]:
        if not isinstance(answer, Mapping) or set(answer) != set(self._ids):
            raise self._nonsense(f"{answer!r:.100}; return a dict with the keys {', '.join(self._ids)}")
        for name, rate in answer.items():
            if rate is not None and (
                isinstance(rate, bool) or not isinstance(rate, Real) or not math.isfinite(rate)
            ):
                raise self._nonsense(f"{rate!r:.100} for {name}; give a finite number of veh/h, or None")
        return [None if answer[name] is None else float(answer[name]) * VEH_H for name in self._ids]

    def _nonsense(self, what: str) -> LawError:
        """It has already returned, so no traceback holds its line; the message does."""
        code = getattr(inspect.unwrap(self._law.decide), "__code__", None)
        place = f'\n  File "{code.co_filename}", line {code.co_firstlineno}, in decide' if code else ""
        return LawError(f"{type(self._law).__name__}.decide returned {what}{place}")
