"""The laws that do not look at the road: a fixed rate, or no metering."""

from collections.abc import Sequence

from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw
from controller.meter.decision import Decision


class Fixed(ControlLaw):
    """Each ramp's nominal rate."""

    aim = "none"
    modes = ("fixed",)
    baselines = ("alinea", "pi-alinea", "uncompensated", "backstepping", "finite-time")

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        return [
            Decision(meter.ramp.nominal_rate, "fixed", "the law is a fixed rate") for meter in inputs.meters
        ]


class Off(ControlLaw):
    """Every meter is dark."""

    aim = "none"
    baselines = ("alinea", "pi-alinea", "auto")

    def decide(self, inputs: LawInputs) -> Sequence[Decision]:
        return [Decision(None, "dark", "the law is off")] * len(inputs.meters)
