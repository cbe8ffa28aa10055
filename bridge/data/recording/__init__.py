"""Recordings: MCAP files of messages, from a broker, a controller or an import."""

from bridge.data.recording.blocks import ReadingBlock
from bridge.data.recording.format import (
    IMPORTED_SITE,
    DataLayout,
    RecordedStation,
    Session,
    Source,
    part_paths,
)
from bridge.data.recording.reader import Entry, Recording, is_recording
from bridge.data.recording.retention import Retention
from bridge.data.recording.writer import RecordingWriter

__all__ = [
    "IMPORTED_SITE",
    "DataLayout",
    "Entry",
    "ReadingBlock",
    "RecordedStation",
    "Recording",
    "RecordingWriter",
    "Retention",
    "Session",
    "Source",
    "is_recording",
    "part_paths",
]
