"""A measured day in the plant: it repeats unmetered, and other runs get fair odds."""

import io
import json
import zipfile

import numpy as np
import pytest

from bridge.data import days_file
from bridge.errors import InputError
from bridge.units import VEH_H
from plant_sim.inputs.measured_timeline import open_timeline
from plant_sim.roads.interface import open_road
from rampctl import open_site, simulate
from tests.plant_sim.measured_road import JAM, made_up_days, write_road

# 500 veh/h too many for 22.4 min (the fall in demand takes 2.4 min to arrive), and then 1,000 veh/h too few.
QUEUE = 500 * 22.4 / 60
LOST = QUEUE / 2 * (22.4 / 60 + QUEUE / 1000)


def summary(path, *settings):
    return simulate(open_site(path, settings)).summary()


def broken_minutes(site, until):
    site = site.for_plant()
    road, timeline = open_road(site), open_timeline(site)
    for t in range(10, until * 60 + 1, 10):
        road.advance(t, timeline.conditions(t - 5, [None]))
    return road.state().breakdown_time / 60


@pytest.mark.parametrize("scale", [4600, 7000, 20000])
@pytest.mark.parametrize("seed", [0, 2, 1000])
def test_unmetered_it_loses_what_a_point_queue_does_whatever_the_risk_and_the_dice(tmp_path, seed, scale):
    found = summary(
        write_road(tmp_path), f"plant.seed={seed}", f"plant.bottlenecks.0.breakdown.scale={scale} veh/h"
    )
    assert found["time_lost_veh_h"] == pytest.approx(LOST, rel=0.03)


def test_the_seed_modulo_their_number_picks_the_day_and_random_arrivals_keep_its_counts(tmp_path):
    path = write_road(tmp_path)
    for seed, vehicles in ((4, 4250), (7, 3500)):
        run = simulate(open_site(path, [f"plant.seed={seed}", "plant.arrivals=random"]))
        held = run.trace["vehicles"] + run.trace["inlet_queue_veh"] + run.trace["ramp_queue_veh"]
        assert run.summary()["throughput_veh"] + held[-1] - held[0] == pytest.approx(vehicles, abs=0.01)
        assert (run.summary()["breakdown_min"] > 25) == (seed == 4)


def test_random_arrivals_scatter_as_counts_do(tmp_path):
    timeline = open_timeline(
        open_site(write_road(tmp_path), ["plant.seed=1", "plant.arrivals=random"]).for_plant()
    )
    counts = [10 * timeline.conditions(t, [None]).ramp_demands[0] for t in range(5, 3600, 10)]
    assert np.var(counts) == pytest.approx(np.mean(counts), rel=0.2)


def test_a_run_with_less_traffic_escapes_the_breakdown_with_the_chance_that_its_risk_has_fallen_by(tmp_path):
    site, runs = (
        open_site(
            write_road(tmp_path),
            ["plant.days.factor=0.96", "plant.bottlenecks.0.breakdown.scale=20000 veh/h"],
        ),
        300,
    )
    seeds = (
        site.model_copy(update={"plant": site.plant.model_copy(update={"seed": 2 * n})}) for n in range(runs)
    )
    escaped = np.mean([broken_minutes(each, 12) == 0 for each in seeds])
    assert escaped == pytest.approx(1 - 0.96**15, abs=3 * np.sqrt(0.25 / runs))


def test_where_the_road_stayed_free_more_traffic_breaks_down_by_its_extra_risk_alone(tmp_path):
    """3,500 veh/h was carried, and 4,725 is tried. A low shape makes the risk that was survived count."""
    law = "plant.bottlenecks.0.breakdown={scale='9000 veh/h', shape=2}"
    site, runs = open_site(write_road(tmp_path), ["plant.days.factor=1.35", law]), 300
    seeds = (
        site.model_copy(update={"plant": site.plant.model_copy(update={"seed": 2 * n + 1})})
        for n in range(runs)
    )
    # The added traffic takes two of the 25 minutes to arrive, and the smoothed flow lags by 2.5 more.
    chance = 1 - np.exp(-20.5 / 5 * ((4725 / 9000) ** 2 - (3500 / 9000) ** 2))
    assert np.mean([broken_minutes(each, 25) > 0 for each in seeds]) == pytest.approx(
        chance, abs=3 * np.sqrt(0.25 / runs)
    )


def test_in_the_roads_jam_a_run_may_recover_and_stays_free_only_below_the_capacity(tmp_path):
    """A gap in the ramp's traffic clears the jam, and 5,000 veh/h then arrive again."""
    gap = "plant.events=[{kind='ramp-demand', ramp='oak', at='12 min', until='18 min', flow='0 veh/h'}]"
    settings = [gap, "plant.bottlenecks.0.breakdown.scale=20000 veh/h"]
    capacities = (f"plant.bottlenecks.0.capacity={flow} veh/h" for flow in (4900, 5100))
    below, above = (
        broken_minutes(open_site(write_road(tmp_path), [*settings, each]), 60) for each in capacities
    )
    assert below > 15
    assert 2 < above < 8


def test_with_no_drop_a_run_that_clears_the_jam_gains_nothing_at_the_bottleneck(tmp_path):
    """A gap in the ramp's traffic clears the jam. From minute 18, 500 veh/h too many arrive for 14 min."""
    gap = "plant.events=[{kind='ramp-demand', ramp='oak', at='8 min', until='18 min', flow='0 veh/h'}]"
    found = summary(write_road(tmp_path), gap, "plant.bottlenecks.0.capacity=4500 veh/h")
    queue = 500 * 13.8 / 60
    assert found["time_lost_veh_h"] == pytest.approx(queue / 2 * (13.8 / 60 + queue / 1000), rel=0.03)


@pytest.mark.parametrize("position", ["3.75 km", "4.6 km"])
def test_a_bottleneck_that_is_moved_between_its_stations_loses_the_same_time(tmp_path, position):
    """A miscount of 600 veh/h joins at 3.9 km, and the head that was measured at 4 km passed it too."""
    days = made_up_days()
    days.side_flows[..., 2] = 600 * VEH_H
    days.discharges[..., 1] += 600 * VEH_H
    found = summary(write_road(tmp_path, days), f"plant.bottlenecks.0.position={position}")
    assert found["time_lost_veh_h"] == pytest.approx(LOST, rel=0.04)


def test_a_jam_that_outlasts_the_roads_lifts_by_3_percent_a_period(tmp_path):
    days = made_up_days(jams=[JAM.model_copy(update={"end_s": 900})])
    days.inflows[0, :, 0] = 4000 * VEH_H
    # After 5 min the discharge is 4,500 x 1.03^(t / 5 min), and the queue ends when its sum has caught up.
    t = np.arange(0, 60, 0.01)
    queue = np.cumsum(5000 - 4500 * 1.03 ** (np.maximum(t - 5, 0) / 5)) * 0.01 / 60
    assert summary(write_road(tmp_path, days))["time_lost_veh_h"] == pytest.approx(
        queue.clip(0).sum() * 0.01 / 60, rel=0.05
    )


def test_ending_the_drop_ends_the_queue_but_not_one_from_beyond_the_road(tmp_path):
    lifted = "plant.measured.discharge_factor=1.12"
    assert summary(write_road(tmp_path), lifted)["time_lost_veh_h"] == pytest.approx(0, abs=0.1)
    days = made_up_days(jams=[])
    days.limits[0, 2:8, -1] = 4500 * VEH_H
    assert summary(write_road(tmp_path, days), lifted)["time_lost_veh_h"] == pytest.approx(LOST, rel=0.08)


def test_a_bottleneck_that_the_site_lacks_holds_as_it_was_measured(tmp_path):
    days = made_up_days(jams=[JAM.model_copy(update={"end_s": 2700})])
    assert summary(write_road(tmp_path, days), "plant.bottlenecks=none")["time_lost_veh_h"] == pytest.approx(
        LOST, rel=0.03
    )


@pytest.mark.parametrize("model", ["ctm", "metanet", "arz"])
@pytest.mark.parametrize("flow", [-600, 600])
def test_a_side_flow_joins_or_leaves_in_full(tmp_path, flow, model):
    days = made_up_days()
    days.side_flows[:, :, 1] = flow * VEH_H
    run = simulate(open_site(write_road(tmp_path, days), ["plant.seed=1", f"plant.model={model}"]))
    held = run.trace["vehicles"] + run.trace["inlet_queue_veh"]
    assert run.summary()["throughput_veh"] + held[-1] - held[0] == pytest.approx(3500 + flow, abs=0.5)


def test_the_sites_own_demand_and_incidents_take_the_days_place(tmp_path):
    path = write_road(tmp_path)
    # The road begins with 20 vehicles more than it ends with.
    assert summary(path, "plant.seed=1", "plant.ramps.oak.demand=400 veh/h")[
        "throughput_veh"
    ] == pytest.approx(2920, abs=5)
    when = "at='10 min', until='20 min'"
    incident = f"plant.events=[{{kind='incident', position='2 km', {when}, capacity='1300 veh/h'}}]"
    # 200 vehicles queue in ten minutes.
    assert summary(path, "plant.seed=1", incident)["time_lost_veh_h"] > 200 / 2 / 6


def test_after_the_days_end_its_last_period_goes_on(tmp_path):
    found = summary(write_road(tmp_path), "plant.seed=1", "plant.duration=2 h")
    assert found["throughput_veh"] == pytest.approx(7000, abs=15)


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("plant.measured.file=gone.npz", "gone.npz: No such file.*copy both"),
        ("ramps.oak.id=elm", "have the ramp 'oak'"),
        ("exits=[{id='x', position='1 km'}]", "plant.exits.x.share: missing"),
        ("road.length=4.8 km", "a longer road"),
        ("plant.model=sumo", "cannot replay measured days"),
    ],
)
def test_a_site_that_does_not_fit_its_days_is_refused(tmp_path, setting, complaint):
    with pytest.raises(InputError, match=complaint):
        summary(write_road(tmp_path), setting)


def with_layout(content, **changes):
    arrays = dict(np.load(io.BytesIO(content)))
    text = json.dumps(json.loads(arrays["layout"].tobytes()) | changes)
    np.savez(out := io.BytesIO(), **arrays | {"layout": np.frombuffer(text.encode(), np.uint8)})
    return out.getvalue()


def bomb(_):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("layout.npy", bytes(2 << 20))
    return out.getvalue()


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda content: content[: len(content) // 2], "damaged"),
        (lambda content: content[:200] + bytes(50) + content[250:], "damaged"),
        (lambda content: b"", "damaged"),
        (lambda content: with_layout(content, version=2), "newer rampctl"),
        (lambda content: with_layout(content, names=["one"]), "inflows do not fit"),
        (lambda content: with_layout(content, period_s=0), "period_s"),
        (lambda content: with_layout(content, jams=[JAM.model_dump() | {"day": 2}]), "jams do not fit"),
        (bomb, "unpacks to over 1 MiB"),
    ],
)
def test_a_bad_file_of_days_is_refused_with_its_cause(tmp_path, monkeypatch, spoil, complaint):
    monkeypatch.setattr(days_file, "MOST_BYTES", 1 << 20)
    path = write_road(tmp_path)
    (tmp_path / "made-up.days.npz").write_bytes(spoil(made_up_days().to_bytes()))
    with pytest.raises(InputError, match=complaint):
        summary(path)
