import signal
import subprocess
import sys

import pytest

from bridge.data.recording import Recording
from bridge.errors import InputError
from rampctl.data.export import export
from rampctl.data.output_file import whole_file

COUNTS = "time_s,station,count\n30,a,1\n60,a,2\n"


def test_a_path_that_cannot_be_followed_is_bad_input(load, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for name in ("loop", "a" * 300):
        with pytest.raises(InputError, match="cannot be read"):
            load(tmp_path / name)


def test_a_site_is_not_taken_for_a_table(load, write):
    with pytest.raises(InputError, match="not traffic data"):
        load(write('[road]\nlength = "1 km"\nlanes = 2\n', "site.toml"))


def test_an_import_cut_before_its_first_message_names_the_cut(load, write):
    whole = load(
        "time_s,count\n" + "".join(f"{30 * n},{n * n % 97}\n" for n in range(5000))
    ).path.read_bytes()
    with pytest.raises(InputError, match=r"cut short.*import it again"):
        list(Recording(write(whole[: len(whole) // 2], "cut.mcap")).messages())


def test_a_misspelt_station_is_not_left_out_of_an_export_in_silence(load, tmp_path):
    with pytest.raises(InputError, match="no readings of b"):
        export(Recording(load(COUNTS).path), tmp_path / "out.csv", detectors=["a", "b"])
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("data.csv", "one of the files being read"),
        ("data.csv/under/out.csv", "data.csv is a file, not a folder"),
        ("link", "already exists"),
        pytest.param("a" * 300, "cannot be written", id="long"),
    ],
)
def test_an_output_that_cannot_be_had_is_refused_before_the_work(tmp_path, write, name, complaint):
    (tmp_path / "link").symlink_to("nowhere")
    with (
        pytest.raises(InputError, match=complaint),
        whole_file(tmp_path / name, force=False, inputs=[write(COUNTS)]),
    ):
        pass


def test_a_terminated_command_leaves_no_draft(tmp_path):
    script = (
        "import pathlib, signal; from rampctl.data.output_file import whole_file\n"
        "with whole_file(pathlib.Path('out'), force=False) as draft:\n"
        "    draft.write_text('half'); signal.raise_signal(signal.SIGTERM)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())
