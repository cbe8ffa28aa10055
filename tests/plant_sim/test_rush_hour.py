import gc
import sys

import numpy as np
import pytest

from bridge.errors import InputError
from bridge.site import site_from_table
from rampctl.sites import open_site
from tests.plant_sim.driving import AT_REST, events, plant_for, run_until, vehicles_on

# 30 veh/km at 32 m/s carry the textbook's 3456 veh/h.
FREE = (*AT_REST, "plant.initial.density=30 veh/km", "plant.delay=0 s")
STRETCH = (
    *FREE,
    "plant.downstream=300 m",
    "plant.capacity=4500 veh/h",
    "plant.capacity_drop=0.1",
    "detectors=[{id='merge', position='1 km', interval='10 s'},"
    " {id='end', position='1300 m', interval='10 s'}, {id='narrow', position='1200 m', interval='10 s'}]",
)


def latest(plant, t, rate):
    return {reading.detector: reading for reading in run_until(plant, t, rate, "reading")}


def test_a_ramp_queue_grows_waits_and_clears_as_queueing_theory_says():
    plant = plant_for(
        *FREE, "plant.capacity=2 veh/s", "plant.ramp_demand=900 veh/h", "ramp.storage=20", "ramp.lanes=1"
    )
    heard = run_until(plant, 300, 540, "ramp")
    assert (heard[0].arrived_veh, heard[0].passed_veh) == pytest.approx((0.25, 0.15))
    assert heard[198].queue_occupancy_pct < 25 < heard[201].queue_occupancy_pct
    # The 45th vehicle is at the head, and it came at 180 s.
    assert (plant.sample().ramp_queue, plant.sample().wait) == pytest.approx((30, 120))
    heard = run_until(plant, 500, None, "ramp")
    assert [heard[0].passed_veh, heard[-1].passed_veh] == pytest.approx([0.5, 0.25])
    assert (plant.sample().ramp_queue, plant.sample().wait) == pytest.approx((0, 0))
    assert plant.sample().time_spent == pytest.approx(30 * 500 + 30 * (300 + 120) / 2)


def test_an_always_queued_ramp_sends_no_reading():
    assert run_until(plant_for(), 5, kind="ramp") == []


def test_demand_follows_its_points_and_events():
    points = "[['10 s', '0.2 veh/s'], ['30.5 s', '1 veh/s'], ['30.5 s', '0.4 veh/s']]"
    surge = events("kind='demand', at='40.25 s', until='50 s', flow='0.8 veh/s'")
    plant = plant_for(*FREE, f"plant.demand={points}", surge, site="three-loops")
    counted = sum(
        each.count_veh for each in run_until(plant, 60, kind="reading") if each.detector == "upstream"
    )
    assert counted == pytest.approx(0.2 * 10 + 0.6 * 20.5 + 0.4 * 19.75 + 0.8 * 9.75)


def test_demand_comes_from_measured_data(tmp_path):
    table = tmp_path / "day.csv"
    rows = [(0, 10), (20, 20), (40, 5), (60, 30)]
    table.write_text(
        "time_s,position_m,density_veh_km,speed_km_h\n" + "".join(f"{t},0,{rho},108\n" for t, rho in rows)
    )
    plant = plant_for(*FREE, f"plant.demand={{file='{table}', start='20 s'}}", site="three-loops")
    counts = [each.count_veh for each in run_until(plant, 80, kind="reading") if each.detector == "upstream"]
    assert counts == pytest.approx([12, 3, 18, 18])
    with pytest.raises(InputError, match="set start earlier"):
        plant_for(f"plant.demand={{file='{table}', start='2 min'}}")


def test_the_bottleneck_breaks_down_drops_and_recovers():
    plant = plant_for(*STRETCH)
    below = latest(plant, 600, 1000)
    assert below["end"].count_veh * 360 == pytest.approx(3456 + 1000)
    # Greenshields: at a share s of capacity, occupancy is 50% x (1 -+ sqrt(1 - s)).
    assert below["narrow"].occupancy_pct == pytest.approx(
        50 * (1 - np.sqrt(1 - 0.98 * 4456 / 4500)), rel=1e-3
    )
    run_until(plant, 720, 1300)
    broken = latest(plant, 1200, 1000)
    assert broken["end"].count_veh * 360 == pytest.approx(4050)
    assert broken["merge"].count_veh * 360 == pytest.approx(4050 - 1000, rel=1e-3)
    assert broken["narrow"].occupancy_pct == pytest.approx(50 * (1 + np.sqrt(1 - 0.98 * 0.9)), rel=1e-3)
    run_until(plant, 4000, 240)
    assert latest(plant, 4600, 1000)["end"].count_veh * 360 == pytest.approx(3456 + 1000)


def test_capacity_drops_without_a_stretch_too():
    end = "detectors=[{id='end', position='1 km', interval='10 s'}]"
    plant = plant_for(*FREE, "plant.capacity=4500 veh/h", "plant.capacity_drop=0.1", end)
    assert latest(plant, 100, 1000)["end"].count_veh * 360 == pytest.approx(3456)
    run_until(plant, 130, 1300)
    assert latest(plant, 200, 1000)["end"].count_veh * 360 == pytest.approx(3050)


def test_no_vehicle_vanishes_in_a_rush_hour_and_time_spent_counts_them_all():
    peak = "[['0 s', '0 veh/h'], ['5 min', '{0} veh/h'], ['15 min', '{0} veh/h'], ['20 min', '0 veh/h']]"
    plant = plant_for(
        *STRETCH,
        *("plant.initial.density=0 veh/km", "ramp.min_rate=0 veh/h", "ramp.fallback_rate=0 veh/h"),
        *(f"plant.demand={peak.format(4800)}", f"plant.ramp_demand={peak.format(1200)}"),
        "detectors.end.interval=1 s",
    )
    left, longest = [0], 0
    while plant.t < 3600:
        left.append(left[-1] + latest(plant, plant.t + 1, 1000)["end"].count_veh)
        longest = max(longest, plant.sample().inlet_queue)
    assert longest > 100
    assert left[-1] == pytest.approx(6000 / 4, abs=1e-8)
    # The area between the curves of arrivals and departures; the arrivals' mean time is 10 min.
    assert plant.sample().time_spent == pytest.approx(1500 * 3000 - np.trapezoid(left), rel=1e-5)


def test_traffic_for_the_exit_is_held_in_the_inlet_queue():
    closure = events("kind='incident', at='0 s', capacity='0 veh/h'")
    plant = plant_for(*AT_REST, "plant.exit_share=0.2", "plant.demand=1.2 veh/s", closure)
    run_until(plant, 500)
    entered = vehicles_on(plant) - 120
    assert plant.sample().inlet_queue == pytest.approx(1.2 * 500 - entered / 0.8)


def test_memory_stays_flat_while_queues_grow_for_a_week():
    overload = ("plant.ramp_demand=1500 veh/h", "plant.demand=4000 veh/h", "ramp.fallback_after=1 h")
    coarse = ("control.period=60 s", "plant.cells=10", "plant.duration=unlimited", "plant.jitter=10 s")
    plant = plant_for(*overload, *coarse, "detectors=[{id='a', position='0 m', interval='10 min'}]")

    def objects_after(days):
        while plant.t < days * 86400:
            run_until(plant, plant.t + 3600, 900)
        gc.collect()
        return sys.getallocatedblocks()

    # A leak of one object a period would be 8,640.
    assert abs(objects_after(1) - objects_after(7)) < 2000
    assert not plant.finished
    assert plant.sample().wait == pytest.approx(plant.t * (1 - 900 / 1500))


def test_every_kind_of_value_survives_being_stored():
    site = open_site(
        "three-loops",
        [
            "plant.duration=Unlimited",
            "plant.demand=[['0 s', '1 veh/s'], ['1 min', '2000 veh/h']]",
            "plant.capacity={file='day.mcap', detector=400284}",
            "plant.ramp_demand=700 veh/h",
            events("kind='Detector_Dead', at='1 min', detector='middle', lane=1"),
        ],
    )
    assert site_from_table(site.to_table()).plant == site.plant


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("plant.demand=3000", "has no unit"),
        ("plant.demand=['1 s', '1 veh/s']", r"\[time, flow\] points"),
        ("plant.demand=[['2 s', '1 veh/s'], ['1 s', '1 veh/s']]", "in order"),
        ("plant.initial.shape=table", "needs file"),
        ("plant.initial.file=start.csv", "reads no file"),
        ("plant.initial.density=200 veh/km", "above its jam density"),
        (events("kind='delay', at='1 s'"), "needs 'delay'"),
        (events("kind='outage', at='1 s', share=0.1"), "takes no 'share'"),
        (events("kind='outage', at='2 s', until='1 s'"), "later than at"),
        (
            events("kind='detector-dead', at='1 s', detector='mid'"),
            "no detector 'mid'; the site has upstream",
        ),
        (events("kind='detector-dead', at='1 s', detector='middle', lane=2"), "no lane 2"),
        (events("kind='ramp-demand', at='1 s', flow='1 veh/s'"), "set plant.ramp_demand"),
    ],
)
def test_a_wrong_setting_is_refused_with_its_mend(setting, complaint):
    with pytest.raises(InputError, match=complaint):
        open_site("three-loops", [setting])
