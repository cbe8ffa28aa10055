"""Reads the site files of one process. A file that is wrong is reported, and spoils no other."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bridge.errors import InputError
from bridge.protocol.topics import wire_ids
from bridge.site import load_site
from controller.core import Controller
from controller.daemon.law_thread import ThreadedLaw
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
            law = prepare_law(site.for_controller(), stored=True, runner=ThreadedLaw)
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
    """Of two files that would share a topic, the one that is running keeps it."""
    owners = {
        name: path
        for path, plan in running.items()
        if path in found.errors or (path in found.plans and found.plans[path].site.id == plan.site.id)
        for name in wire_ids(plan.site)
    }
    for path, plan in list(found.plans.items()):
        names = wire_ids(plan.site)
        if taken := next((name for name in names if owners.get(name, path) != path), None):
            found.errors[path] = (
                f"{path}: the id {taken!r} is also that of {owners[taken]}; give each its own"
            )
            del found.plans[path]
        else:
            owners |= dict.fromkeys(names, path)
