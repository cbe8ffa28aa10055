"""Reads the site files of one process. A file that is wrong is reported, and spoils no other."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bridge.errors import InputError
from bridge.site import load_site
from controller.core import Controller
from controller.daemon.recovery import Plan
from controller.laws.backstepping.design import Design, design_for
from controller.laws.backstepping.kernel_store import stored_kernels
from controller.laws.backstepping.kernels import Kernels

log = logging.getLogger(__name__)


@dataclass
class Catalogue:
    plans: dict[Path, Plan] = field(default_factory=dict)
    errors: dict[Path, str] = field(default_factory=dict)


def read_catalogue(paths: Iterable[Path], settings: Sequence[str], running: dict[Path, Plan]) -> Catalogue:
    """A site of `running` whose file has not changed keeps its Plan, and one whose file is wrong its id."""
    found = Catalogue()
    shared: dict[Design | None, Kernels | None] = {}
    for path in paths:
        try:
            site = load_site(path, settings)
            if path in running and running[path].site == site:
                found.plans[path] = running[path]
                continue
            view = site.for_controller()
            if (design := design_for(view)) not in shared:
                shared[design] = stored_kernels(view)
            Controller(view, shared[design])
            found.plans[path] = Plan(site, shared[design])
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
