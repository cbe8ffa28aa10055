"""`--verify` passes what was recorded, to within rounding, and fails on anything else."""

import json
import math
import os
from contextlib import closing
from pathlib import Path

import pytest

from bridge.data.recording import Recording, Retention, part_paths
from bridge.errors import InputError, RunError
from bridge.protocol.messages import Command, Override, Reading, Tick
from bridge.version import __version__
from controller.core import Controller
from controller.daemon.recorder import Recorder
from rampctl.sites import open_site
from tests.rampctl.replay.recordings import readings, record_loop, rewrite, verdict_of

ROUGH = ["plant.duration=200 s", "plant.jitter=10 s", "plant.loss=0.1", "plant.noise.speed=0.3 m/s"]
SITE = open_site("three-loops", ROUGH)
UNIX_TIME = 1_800_000_000


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    path = tmp_path_factory.mktemp("recorded") / "run.mcap"
    record_loop(SITE, path)
    return path


def test_every_command_comes_out_again_across_parts_and_reloads(tmp_path):
    reloads = {
        90: open_site("three-loops", [*ROUGH, "target.density=115 veh/km"]),
        150: open_site("three-loops", [*ROUGH, "control.law=auto"]),
    }
    commands = record_loop(SITE, tmp_path / "run.mcap", reloads, rotate_bytes=50_000)
    verdict = verdict_of(tmp_path / "run.mcap")
    assert len(part_paths(tmp_path / "run.mcap")) > 3
    assert len({command.rate_veh_h for command in commands}) > 100
    assert (verdict.matched, verdict.failure) == (len(commands), None)


def altered(source, folder, t=77, **changes):
    """A copy in which each named field of the command at `t` has gone through its function."""

    def alter(message):
        if isinstance(message, Command) and message.t == t:
            update = {field: change(getattr(message, field)) for field, change in changes.items()}
            return message.model_copy(update=update)
        return message

    return rewrite(source, folder / "altered.mcap", alter)


def last_bit(value):
    return math.nextafter(value, math.inf)


def test_an_exact_match_is_called_bit_for_bit(recorded, cli):
    printed = cli("replay", recorded, "--verify").stdout
    assert "all 200 commands, bit for bit" in printed
    assert "rounding" not in printed


def test_rounding_passes_and_is_reported(recorded, tmp_path, cli):
    path = altered(recorded, tmp_path, rate_veh_h=last_bit, red_s=lambda red: red * (1 + 3e-11))
    printed = " ".join(cli("replay", path, "--verify", "--out", "run").stdout.split())
    assert "all 200 commands, to within rounding" in printed
    assert "in 1 of the commands that match, at most 3.0e-11 of a value" in printed
    assert "bit for bit" not in printed
    facts = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (facts["verified"], facts["matched"], facts["differed"], facts["rounded"]) == (True, 200, 0, 1)
    assert facts["largest_rounding"] == pytest.approx(3e-11, rel=0.001, abs=0)
    assert "as recorded, to within rounding" in (tmp_path / "run" / "report.html").read_text()
    assert verdict_of(path, start="100 s").rounded == 0


@pytest.fixture(scope="module")
def in_the_field(tmp_path_factory):
    """Commands with every field, on Unix time."""
    path = tmp_path_factory.mktemp("field") / "run.mcap"
    site = open_site("three-loops", ["control.schedule=true"])
    core = Controller(site.for_controller(), sender="one")
    with closing(Recorder(path)) as recorder:
        recorder.begin(site, core)
        for t in range(UNIX_TIME, UNIX_TIME + 60, 20):
            for message in (*readings([t]), Tick(t=t)):
                recorder.handle(core, message)
    return path


@pytest.mark.parametrize("factor", [1 - 1e-6, 1 + 1e-6])
@pytest.mark.parametrize("field", ["rate_veh_h", "red_s", "expires_t", "due_t"])
def test_one_part_in_a_million_fails_in_any_field(in_the_field, tmp_path, field, factor):
    verdict = verdict_of(altered(in_the_field, tmp_path, UNIX_TIME + 20, **{field: lambda x: x * factor}))
    assert (verdict.matched, verdict.differed, verdict.first_difference.field) == (2, 1, field)


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("expires_t", last_bit),
        ("due_t", last_bit),
        ("seq", lambda seq: seq + 1),
        ("rate_veh_h", lambda _: None),
    ],
)
def test_a_time_a_sequence_number_or_a_dark_meter_is_never_rounding(in_the_field, tmp_path, field, change):
    changes = {"rate_veh_h": last_bit} | {field: change}
    verdict = verdict_of(altered(in_the_field, tmp_path, UNIX_TIME + 20, **changes))
    assert (verdict.differed, verdict.rounded, verdict.first_difference.field) == (1, 0, field)


@pytest.mark.parametrize(
    ("rate", "field", "value", "passes"),
    [
        (0, "rate_veh_h", 1e-9, True),
        (0, "rate_veh_h", 1e-8, False),
        (0.01, "rate_veh_h", 0.010000001, True),
        (0.01, "rate_veh_h", 0.01000001, False),
        (1800, "red_s", 1e-14, True),
        (1800, "red_s", 1e-11, False),
    ],
)
def test_near_zero_only_a_rounding_error_of_the_calculation_passes(tmp_path, rate, field, value, passes):
    """At 1,800 veh/h a cycle of each of the two lanes takes 4 s, and the green and yellow leave no red."""
    ramp = {"min_rate": "0 veh/h", "max_rate": "1800 veh/h", "min_red": None, "green": "3 s", "yellow": "1 s"}
    site = open_site("textbook", {"ramp": ramp, "control.law": "fixed", "plant.duration": "3 s"})
    core = Controller(site.for_controller(), sender="one")
    with closing(Recorder(tmp_path / "run.mcap")) as recorder:
        recorder.begin(site, core)
        recorder.handle(core, Override(t=0, action="lock", rate_veh_h=rate, expires_t=60))
        recorder.handle(core, Tick(t=0))
    verdict = verdict_of(altered(tmp_path / "run.mcap", tmp_path, 0, **{field: lambda _: value}))
    assert (verdict.rounded, verdict.differed) == ((1, 0) if passes else (0, 1))
    assert verdict.largest_rounding <= 1e-9


def test_one_part_in_a_million_of_one_command_fails_it_by_name(recorded, tmp_path, cli):
    path = altered(recorded, tmp_path, rate_veh_h=lambda rate: rate * (1 + 1e-6))
    done = cli("replay", path, "--verify", "--json", status=1)
    facts = json.loads(done.stdout)
    assert "1 of 200 commands differ; the first is command 78, at t = 77.0: rate_veh_h" in done.stderr
    assert (facts["verified"], facts["first_difference"]["t"]) == (False, 77)
    assert (tmp_path / facts["report"]).is_file()


def test_a_lost_reading_shows_from_the_moment_it_was_due(recorded, tmp_path):
    path = rewrite(
        recorded, tmp_path / "a.mcap", lambda m: None if isinstance(m, Reading) and m.t == 100 else m
    )
    assert verdict_of(path).first_difference.t == 100
    assert verdict_of(path, end="99").failure is None


@pytest.mark.parametrize(("kind", "recorded_as"), [("command", "none"), ("tick", "one")])
def test_a_command_without_its_tick_or_a_tick_without_its_command_fails(
    recorded, tmp_path, kind, recorded_as
):
    path = rewrite(recorded, tmp_path / "a.mcap", lambda m: None if (m.kind, m.t) == (kind, 50) else m)
    difference = verdict_of(path).first_difference
    assert (difference.t, difference.recorded) == (50, recorded_as)


def test_it_passes_with_the_same_site_given_and_fails_with_another(recorded):
    assert verdict_of(recorded, SITE).matched == 200
    assert verdict_of(recorded, open_site("three-loops", ["control.law=backstepping"])).differed > 100
    assert verdict_of(recorded, settings=["target.density=119 veh/km"]).differed > 100


def test_a_window_is_checked_with_all_that_came_before_it(recorded):
    verdict = verdict_of(recorded, start="100 s", end="149 s")
    assert (verdict.matched, verdict.failure) == (50, None)
    with pytest.raises(InputError, match="between --start and --end"):
        verdict_of(recorded, start="1 h")


def test_what_follows_a_missing_part_is_never_called_verified(tmp_path):
    record_loop(SITE, tmp_path / "run.mcap", rotate_bytes=50_000)
    parts = part_paths(tmp_path / "run.mcap")
    with pytest.raises(RunError, match="cannot be checked"):
        verdict_of(parts[1])
    parts[1].unlink()
    verdict = verdict_of(parts[0])
    assert verdict.matched > 0
    assert verdict.differed == 0
    assert "cannot be checked" in verdict.failure


def test_the_recording_holds_the_site_and_the_version(recorded):
    session = next(Recording(recorded).entries())
    assert (session.table, session.version) == (SITE.to_table(), __version__)


def test_a_difference_in_an_older_recording_names_the_version_that_made_it():
    path = Path(__file__).parents[2] / "released" / "v1" / "textbook.mcap"
    assert verdict_of(path).recorded_by == "0.1.0"
    failure = verdict_of(path, settings=["target.density=119 veh/km"]).failure
    assert f"recorded by rampctl 0.1.0, and this is {__version__}" in failure


def test_retention_deletes_only_the_recordings_own_oldest_parts(tmp_path):
    path = tmp_path / "run.mcap"
    record_loop(SITE, path, rotate_bytes=50_000)
    written = part_paths(path)
    written[1].write_text("not a part")
    os.utime(written[0], (0, 0))
    Recorder(path, keep=Retention(seconds=86400)).close()
    assert list(part_paths(path)) == list(range(1, len(written) + 1))
    record_loop(SITE, path, rotate_bytes=50_000, keep=Retention(size=150_000))
    foreign, *kept = part_paths(path).values()
    assert foreign.read_text() == "not a part"
    assert 50_000 < sum(part.stat().st_size for part in kept[:-1]) <= 150_000
    assert list(Recording(kept[0]).messages(kinds=["command"]))[-1].t == 199
