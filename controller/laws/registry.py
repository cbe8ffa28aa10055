"""Every built-in law, by the name that `control.law` gives it, and the way from a name to a running law."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from pydantic import ValidationError

from bridge.errors import InputError
from bridge.site import ControllerSite, Site
from bridge.site.control import Control
from bridge.site.validation import describe, keys_of, unknown_key
from controller.laws import alinea, density_adaptive, fixed, hero
from controller.laws.auto.law import Auto
from controller.laws.backstepping import law as backstepping
from controller.laws.backstepping.design import Design
from controller.laws.inputs import LawInputs
from controller.laws.interface import ControlLaw, LawSettings, Tunable
from controller.laws.loading import build_law, installed_laws, load_law, own_tunables
from controller.laws.own import Law, OwnLaw
from controller.laws.predictive.law import Predictive

LAWS: dict[str, type[ControlLaw]] = {
    "backstepping": backstepping.Backstepping,
    "finite-time": backstepping.FiniteTime,
    "uncompensated": backstepping.Uncompensated,
    "fixed": fixed.Fixed,
    "alinea": alinea.Alinea,
    "pi-alinea": alinea.PiAlinea,
    "auto": Auto,
    "predictive": Predictive,
    "hero": hero.Hero,
    "density-adaptive": density_adaptive.DensityAdaptive,
    "off": fixed.Off,
}
UNMETERED = "off"
"""The law against which savings are measured."""


class PreparedLaw(NamedTuple):
    """A law with its precomputation done."""

    name: str
    build: Callable[[LawInputs], ControlLaw]


def is_built_in(name: str) -> bool:
    """Any other name loads a user's code."""
    return name in LAWS


def law_class(name: str) -> type[ControlLaw]:
    return LAWS.get(name, OwnLaw)


def short_name(name: str) -> str:
    """For statuses and tables: a user's law without the folder of its file."""
    return re.split(r"[/\\]", name)[-1][-64:]


def with_law_settings(site: Site, source: str | None = None) -> Site:
    """The site with each law's table checked and filled in. It loads no code. Errors name `source`."""
    control = site.control
    return site.model_copy(update={"control": control.model_copy(update=_tables(control, source or site.id))})


def prepare_law(
    site: ControllerSite,
    own: Law | None = None,
    *,
    stored: bool = False,
    strict: bool = False,
    runner: type[OwnLaw] = OwnLaw,
) -> PreparedLaw:
    """The site's law, or `own` in its place. Raises InputError where it cannot work.

    With `stored`, precomputation is kept in files. With `strict`, a fault in a user's law is raised.
    `runner` is what runs a user's law.
    """
    name = site.control.law
    _tables(site.control, site.id)
    if own is not None:
        return PreparedLaw(type(own).__name__[:64], partial(runner, make=lambda: own, strict=strict))
    if is_built_in(name):
        return PreparedLaw(name, LAWS[name].prepare(site, stored))
    law = partial(build_law, load_law(name), site.control.parameters)
    return PreparedLaw(short_name(name), partial(runner, make=law, strict=strict))


def tunables(site: ControllerSite) -> list[Tunable]:
    """The keys that `compare` should search for the site's law."""
    name = site.control.law
    if is_built_in(name):
        return LAWS[name].tunables(site)
    return own_tunables(load_law(name), site.control.parameters)


def kernel_design(site: ControllerSite) -> Design | None:
    """What the kernels of the site's law depend on; None for a law without any."""
    law = law_class(site.control.law)
    return law.design(site) if issubclass(law, backstepping.FiniteTime) else None


def known_mode(name: str) -> str:
    """Raises ValueError unless a status can show this mode."""
    of_laws = [*OwnLaw.modes, *(mode for law in LAWS.values() for mode in law.modes)]
    modes = dict.fromkeys(("dark", "fallback", "locked", "off", "pretimed", "mixed", *of_laws))
    if name not in modes:
        raise ValueError(f"{name!r:.60} is not allowed; the modes are {', '.join(modes)}")
    return name


def settings_tables() -> dict[str, type[LawSettings]]:
    """The laws' tables under `[control]`, by their keys."""
    return {model.table: model for law in LAWS.values() for model in law.settings}


def _tables(control: Control, source: str) -> dict[str, LawSettings]:
    name, models, given = control.law, settings_tables(), control.model_extra or {}
    if not is_built_in(name) and ":" not in name and name not in (installed := installed_laws()):
        raise InputError(
            f"{source}: control.law: {name!r:.60} is not allowed; the laws are "
            f"{', '.join(map(repr, [*LAWS, *installed]))}, or your own as 'file.py:Class'"
        )
    for key in given.keys() - models.keys():
        raise InputError(f"{source}: control.{key:.60}: {unknown_key(key, [*keys_of(Control), *models])}")
    tables = {}
    for key, model in models.items():
        try:
            tables[key] = model.model_validate(given.get(key, {}))
        except ValidationError as error:
            raise InputError(describe(error, model, source, f"control.{key}")) from None
    return tables
