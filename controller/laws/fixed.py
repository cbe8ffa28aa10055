"""The laws that do not look at the road: a fixed rate, or no metering."""

from controller.laws.law import Decision, Law, Situation


class Constant(Law):
    def __init__(self, decision: Decision) -> None:
        self._decision = decision

    def decide(self, situation: Situation) -> Decision:
        return self._decision
