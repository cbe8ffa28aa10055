"""Which of a recording's sites is meant, and what it says about that site."""

import re
import zlib
from collections.abc import Iterable

from bridge.data.recording import IMPORTED_SITE, Recording, Session
from bridge.errors import InputError
from bridge.site import Site, site_from_table
from bridge.site.fields import NAME_PATTERN

_LISTED = 30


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


def site_of(session: Session, settings: Iterable[str] = ()) -> Site:
    """The settings that the recorded controller ran with."""
    return site_from_table(session.table, settings, source=f"the recorded settings of {session.site}")


def first_session(recording: Recording, site_id: str) -> Session | None:
    """Only a controller's own recording has one."""
    if recording.source != "controller":
        return None
    return next((item for item in recording.entries(site_id, kinds=()) if isinstance(item, Session)), None)


def reading_notes(recording: Recording) -> list[str]:
    """What the latest pass over it could not read."""
    passed_over = [f"passed over {count:,} {why} message(s)" for why, count in recording.undecodable.items()]
    return recording.warnings + passed_over
