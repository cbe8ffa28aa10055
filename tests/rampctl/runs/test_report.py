import math
import re

import numpy as np

from rampctl.events import Event
from rampctl.report import render_report
from rampctl.report.time_axis import TimeAxis
from tests.rampctl.runs.made_up import decaying_wave


def headings(page):
    return re.findall(r"<h2>(.*?)</h2>", page)


def test_several_runs_share_one_self_contained_page():
    page = render_report({"quick": decaying_wave(50), "$slow$ <b>": decaying_wave(5000)})
    assert headings(page) == [
        "Speed and density",
        "Deviation from the target",
        "Commanded and applied rate",
        "Settings",
    ]
    assert f"<td>{math.floor(50 * math.log(20))} s</td>" in page
    assert "<td>not in 1,200 s</td>" in page
    assert "$slow$ &lt;b&gt;</text>" in page
    assert "$slow$ <b>" not in page
    assert "<td>free_speed</td><td>144 km/h</td>" in page
    assert "certified for use on a public road" in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:href|src)="([^"]*)', page))
    assert "://" not in page
    assert "<script" not in page


def test_a_replay_says_it_is_open_loop_and_claims_no_settling():
    start = 1202493600.0
    events = [Event(start, "mode", "dark", ""), Event(start + 90, "alarm", "blind", "<script>x</script>")]
    run = decaying_wave(50, 300, start, open_loop=True, events=events)
    run.density_veh_km[100:200] = np.nan
    run.trace["recorded_veh_h"] = run.trace.pop("applied_veh_h")
    run.facts |= {"time_zone": "America/Los_Angeles", "notes": ["a gap was skipped"], "verified": False}
    page = render_report({"auto": run})
    assert page.index("Open loop") < page.index("<section")
    assert "settl" not in page
    assert "2008-02-08 10:01:30 PST" in page
    assert all(
        text in page for text in ("</i>recorded</span>", "<li>a gap was skipped</li>", "<b>differ</b>")
    )
    assert "<script" not in page
    assert "Modes and alarms" in headings(page)


def test_the_optional_sections_appear_when_the_run_has_them():
    run = decaying_wave(seconds=100, facts={"out_of_range_s": {"free flow": 12.0}})
    verdict = {"expected": "no alarm", "passed": False, "found": "<i>"}
    run.facts |= {"scenario": "outage", "verdicts": [verdict, {**verdict, "passed": True}]}
    latency = {"median": 1.0, "p99": 2.5, "max": 9.0}
    run.facts["timing"] = {
        "ticks": 101,
        "missed_deadlines": 3,
        "loop_latency_ms": latency,
        "tick_lag_ms": None,
    }
    run.trace |= {"wait_s": run.trace["t_s"], "target_z": np.maximum(40 - run.trace["t_s"], 0)}
    page = render_report({"backstepping": run})
    assert {"Queues and wait", "The paper&#x27;s target state"} < set(headings(page))
    assert "<td>1.0 / 2.5 / 9.0</td><td>–</td><td>3 of 101</td>" in page
    assert headings(page)[0] == "Scenario outage: 1 of 2 expectations met"
    assert "FAIL</b></td><td>no alarm</td><td>&lt;i&gt;</td>" in page
    assert "<td>free flow</td><td>12 s</td>" in page


def test_one_blind_dark_instant_still_gives_a_page():
    run = decaying_wave(seconds=0, open_loop=True)
    for values in (run.density_veh_km, run.speed_km_h, *list(run.trace.values())[1:]):
        values[:] = np.nan
    assert "the meter stayed dark" in render_report({"auto": run})


def test_thinning_a_long_line_keeps_its_peaks():
    t = np.arange(100_000.0)
    values = np.zeros_like(t)
    values[[12_345, 77_777]] = 9, -4
    x, y = TimeAxis(0, t[-1], 1).line(t, values)
    assert len(x) < 3000
    assert (y.max(), y.min()) == (9, -4)
    assert abs(x[y.argmax()] * 3600 - 12_345) < 100


def test_a_gap_in_time_is_a_gap_in_the_picture():
    t = np.array([0.0, 1, 2, 6, 7, 8])
    picture = TimeAxis(0, 8, 1).picture(t, t[:, None])
    np.testing.assert_array_equal(picture, [[0, 1, 2, np.nan, np.nan, np.nan, 6, 7.5]])
