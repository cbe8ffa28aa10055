"""Each ramp's own meter, link and loops, and the keys that set them up."""

import pytest

from bridge.errors import InputError
from bridge.protocol.messages import MeterReport
from bridge.site import site_from_table
from tests.plant_sim.driving import command, corridor, corridor_site, events, example, run_until

HELD = ("ramps.Ash.fallback_rate=240 veh/h",)


def values(reading):
    occupancies = reading.queue_occupancy_pct, reading.mid_occupancy_pct, reading.passage_occupancy_pct
    return reading.arrived_veh, reading.passed_veh, *occupancies


def readings(plant, t, ramp="Ash"):
    return {each.t: values(each) for each in run_until(plant, t, kind="ramp") if each.ramp == ramp}


def test_each_command_reaches_its_own_ramp_after_that_ramps_delay():
    plant = corridor("plant.delay=20 s", "plant.ramps.elm.delay=45 s")
    plant.receive(command(0, 360, ramp="Ash"))
    plant.receive(command(0, 720, ramp="elm"))
    reports = run_until(plant, 60, kind="meter")
    assert [(each.ramp, each.t, each.rate_veh_h) for each in reports] == [("Ash", 20, 360), ("elm", 45, 720)]
    assert plant.sample().rates == plant.sample().commands == pytest.approx((0.1, 0.2))


def test_an_unmetered_ramp_is_counted_but_takes_no_commands():
    plant = corridor("ramps.Ash.metered=false")
    for ramp in ("Ash", "pine", ""):
        plant.receive(command(0, 240, ramp=ramp))
    assert readings(plant, 30)[30][:2] == pytest.approx((5, 5))
    assert plant.drops.counts == {"unknown-ramp": 3}
    assert (plant.sample().rates[0], plant.sample().applied) == (None, pytest.approx(1700 / 3600))


def test_one_meter_can_be_external():
    plant = corridor("plant.ramps.elm.meter=external")
    for ramp in ("Ash", "elm"):
        plant.receive(command(0, 360, ramp=ramp))
        plant.receive(MeterReport(t=0.0, ramp=ramp, event="applied", rate_veh_h=720.0))
    assert plant.sample().rates == pytest.approx((0.1, 0.2))


@pytest.mark.parametrize(
    ("fault", "obeying", "reporting"),
    [
        ("kind='loss', share=1.0, ramp='ash'", ["elm"], ["elm"]),
        ("kind='loss', share=1.0", [], []),
        ("kind='outage', ramp='elm'", ["Ash"], ["Ash"]),
        ("kind='delay', delay='1 h', ramp='elm'", ["Ash"], ["Ash"]),
        ("kind='meter-ignores', ramp='Ash'", ["elm"], ["Ash", "elm"]),
        ("kind='meter-silent', ramp='Ash'", ["Ash", "elm"], ["elm"]),
    ],
)
def test_a_fault_strikes_the_ramp_it_names_or_all(fault, obeying, reporting):
    plant = corridor(events(f"at='0 s', {fault}"))
    for ramp in ("Ash", "elm"):
        plant.receive(command(0, 360, ramp=ramp))
    heard = plant.advance()
    assert [each.ramp for each in heard if each.kind == "meter"] == reporting
    assert [
        ramp for ramp, rate in zip(("Ash", "elm"), plant.sample().rates, strict=True) if rate < 0.2
    ] == obeying
    assert sum(each.kind == "reading" for each in heard) == 5


def test_the_queue_covers_the_middle_loop_and_then_the_entrance_and_overflows():
    plant = corridor(*HELD)
    heard = readings(plant, 600)
    # It grows by 0.1 veh/s. A loop reads 25% at 1800 veh/h, falling to nothing in free flow and rising to
    # 100% in a queue.
    free, queued, released = 25 * 600 / 1800, 100 - 75 * 240 / 1800, 25 * 240 / 1800
    assert heard[180] == pytest.approx((5, 2, free, free, released))
    assert heard[240] == heard[390] == pytest.approx((5, 2, free, queued, released))
    assert heard[450] == pytest.approx((5, 2, queued, queued, released))
    sample = plant.sample()
    assert (sample.ramp_queue, sample.wait, sample.overflow) == pytest.approx((60, 360, 20 * 200 / 2))
    assert sample.time_lost == pytest.approx(60 * 600 / 2)


def test_a_blocked_merge_shows_on_the_passage_loop():
    closure = events("kind='incident', at='0 s', position='2250 m', capacity='0 veh/h'")
    assert readings(corridor(closure), 900)[900][1:] == pytest.approx((0, 100, 100, 100), abs=0.01)


def test_loops_miscount_by_their_share_and_the_road_is_none_the_wiser():
    plant = corridor("plant.miscount.passage=0.1", "plant.ramps.ash.miscount.entrance=-0.04")
    ash, elm = (each for each in plant.advance() if each.kind == "ramp")
    assert (*values(ash)[:2], *values(elm)[:2]) == pytest.approx((4.8, 5, 2.5, 2.75))
    assert plant.sample().ramp_queue == pytest.approx(0)


def with_fault(kind, loop=""):
    return readings(
        corridor(*HELD, events(f"kind='detector-{kind}', at='60 s', until='270 s', ramp='ash'{loop}")), 300
    )


@pytest.mark.parametrize(
    ("kind", "loop", "spoilt"),
    [
        ("dead", "entrance", {0: 0, 2: 0}),
        ("stuck", "passage", {1: 0, 4: 100}),
        ("silent", "passage", {1: None, 4: None}),
        ("frozen", "middle", {3: 25 / 3}),
        ("chattering", "entrance", {0: pytest.approx(60, abs=15)}),
    ],
)
def test_a_ramps_loop_fails_alone_and_only_for_a_time(kind, loop, spoilt):
    healthy, failed = readings(corridor(*HELD), 300), with_fault(kind, f", loop='{loop}'")
    assert (failed[60], failed[300]) == (healthy[60], healthy[300])
    assert failed[270] == pytest.approx(
        tuple(spoilt.get(place, value) for place, value in enumerate(healthy[270]))
    )


def test_a_ramp_whose_loops_are_all_silent_sends_nothing():
    assert list(with_fault("silent")) == [30, 60, 300]


def test_every_corridor_key_survives_being_stored():
    site = corridor_site(
        "plant.ramps.elm={demand='1 veh/s', delay='1 min', miscount={passage=0.02}}",
        "plant.exits.oak.share=[['0 s', 0.1], ['1 h', 0.2]]",
        "plant.bottlenecks=[{position='4 km', discharge='3000 veh/h', breakdown={scale='1 veh/s', shape=9}}]",
        "plant.initial.cells=[['20 veh/km', '80 km/h']]",
        events("kind='detector-dead', at='1 s', ramp='elm', loop='Middle'"),
    )
    assert site_from_table(site.to_table()) == site


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (["plant.ramps.pine.demand=1 veh/s"], "plant.ramps.pine: no ramp 'pine'; the site has Ash, elm"),
        (["plant.exits.ash.share=0.1"], "no exit 'ash'; the site has Oak"),
        (["plant.ramps.ash.demnad=1 veh/s"], "did you mean 'demand'"),
        (["plant.exits.oak.share=11"], "a number from 0 to 0.9"),
        (["plant.ramps.elm=none"], "plant.ramps.elm.demand: missing"),
        (["plant.exits=none"], "plant.exits.Oak.share: missing"),
        (["plant.capacity=1 veh/s"], r"only a single site has this key; here, list \[\[plant.bottlenecks"),
        (["plant.model=linear"], "has one ramp"),
        (["plant.road.jam_density=50 veh/km"], "cannot be reached"),
        (["ramps.Ash.metered=false", "plant.ramps.ash.delay=1 s"], "this ramp has no meter"),
        (["plant.bottlenecks=[{position='6 km', discharge='1 veh/s'}]"], "past the end of the road"),
        (
            ["plant.bottlenecks=[{position='1 km', discharge='2 veh/s', capacity='1 veh/s'}]"],
            "is above capacity",
        ),
        ([events("kind='incident', at='0 s', capacity='1 veh/s'")], "needs 'position'"),
        ([events("kind='ramp-demand', at='0 s', flow='1 veh/s'")], "needs 'ramp'"),
        ([events("kind='meter-silent', at='0 s', ramp='pine'")], "no ramp 'pine'"),
        ([events("kind='weather', at='0 s', share=0.0")], "what is left of every capacity"),
        ([events("kind='detector-dead', at='0 s'")], "needs 'detector', or 'ramp' and 'loop'"),
        ([events("kind='detector-dead', at='0 s', detector='a', ramp='elm'")], "not some of each"),
        (
            ["plant.ramps.elm.meter=external", events("kind='loss', at='0 s', share=0.5, ramp='elm'")],
            "external",
        ),
    ],
)
def test_a_wrong_corridor_is_refused_before_it_runs(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        corridor(*settings)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (["plant.ramps.ramp.demand=1 veh/s"], "only a corridor has this key; here, set plant.ramp_demand"),
        (["plant.miscount.passage=0.1"], "plant.miscount: the ramp is always queued"),
        (["plant.model=ctm", "road.outlet=fixed-density"], "no fixed-density outlet"),
        (["plant.model=metanet", "road.outlet=merge", "plant.inlet=fixed-flow"], "plant.inlet"),
        ([events("kind='incident', at='0 s', capacity='1 veh/s', position='1 m'")], "remove position"),
        ([events("kind='detector-dead', at='0 s', loop='passage'")], "always queued"),
    ],
)
def test_what_a_single_site_cannot_do_is_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        example("textbook", *settings)
