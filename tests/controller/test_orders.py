"""The newest order stands, whatever happens to the controllers. Statuses are handed over directly."""

import errno
import json
from pathlib import Path

import pytest

from bridge.protocol.codec import decode, encode
from bridge.protocol.messages import MeterReport, Override, Tick
from controller.core import Controller
from controller.daemon import state_file
from controller.daemon.recovery import CoreRecovery, Plan
from controller.daemon.state_file import SiteStore
from controller.daemon.time_source import TimeSource
from controller.laws.registry import prepare_law
from plant_sim.core import Plant
from rampctl.sites import open_site
from tests.controller.drive import alarms, controller_for, reading, stations, tick

RELEASED = Path(__file__).parents[1] / "released" / "v1"


@pytest.fixture
def start(tmp_path):
    def make(name, site="textbook", *settings):
        site = open_site(site, ["control.law=fixed", *settings])
        return CoreRecovery(
            Plan(site, prepare_law(site.for_controller())), name, SiteStore(tmp_path / name, site.id)
        )

    return make


def lead(recovery, t, *messages):
    """Its status as another controller would read it."""
    recovery.catch_up(Tick(t=t, run="unix"), list(messages))
    assert recovery.answer(Tick(t=t, run="unix"))
    return decode("status", encode(recovery.report(answered=True)))


def follow(recovery, t, status):
    recovery.offer(status)
    recovery.catch_up(Tick(t=t, run="unix"), [])


def lock(t, lasting=6000, **fields):
    return Override(t=t, action="lock", rate_veh_h=555, expires_t=t + lasting, **fields)


def off(t, **fields):
    return Override(t=t, action="off", **fields)


def release(t, **fields):
    return Override(t=t, action="release", **fields)


def test_a_controller_that_knows_nothing_is_told_of_the_lock_by_the_one_it_replaced(start):
    old, new = start("old"), start("new")
    lead(old, 100, lock(100))
    blank = lead(new, 105)
    follow(old, 106, blank)
    new.hear_standby(decode("standby", encode(old.notice_for(blank))))
    told = lead(new, 106)
    assert (blank.rate_veh_h, told.rate_veh_h) == (900, 555)
    assert old.notice_for(told) is None
    assert lead(start("old"), 200).rate_veh_h == 555


def test_a_standby_that_was_down_during_a_release_does_not_bring_the_order_back(start):
    active = start("active")
    follow(start("standby"), 101, lead(active, 100, off(100)))
    lead(active, 110, release(110))
    standby = start("standby")
    stale = lead(standby, 120)
    follow(active, 121, stale)
    standby.hear_standby(active.notice_for(stale))
    assert (stale.mode, lead(standby, 121).mode, lead(active, 122).mode) == ("off", "fixed", "fixed")


@pytest.mark.parametrize("ahead", [50, 3600])
@pytest.mark.parametrize("orders_too", [False, True])
def test_a_status_dated_ahead_neither_keeps_an_old_order_nor_silences_the_standby(start, ahead, orders_too):
    active, standby = start("active"), start("standby")
    status = lead(active, 100, off(100))
    follow(
        standby, 101, status.moved(ahead) if orders_too else status.model_copy(update={"t": 100.0 + ahead})
    )
    follow(standby, 103, lead(active, 102, release(102)))
    assert lead(standby, 104).rate_veh_h == 900
    assert lead(start("standby"), 105).rate_veh_h == 900


def test_an_order_given_while_the_clock_was_an_hour_fast_can_still_be_ended(start):
    active, standby = start("active"), start("standby")
    follow(standby, 101, lead(active, 3700, off(3700)))
    active.move_clock(-3600)
    follow(standby, 103, lead(active, 102, release(102)))
    assert lead(standby, 104).rate_veh_h == 900


def test_an_operators_fast_clock_does_not_make_the_next_order_late():
    controller = controller_for("textbook", "control.law=fixed")
    assert tick(controller, 100, off(125)).rate_veh_h is None
    assert tick(controller, 102, release(101)).rate_veh_h == 900


@pytest.mark.parametrize("room_in_place", [True, False])
def test_a_release_on_a_full_disk_is_not_undone_by_a_restart(start, monkeypatch, room_in_place):
    def write_on_a_full_disk(path, text):
        if not (room_in_place and path.exists()):
            raise OSError(errno.ENOSPC, "No space left on device")
        path.write_text(text)

    active = start("active", "four-ramps")
    lead(active, 30, off(30))
    monkeypatch.setattr(state_file, "_write", write_on_a_full_disk)
    status = lead(active, 60, release(60, ramp="birch"))
    assert ("state-unsaved" in {alarm.name for alarm in status.alarms}) != room_in_place
    others = None if room_in_place else 900
    rates = [each.rate_veh_h for each in lead(start("active", "four-ramps"), 90).ramps]
    assert rates == [others, 900, others, others]


def test_each_ramp_keeps_the_newest_order_that_either_controller_had(start):
    one, other = start("one", "four-ramps"), start("other", "four-ramps")
    lead(one, 30, off(10), lock(30, ramp="alder"))
    follow(one, 90, lead(other, 60, lock(5, ramp="birch"), release(60, ramp="cedar")))
    assert [each.rate_veh_h for each in lead(one, 120).ramps] == [555, None, 900, None]


def test_locks_and_releases_of_version_one_are_followed(start, tmp_path):
    saved = json.loads((RELEASED / "state" / "textbook.json").read_text())
    old = decode("status", encode(state_file.read_state(RELEASED / "state" / "textbook.json")))
    assert (saved["version"], old.orders) == (1, None)
    locked = old.model_copy(update={"t": 100.0, "run": "unix", "lock": lock(90)})
    standby, other = start("standby"), start("other")
    follow(other, 101, locked)
    follow(standby, 101, locked)
    follow(standby, 102, locked.model_copy(update={"t": 101.0, "lock": None}))
    assert (lead(other, 103).rate_veh_h, lead(standby, 103).rate_veh_h) == (555, 900)


def test_a_standby_with_other_settings_raises_an_alarm_but_not_for_its_plant(start):
    active = start("active")
    status = lead(active, 100)
    assert start("same", "textbook", "plant.delay=1 s").notice_for(status) is None
    active.hear_standby(start("other", "textbook", "ramp.min_rate=300 veh/h").notice_for(status))
    (alarm,) = lead(active, 101).alarms
    assert (alarm.name, alarm.severity, alarm.detail.endswith("other")) == (
        "standby-differs",
        "warning",
        True,
    )


def test_detectors_stay_out_of_use_through_a_takeover_until_they_are_released_or_their_time_is_up(start):
    def out_of_use(status):
        return {
            alarm.subject
            for alarm in status.alarms
            if (alarm.name, alarm.severity) == ("detector-out-of-use", "info")
        }

    active, standby = start("active", "four-ramps"), start("standby", "four-ramps")
    orders = [
        Override(t=30, action="exclude", detector="s3"),
        Override(t=30, action="exclude", ramp="birch", loop="entrance", expires_t=100),
        Override(t=30, action="exclude", detector="s4", lane=4),
        Override(t=30, action="exclude", detector="elsewhere"),
    ]
    status = lead(active, 30, *orders)
    assert status.dropped == {"unexpected": 2}
    follow(standby, 60, status)
    assert out_of_use(status) == out_of_use(lead(standby, 60)) == {"s3", "birch entrance loop"}
    assert out_of_use(lead(standby, 120)) == {"s3"}
    last = lead(standby, 150, Override(t=150, action="include", detector="s3"))
    assert (out_of_use(last), last.mode) == (set(), "fixed")


def test_what_a_detector_that_is_out_of_use_reads_changes_no_command():
    def rates(density, *orders):
        controller = controller_for("three-loops")
        tick(controller, 0, *orders)
        times = range(20, 200, 20)
        return [
            tick(controller, t, *stations(t)[::2], reading(t, "middle", density)).rate_veh_h for t in times
        ]

    order = Override(t=0, action="exclude", detector="middle")
    assert rates(110, order) == rates(125, order) != rates(125)


def locked_through_the_peak(restart_at=None):
    """The mode and the true queue in each period, until the signal goes dark."""
    site = open_site("rush-hour", ["plant.duration=4 h"])
    controller, plant, rows = Controller(site.for_controller()), Plant(site.for_plant()), []
    messages = plant.start()
    while not plant.finished:
        if plant.t == 4000:
            messages.insert(0, Override(t=4000, action="lock", rate_veh_h=240, expires_t=9000))
        if plant.t == restart_at:
            status, controller = controller.status(), Controller(site.for_controller())
            controller.handle(decode("status", encode(status)))
        for message in messages:
            for command in controller.handle(message):
                plant.receive(command)
        (decision,) = controller.decisions().values()
        rows.append((plant.t, decision.mode, plant.sample().ramp_queue))
        if plant.t > 9000 and plant.sample().applied is None:
            return rows
        messages = plant.advance()
    return rows


@pytest.mark.parametrize("restart_at", [None, 8900, 9100])
def test_the_queue_that_a_lock_leaves_is_emptied_before_the_meter_goes_dark(restart_at):
    rows = locked_through_the_peak(restart_at)
    assert next(queue for t, _, queue in rows if t == 9000) > 100
    assert list(dict.fromkeys(mode for t, mode, _ in rows if t >= 9000)) == ["flushing", "dark"]
    assert rows[-1][2] < 1
    assert rows[-1][0] < 12_000


def test_a_restart_under_a_lock_goes_on_metering_when_the_lock_ends():
    """The road is too quiet to start metering, and too busy to stop."""
    first, second, fresh = (controller_for("three-loops", "control.law=auto") for _ in range(3))
    for t in range(20, 600, 20):
        tick(first, t, *stations(t, 55.0))
    tick(first, 600, *stations(600, 42.0), lock(600, lasting=200))
    second.handle(decode("status", encode(first.status())))
    for t in range(620, 1500, 20):
        for controller in (first, second, fresh):
            tick(controller, t, *stations(t, 42.0))
    assert [each.status().mode for each in (first, second, fresh)] == ["alinea", "alinea", "dark"]


def test_no_command_lands_older_than_the_ceiling_however_far_the_link_slips():
    controller, waiting, ages = controller_for("textbook", "control.law=fixed"), [], []
    for t in range(4000):
        reports = []
        while waiting and 40 + 1.25 * waiting[0].t <= t:
            command = waiting.pop(0)
            event = "applied" if t <= command.expires_t else "expired"
            reports.append(MeterReport(t=t, event=event, rate_veh_h=900, command_t=command.t))
            ages += [t - command.t] * (event == "applied")
        waiting.append(tick(controller, t, *reports))
    assert max(ages) == 2 * 40 + 60 + 300
    assert ("meter-not-following", "") in alarms(controller)


@pytest.mark.parametrize("event", ["applied", "expired", "superseded"])
@pytest.mark.parametrize("restamped", [False, True])
def test_a_meter_that_repeats_one_report_is_silent(event, restamped):
    controller = controller_for("textbook", "control.law=fixed")
    for t in range(200):
        report = MeterReport(t=t if restamped else 40, event=event, rate_veh_h=900, command_t=0)
        tick(controller, t, *[report] * (t >= 40))
    assert {(alarm.name, alarm.severity) for alarm in controller.alarms()} == {("meter-silent", "critical")}
    assert controller.status().delay_s == 40


def test_a_slow_clock_follows_the_last_controllers_until_it_is_set_or_the_devices_disagree():
    source = TimeSource("unix")
    assert (source.follow_controller(-1), source.follow_controller(-3600), source.lead) == (False, False, 0)
    assert (source.follow_controller(-50), source.lead) == (True, 50)
    source.hear_device(-45, 1, now=10)
    assert (source.site_step(0), source.site_step(50), source.lead) == (0, 0, 0)
    source.follow_controller(-50)
    source.hear_device(5, 1, now=100)
    assert (source.site_step(0), source.follow_controller(-50), source.lead) == (-50, False, 0)
