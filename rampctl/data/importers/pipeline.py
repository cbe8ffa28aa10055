"""An import from end to end: recognise the files, read them, write the recording."""

import contextlib
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.data.recording import IMPORTED_SITE, Recording, RecordingWriter, is_recording
from bridge.errors import InputError, RunError
from rampctl.data.importers.lookahead import one_ahead
from rampctl.data.importers.options import ImportOptions
from rampctl.data.importers.summary import Summary
from rampctl.data.output_file import whole_file

if TYPE_CHECKING:
    from rampctl.data.importers.job import Job, Progress

_DEFAULTS = ImportOptions()


def import_files(
    paths: Sequence[Path],
    out: Path,
    options: ImportOptions = _DEFAULTS,
    *,
    force: bool = False,
    progress: "Progress | None" = None,
) -> Summary:
    """Writes the recording `out`, whole or not at all. Raises InputError for files it cannot use."""
    # Not at the top: whoever opens only recordings need not wait for the table parser to load.
    from rampctl.data.importers.job import InputFile, Job

    files = [InputFile(path, number, options) for number, path in enumerate(paths)]
    if twice := [path for path, count in Counter(map(Path.resolve, paths)).items() if count > 1]:
        raise InputError(f"{twice[0]} is named twice")
    with whole_file(out, force=force, inputs=paths) as draft, contextlib.ExitStack() as cleanup:
        job = Job(files, options, draft.parent, progress or (lambda stage, share: None), cleanup)
        _write(job, draft)
        summary = job.summary
        if not summary.readings + summary.profiles:
            raise job.nothing_usable()
        accounted = summary.rows_used + sum(tally.count for tally in summary.left_out.values())
        if accounted != summary.rows:
            raise RunError(
                f"read {summary.rows:,} rows but can account for {accounted:,}; please report this"
            )
    return summary


def _write(job: "Job", path: Path) -> None:
    from rampctl.data.importers.formats import read_all
    from rampctl.data.importers.readings import Readings

    data = read_all(job)
    job.summary.layout = data.layout
    with RecordingWriter(path, "import", layout=data.layout) as writer:
        if isinstance(data, Readings):
            # The thread must have ended before the sort's file is closed.
            with contextlib.closing(one_ahead(data.blocks())) as blocks:
                for block in blocks:
                    writer.write_block(block)
        else:
            for profile in data.messages():
                writer.write(IMPORTED_SITE, profile, logged=profile.t)


@contextlib.contextmanager
def open_data(paths: Sequence[Path], options: ImportOptions = _DEFAULTS) -> Iterator[Recording]:
    """One recording as it is, or else any files that `import_files` takes, joined into a temporary one.

    What the import left out or assumed is added to the recording's `warnings`.
    """
    if paths and is_recording(paths[0]) and set(paths) <= set((recording := Recording(paths[0])).parts):
        yield recording
        return
    with tempfile.TemporaryDirectory(prefix="rampctl-") as folder:
        try:
            summary = import_files(paths, Path(folder, "data.mcap"), options)
        except InputError as error:
            if " --" not in str(error):
                raise
            raise InputError(f"{error}. Those are options of `rampctl import`: run it first") from error
        recording = Recording(Path(folder, "data.mcap"))
        recording.path = paths[0]
        for verb, tallies in (
            ("rows left out", summary.left_out),
            ("values taken as missing", summary.blanked),
        ):
            recording.warnings += [
                f"{tally.count:,} {verb}: {reason} (first {tally.first})" for reason, tally in tallies.items()
            ]
        recording.warnings += summary.notes
        yield recording
