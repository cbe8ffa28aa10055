from types import SimpleNamespace

import pytest

from bridge.data.recording import Recording
from rampctl.data.importers import ImportOptions, import_files


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(tmp_path, write):
    """Imports files, given as paths or as their content, and reads the recording back."""

    def load(*files, only=None, **options):
        paths = [
            write(file, f"file{number}.csv") if isinstance(file, str | bytes) else file
            for number, file in enumerate(files)
        ]
        out = tmp_path / "out.mcap"
        summary = import_files(paths, out, ImportOptions(**options), force=True)
        recording = Recording(out)
        return SimpleNamespace(
            path=out,
            summary=summary,
            left_out={reason: tally.count for reason, tally in summary.left_out.items()},
            layout=recording.layout,
            stations={station.id: station for station in recording.layout.stations},
            messages=list(recording.messages(detectors=only)),
        )

    return load
