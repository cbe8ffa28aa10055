"""Puts simulated cabinets beside plants, and writes the files by which a gateway finds them."""

import itertools
import logging
import os
import secrets
from collections.abc import Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import Any

import tomlkit

from bridge.errors import InputError
from bridge.gateways.drivers import require_ntcip
from bridge.site import Site
from bridge.units import DURATION
from plant_sim.devices.cabinets.logins import AUTH, PRIVACY, USER, Secrets
from plant_sim.devices.cabinets.roadside import NatchRoadside, NtcipRoadside, Roadside, contents_of
from rampctl.analysis.purpose import counts_ramp_queue
from rampctl.sites import changed

log = logging.getLogger(__name__)

GATEWAY_FILE = "gateway.toml"
_MARK = "# Written by `rampctl plant --cabinets`, and replaced at each start.\n"
_SECRET_FILES = ("read.community", "write.community", "auth.password", "privacy.password")
# The cabinets share a process with the road, which may be compiling its model.
_TIMEOUT = "60 s"


def check_cabinets(sites: Sequence[Site], protocol: str) -> None:
    """Raises InputError for what cannot be simulated through cabinets."""
    for site in sites:
        plant, links = site.plant, [site.plant.for_ramp(ramp) for ramp in site.meters]
        if plant.sensor_delay or plant.sensor_loss or any(link.jitter or link.loss for link in links):
            raise InputError(
                f"{site.id}: cabinets are reached over a real link, not a simulated one; "
                "set plant.jitter, loss, sensor_delay and sensor_loss to none"
            )
        if min([site.control.period, *(detector.interval for detector in site.detectors)]) < 1:
            raise InputError(
                f"{site.id}: cabinets keep whole seconds; use a period and intervals of 1 s or more"
            )
        behind_cabinets(site)
    if len({site.plant.for_ramp(ramp).delay for site in sites for ramp in site.meters}) > 1:
        raise InputError("with cabinets the gateway holds every command equally long; give one plant.delay")
    if protocol == "ntcip":
        require_ntcip()


def behind_cabinets(site: Site) -> Site:
    """The site with all its meters outside the plant."""
    own = [name for name, ramp in site.plant.ramps.items() if ramp.meter]
    return changed(site, ["plant.meter=external", *(f"plant.ramps.{name}.meter=none" for name in own)])


def open_cabinets(
    stack: ExitStack,
    sites: Sequence[Site],
    protocol: str,
    folder: Path,
    first_port: int = 0,
    speed: float | None = 1.0,
) -> dict[str, Roadside]:
    """By site, listening until `stack` closes. `folder` gets the gateway file and all it names.

    `speed` is the plant's, in simulated seconds a second; None in lockstep.
    """
    check_cabinets(sites, protocol)
    names = [f"site-{site.id}.toml" for site in sites]
    _claim(folder, [GATEWAY_FILE, *names])
    ports = itertools.count(first_port) if first_port else itertools.repeat(0)
    defaults: dict[str, Any] = {"protocol": protocol, "timeout": _TIMEOUT}
    roadsides: list[Roadside] = []
    for site, name in zip(sites, names, strict=True):
        contents = contents_of(site, counts_ramp_queue(site))
        roadside: Roadside
        if protocol == "natch":
            roadside = NatchRoadside(
                site, contents, ports, datetime.now().astimezone(), 1 / speed if speed else 0.0
            )
        else:
            roadside = NtcipRoadside(site, contents, ports, _secrets(folder))
            keys = ("community_file", "write_community_file", "auth_file", "privacy_file")
            defaults |= {"snmp": "2c", "user": USER, "auth": AUTH, "privacy": PRIVACY}
            defaults |= dict(zip(keys, _SECRET_FILES, strict=True))
        roadsides.append(stack.enter_context(closing(roadside)))
        _write(folder / name, {key: value for key, value in site.to_table().items() if key != "plant"})
    cabinets = [
        _entry(entry, f"{site.id}." * (len(sites) > 1))
        for site, roadside in zip(sites, roadsides, strict=True)
        for entry in roadside.entries()
    ]
    bench = {"delay": DURATION.show(sites[0].plant.for_ramp(sites[0].meters[0]).delay)}
    table = {"version": 1, "sites": names, "bench": bench, "defaults": defaults, "cabinets": cabinets}
    _write(folder / GATEWAY_FILE, table)
    log.info("%d %s cabinets are listed in %s", len(cabinets), protocol, folder / GATEWAY_FILE)
    return {site.id: roadside for site, roadside in zip(sites, roadsides, strict=True)}


def _entry(entry: dict[str, Any], prefix: str) -> dict[str, Any]:
    """With the site's id before each name, and its ramp and station on one line each."""
    entry = {**entry, "id": (prefix + entry["id"])[-64:].lstrip("._-")}
    for key in entry.keys() & {"ramps", "stations"}:
        (place,) = entry[key]
        inline = tomlkit.inline_table()
        inline.update({**place, "id": prefix + place["id"]})
        entry[key] = tomlkit.array()
        entry[key].append(inline)
    return entry


def _claim(folder: Path, names: list[str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in names):
            if path.exists() and not path.read_bytes().startswith(_MARK.strip().encode()):
                raise InputError(f"{path}: would be overwritten; move it, or name another --cabinet-folder")
    except OSError as error:
        raise InputError(f"{folder}: cannot be used for the cabinets' files: {error.strerror}") from error


def _write(path: Path, table: dict[str, Any]) -> None:
    """Whole or not at all, since a gateway may be waiting for it."""
    draft = path.with_suffix(".draft")
    draft.write_text(_MARK + tomlkit.dumps(table), encoding="utf-8")
    draft.replace(path)


def _secrets(folder: Path) -> Secrets:
    """Those in the folder; any that is missing is made up, in a file that only its owner can read."""
    from bridge.gateways.ntcip.snmp import read_password, read_secret

    paths = [folder / name for name in _SECRET_FILES]
    for path in (path for path in paths if not path.exists()):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(secrets.token_hex(12) + "\n")
    found = Secrets(
        read_secret(paths[0]), read_secret(paths[1]), read_password(paths[2]), read_password(paths[3])
    )
    if found.read_community == found.write_community:
        raise InputError(f"{paths[0]}: is the same as {paths[1].name}, and so could write; change one")
    return found
