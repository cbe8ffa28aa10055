"""Which of a recording's sites is meant, and what it says about that site."""

import re
import zlib
from collections.abc import Iterable

from bridge.data.recording import IMPORTED_SITE, Recording, Session
from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.site.fields import NAME_PATTERN
from controller.laws.registry import is_built_in, short_name, with_law_settings

_LISTED = 30
_UNNAMED_LAW = "recording:Unnamed"


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return (", ".join(names[:_LISTED]) or "none") + more


def as_name(text: str) -> str:
    """What a site file calls a station or a file, whose own name may hold spaces or anything else."""
    if re.fullmatch(NAME_PATTERN, text):
        return text
    plain = re.sub(r"[^A-Za-z0-9._-]+", "-", text).strip("._-")[:55]
    # Names that differ only in other letters must stay apart.
    return (
        plain
        if plain and text.isascii()
        else f"{plain or 'n'}-{zlib.crc32(text.encode(errors='replace')):08x}"
    )


def choose_site_id(recording: Recording, named: str | None, site: Site | None) -> str:
    """The one named by --recorded-site, else the site file's own, else the only one."""
    present = [IMPORTED_SITE] if recording.source == "import" else recording.sites()
    if not present:
        raise InputError(f"{recording.path}: holds no messages")
    if named is not None and named not in present:
        raise InputError(f"{recording.path}: holds no site {named!r}, only {listed(present)}")
    chosen = named or (site.id if site and site.id in present else None)
    if chosen is None and len(present) > 1:
        raise InputError(f"{recording.path}: holds the sites {listed(present)}; choose with --recorded-site")
    return chosen or present[0]


def site_of(session: Session, settings: Iterable[str] = (), *, to_run: bool = False) -> Site:
    """The settings that the recorded controller ran with, and `settings` over them.

    A recording may come from anyone, so nothing that it names is read or loaded. `[plant]`, which can name
    files, is left out. A law that is not built in becomes `fixed`, unless `settings` name a law; with
    `to_run` that is an InputError.
    """
    source = f"the recorded settings of {session.site}"
    table = {key: value for key, value in session.table.items() if key != "plant"}
    law = None
    if isinstance(control := table.get("control"), dict):
        if not isinstance(control.get("learnt", {}), dict):
            raise InputError(f"{source}: control.learnt names a file, and a recording may not")
        if "law" in control and not is_built_in(law := str(control["law"])):
            table["control"] = {**control, "law": _UNNAMED_LAW}
    site = site_from_table(table, settings, source=source)
    if site.control.law == _UNNAMED_LAW:
        if to_run:
            raise InputError(
                f"{source}: the law {short_name(law or '')!r} is not built in, and a recording never loads "
                "code. If you trust your copy of it, name that: --set control.law=FILE.py:CLASS"
            )
        site = site.model_copy(update={"control": site.control.model_copy(update={"law": "fixed"})})
    return with_law_settings(site, source)


def first_session(recording: Recording, site_id: str) -> Session | None:
    """Only a controller's own recording has one."""
    if recording.source != "controller":
        return None
    return next((item for item in recording.entries(site_id, kinds=()) if isinstance(item, Session)), None)


def reading_notes(recording: Recording) -> list[str]:
    """What the latest pass over it could not read."""
    passed_over = [f"passed over {count:,} {why} message(s)" for why, count in recording.undecodable.items()]
    return recording.warnings + passed_over
