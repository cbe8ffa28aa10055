"""Failed loops in closed loop with the plant, at a site and on a corridor. Each ramp's limit is 240 s."""

import numpy as np
import pytest

from benchmarks.studies.loop_faults import KINDS, ramp_loop, run, station

SITE = ("rush-hour", ["plant.duration=65 min"])
CORRIDOR = ("four-ramps", ["plant.duration=90 min", "control.law=alinea", "plant.seed=11"])


def check(outcome):
    assert outcome.named_after <= 600
    assert outcome.longest_wait <= 1.5 * 240
    assert outcome.others == set()


@pytest.mark.parametrize("loop", ["entrance", "middle", "passage"])
@pytest.mark.parametrize("kind", ["dead", "stuck", "silent"])
def test_a_failed_ramp_loop_is_named_and_nobody_waits_long(loop, kind):
    check(run(*SITE, kind, ramp_loop(loop), at=2400))


@pytest.mark.parametrize("loop", ["entrance", "passage"])
@pytest.mark.parametrize("kind", KINDS)
def test_so_it_is_on_a_corridor(loop, kind):
    check(run(*CORRIDOR, kind, ramp_loop(loop, "dogwood"), at=3300))


@pytest.mark.parametrize("kind", ["chattering", "frozen"])
def test_a_middle_loop_that_leaps_about_or_stands_still_is_named(kind):
    check(run(*CORRIDOR, kind, ramp_loop("middle", "dogwood"), at=900))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("road", "name"), [(SITE, "bottleneck"), (CORRIDOR, "s17")], ids=["site", "corridor"]
)
def test_a_failed_station_is_named_and_its_neighbours_are_not(road, name, kind):
    check(run(*road, kind, station(name), at=2700))


@pytest.mark.parametrize("kind", ["dead", "stuck", "chattering"])
@pytest.mark.parametrize(("road", "name"), [(SITE, "one-third"), (CORRIDOR, "s12")], ids=["site", "corridor"])
def test_one_failed_lane_behind_a_stations_totals_is_found(road, name, kind):
    check(run(*road, kind, station(name, lane=2), at=1800))


@pytest.mark.parametrize("loop", ["entrance", "passage"])
@pytest.mark.parametrize("kind", ["chattering", "dead", "stuck"])
def test_a_fault_that_ends_leaves_no_alarm_and_no_phantom_queue(loop, kind):
    outcome = run("rush-hour", [], kind, ramp_loop(loop), at=2400, until=2700)
    assert outcome.remaining == set()
    assert outcome.longest_wait <= 1.5 * 240
    # At 500 veh/h, nine vehicles may be on their way up the ramp.
    assert abs(outcome.queue_errors[-1]) < 10


@pytest.mark.parametrize("road", [SITE, CORRIDOR], ids=["site", "corridor"])
@pytest.mark.parametrize(
    "extra",
    [[], ["plant.noise=none"], ["plant.noise=none", "control.law=off"], ["control.law=fixed"]],
    ids=str,
)
def test_working_loops_raise_no_alarm_and_give_the_exact_queue(road, extra):
    outcome = run(road[0], [*road[1], "plant.duration=110 min", *extra])
    assert outcome.others == set()
    assert np.abs(outcome.queue_errors).max() < 1


@pytest.mark.parametrize("position", ["5200 m", "9440 m"])
def test_a_closed_road_is_not_a_row_of_failed_loops(position):
    closure = f"kind='incident', position='{position}', capacity='0 veh/h', at='30 min', until='45 min'"
    outcome = run(CORRIDOR[0], [*CORRIDOR[1], f"plant.events=[{{{closure}}}]"])
    assert {subject for _, subject in outcome.others if "loop" not in subject} == set()


@pytest.mark.parametrize("miscount", ["entrance=0.15", "entrance=-0.15", "passage=0.15", "passage=-0.15"])
def test_a_miscount_is_learnt(miscount):
    outcome = run("four-ramps", [*CORRIDOR[1], f"plant.ramps.dogwood.miscount={{{miscount}}}"])
    # Left alone, the error would pass 150 vehicles.
    assert np.sqrt(np.mean(np.square(outcome.queue_errors))) < 12
    assert outcome.longest_wait <= 1.5 * 240
    assert outcome.others == set()
