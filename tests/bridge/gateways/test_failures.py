"""No cabinet is left on a rate that nobody is choosing, and none reports a road that it has not seen."""

import asyncio
import contextlib
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from benchmarks.speed.gateway_cabinets import corridor, traffic
from bridge.gateways.alarms import DeviceRecord
from bridge.gateways.drivers import drivers
from bridge.gateways.monitor import GatewayCollector
from bridge.gateways.natch.lines import Line
from bridge.gateways.ntcip.objects import STANDARD
from bridge.gateways.probe import probe
from bridge.gateways.session import CabinetSession, Terms
from bridge.gateways.wiring import load_wiring
from bridge.protocol.drops import Drops
from bridge.site import load_site
from tests.bridge.gateways.rig import driven, reports, running, runs, simulated, through, write_files

both = pytest.mark.parametrize("protocol", ["natch", "ntcip"])


async def probed(folder, entry, **more):
    return (await probe(load_wiring(write_files(folder, entry, **{"bench": {}} | more))))["r1"]


def store(roadside, **values):
    """Sets NTCIP objects, each given as its name and (lane or zone, value)."""
    roadside.cabinets[0].set({STANDARD[name].oid(n): value for name, (n, value) in values.items()})


def set_timeout(roadside, seconds):
    if roadside.protocol == "ntcip":
        store(roadside, comm_timeout=(0, seconds))
    else:
        roadside.cabinets[0].answer(Line("SA", "1", (str(10 * seconds), "80", "50", "13", "7")))


@contextlib.asynccontextmanager
async def spoilt_replies(roadside, fault):
    """Its `entry` reaches a cabinet that hears everything. While `on`, the replies are lost or garbled."""
    link = SimpleNamespace(on=False, entry={**roadside.entry, "timeout": "0.5 s"})
    if roadside.protocol == "ntcip":
        spoilt = [b"junk"] * (fault == "garbled")
        async with through(link.entry["address"], lambda reply: spoilt if link.on else [reply]) as address:
            link.entry["address"] = address
            yield link
        return
    answer = roadside.cabinets[0].answer

    def spoil(poll):
        reply = answer(poll)
        if reply and link.on:
            return reply._replace(fields=("?",)) if fault == "garbled" else None
        return reply

    roadside.cabinets[0].answer = spoil
    yield link


@both
@pytest.mark.parametrize("fault", ["lost", "garbled"])
async def test_a_cabinet_whose_replies_fail_falls_back_and_is_found_again(tmp_path, protocol, fault):
    async with (
        simulated(tmp_path, protocol) as roadside,
        spoilt_replies(roadside, fault) as link,
        driven(tmp_path, link.entry) as gateway,
    ):
        await gateway.step(0, 240.0)
        link.on, rates = True, {}
        for t in range(30, 1201, 30):
            link.on = t < 600
            roadside.carry(t, [])
            await gateway.step(t, None)
            rates[t] = runs(roadside)
            assert t >= 600 or list(gateway.record.alarms) == ["cabinet-unreachable"]
    # Three tries, and then the cabinet's 180 s. It is tried again every 210 s.
    assert [rates[t] for t in (240, 270, 570)] == [240, 900, 900]
    assert {rates[t] for t in range(810, 1201, 30)} == {None}


async def test_a_cabinet_that_cannot_have_heard_is_tried_at_every_poll(tmp_path):
    async with simulated(tmp_path, "natch") as roadside:
        entry = roadside.entry
    async with driven(tmp_path, entry) as gateway:
        tries, contact = [], gateway.cabinet.contact
        gateway.cabinet.contact = lambda: (tries.append(gateway.t), contact())[1]
        for t in range(0, 301, 30):
            await gateway.step(t, 600.0)
    assert tries == list(range(0, 301, 30))


async def test_a_cabinet_that_begins_to_refuse_rates_falls_back(tmp_path):
    async with simulated(tmp_path, "ntcip") as roadside, driven(tmp_path, roadside.entry) as gateway:
        await gateway.step(0, 240.0)
        roadside.cabinets[0].allowed = lambda oid: None
        for t in range(30, 361, 30):
            roadside.carry(t, [])
            await gateway.step(t, None)
    assert (runs(roadside), list(gateway.record.alarms)) == (900, ["cabinet-refuses"])
    assert gateway.record.counts["polls"] > 5, "its readings return once it runs its own plan"


@both
async def test_a_meter_without_commands_is_released_though_its_cabinet_has_another(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as roadside:
        cabinet, first = roadside.cabinets[0], roadside.entry["ramps"][0]
        if protocol == "natch":
            cabinet.answer(Line("MC", "1", tuple(map(str, (1, 2, 0, 3, 12, 13, 15, 16, 17, 18)))))
            cabinet.answer(Line("MS", "2", ("1", "130")))
            meters, second = (0, 1), lambda: cabinet.rate(1, 1) * 3600
        else:
            ramp = roadside.site.ramps[0].model_copy(update={"lanes": 2})
            cabinet.__init__(ramp, 3, 30, 2)
            store(
                roadside,
                command_action=(2, 3),
                command_rate=(2, 240),
                default_rate=(2, 900),
                max_rate=(2, 900),
            )
            meters, second = (1, 2), lambda: cabinet.get(STANDARD["active_rate"].oid(2))
        ramps = [first | {"meter": meters[0]}, {"id": "r2", "meter": meters[1]}]
        async with driven(tmp_path, {**roadside.entry, "ramps": ramps}) as gateway:
            rates = {}
            for t in range(0, 241, 30):
                roadside.carry(t, [])
                await gateway.step(t, 600.0)
                rates[t] = round(second())
    # An earlier gateway left it at 240 veh/h. It falls back after 180 s.
    assert [rates[t] for t in (150, 180, 240)] == [240, 900, 900]


@both
@pytest.mark.parametrize(
    ("seconds", "words"), [(0, "time-out is 0"), (3600, "only after 3600 s"), (20, "between commands")]
)
async def test_a_time_out_that_defeats_the_fallback_does_not_fit(tmp_path, protocol, seconds, words):
    async with simulated(tmp_path, protocol) as roadside:
        set_timeout(roadside, seconds)
        async with driven(tmp_path, roadside.entry) as gateway:
            await gateway.step(0, 600.0)
        assert words in gateway.record.alarms["cabinet-misconfigured"]
        await hung_up(roadside)
        assert words in (await probed(tmp_path, roadside.entry)).fault


async def hung_up(roadside):
    async with asyncio.timeout(60):
        while roadside.protocol == "natch" and roadside._ports[0]._writer:  # noqa: ASYNC110
            await asyncio.sleep(0.01)


async def test_without_a_time_out_the_gateway_ends_the_last_rate_itself(tmp_path):
    async with simulated(tmp_path, "ntcip") as roadside, driven(tmp_path, roadside.entry) as gateway:
        set_timeout(roadside, 0)
        await gateway.step(0, 240.0)
        for t in range(30, 331, 30):
            roadside.carry(t, [])
            last = reports(await gateway.step(t))
    assert (runs(roadside), last) == (900, [("fallback", 900, None)])


@pytest.mark.parametrize(
    ("release", "per_green", "words"), [(0, 2, "one head at a time"), (1, 1, "together")]
)
async def test_a_probe_finds_that_the_heads_release_otherwise_than_the_file_says(
    tmp_path, release, per_green, words
):
    async with simulated(tmp_path, "natch") as roadside:
        roadside.cabinets[0].answer(Line("MC", "1", tuple(f"0 2 {release} 2 4 5 6 7 8 9".split())))
        entry = {**roadside.entry, "ramps": [{"id": "r1", "meter": 0, "vehicles_per_green": per_green}]}
        assert f"{words}, but vehicles_per_green is {per_green}" in (await probed(tmp_path, entry)).fault
        await hung_up(roadside)
        async with driven(tmp_path, entry) as gateway:
            await gateway.step(0, 600.0)
    assert words in gateway.record.alarms["cabinet-misconfigured"]


@both
async def test_a_meter_that_is_taken_over_at_the_cabinet_is_reported(tmp_path, protocol):
    async with simulated(tmp_path, protocol) as roadside, driven(tmp_path, roadside.entry) as gateway:
        await gateway.step(0, 600.0)
        roadside.cabinets[0].police_panel = True
        roadside.carry(30, [])
        assert (reports(await gateway.step(30, 450.0)), runs(roadside)) == ([("fallback", None, None)], None)
        assert list(gateway.record.alarms) == ["meter-on-manual"]
        roadside.cabinets[0].police_panel = False
        roadside.carry(60, [])
        assert ("applied", 600, 60) in reports(await gateway.step(60, 600.0))
        assert gateway.record.alarms == {}


@pytest.mark.parametrize(("minutes", "words"), [(0, ""), (10, "s fast"), (-60, "s slow")])
async def test_a_probe_finds_a_natch_clock_that_has_drifted(tmp_path, minutes, words):
    started = datetime.now(UTC) + timedelta(minutes=minutes)
    async with simulated(tmp_path, "natch", started.isoformat()) as roadside:
        fault = (await probe(load_wiring(write_files(tmp_path, roadside.entry))))["r1"].fault
    assert (words in fault, bool(fault)) == (True, bool(minutes))


async def test_zones_of_the_second_version_of_ntcip_1209_are_named_and_can_be_read(tmp_path):
    async with simulated(tmp_path, "ntcip") as roadside:

        def count(t):
            roadside.carry(t, traffic(roadside.site, t, 30.0))
            roadside.cabinets[0].set({STANDARD["zone_status"].oid(zone): 2 for zone in (1, 2)})

        count(0)
        assert "objects.zone_status.working = 2" in (await probed(tmp_path, roadside.entry)).fault
        entry = {**roadside.entry, "objects": {"zone_status": {"working": 2}}}
        async with driven(tmp_path, entry) as gateway:
            await gateway.step(0, 600.0)
            count(30)
            *_, ramp = await gateway.step(30, 600.0)
    assert (ramp.arrived_veh, gateway.record.alarms) == (30, {})


async def test_no_reading_is_given_until_a_backlog_of_events_has_come(tmp_path):
    """In real time: 24 events come a second, and 5 more are made. A period of 1 s settles in 2.25 s."""
    start = int(time.time())
    began = datetime.fromtimestamp(start - 30, UTC).isoformat()
    async with simulated(tmp_path, "natch", began, timer=1.0) as roadside:
        path = write_files(tmp_path, roadside.entry)
        (tmp_path / "c.toml").write_text(corridor("c", 2, 1))
        site, published = load_site(tmp_path / "c.toml"), []
        roadside.carry(30, traffic(site, 30, 30.0))
        ((wired, driver),) = drivers(load_wiring(path)).items()
        terms = Terms(time.time, lambda _, each: published.append(each), False, asyncio.Lock())
        session = CabinetSession(wired, driver(time.time, Drops("r1")), DeviceRecord("r1"), terms)
        async with asyncio.timeout(120), running(session.run()):
            t = 30
            while len(stations := [each for each in published if each.kind == "reading"]) < 5:
                await asyncio.sleep(start - 30 + (t := t + 1) - time.time())
                roadside.carry(t, traffic(site, t, 1.0))
    assert t - 30 > 150 / 24, "the cabinet keeps to its pace"
    assert {each.count_veh for each in stations} == {3}


def test_garbled_replies_are_counted_from_zero():
    link = SimpleNamespace(connected=True, connections=1)
    gateway = SimpleNamespace(link=link, records=[DeviceRecord("alder")], drops=Drops("gateway"))
    samples = [sample for metric in GatewayCollector(gateway).collect() for sample in metric.samples]
    assert [each.value for each in samples if each.labels == {"device": "alder", "reason": "malformed"}] == [
        0
    ]
