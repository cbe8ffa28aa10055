"""The gateway file: which cabinets and feed there are, and how their loops and meters map to the sites."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from bridge.errors import InputError
from bridge.gateways.natch import lines as natch
from bridge.gateways.ntcip import objects as ntcip
from bridge.site.fields import AnyCase, Delay, File, Name, Number, Origin, Quantity, Section, Whole, locate
from bridge.site.loading import read_toml
from bridge.site.validation import describe, unknown_key
from bridge.units import DURATION

FORMAT_VERSION = 1
MAX_CABINETS = 2000
_CREDENTIALS = "$CREDENTIALS_DIRECTORY"
_SNMP_LOGIN = (
    "community_file",
    "write_community_file",
    "user",
    "auth",
    "auth_file",
    "privacy",
    "privacy_file",
)
_FOREIGN_KEYS = {"natch": ("snmp", "objects", *_SNMP_LOGIN), "ntcip": ("setup",)}


def _secret_path(path: Path, info: ValidationInfo) -> Path:
    """systemd hands a service its secrets in a folder that it names only at the start."""
    if path.parts[:1] != (_CREDENTIALS,):
        return locate(path, info)
    if not (folder := os.environ.get(_CREDENTIALS[1:])):
        raise ValueError(f"{_CREDENTIALS} is not set; outside systemd, set it to the folder of the secrets")
    return Path(folder, *path.parts[1:])


def _setting(text: object) -> natch.Setting:
    return natch.parse_setting(str(text))


def _source(text: str, info: ValidationInfo) -> str:
    if "://" not in text:
        return str(locate(Path(text), info))
    try:
        parts = urlsplit(text.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or "@" in parts.netloc:
        raise ValueError("write http://HOST/PATH, https://HOST/PATH or a file's path, with no password in it")
    return text.strip()


SecretFile = Annotated[Path, AfterValidator(_secret_path)]
Numbers = Annotated[
    tuple[Annotated[Whole, Field(ge=0, le=255)], ...],
    BeforeValidator(lambda value: [value] if type(value) is int else value),
    Field(max_length=16),
]
Reference = Annotated[
    str, BeforeValidator(lambda value: str(value) if type(value) is int else value), Field(max_length=129)
]
SnmpVersion = Annotated[
    Literal["1", "2c", "3"], BeforeValidator(lambda value: str(value).strip().lower().removeprefix("v"))
]


class RampEntry(Section):
    """A ramp's meter and loops, by their numbers in the cabinet."""

    id: Reference
    meter: Numbers = ()
    """Natch's meter number, or NTCIP's metered lanes, among which the rate is shared."""
    vehicles_per_green: Annotated[Whole, Field(ge=1, le=64)] = 1
    police_panel: Annotated[Whole, Field(ge=1, le=natch.PINS)] | None = None
    """The Natch pin of the switch with which the police take the meter over."""
    queue: Numbers = ()
    mid: Numbers = ()
    passage: Numbers = ()


class StationEntry(Section):
    """A mainline station's loops, lane 1 first. Without them it is an NTCIP cabinet's mainline averages."""

    id: Reference
    lanes: Numbers = ()


class ObjectEntry(Section):
    """Where a device differs from the standard."""

    oid: Annotated[str, AfterValidator(ntcip.check_template)] | None = None
    scale: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = None
    working: Annotated[Whole, Field(ge=0, le=255)] | None = None
    """Of `zone_status`: the value of a working zone."""


class CabinetEntry(Section):
    """One of `[[cabinets]]`."""

    id: Name
    protocol: Annotated[Literal["natch", "ntcip"], AnyCase]
    address: str
    timeout: Annotated[float, Quantity(DURATION, 0.05, 120.0)] = 2.0
    when_idle: Annotated[Literal["silent", "poll"], AnyCase] = "silent"
    ramps: Annotated[tuple[RampEntry, ...], Field(max_length=16)] = ()
    stations: Annotated[tuple[StationEntry, ...], Field(max_length=32)] = ()

    setup: Annotated[
        tuple[Annotated[natch.Setting, PlainValidator(_setting)], ...], Field(max_length=64)
    ] = ()

    snmp: SnmpVersion | None = None
    community_file: SecretFile | None = None
    write_community_file: SecretFile | None = None
    user: Annotated[str, Field(pattern=r"^[ -~]{1,32}$")] | None = None
    auth: Annotated[Literal["md5", "sha", "sha-224", "sha-256", "sha-384", "sha-512"], AnyCase] = "sha-256"
    auth_file: SecretFile | None = None
    privacy: Annotated[Literal["aes", "aes-192", "aes-256"], AnyCase] = "aes"
    privacy_file: SecretFile | None = None
    objects: dict[str, ObjectEntry] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _fits_its_protocol(self) -> Self:
        self.host_and_port()
        for key in self.model_fields_set.intersection(_FOREIGN_KEYS[self.protocol]):
            raise ValueError(f"{key}: a cabinet that speaks {self.protocol} has no such key; remove it")
        loops = [number for station in self.stations for number in station.lanes]
        loops += [number for ramp in self.ramps for number in (*ramp.queue, *ramp.mid, *ramp.passage)]
        meters = [number for ramp in self.ramps for number in ramp.meter]
        for kind, numbers in (("loop", loops), ("meter", meters)):
            for number in (number for number in numbers if numbers.count(number) > 1):
                raise ValueError(f"{kind} {number} is listed twice; each serves one place")
        if self.protocol == "natch":
            self._check_natch(loops, meters)
        else:
            self._check_ntcip(loops, meters)
        return self

    def _check_natch(self, loops: list[int], meters: list[int]) -> None:
        if max(loops, default=0) >= natch.DETECTORS or max(meters, default=0) >= natch.METERS:
            raise ValueError("Natch numbers its detectors from 0 to 31, and its meters from 0 to 3")
        if any(len(ramp.meter) > 1 for ramp in self.ramps):
            raise ValueError("ramps: one Natch meter drives both heads of a ramp; give it one number")
        if not all(station.lanes for station in self.stations):
            raise ValueError("stations: list each one's detector numbers, such as lanes = [0, 1, 2]")

    def _check_ntcip(self, loops: list[int], meters: list[int]) -> None:
        if 0 in loops or 0 in meters:
            raise ValueError("NTCIP numbers its metered lanes and zones from 1")
        if sum(not station.lanes for station in self.stations) > 1:
            raise ValueError("stations: NTCIP 1207 averages one station; give the others' zones as lanes")
        if any(ramp.vehicles_per_green != 1 for ramp in self.ramps):
            raise ValueError("vehicles_per_green: an NTCIP cabinet is sent a rate, and times its own signal")
        if any(ramp.police_panel for ramp in self.ramps):
            raise ValueError("police_panel: an NTCIP cabinet says by itself that it is on manual; remove it")
        needed = ("snmp", "user", "auth_file") if self.snmp == "3" else ("snmp", "community_file")
        for key in (key for key in needed if getattr(self, key) is None):
            raise ValueError(
                f'{key}: missing; snmp = "1" or "2c" needs community_file, "3" user and auth_file'
            )
        for name, entry in self.objects.items():
            if name not in ntcip.STANDARD:
                raise ValueError(f"objects.{name:.60}: {unknown_key(name, list(ntcip.STANDARD))}")
            if entry.scale and not ntcip.STANDARD[name].unit:
                raise ValueError(f"objects.{name}.scale: this object is not a quantity; remove the scale")
            if entry.working is not None and name != "zone_status":
                raise ValueError(f"objects.{name}.working: only zone_status has this key")

    def host_and_port(self) -> tuple[str, int]:
        try:
            parts = urlsplit(f"//{self.address.strip()}")
            (parts.hostname or "").encode("idna")
            plain = parts.netloc == self.address.strip() and not set("@ ") & set(parts.netloc)
            if plain and parts.hostname and parts.port != 0:
                return parts.hostname, parts.port or (natch if self.protocol == "natch" else ntcip).PORT
        except ValueError:
            pass
        raise ValueError('address: write "HOST" or "HOST:PORT", with an IPv6 address in square brackets')

    def snmp_objects(self) -> ntcip.Objects:
        """The standard's, with this cabinet's differences."""
        return {
            name: usual._replace(template=entry.oid or usual.template, scale=entry.scale or usual.scale)
            for name, usual in ntcip.STANDARD.items()
            for entry in [self.objects.get(name) or ObjectEntry()]
        }


class FeedEntry(Section):
    """`[feed]`: an IRIS server's `det_sample.xml`."""

    source: Annotated[str, Field(min_length=1), AfterValidator(_source)]
    poll: Annotated[float, Quantity(DURATION, 0.05, 3600.0)] = 5.0
    timeout: Annotated[float, Quantity(DURATION, 0.05, 120.0)] = 10.0
    stale_after: Annotated[float, Quantity(DURATION, 1.0, 86400.0)] = 120.0
    restamp: bool = False
    """Take each new sample to be of the period that has just ended, to try a file that was saved earlier."""


class BenchEntry(Section):
    """`[bench]`: the time comes from a plant's ticks."""

    delay: Delay = 0.0
    """Each command is held this long, in place of the slow link that the plant would simulate."""


class GatewayFile(Section):
    """Everything in a gateway file."""

    version: Literal[1]
    sites: Annotated[tuple[File, ...], Field(max_length=MAX_CABINETS)] = ()
    defaults: dict[str, Any] = Field(default_factory=dict)
    """Keys that every cabinet has, unless it gives its own or its protocol has no use for them."""
    cabinets: Annotated[tuple[CabinetEntry, ...], Field(max_length=MAX_CABINETS)] = ()
    feed: FeedEntry | None = None
    bench: BenchEntry | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, table: dict[str, Any]) -> dict[str, Any]:
        defaults, cabinets = table.get("defaults", {}), table.get("cabinets", [])
        if not isinstance(defaults, dict) or not isinstance(cabinets, list):
            return table
        for key in defaults.keys() & {"id", "address", "ramps", "stations"}:
            raise ValueError(f"defaults.{key}: each cabinet must give its own")
        for key in defaults.keys() - CabinetEntry.model_fields.keys():
            raise ValueError(f"defaults.{key:.60}: {unknown_key(key, list(CabinetEntry.model_fields))}")

        def completed(own: object) -> object:
            if not isinstance(own, dict):
                return own
            foreign = _FOREIGN_KEYS.get(str((defaults | own).get("protocol")).strip().lower(), ())
            return {key: value for key, value in defaults.items() if key not in foreign} | own

        return {**table, "cabinets": list(map(completed, cabinets))}

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not self.cabinets and not self.feed:
            raise ValueError("it names no equipment; add [[cabinets]] or [feed]")
        if self.feed and self.bench:
            raise ValueError("a feed is on Unix time, and [bench] follows a plant's ticks; remove one")
        if self.feed and any(cabinet.id == "feed" for cabinet in self.cabinets):
            raise ValueError("cabinets: the id feed is taken by [feed]; choose another")
        seen: dict[object, CabinetEntry] = {}
        for cabinet in self.cabinets:
            for key, value in (("id", cabinet.id), ("address", (cabinet.protocol, cabinet.host_and_port()))):
                if (first := seen.setdefault(value, cabinet)) is not cabinet:
                    raise ValueError(f"cabinets: {first.id} and {cabinet.id} have the same {key}")
        return self


def read_gateway_file(path: Path) -> GatewayFile:
    table = read_toml(path)
    version = table.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: version {version} is newer than this rampctl reads; upgrade rampctl")
    if "road" in table:
        raise InputError(
            f'{path}: this is a site file; name it in a gateway file, as sites = ["{path.name}"]'
        )
    try:
        return GatewayFile.model_validate(table, context=Origin(path.parent))
    except ValidationError as error:
        raise InputError(describe(error, GatewayFile, str(path))) from None
