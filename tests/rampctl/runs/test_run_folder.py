import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

from bridge.errors import InputError, RunError
from rampctl.run_folder import check_writable, choose_folder, write_folder, write_run
from tests.rampctl.runs.made_up import decaying_wave

FILES = {"report.html", "summary.json", "trace.csv", "fields.npz"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    run = decaying_wave(decay_s=50, seconds=300)
    return run, write_run(run, tmp_path_factory.mktemp("runs") / "deep" / "er").parent


@pytest.fixture
def earlier(written, tmp_path):
    for name, content in contents(written[1]).items():
        (tmp_path / name).write_bytes(content)
    return tmp_path


def test_the_trace_reads_back_bit_for_bit(written):
    run, folder = written
    with (folder / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["t_s", "deviation", "commanded_veh_h", "applied_veh_h"]
    for name, column in run.trace.items():
        np.testing.assert_array_equal([float(row[name]) for row in rows], column)


def test_the_fields_are_indexed_by_time_then_place(written):
    run, folder = written
    with np.load(folder / "fields.npz") as fields:
        assert fields["version"] == 1
        assert fields["density_veh_km"].shape == (len(fields["t_s"]), len(fields["x_m"])) == (301, 20)
        np.testing.assert_array_equal(fields["speed_km_h"], run.speed_km_h)


def test_the_summary_has_the_settling_time_of_the_formula(written):
    summary = json.loads((written[1] / "summary.json").read_text())
    assert summary["version"] == 1
    assert summary["settling_time_s"] == math.floor(50 * math.log(20))
    assert summary["settings"]["id"] == "textbook"


def test_the_same_run_gives_the_same_bytes(written, tmp_path):
    write_run(written[0], tmp_path)
    assert set(contents(tmp_path)) == FILES
    assert contents(tmp_path) == contents(written[1])


def test_an_earlier_run_may_be_replaced_with_a_notice(earlier, capsys):
    (earlier / "notes.txt").write_text("mine")
    check_writable(earlier, force=False)
    assert "replacing the earlier run" in capsys.readouterr().err


@pytest.mark.parametrize("name", sorted(FILES))
def test_a_file_that_someone_changed_needs_force(earlier, name):
    (earlier / name).write_text("my own work")
    with pytest.raises(InputError, match=rf"{name}.*--force"):
        check_writable(earlier, force=False)
    check_writable(earlier, force=True)


def test_a_run_of_a_newer_format_needs_force(earlier):
    summary = json.loads((earlier / "summary.json").read_text())
    (earlier / "summary.json").write_text(json.dumps({**summary, "version": 2}))
    with pytest.raises(InputError, match="version of rampctl"):
        check_writable(earlier, force=False)


def test_what_is_in_the_way_is_refused_even_with_force(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "trace.csv").mkdir()
    refusals = {
        "file": "not a folder",
        "file/under": "not a folder",
        ".": "in the way",
        "x" * 300: "too long",
    }
    for name, cause in refusals.items():
        with pytest.raises(InputError, match=cause):
            check_writable(tmp_path / name, force=True)


def test_replacing_removes_our_left_overs_and_nothing_else(earlier):
    (earlier / "notes.txt").write_text("mine")
    write_folder(earlier, "page", {}, {"trials.csv": b"a\n"})
    assert set(contents(earlier)) == {"report.html", "summary.json", "trials.csv", "notes.txt"}


def test_a_full_disk_leaves_the_earlier_run_whole(earlier, monkeypatch):
    before, write_bytes = contents(earlier), Path.write_bytes

    def fail_on_the_last(path, content):
        if "summary" in path.name:
            raise OSError(28, "No space left on device")
        return write_bytes(path, content)

    monkeypatch.setattr(Path, "write_bytes", fail_on_the_last)
    with pytest.raises(RunError, match="No space left"):
        write_folder(earlier, "page", {}, {"trace.csv": b"a\n"})
    assert contents(earlier) == before


def test_without_a_name_the_folder_is_under_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = choose_folder(None, "textbook", force=False)
    assert folder.parent == Path("runs")
    assert folder.name.startswith("textbook-")
    assert not folder.exists()
