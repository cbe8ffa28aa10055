"""Which kernels a site's law needs, and whether the law can work there at all."""

from dataclasses import dataclass

from bridge.errors import InputError
from bridge.site import ControllerSite
from controller.laws.backstepping.kernels import Kernels, solve_kernels
from controller.laws.backstepping.linearisation import Linearisation, linearise, require_small_gain

_LEAST_DELAY_COVERED = 3600.0


@dataclass(frozen=True)
class Design:
    """All that the kernels depend on."""

    model: Linearisation
    cancel: float
    horizon: float

    def solve(self) -> Kernels:
        return solve_kernels(self.model, self.cancel, self.horizon)


def design_for(site: ControllerSite, cancel: float | None) -> Design:
    """`cancel` is the share of the outlet's reflection to cancel; None leaves it to the site.

    Raises InputError where the law cannot work.
    """
    control = site.control
    if site.is_corridor:
        raise InputError(
            f"{site.id}: control.law: {control.law} steers one ramp at the end of its road; "
            "for a corridor choose another law, such as predictive"
        )
    try:
        model = linearise(site.road, site.target.density)
        choices = (cancel, control.reflection_cancel, model.default_cancel())
        cancel = next(choice for choice in choices if choice is not None)
        require_small_gain(site.road, model, cancel)
    except InputError as error:
        raise InputError(f"{site.id}: {error}") from None
    positions = {detector.position for detector in site.detectors if site.on_segment(detector)}
    if site.detectors and len(positions) < 2:
        raise InputError(
            f"{site.id}: detectors: {control.law} needs stations at two or more places between 0 m and "
            f"road.length, and there are {len(positions)}; add one, or remove all to use a whole profile"
        )
    # A measured delay may turn out longer than the one set, and a reading's age adds to it.
    horizon = max(_LEAST_DELAY_COVERED, 2 * control.delay) + 2 * control.max_age + control.period
    return Design(model, cancel, horizon)
