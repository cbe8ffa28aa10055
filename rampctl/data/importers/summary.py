"""The account of an import. Every row of data is either used or left out for a stated reason."""

from dataclasses import asdict, dataclass, field
from typing import Any

from bridge.data.recording import DataLayout


@dataclass
class FileAccount:
    """What one file turned out to be."""

    path: str
    format: str
    holds_data: bool
    """Or else it only says where the stations are."""
    rows: int = 0
    other_lines: int = 0
    """Titles, headers, remarks and blank lines."""


@dataclass
class Tally:
    """How often something happened."""

    count: int
    first: str
    """Where the first of them is."""


@dataclass
class Summary:
    """What an import read, left out, assumed and wrote."""

    files: list[FileAccount] = field(default_factory=list)
    rows_used: int = 0
    left_out: dict[str, Tally] = field(default_factory=dict)
    """Rows, by reason."""
    blanked: dict[str, Tally] = field(default_factory=dict)
    """Impossible values in rows that were otherwise read, by reason. They became missing."""
    vehicles: float = 0.0
    imputed_vehicles: float = 0.0
    """Of `vehicles`, those that the publisher estimated."""
    readings: int = 0
    profiles: int = 0
    gaps: int = 0
    missing_intervals: int = 0
    """Summed over the stations, between each one's first reading and its last."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Those of the `notes` that say that something looks wrong."""
    layout: DataLayout = field(default_factory=lambda: DataLayout(first_t=0.0, last_t=0.0))

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files if file.holds_data)

    def leave_out(self, reason: str, count: int, first: str) -> None:
        self.left_out.setdefault(reason, Tally(0, first)).count += count

    def blank(self, reason: str, count: int, first: str) -> None:
        self.blanked.setdefault(reason, Tally(0, first)).count += count

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.warnings.append(text)

    def to_json(self) -> dict[str, Any]:
        vehicles = round(self.vehicles, 3)
        return {
            "files": [asdict(file) for file in self.files],
            "rows": self.rows,
            "rows_used": self.rows_used,
            "left_out": {reason: asdict(tally) for reason, tally in self.left_out.items()},
            "blanked": {reason: asdict(tally) for reason, tally in self.blanked.items()},
            "vehicles": int(vehicles) if vehicles == int(vehicles) else vehicles,
            "imputed_vehicles": round(self.imputed_vehicles),
            "readings": self.readings,
            "profiles": self.profiles,
            "gaps": self.gaps,
            "missing_intervals": self.missing_intervals,
            "notes": self.notes,
            "warnings": self.warnings,
            **self.layout.model_dump(mode="json"),
        }
