"""Finds the site's ramps, exits and stations in the user's own network, and adds the loops that it lacks."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import closing
from difflib import get_close_matches
from pathlib import Path

from bridge.errors import InputError
from bridge.site import PlantSite
from bridge.site.layout import Detector, Exit, Ramp
from bridge.site.sumo import RAMP_LOOP_KEYS, SumoRamp
from bridge.units import LENGTH
from plant_sim.roads.sumo.engine import Engine, libsumo
from plant_sim.roads.sumo.own_files import OwnFiles
from plant_sim.roads.sumo.scenario import (
    LEAD_IN,
    LOOP_FILE,
    Loops,
    NewLoops,
    RampParts,
    Scenario,
    queue_loop_distances,
    storage_length,
    write_xml,
)
from plant_sim.roads.sumo.signal import links_of
from plant_sim.roads.sumo.stretch import Stretch

_LENGTH_TOLERANCE = 0.1
_SHOWN_IDS = 8
# SUMO's vehicles stop a metre short of the line, so a loop this near an edge's end sees only those that pass.
_BEFORE_THE_END = 0.1
_NOT_ROAD_TRAFFIC = {"pedestrian", "bicycle", "scooter", "wheelchair", "emergency", "authority"}


def own_scenario(site: PlantSite, config: Path, folder: Path) -> Scenario:
    """SUMO takes loops only as it starts, so it is first started on the bare network, to place them."""
    given = site.plant.sumo
    files = OwnFiles(config, folder, given.keep is not None)
    with closing(Engine(None, {"net-file": files.network}, folder, config)):
        survey = Survey(site, files)
        stations = [survey.station(detector) for detector in site.detectors]
        ramps = [survey.ramp(ramp) for ramp in site.ramps]
        exits = [survey.exit(each) for each in site.exits]
    for name, count in Counter(parts.edges[-1] for parts in ramps).items():
        if count > 1:
            raise InputError(f"plant.sumo.ramps: {count} ramps end on the edge {name!r}; give each its own")
    added = folder.parent / "added.add.xml"
    write_xml(added, "additional", survey.added.elements)
    options = {**files.options(), "additional-files": ",".join(map(str, [*files.additional, added]))}
    if given.collision_action:
        options["collision.action"] = given.collision_action
    return Scenario(files.config, given.segment, stations, ramps, exits, options, files.loops)


class Survey:
    """Holds the site against the network that SUMO has loaded."""

    def __init__(self, site: PlantSite, files: OwnFiles) -> None:
        self._site, self._given, self._files = site, site.plant.sumo, files
        self._edges = {edge: None for edge in libsumo.edge.getIDList() if not edge.startswith(":")}
        self.added = NewLoops(files.output(LOOP_FILE))
        _known("loops", self._given.loops, "detector", [each.id.lower() for each in site.detectors])
        _known("exits", self._given.exits, "exit", [each.id.lower() for each in site.exits])
        _known("ramps", self._given.ramps, "ramp", [each.id.lower() for each in site.given_ramps or ()])
        self._segment = self._stretch("segment", self._given.segment)
        if abs(self._segment.length / site.road.length - 1) > _LENGTH_TOLERANCE:
            raise InputError(
                f"plant.sumo.segment: these edges are {LENGTH.show(self._segment.length)} long and "
                f"road.length is {LENGTH.show(site.road.length)}; "
                f"make them agree within {_LENGTH_TOLERANCE:.0%}"
            )

    def station(self, detector: Detector) -> Loops:
        site, key = self._site, f"loops.{detector.id}"
        loops: Loops = self._loops(key, self._given.loops.get(detector.id.lower(), ()))
        lanes = site.lanes_at(detector)
        if loops:
            if len(loops) != lanes:
                raise InputError(
                    f"plant.sumo.{key}: {len(loops)} loops for a detector of {lanes} lanes; "
                    "give one loop for each lane, or correct the detector's lanes"
                )
            return loops
        if not site.on_segment(detector):
            raise InputError(f"plant.sumo.{key}: missing; loops are added only on the segment, so name these")
        edge, position = self._segment.place(detector.position * self._segment.length / site.road.length)
        loops = self._lay(detector.id, edge, position, detector.interval)
        if len(loops) != lanes:
            raise InputError(
                f"detectors.{detector.id}.lanes: it stands on the edge {edge!r}, which has {len(loops)} "
                f"lanes and not {lanes}; set lanes = {len(loops)}, or move it"
            )
        return loops

    def ramp(self, ramp: Ramp) -> RampParts:
        given, prefix, edges_key = self._given_ramp(ramp)
        stretch = self._stretch(edges_key, given.edges)
        if ramp.metered != (given.signal is not None):
            fault = "missing; add it" if ramp.metered else "this ramp has metered = false; remove the key"
            raise InputError(f"plant.sumo.{prefix}signal: {fault}")
        if given.signal is not None:
            _known(f"{prefix}signal", [given.signal], "traffic light", libsumo.trafficlight.getIDList())
            _check_signal(given.signal, given.edges[-1], prefix, edges_key)
        named = [self._loops(prefix + key, getattr(given, key)) for key in RAMP_LOOP_KEYS]
        if not (self._site.is_corridor or any(named) or ramp.storage or ramp.max_wait):
            return RampParts(given.edges, given.signal)
        room = min(storage_length(ramp), stretch.length - min(LEAD_IN, stretch.length / 4))
        entrance, middle = (max(stretch.length - each, 0.0) for each in queue_loop_distances(room))
        places = {"queue": entrance, "middle": middle, "passage": stretch.length}
        # The middle of the storage is known only if the entrance loop was placed here too.
        unplaced = ("middle",) if named[0] or not ramp.storage else ()
        loops = [
            ids
            if ids or name in unplaced
            else self._lay(f"{ramp.id}#{name}", *stretch.place(distance), self._site.period)
            for ids, (name, distance) in zip(named, places.items(), strict=True)
        ]
        return RampParts(
            given.edges, given.signal, loops[0], loops[1], loops[2], math.inf if named[0] else entrance
        )

    def exit(self, off_ramp: Exit) -> Loops:
        key = f"exits.{off_ramp.id}"
        if (edge := self._given.exits.get(off_ramp.id.lower())) is None:
            raise InputError(f"plant.sumo.{key}: missing; give the first edge of this off-ramp")
        _known(key, [edge], "edge", self._edges)
        return self._lay(f"{off_ramp.id}#exit", edge, 0.0, self._site.period)

    def _given_ramp(self, ramp: Ramp) -> tuple[SumoRamp, str, str]:
        """Its ids, how their keys begin, and the key of its edges."""
        if not self._site.is_corridor:
            keys = {key: getattr(self._given, key) for key in ("signal", *RAMP_LOOP_KEYS)}
            return SumoRamp(edges=self._given.ramp, **keys), "", "ramp"
        given = self._given.ramps.get(ramp.id.lower())
        if given is None or not given.edges:
            raise InputError(
                f"plant.sumo.ramps.{ramp.id}.edges: missing; give this ramp's edges, and its signal"
            )
        return given, f"ramps.{ramp.id}.", f"ramps.{ramp.id}.edges"

    def _stretch(self, key: str, edges: Sequence[str]) -> Stretch:
        _known(key, edges, "edge", self._edges)
        return Stretch(edges, f"plant.sumo.{key}")

    def _loops(self, key: str, ids: Loops) -> Loops:
        for name in ids:
            if name not in self._files.loops and (kind := self._files.other_detectors.get(name)):
                raise InputError(
                    f"plant.sumo.{key}: {name!r} is {kind}, and only induction loops (E1) can be read; "
                    "remove the key, and loops are added there for you"
                )
        _known(key, ids, "induction loop", self._files.loops)
        return ids

    def _lay(self, name: str, edge: str, position: float, interval: float) -> Loops:
        every_lane = (f"{edge}_{index}" for index in range(libsumo.edge.getLaneNumber(edge)))
        lanes = [lane for lane in every_lane if _carries_traffic(lane)]
        position = max(min(position, libsumo.lane.getLength(f"{edge}_0") - _BEFORE_THE_END), 0.0)
        while any(f"{name}_{number}" in self._files.loops for number in range(len(lanes))):
            name += "#added"
        return self.added.lay(name, lanes, position, interval)


def _carries_traffic(lane: str) -> bool:
    """A footway, a cycle lane or a hard shoulder does not. SUMO lists no classes for a lane open to all."""
    allowed, barred = libsumo.lane.getAllowed(lane), libsumo.lane.getDisallowed(lane)
    return not barred or bool(set(allowed) - _NOT_ROAD_TRAFFIC)


def _check_signal(light: str, edge: str, prefix: str, edges_key: str) -> None:
    by_link = [{libsumo.lane.getEdgeID(lane) for lane in lanes} for lanes in links_of(light)]
    if not any(edge in edges for edges in by_link):
        raise InputError(
            f"plant.sumo.{edges_key}: its last edge, {edge!r}, does not end at the signal {light!r}"
        )
    for link, edges in enumerate(by_link):
        if edge in edges and len(edges) > 1:
            raise InputError(
                f"plant.sumo.{prefix}signal: {light!r} shows the ramp and the edge {min(edges - {edge})!r} "
                f"the same colour, by link index {link}; give the ramp an index of its own"
            )


def _known(key: str, ids: Iterable[str], kind: str, known: Collection[str]) -> None:
    for name, count in Counter(list(ids)).items():
        if name not in known:
            near = get_close_matches(name, list(known)[:10_000], _SHOWN_IDS) or list(known)[:_SHOWN_IDS]
            choices = f"did you mean {', '.join(map(repr, near))}?" if near else "there are none"
            raise InputError(f"plant.sumo.{key}: no {kind} {name!r}; {choices}")
        if count > 1:
            raise InputError(f"plant.sumo.{key}: {name!r} is listed {count} times; keep one")
