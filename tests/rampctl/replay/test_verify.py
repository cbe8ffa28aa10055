"""`--verify` passes what was recorded, and fails on anything else."""

import json
import math
import os
from pathlib import Path

import pytest

from bridge.data.recording import Recording, Retention, part_paths
from bridge.errors import InputError, RunError
from bridge.protocol.messages import Command, Reading
from bridge.version import __version__
from controller.daemon.recorder import Recorder
from rampctl.sites import open_site
from tests.rampctl.replay.recordings import record_loop, rewrite, verdict_of

ROUGH = ["plant.duration=200 s", "plant.jitter=10 s", "plant.loss=0.1", "plant.noise.speed=0.3 m/s"]
SITE = open_site("three-loops", ROUGH)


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


def test_the_last_bit_of_one_command_fails_it_by_name(recorded, tmp_path, cli):
    def nudge(message):
        if isinstance(message, Command) and message.t == 77:
            return message.model_copy(update={"rate_veh_h": math.nextafter(message.rate_veh_h, 0)})
        return message

    done = cli("replay", rewrite(recorded, tmp_path / "a.mcap", nudge), "--verify", "--json", status=1)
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
