"""A gateway file joined to its sites: which meter and loops of which cabinet serve which place."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from bridge.errors import InputError
from bridge.gateways.file import CabinetEntry, GatewayFile, read_gateway_file
from bridge.gateways.loops import RampLoops, StationLoops
from bridge.protocol.topics import wire_id
from bridge.site import Site, load_site
from bridge.site.layout import Detector, Ramp
from bridge.site.validation import unknown_key

Place = TypeVar("Place", Ramp, Detector)
_USUAL_INTERVAL = 30.0


@dataclass(frozen=True, eq=False)
class WiredMeter:
    """A site's metered ramp, and its numbers in the cabinet."""

    site: Site
    ramp: Ramp
    numbers: tuple[int, ...]
    vehicles_per_green: int = 1
    police_panel: int | None = None

    @property
    def wire_id(self) -> str:
        return wire_id(self.site.id, self.site.tag(self.ramp))


@dataclass(frozen=True, eq=False)
class WiredCabinet:
    """A cabinet, and all that it serves."""

    entry: CabinetEntry
    meters: tuple[WiredMeter, ...] = ()
    places: tuple[StationLoops[int] | RampLoops[int], ...] = ()

    @property
    def site_ids(self) -> set[str]:
        return {each.site.id for each in self.meters} | {each.site.id for each in self.places}

    @property
    def poll_interval(self) -> float:
        intervals = [each.interval for each in self.places] + [
            each.site.control.period for each in self.meters
        ]
        return min(intervals, default=_USUAL_INTERVAL)


@dataclass(frozen=True)
class Wiring:
    """All that one gateway serves."""

    file: GatewayFile
    sites: tuple[Site, ...]
    cabinets: tuple[WiredCabinet, ...]
    fed: tuple[StationLoops[str] | RampLoops[str], ...]
    """The places whose site file names their loops in the feed, and that no cabinet measures."""

    def only(self, devices: list[str]) -> "Wiring":
        """With just these cabinets, and the feed if `feed` is among them."""
        known = [cabinet.entry.id for cabinet in self.cabinets] + ["feed"] * bool(self.file.feed)
        for name in (name for name in devices if name not in known):
            raise InputError(
                f"--only {name!r:.80}: the file has no such device; it has {', '.join(known):.400}"
            )
        cabinets = tuple(cabinet for cabinet in self.cabinets if cabinet.entry.id in devices)
        if "feed" in devices:
            return Wiring(self.file, self.sites, cabinets, self.fed)
        return Wiring(self.file.model_copy(update={"feed": None}), self.sites, cabinets, ())


class _Places(Generic[Place]):
    """Finds a ramp or a station by its id or, where sites share one, by `<site id>.<id>`. Each goes once."""

    def __init__(self, kind: str, places: Iterable[tuple[Site, Place]]) -> None:
        self._kind = kind
        self._by_name: dict[str, list[tuple[Site, Place]]] = defaultdict(list)
        self._taken: dict[tuple[str, str, str], str] = {}
        for site, place in places:
            for name in (place.id, f"{site.id}.{place.id}"):
                self._by_name[name].append((site, place))

    def take(self, name: str, use: str, cabinet: str) -> tuple[Site, Place]:
        found = self._by_name.get(name)
        if not found:
            hint = unknown_key(name, list(self._by_name)).replace("keys here", f"{self._kind}s")
            hint = hint.removeprefix("unknown key; ") if self._by_name else "list its file in `sites`"
            raise ValueError(f"no site has a {self._kind} {name!r}; {hint:.200}")
        site, place = found[0]
        if len(found) > 1:
            raise ValueError(f"several sites have a {self._kind} {name!r}; write it as {site.id}.{name}")
        if self.is_taken(site, place, use):
            raise ValueError(f"the {use} of {name} belong to {self._taken[site.id, place.id, use]} already")
        self._taken[site.id, place.id, use] = cabinet
        return site, place

    def is_taken(self, site: Site, place: Place, use: str) -> bool:
        return (site.id, place.id, use) in self._taken


def load_wiring(path: Path, examples: Path | None = None) -> Wiring:
    """A site that is not beside the file is looked for, by its name, in the folder `examples`."""
    file = read_gateway_file(path)
    sites = _load_sites(path, file, examples)
    ramps = _Places("ramp", [(site, ramp) for site in sites for ramp in site.ramps])
    stations = _Places("station", [(site, detector) for site in sites for detector in site.detectors])
    cabinets = []
    for entry in file.cabinets:
        try:
            cabinets.append(cabinet := _wire(entry, ramps, stations))
            if file.bench and len(cabinet.site_ids) > 1:
                raise ValueError("on a bench each site has a clock of its own, so a cabinet serves one site")
        except ValueError as error:
            raise InputError(f"{path}: cabinet {entry.id}: {error}") from None
    fed: list[StationLoops[str] | RampLoops[str]] = []
    for site in sites if file.feed else ():
        fed += [
            StationLoops(site, detector, detector.loops)
            for detector in site.detectors
            if detector.loops and not stations.is_taken(site, detector, "loops")
        ]
        fed += [
            RampLoops(site, ramp, ramp.queue_loops, (), ramp.passage_loops)
            for ramp in site.ramps
            if (ramp.queue_loops or ramp.passage_loops) and not ramps.is_taken(site, ramp, "loops")
        ]
    return Wiring(file, sites, tuple(cabinets), tuple(fed))


def _load_sites(path: Path, file: GatewayFile, examples: Path | None) -> tuple[Site, ...]:
    sites: dict[str, Site] = {}
    for given in file.sites:
        if examples and not given.exists() and (packaged := examples / f"{given.name}.toml").is_file():
            given = packaged
        for each in sorted(given.glob("*.toml")) if given.is_dir() else [given]:
            if each != path.absolute() and sites.setdefault((site := load_site(each)).id, site) is not site:
                raise InputError(f"{path}: sites: two have the id {site.id!r}; give each its own")
    return tuple(sites.values())


def _wire(entry: CabinetEntry, ramps: _Places[Ramp], stations: _Places[Detector]) -> WiredCabinet:
    meters = []
    places: list[StationLoops[int] | RampLoops[int]] = []
    for station in entry.stations:
        site, detector = stations.take(station.id, "loops", entry.id)
        if station.lanes and len(station.lanes) != (lanes := site.lanes_at(detector)):
            raise ValueError(f"station {station.id} has {lanes} lanes, but {len(station.lanes)} are listed")
        places.append(StationLoops(site, detector, station.lanes))
    for given in entry.ramps:
        if given.queue or given.mid or given.passage:
            site, ramp = ramps.take(given.id, "loops", entry.id)
            places.append(RampLoops(site, ramp, given.queue, given.mid, given.passage))
        elif not given.meter:
            raise ValueError(f"ramp {given.id} has neither a meter nor loops; add them, or remove it")
        if given.meter:
            site, ramp = ramps.take(given.id, "signals", entry.id)
            if not ramp.metered:
                raise ValueError(f"ramp {given.id} is not metered in its site file; remove its meter here")
            meters.append(WiredMeter(site, ramp, given.meter, given.vehicles_per_green, given.police_panel))
    if any(place.interval < 1 for place in places):
        raise ValueError(
            "a cabinet keeps time in whole seconds; make control.period and intervals 1 s or more"
        )
    return WiredCabinet(entry, tuple(meters), tuple(places))
