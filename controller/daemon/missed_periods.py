"""The periods of Unix time in which a site got no command, from this controller or any other."""


class MissedPeriods:
    """Counting starts with the first command. No I/O and no clock."""

    def __init__(self) -> None:
        self.count = 0
        self.includes_the_last = False
        self._covered_t: float | None = None
        """The latest period that has had a command, or been counted."""

    def commanded(self, t: float) -> None:
        self._covered_t = t

    def begin_period(self, t: float, period: float) -> None:
        missed = 0 if self._covered_t is None else round((t - self._covered_t) / period) - 1
        self.includes_the_last = missed > 0
        if missed > 0:
            self._covered_t = t - period
            self.count += missed

    def move_clock(self, step: float) -> None:
        if self._covered_t is not None:
            self._covered_t += step

    def forget_the_time(self) -> None:
        self._covered_t = None
