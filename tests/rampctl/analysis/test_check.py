"""`check` shows what will really be used, and accepts only what `simulate` runs."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.errors import InputError
from bridge.site import site_from_table
from controller.laws.registry import LAWS, with_law_settings
from rampctl.analysis.assessment import assess
from rampctl.analysis.headline import headline
from rampctl.simulation import simulate
from rampctl.sites import changed, open_site


def some(**keys):
    """A table with any of these keys, each with one of its values."""
    return st.fixed_dictionaries({}, optional={key: st.sampled_from(each) for key, each in keys.items()})


FLOWS = ["0 veh/h", "700 veh/h", "9000 veh/h", [["0 s", "200 veh/h"], ["30 s", "5000 veh/h"]]]
METER = {
    "lanes": [1, 3],
    "storage": [1, 60],
    "max_wait": ["10 s", "4 min"],
    "max_rate": ["900 veh/h", "4000 veh/h"],
}
CONTROL = some(period=["1 s", "7 s", "90 s"], delay=["0 s", "45 s"], predict=[False, True])
PLANT = some(
    delay=["0 s", "100 s"],
    loss=[0.0, 1.0],
    arrivals=["even", "random"],
    cells=[4, 37],
    initial=[{"shape": "sine"}, {"density": "0 veh/km"}, {"shape": "rest"}],
)
# What version 0.1's check let through, though a run was then refused.
TRAPS = [{}] * 8 + [{"duration": "unlimited"}, {"meter": "external"}, {"initial": {"file": "absent.csv"}}]


@st.composite
def site_tables(draw):
    length = draw(st.sampled_from([60, 900, 4000]))
    places = st.sampled_from([0, 0.02, 0.5, 0.51, 1]).map(lambda share: f"{share * length} m")
    stations = draw(
        st.lists(st.tuples(places, some(interval=["5 s", "60 s"], measures_speed=[False])), max_size=4)
    )
    table = {
        "id": "any",
        "road": {"length": f"{length} m", "lanes": draw(st.integers(1, 4)), "free_speed": "100 km/h"},
        "detectors": [{"id": f"d{n}", "position": x, **more} for n, (x, more) in enumerate(stations)],
        "control": {"law": draw(st.sampled_from(sorted(LAWS))), **draw(CONTROL)},
        "plant": {
            "duration": "90 s",
            "model": draw(st.sampled_from(["ctm", "metanet", "arz"])),
            **draw(PLANT),
        },
    }
    plant = table["plant"]
    if draw(st.booleans()):
        ramps = draw(st.lists(st.tuples(places, some(**METER)), min_size=1, max_size=3))
        table["ramps"] = [{"id": f"r{n}", "position": x, **more} for n, (x, more) in enumerate(ramps)]
        table["exits"] = [
            {"id": f"x{n}", "position": x} for n, x in enumerate(draw(st.lists(places, max_size=2)))
        ]
        plant["demand"] = draw(st.sampled_from(FLOWS))
        plant["ramps"] = {each["id"]: {"demand": draw(st.sampled_from(FLOWS))} for each in table["ramps"]}
        plant["exits"] = {each["id"]: {"share": draw(st.sampled_from([0, 0.9]))} for each in table["exits"]}
        plant["bottlenecks"] = [
            {"position": x, "discharge": "1500 veh/h"} for x in draw(st.lists(places, max_size=2))
        ]
    else:
        table["road"]["jam_density"] = "300 veh/km"
        table["target"] = {"density": draw(st.sampled_from(["200 veh/km", "40 veh/km"]))}
        table["ramp"] = draw(some(**METER))
        table["detectors"] += [{"id": "beyond", "position": f"{length + 50} m"}] * draw(st.integers(0, 1))
        plant |= draw(
            some(demand=FLOWS, ramp_demand=FLOWS, capacity=FLOWS, downstream=["100 m"], model=["linear"])
        )
    plant |= draw(st.sampled_from(TRAPS))
    return table


def test_any_site_that_check_accepts_is_one_that_simulate_runs():
    accepted, refused = [], []

    @settings(max_examples=120)
    @given(site_tables())
    def check_then_simulate(table):
        try:
            site = with_law_settings(site_from_table(table))
            json.dumps(assess(site), allow_nan=False)
        except InputError:
            refused.append(table)
            return
        run = simulate(site)
        assert run.trace["t_s"][-1] >= 90
        assert json.dumps(run.summary(), allow_nan=False)
        assert headline(run)
        accepted.append(site.is_corridor)

    check_then_simulate()
    assert min(accepted.count(True), accepted.count(False), len(refused)) >= 8


def test_the_capacity_shown_is_the_one_that_a_queue_discharges():
    site = open_site("rush-hour", ["control.law=off", "plant.demand=7000 veh/h", "plant.exit_share=0"])
    (bottleneck,) = [each for each in assess(site)["plant_capacities"] if each["kind"] == "bottleneck"]
    served = {}
    simulate(
        changed(site, ["plant.duration=20 min"]), lambda sample, _: served.update({sample.t: sample.served})
    )
    assert bottleneck["discharge_veh_h"] == pytest.approx((served[1200] - served[600]) * 6, rel=0.01)


def test_each_meters_set_point_is_shown_with_the_detector_that_it_reads():
    site = open_site("four-ramps", ["control.law=alinea", "control.ramps.birch.target_occupancy=11"])
    meters = assess(site)["meters"]
    # 23 veh/km in each lane, of vehicles that cover 6.5 m.
    assert [each["target_occupancy_pct"] for each in meters] == pytest.approx([14.95, 11, 14.95, 14.95])
    assert [each["detector"] for each in meters] == ["s5", "s9", "s13", "s17"]


def test_a_file_for_the_services_alone_is_checked_with_live(cli):
    words = ("check", "four-ramps", "--set", "plant.duration=unlimited")
    assert "--live" in cli(*words, status=2).stderr
    assert "dogwood at 8.89 km" in cli(*words, "--live").stdout


def test_an_assumption_that_no_longer_fits_the_file_is_refused():
    entry = '{name="storage", value="50", why="a guess", low={value="25", set=["ramps.gone.storage=25"]}}'
    with pytest.raises(InputError, match="'storage' cannot be set to 25"):
        assess(open_site("four-ramps", [f"assumed=[{entry}]"]))
