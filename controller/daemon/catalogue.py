"""Reads the site files of one process. A file that is wrong is reported, and spoils no other."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bridge.errors import InputError
from bridge.site import load_site
from controller.core import Controller
from controller.daemon.recovery import Plan
from controller.laws.registry import is_built_in, prepare_law, with_law_settings

log = logging.getLogger(__name__)


@dataclass
class Catalogue:
    plans: dict[Path, Plan] = field(default_factory=dict)
    errors: dict[Path, str] = field(default_factory=dict)


def read_catalogue(paths: Iterable[Path], settings: Sequence[str], running: dict[Path, Plan]) -> Catalogue:
    """A site of `running` whose file has not changed keeps its Plan, and one whose file is wrong its id."""
    found = Catalogue()
    for path in paths:
        try:
            site = with_law_settings(load_site(path, settings), str(path))
            # A user's law may have been edited although the site file has not.
            if path in running and running[path].site == site and is_built_in(site.control.law):
                found.plans[path] = running[path]
                continue
            law = prepare_law(site.for_controller(), stored=True)
            Controller(site.for_controller(), law)
            found.plans[path] = Plan(site, law)
        except InputError as error:
            found.errors[path] = str(error) if str(path) in str(error) else f"{path}: {error}"
        except Exception as error:
            log.exception("%s could not be prepared", path)
            found.errors[path] = f"{path}: could not be prepared: {error!r}"
    _refuse_twins(found, running)
    return found


def _refuse_twins(found: Catalogue, running: dict[Path, Plan]) -> None:
    """Of two files with one id, the one that is running has it."""
    owners = {plan.site.id: path for path, plan in running.items() if path in found.errors}
    for path, plan in found.plans.items():
        if path in running and running[path].site.id == plan.site.id:
            owners[plan.site.id] = path
    for path, plan in list(found.plans.items()):
        if (owner := owners.setdefault(plan.site.id, path)) != path:
            found.errors[path] = f"{path}: the id {plan.site.id!r} is also that of {owner}; give each its own"
            del found.plans[path]
