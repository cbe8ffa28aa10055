"""Measures how late commands land, from the meter's reports."""

import math
from collections import deque

from bridge.site.control import Control

# A median of this many ignores a few stragglers and follows a step after five reports.
_LANDINGS = 9
_TRANSITS = 300
# Changes smaller than this share of a period are not worth new gains.
_DEAD_BAND = 0.05
_MARGIN = 60.0
_LONGEST_DELAY = 4 * 3600.0
MOST_ADDED_LIFETIME = 300.0
"""Seconds by which a measured delay may lengthen the life of a command."""


def _usual_lifetime(delay: float) -> float:
    """Long enough for a command to land, and so be measured, when the delay has grown."""
    return 2 * delay + _MARGIN


class DelayTracker:
    """`delay` is the site's until the meter first reports, and measured from then on."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self.longest = _LONGEST_DELAY
        """The delay is never taken to be more, since a law may be unable to predict further."""
        self._ceiling = control.command_lifetime or _usual_lifetime(control.delay) + MOST_ADDED_LIFETIME
        self._landings: deque[float] = deque(maxlen=_LANDINGS)
        self._transits: deque[float] = deque(maxlen=_TRANSITS)
        self.delay = control.delay
        self.hold = control.delay
        """For scheduled commands, how far ahead they are due: far enough for the slowest recent one."""
        self.observed: float | None = None
        """What the reports say, whether or not it is followed."""

    @property
    def measured(self) -> bool:
        return self._control.measure_delay and self.observed is not None

    @property
    def lifetime(self) -> float:
        """Of a command sent now. Past its ceiling, the meter's own fallback is better than so old a rate."""
        usual = _usual_lifetime(max(self.delay, self.hold))
        return self._control.command_lifetime or min(usual, self._ceiling)

    def add(self, landing: float, transit: float) -> None:
        """A command reached the meter after `transit`, and took effect (or would have) after `landing`."""
        control = self._control
        self._landings.append(landing)
        self.observed = delay = sorted(self._landings)[len(self._landings) // 2]
        if not control.measure_delay:
            return
        if control.schedule:
            self.add_transit(transit)
            # A meter that applies commands before they are due does not know about schedules.
            if delay > control.delay - control.period / 2:
                delay = self.hold
        if abs(delay - self.delay) > _DEAD_BAND * control.period:
            self.delay = min(delay, self.longest, self._ceiling)

    def add_transit(self, transit: float) -> None:
        control = self._control
        if control.schedule and control.measure_delay:
            self._transits.append(transit)
            # Waiting as long as a straggler took would leave the meter without commands for that long.
            limit = min(_usual_lifetime(max(self.observed or 0.0, control.delay)), self._ceiling)
            slowest = max((each for each in self._transits if each <= limit), default=0.0)
            whole_periods = math.ceil((slowest - control.delay) / control.period - 1e-6)
            self.hold = min(control.delay + max(whole_periods, 0) * control.period, self.longest)
