"""Learns how far a ramp's entrance and passage loops disagree, from the corrections that its queue needs."""

# Vehicles: the net correction from which the counts are no longer taken to be exact.
_TOLERATED = 5.0
_FORGIVEN_A_VEHICLE = 0.005
# The ratio is a mean over at least and at most so many vehicles; over fewer while the counts have been exact.
_LEAST_MEMORY, _EXACT_MEMORY, _MEMORY = 20.0, 600.0, 2000.0
# Random traffic needs a longer mean.
_RANDOM_MEMORY = 150.0
_LEAST_RATIO, _MOST_RATIO = 0.5, 2.0


class Miscount:
    """The passage loop is the standard, and arrivals are multiplied by `ratio`."""

    def __init__(self) -> None:
        self.ratio = 1.0
        self.is_found = False
        self._vehicles = _LEAST_MEMORY
        self._unexplained = 0.0
        self._doubt = 0.0

    def adopt(self, ratio: float, is_found: bool) -> None:
        self.ratio, self.is_found = min(max(ratio, _LEAST_RATIO), _MOST_RATIO), is_found
        self._vehicles, self._doubt = _EXACT_MEMORY, _TOLERATED

    def expect_error(self, vehicles: float) -> None:
        """A gap or a fault has put the queue out by up to so many, which is no sign of a miscount."""
        self._doubt = max(self._doubt, vehicles)

    def add(self, arrived: float, correction: float, is_random: bool) -> None:
        """Both loops counted an interval, after which the queue had to be raised by `correction`."""
        self._vehicles = min(self._vehicles + arrived, _MEMORY if self.is_found else _EXACT_MEMORY)
        forgiven = _FORGIVEN_A_VEHICLE * arrived
        if self._doubt:
            excused = min(abs(correction), self._doubt)
            self._doubt = max(self._doubt - excused - forgiven, 0.0)
            correction -= excused if correction > 0 else -excused
        if not self.is_found and (correction or self._unexplained):
            total = self._unexplained + correction
            self._unexplained = total - min(max(total, -forgiven), forgiven)
            self.is_found, correction = abs(total) > _TOLERATED, total
        if self.is_found:
            vehicles = self._vehicles + _RANDOM_MEMORY * is_random
            self.ratio = min(max(self.ratio + correction / vehicles, _LEAST_RATIO), _MOST_RATIO)
