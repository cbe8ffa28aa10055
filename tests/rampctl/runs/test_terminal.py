import os
import subprocess
import sys

import pytest

from bridge.units import readable
from rampctl.cli.output import print_table

BRIEF_COMPARISON = "compare textbook --law fixed --seeds 1 --set plant.duration=5s --out run"


def test_a_table_is_aligned_unwrapped_and_without_trailing_blanks(capsys):
    long = "word " * 40 + "end"
    print_table([("a", long), ("[bold]", "")], ("key", "value"))
    assert capsys.readouterr().out == f"key     value\na       {long}\n[bold]\n"


@pytest.mark.parametrize("words", [BRIEF_COMPARISON, "check textbook --json"])
def test_a_reader_that_has_gone_costs_neither_the_status_nor_the_files(tmp_path, words):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "rampctl", *words.split()]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, cwd=tmp_path)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "run" / "report.html").exists() == ("--out" in words)


def test_the_kernels_plot_is_refused_a_place_under_a_file(cli, tmp_path):
    (tmp_path / "mine").write_text("mine")
    assert "mine is a file" in cli("kernels", "textbook", "--out", "mine", status=2).stderr


def test_quantities_are_made_readable_and_names_are_left_alone():
    table = {"flows": ["0.25 veh/s"], "speed": "10.0 m/s", "ids": ["loop m", "1.50 m"], "lanes": 2}
    assert readable(table) == table | {"flows": ["900 veh/h"], "speed": "36 km/h"}
