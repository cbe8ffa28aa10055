"""The laws that do not look at the road: a fixed rate, or no metering."""

from controller.laws.interface import Decision, Law, LawInputs


class Constant(Law):
    def __init__(self, decision: Decision) -> None:
        self._decision = decision

    def decide(self, inputs: LawInputs) -> Decision:
        return self._decision
