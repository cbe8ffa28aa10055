"""The meter's rules of docs/protocol.md, through either protocol."""

import pytest

from bridge.gateways.cabinet import Running
from bridge.gateways.meter import MeterChannel
from bridge.gateways.wiring import WiredMeter
from bridge.protocol.drops import Drops
from bridge.protocol.messages import Command
from bridge.site import load_site
from tests.bridge.gateways.rig import driven, reports, runs, simulated, write_files

both = pytest.mark.parametrize("protocol", ["natch", "ntcip"])


@both
async def test_it_reports_the_rate_that_the_cabinet_runs_within_the_ramps_limits_or_dark(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as roadside, driven(tmp_path, roadside.entry) as gateway:
        # Natch times its red in tenths of a second: 3600 / (2 + 3.1) and 3600 / (2 + 0.1).
        expected = {"natch": [705.882, 1714.286, None], "ntcip": [700, 1700, None]}[protocol]
        for t, rate, real in zip((0, 30, 60), (700.0, 9000.0, None), expected, strict=True):
            assert reports(await gateway.step(t, rate)) == [("applied", real, t)]
            assert runs(roadside) == (real and round(real))


@both
async def test_on_a_bench_the_delay_shows_in_its_reports_and_a_command_can_expire_on_the_way(
    tmp_path, protocol
):
    async with (
        simulated(tmp_path, protocol) as roadside,
        driven(tmp_path, roadside.entry, delay=60.0) as gateway,
    ):
        await gateway.step(0, 600.0)
        assert reports(await gateway.step(30, 400.0, lifetime=59)) == []
        assert runs(roadside) == 900
        applied = (await gateway.step(60))[0]
        assert (applied.event, applied.t - applied.command_t, applied.received_t) == ("applied", 60, 60)
        assert (reports(await gateway.step(90)), runs(roadside)) == ([("expired", 600, 30)], 600)


@both
@pytest.mark.parametrize("when_idle", ["silent", "poll"])
async def test_when_commands_stop_the_last_rate_ends(tmp_path, protocol, when_idle):
    async with (
        simulated(tmp_path, protocol) as roadside,
        driven(tmp_path, {**roadside.entry, "when_idle": when_idle}) as gateway,
    ):
        await gateway.step(0, 600.0)
        for t in range(30, 391, 30):
            roadside.carry(t, [])
            last = reports(await gateway.step(t))
        assert (runs(roadside), gateway.record.counts["writes"]) == (900, 1)
        assert last == [("fallback", 900, None)]
        assert list(gateway.record.alarms) == ["no-commands"]
        assert reports(await gateway.step(420, 450.0)) == [("applied", 450, 420)]
        assert (runs(roadside), gateway.record.alarms) == (450, {})


@both
async def test_commands_that_arrive_expired_do_not_keep_the_cabinet_from_falling_back(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as roadside, driven(tmp_path, roadside.entry) as gateway:
        await gateway.step(0, 600.0)
        for t in range(30, 271, 30):
            roadside.carry(t, [])
            assert reports(await gateway.step(t, 450.0, lifetime=-1)) == [("expired", 600, t)]
        assert runs(roadside) == 900


@both
async def test_one_that_only_reads_reports_what_the_cabinet_runs_by_itself(tmp_path, protocol):
    async with (
        simulated(tmp_path, protocol) as roadside,
        driven(tmp_path, roadside.entry, writes=False) as gateway,
    ):
        assert reports(await gateway.step(0)) == [("fallback", 900, None)]


@pytest.fixture
def channel(tmp_path):
    write_files(tmp_path)
    site, sent = load_site(tmp_path / "c.toml"), []
    channel = MeterChannel(WiredMeter(site, site.ramps[0], (1,)), 1000.0, None, Drops("c"), sent.append)
    channel.observe(Running(0.25, 900, False), 1000.0)
    channel.sent = sent
    return channel


def command(t, **more):
    return Command(**{"t": t, "sender": "test", "seq": 0, "rate_veh_h": 600.0, "expires_t": t + 100, **more})


def test_of_a_backlog_only_the_newest_is_written_and_only_once(channel):
    for t in (880.0, 970.0, 940.0, 970.0):
        channel.receive(command(t), 1000.0)
    assert channel.take_due(1000.0).t == 970
    for t in (970.0, 950.0):
        channel.receive(command(t), 1001.0)
    assert channel.take_due(1001.0) is None
    assert reports(channel.sent) == [("expired", 900, 880), ("superseded", 900, 950)]


def test_a_command_is_held_until_due_unless_it_would_expire_first(channel):
    channel.receive(command(1000.0, due_t=1060.0), 1000.0)
    channel.receive(command(1001.0, due_t=1200.0), 1001.0)
    assert (channel.take_due(1059.0), reports(channel.sent)) == (None, [("expired", 900, 1001)])
    assert channel.take_due(1060.0).t == 1000


def test_a_command_from_the_future_does_not_make_later_ones_look_old(channel):
    channel.receive(command(5000.0), 1000.0)
    channel.receive(command(1000.0), 1000.0)
    assert channel.take_due(1000.0).t == 1000


@pytest.mark.parametrize(
    ("seen", "expected"),
    [
        ([(1001, 900, False), (1007, 600, True)], (1007, "applied", 600, 1000)),
        ([(1001, 720, True)], (1001, "applied", 720, 1000)),
        ([(1001, 900, False), (1030, 900, False)], (1030, "fallback", 900, None)),
    ],
    ids=["late", "limited", "on its front panel"],
)
def test_a_command_counts_as_applied_when_the_cabinet_is_seen_to_follow_it(channel, seen, expected):
    channel.receive(command(1000.0), 1000.0)
    channel.take_due(1000.0)
    channel.written(600, 1000.0)
    for t, veh_h, central in seen:
        channel.observe(Running(veh_h / 3600, veh_h, central), float(t))
    assert [(each.t, each.event, each.rate_veh_h, each.command_t) for each in channel.sent] == [expected]
