"""Recordings: MCAP files of messages, from a broker, a controller or an import."""

from bridge.recording.blocks import ReadingBlock
from bridge.recording.format import IMPORTED_SITE, DataLayout, Session, Source, Station, part_paths
from bridge.recording.reader import Entry, Recording, is_recording
from bridge.recording.writer import RecordingWriter

__all__ = [
    "IMPORTED_SITE",
    "DataLayout",
    "Entry",
    "ReadingBlock",
    "Recording",
    "RecordingWriter",
    "Session",
    "Source",
    "Station",
    "is_recording",
    "part_paths",
]
