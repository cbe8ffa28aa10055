"""The metering laws, by the name that `control.law` gives them."""

from collections.abc import Callable

from bridge.site import ControllerSite
from controller.laws.alinea import Alinea
from controller.laws.auto.law import Auto
from controller.laws.backstepping.kernels import Kernels
from controller.laws.backstepping.law import Backstepping
from controller.laws.fixed import Constant
from controller.laws.interface import Decision, Law

WITH_KERNELS: dict[str, Callable[[ControllerSite, Kernels], Law]] = {
    "backstepping": lambda site, kernels: Backstepping(site, kernels, site.control.compensate),
    "finite-time": lambda site, kernels: Backstepping(site, kernels, site.control.compensate),
    "uncompensated": lambda site, kernels: Backstepping(site, kernels, compensate=False),
    "auto": Auto,
}
WITHOUT_KERNELS: dict[str, Callable[[ControllerSite], Law]] = {
    "alinea": lambda site: Alinea(site, proportional=False),
    "pi-alinea": lambda site: Alinea(site, proportional=True),
    "fixed": lambda site: Constant(Decision(site.ramp.nominal_rate, "fixed", "the law is a fixed rate")),
    "off": lambda site: Constant(Decision(None, "dark", "the law is off")),
}


def build_law(site: ControllerSite, kernels: Kernels | None) -> Law:
    name = site.control.law
    return WITHOUT_KERNELS[name](site) if kernels is None else WITH_KERNELS[name](site, kernels)
