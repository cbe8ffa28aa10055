"""Where the stations stand and what they measure, gathered from every file that says."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.data.recording import RecordedStation
from bridge.data.recording.format import StationKind
from bridge.data.tables.columns import plain_name
from rampctl.data.importers.summary import Summary

_KIND_WORDS: dict[StationKind, str] = {
    "mainline": "mainline main ml",
    "on-ramp": "onramp on or entrance entry merge",
    "off-ramp": "offramp off fr exit",
    "ramp-queue": "rampqueue queue",
    "ramp-passage": "ramppassage passage",
    "hov": "hov hv hot",
    "other": "other cd ch ff",
}
_KINDS = {word: kind for kind, words in _KIND_WORDS.items() for word in words.split()}
_SAME_PLACE = 2.0
"""Metres: a milepost's third decimal."""


def kind_named(word: str) -> StationKind | None:
    return _KINDS.get(plain_name(word))


@dataclass(frozen=True)
class Place:
    """What one row or file says of a station. None is for what it does not say."""

    position: float | None = None
    """In metres, growing in the direction of travel."""
    road: str = ""
    kind: StationKind | None = None
    lanes: int | None = None
    on_milepost: bool = False
    """The origin is far away, so the recording measures from the road's first station instead."""

    def completed_by(self, other: "Place") -> "Place":
        located = self if self.position is not None or (other.position is None and self.road) else other
        return replace(located, kind=self.kind or other.kind, lanes=self.lanes or other.lanes)


class Places:
    """A file of higher `authority` overrides one of lower. Among equals the first counts, with a warning."""

    def __init__(self) -> None:
        self.authority = 0
        """Of the files being read now; 0 for those of data."""
        self._said: dict[str, dict[int, Place]] = defaultdict(dict)
        self._disputed: dict[tuple[str, int], tuple[Place, Path]] = {}

    def add(self, station: str, place: Place, source: Path) -> None:
        first = self._said[station].setdefault(self.authority, place)
        if first is place or first == place:
            return
        self._said[station][self.authority] = first.completed_by(place)
        if first.position is None or place.position is None:
            return
        if abs(first.position - place.position) > _SAME_PLACE or len({first.road, place.road} - {""}) > 1:
            self._disputed.setdefault((station, self.authority), (place, source))

    def of(self, station: str) -> Place:
        place = Place()
        for _, said in sorted(self._said.get(station, {}).items()):
            place = said.completed_by(place)
        # A station file may be of another year, so the data's own count of lanes comes first.
        own = self._said.get(station, {}).get(0, place)
        return replace(place, lanes=own.lanes) if own.lanes and own.lanes != place.lanes else place

    def placed(
        self, stations: list[RecordedStation], reverse: bool, summary: Summary
    ) -> list[RecordedStation]:
        """With their places, by road and then upstream first."""
        sign = -1.0 if reverse else 1.0
        places = {station.id: self.of(station.id) for station in stations}
        origins: dict[str, float] = {}
        for place in places.values():
            if place.position is not None and (place.on_milepost or reverse):
                origins[place.road] = min(origins.get(place.road, float("inf")), sign * place.position)

        def metres(place: Place) -> float | None:
            origin = origins.get(place.road, 0)
            return None if place.position is None else round(sign * place.position - origin, 6) + 0.0

        disputes = []
        for (name, authority), (other, source) in self._disputed.items():
            if name in places and self._said[name][authority].position == places[name].position:
                both = (
                    f"{metres(at):,.0f} m" + f" of {at.road}" * bool(at.road) for at in (places[name], other)
                )
                disputes.append(f"{name} at {' and at '.join(both)} ({source})")
        if disputes:
            summary.warn(
                f"stations are listed at two positions, and the first was used: {'; '.join(disputes):.600}. "
                "Delete the wrong row or, if they are two stations, choose one with --where"
            )
        placed = [
            station.model_copy(
                update={
                    "position_m": metres(place),
                    "origin_m": origins.get(place.road),
                    "road": place.road,
                    "kind": place.kind or "mainline",
                }
            )
            for station, place in zip(stations, places.values(), strict=True)
        ]
        return sorted(placed, key=lambda each: (each.position_m is None, each.road, each.position_m, each.id))
