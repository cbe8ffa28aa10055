"""The mean of a signal over a moving window."""

from collections import deque


class RunningMean:
    """Of the samples taken in the last `span` seconds."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._samples: deque[tuple[float, float]] = deque()
        self._total = 0.0

    def update(self, now: float, value: float | None) -> float | None:
        """A missing value adds nothing, and gives no mean."""
        while self._samples and self._samples[0][0] <= now - self._span:
            self._total -= self._samples.popleft()[1]
        if value is None:
            return None
        self._samples.append((now, value))
        self._total += value
        return self._total / len(self._samples)
