"""Each format, on small files whose answers are known by construction."""

import gzip

import pytest

from bridge.errors import InputError

MILE, FOOT = 1609.344, 0.3048
PEMS = (
    "01/02/2012 00:00:51,71,2,.02,50,0,0,0" + ",,," * 6 + "\n"
    "01/02/2012 00:00:21,71,1,.07,60,,," + ",,," * 6 + "\n"
    "01/02/2012 00:00:21,72,3,.03,0" + ",,," * 7 + "\n"
    "01/02/2012 00:00:21,73,4,.04," + ",,," * 7 + "\n"
)
PEMS_METADATA = (
    "ID\tFwy\tDir\tState_PM\tAbs_PM\tType\tLanes\n"
    "71\t5\tS\tR1\t10.5\tML\t2\n72\t5\tS\tR2\t11\tML\t1\n73\t5\tS\tR3\t10\tOR\t1\n"
)


def test_pems_raw_is_pacific_time_with_blank_lanes_and_falling_postmiles(load):
    data = load(gzip.compress(PEMS.encode()), PEMS_METADATA)
    assert [(each.id, each.position_m, each.kind, each.lanes) for each in data.layout.stations] == [
        ("72", 0, "mainline", 1),
        ("71", MILE / 2, "mainline", 2),
        ("73", MILE, "on-ramp", 1),
    ]
    no_speed, lane_missing, _, later = data.messages
    assert no_speed.t == 1325491221  # 2 January 2012, 08:00:21 UTC
    assert (no_speed.count_veh, no_speed.speed_km_h) == (3, None)
    assert (lane_missing.count_veh, lane_missing.occupancy_pct) == (None, 7)
    assert (later.count_veh, later.speed_km_h) == (2, pytest.approx(50 * MILE / 1000))
    assert data.summary.vehicles == 10


@pytest.mark.parametrize(("ending", "changed"), [(",,," * 6 + "\n", "\n"), ("\n", ",\n")])
def test_pems_rows_may_be_shorter_or_longer_by_empty_cells(load, ending, changed):
    assert load(PEMS.replace(ending, changed)).messages == load(PEMS).messages


def test_a_bad_cell_in_pems_costs_only_its_row(load):
    data = load(PEMS.replace(".03", "oops").replace(",73,", ",x73,"))
    assert data.left_out == {
        "occupancy is not a number": 1,
        "station id is missing, garbled or over 64 characters": 1,
    }
    assert data.summary.vehicles == 3


def test_i880_drops_padding_lanes_but_keeps_a_dead_one(load):
    rows = "".join(f'9\t{t}\t0\t5\t7\t0\t0\t0\t0.1\t0.2\t0\t0\t33.3\t"x"\n' for t in (1202493630, 1202493600))
    first = load(rows).messages[0]
    assert (first.t, first.count_veh, first.occupancy_pct, first.speed_km_h) == (1202493600, 12, 10, None)
    assert [lane.count_veh for lane in first.lanes] == [0, 5, 7]


def test_portal_maps_detectors_to_lanes_and_follows_the_downstream_links(load):
    data = load(
        "detectorid,starttime,volume,speed,occupancy,status,dqflags\n"
        + "".join(f"{loop},9/15/2011 0:00:00,{loop},60,5,2,0\n" for loop in (1, 2, 3, 4)),
        "detectorid,highwayid,milepost,lanenumber,stationid\n1,4,2,2,10\n2,4,2,1,10\n3,4,3,1,11\n",
        "stationid,highwayid,milepost,upstream,downstream\n10,4,2,11,0\n11,4,3,0,10\n",
    )
    assert {name: each.position_m for name, each in data.stations.items()} == {"11": 0, "10": MILE, "4": None}
    assert [lane.count_veh for lane in data.messages[1].lanes] == [2, 1]
    assert data.messages[1].t == 1316070000 + 20  # Midnight PDT, and the interval.
    assert data.summary.vehicles == 10


SUMO = """<?xml version="1.0"?>
<!-- <inductionLoop id="in a comment"/> -->
<detector>
 <interval begin="0" end="60" id="exitA" nVehContrib="3" occupancy="6" speed="25" harmonicMeanSpeed="20"/>
 <interval begin="00:00:00" end="00:01:00" id="exitB" nVehContrib="0" occupancy="0" harmonicMeanSpeed="-1.0"/>
</detector>"""
SUMO_LOOPS = """<additional>
 <inductionLoop id="exitA" lane="main_1" pos="120"/><e1Detector id="exitB" lane="main_0" pos="121"/>
</additional>"""


def test_sumo_loops_side_by_side_are_one_station(load):
    data = load(SUMO, SUMO_LOOPS)
    (reading,) = data.messages
    assert (reading.detector, reading.t, reading.interval_s, reading.speed_km_h) == ("exit", 60, 60, 72)
    assert [(lane.count_veh, lane.speed_km_h) for lane in reading.lanes] == [(0, None), (3, 72)]
    assert data.stations["exit"].position_m == 120
    assert not data.summary.blanked


def test_the_output_of_a_killed_sumo_is_read_up_to_the_cut(load):
    summary = load(SUMO[:-40]).summary
    assert (summary.rows, summary.vehicles) == (1, 3)
    assert "cut short" in summary.notes[0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (SUMO.replace("<detector>", '<!DOCTYPE d [<!ENTITY a "b">]><detector>'), "entities"),
        (SUMO.replace("<detector>", "<a>" * 100), "nested deeper"),
        (SUMO.replace("</detector>", "</other>"), "not well-formed XML.*line 6"),
    ],
    ids=["entities", "nesting", "mismatch"],
)
def test_bad_xml_is_refused(load, text, complaint):
    with pytest.raises(InputError, match=complaint):
        load(text)


def platoon(start_ms=1113433200000):
    """A vehicle every 2 s at 50 ft/s along 300 ft: 0.5 veh/s and one vehicle in 100 ft."""
    return [
        (vehicle, 20 * vehicle + step, start_ms + 100 * (20 * vehicle + step), 5.0 * step)
        for vehicle in range(20)
        for step in range(61)
    ]


def text_layout(points, extra=""):
    return "".join(f" {v} {f} 61 {ms} 6 {y} 0 0 15 6 2 50 0 1 {extra} 0 0 0 0\n" for v, f, ms, y in points)


def portal_layout(points, location="i-80"):
    return "Vehicle_ID,Frame_ID,Global_Time,Local_Y,Location\n" + "".join(
        f'{v},{f},"{ms:,}",{y},{location}\n' for v, f, ms, y in reversed(points)
    )


@pytest.mark.parametrize(
    "text",
    [text_layout(platoon()), text_layout(platoon(), "1 2 0 1 2 1"), portal_layout(platoon())],
    ids=["18 columns", "24 columns", "portal"],
)
def test_edies_definitions_give_a_steady_platoons_density_and_speed(load, text):
    data = load(text, cell=13.0, interval=4.0)
    assert (data.summary.vehicles, data.layout.length_m) == (20, pytest.approx(300 * FOOT))
    for profile in data.messages[2:9]:
        assert profile.density_veh_km == pytest.approx([1000 / (100 * FOOT)] * 7, rel=1e-5)
        assert profile.speed_km_h == pytest.approx([50 * FOOT * 3.6] * 7, rel=1e-5)


def test_a_standing_vehicle_counts_by_time_not_by_passing(load):
    moving = [(1, step, 1113433200000 + 100 * step, 1.0 * step) for step in range(101)]
    standing = [(2, step, 1113433200000 + 100 * step, 40.0) for step in range(101)]
    (profile,) = load(text_layout(moving + standing), interval=10.0).messages
    assert profile.density_veh_km == pytest.approx([2000 / (100 * FOOT)])
    assert profile.speed_km_h == pytest.approx([5 * FOOT * 3.6])


def test_ngsim_tells_periods_and_sites_apart(load):
    both = portal_layout(platoon() + platoon(1113436800000))
    assert load(both).summary.vehicles == 40
    mixed = both + portal_layout(platoon(), "us-101")
    with pytest.raises(InputError, match="mixes the sites 'i-80', 'us-101'"):
        load(mixed)
    assert load(mixed, where=("location=US-101",)).left_out == {"not chosen by --where": 2440}


def test_ngsim_times_that_were_rounded_and_written_out_again_are_refused(load):
    with pytest.raises(InputError, match="Global_Time are ruined"):
        load(portal_layout([(v, f, 1110000000000, y) for v, f, _, y in platoon()]))


def test_matrices_take_their_scales_and_window_from_the_options(load):
    density, flow = "10 20 30\n40 50 60\n70 80 90\n", "100 400 900\n400 1000 1800\n700 1600 NaN\n"
    options = {"cell": 20.0, "interval": 5.0, "matrices": ("density:veh/km", "flow:veh/h")}
    data = load(density, flow, window="1:3,1:", **options)
    assert (data.layout.start_m, data.layout.length_m, data.left_out) == (20, 40, {"outside --window": 2})
    assert [(each.t, each.density_veh_km, each.speed_km_h) for each in data.messages] == [
        (10, [50, 80], [20, 20]),
        (15, [60, 90], [30, 30]),
    ]
    assert load(density, flow, reverse=True, **options).messages[0].density_veh_km == [70, 40, 10]
    with pytest.raises(InputError, match="give its scales"):
        load(density, flow)
    with pytest.raises(InputError, match="within 0:3,0:3"):
        load(density, flow, window="0:9,:", **options)
    with pytest.raises(InputError, match="differ in size"):
        load(density, "1 2\n3 4\n", **options)
