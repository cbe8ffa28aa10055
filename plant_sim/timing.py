"""How well a run over a broker kept time."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

_BIN_RATIO = 1.01
_SHORTEST = 1e-6


class Spread:
    """Quantiles of durations, to 1%, in memory that does not grow with the length of the run."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._longest = 0.0

    def add(self, seconds: float) -> None:
        self._bins[round(math.log(max(seconds, _SHORTEST), _BIN_RATIO))] += 1
        self._longest = max(self._longest, seconds)

    def quantile(self, share: float) -> float:
        left = share * self._bins.total()
        for index in sorted(self._bins):
            left -= self._bins[index]
            if left <= 0:
                return min(_BIN_RATIO**index, self._longest)
        return self._longest

    def in_ms(self) -> dict[str, float] | None:
        if not self._bins:
            return None
        figures = {"median": self.quantile(0.5), "p99": self.quantile(0.99), "max": self._longest}
        return {name: round(1000 * seconds, 3) for name, seconds in figures.items()}


@dataclass
class Timing:
    """All in wall-clock time."""

    ticks: int = 0
    missed_deadlines: int = 0
    """Ticks whose commands had not all come when the plant moved on."""
    slipped: float = 0.0
    """Seconds by which stalls have put the run behind its speed."""
    loop_latency: Spread = field(default_factory=Spread)
    """From publishing a period's measurements to receiving its last command."""
    tick_lag: Spread = field(default_factory=Spread)
    """How long after its due time a tick went out."""

    def summary(self) -> dict[str, Any]:
        return {
            "ticks": self.ticks,
            "missed_deadlines": self.missed_deadlines,
            "slipped_s": round(self.slipped, 3),
            "loop_latency_ms": self.loop_latency.in_ms(),
            "tick_lag_ms": self.tick_lag.in_ms(),
        }
