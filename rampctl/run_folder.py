"""The folder that a run leaves: `report.html`, `summary.json`, `trace.csv` and `fields.npz`."""

import csv
import hashlib
import io
import json
import math
import os
import secrets
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bridge.errors import InputError, RunError
from rampctl.report import render_report
from rampctl.report.page import OPENING
from rampctl.run import Run

FORMAT_VERSION = 1
REPORT = "report.html"
SUMMARY = "summary.json"
DATA_FILES = ("trace.csv", "fields.npz", "trials.csv")
_MAX_SUMMARY_BYTES = 64 * 2**20


def choose_folder(out: Path | None, name: str, force: bool) -> Path:
    """`out`, or without it a fresh folder under `runs/`; checked, and not yet made."""
    folder = out or Path("runs") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    check_writable(folder, force)
    return folder


def check_writable(folder: Path, force: bool) -> None:
    """Call before the work: refuses a folder in which writing a run would fail or lose someone's file."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists() or path.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"{nearest}: not a folder; name a folder for the run")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest}: no permission to write there; name another folder")
        present = [name for name in (REPORT, SUMMARY, *DATA_FILES) if os.path.lexists(folder / name)]
        for name in present:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name}: a folder is in the way; move it, or name another folder")
        ours = _untouched_files(folder)
    except OSError as error:
        raise InputError(f"{folder!s:.200}: {error.strerror}") from error
    if force or not present:
        return
    if foreign := [name for name in present if name not in ours]:
        raise InputError(
            f"{folder}: holds {', '.join(foreign)}, changed or not written by this version of rampctl; "
            "name another folder, or add --force to replace"
        )
    print(f"replacing the earlier run in {folder}", file=sys.stderr)


def write_run(run: Run, folder: str | Path, shown: Mapping[str, Run] | None = None) -> Path:
    """Writes `report.html`, `summary.json`, `trace.csv` and `fields.npz`, replacing files of those names.

    Args:
        run: what `simulate` returned.
        folder: made if it is missing.
        shown: runs for the report to show side by side, by their labels. Without it, `run` alone.

    Returns:
        The report's path.

    >>> import rampctl
    >>> run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "1 min"}))
    >>> rampctl.write_run(run, "out").as_posix()
    'out/report.html'
    """
    fields = io.BytesIO()
    beyond = {f"beyond_{name}": values for name, values in run.beyond._asdict().items()} if run.beyond else {}
    np.savez(
        fields,
        version=FORMAT_VERSION,
        t_s=run.trace["t_s"],
        x_m=run.x_m,
        density_veh_km=run.density_veh_km,
        speed_km_h=run.speed_km_h,
        **beyond,
    )
    rows = zip(*(column.tolist() for column in run.trace.values()), strict=True)
    summary = {**run.summary(), "events": list(map(asdict, run.events)), "settings": run.site.to_table()}
    return write_folder(
        folder,
        render_report(shown or {run.law: run}),
        summary,
        {"trace.csv": csv_bytes(list(run.trace), rows), "fields.npz": fields.getvalue()},
    )


def write_folder(
    folder: str | Path, report: str, summary: Mapping[str, Any], data: Mapping[str, bytes]
) -> Path:
    """Nothing is replaced until every file is written, so a full disk leaves an earlier run whole."""
    folder = Path(folder)
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in data.items()}
    record = {**summary, "version": FORMAT_VERSION, "sha256": digests}
    files = {**data, REPORT: report.encode(), SUMMARY: (json.dumps(record, indent=2) + "\n").encode()}
    drafts = {name: folder / f".{name}.{os.getpid()}.part" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            left_over = _untouched_files(folder) - set(files)
            for name, content in files.items():
                drafts[name].write_bytes(content)
            for name, draft in drafts.items():
                draft.replace(folder / name)
            for name in left_over:
                (folder / name).unlink()
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{folder}: the run could not be written: {error.strerror}") from error
    return folder / REPORT


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Floats in the shortest form that reads back to the same bits; an unknown value is `nan`."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([math.nan if cell is None else cell for cell in row] for row in rows)
    return text.getvalue().encode()


def _untouched_files(folder: Path) -> set[str]:
    """The files of an earlier run that are still as rampctl wrote them."""
    digests = _recorded_digests(folder / SUMMARY)
    if digests is None:
        return set()
    names = {SUMMARY}
    for name in DATA_FILES:
        if name in digests and (folder / name).is_file():
            with (folder / name).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() == digests[name]:
                    names.add(name)
    if (folder / REPORT).is_file():
        with (folder / REPORT).open("rb") as file:
            if file.read(len(OPENING)) == OPENING.encode():
                names.add(REPORT)
    return names


def _recorded_digests(path: Path) -> dict[str, str] | None:
    """None unless `path` is a summary in this version of the format."""
    if not path.is_file() or path.stat().st_size > _MAX_SUMMARY_BYTES:
        return None
    try:
        summary = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        return None
    if not isinstance(summary, dict) or summary.get("version") != FORMAT_VERSION:
        return None
    digests = summary.get("sha256")
    return digests if isinstance(digests, dict) else None
