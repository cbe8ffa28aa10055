import asyncio
import contextlib
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.speed.gateway_cabinets import traffic
from bridge.gateways.loops import LoopSample, StationLoops
from bridge.gateways.natch.bins import EventBins
from bridge.gateways.natch.lines import (
    MAX_LINE,
    BadLineError,
    Line,
    LineReader,
    VehicleEvent,
    parse_event,
    red_time,
    release_rate,
)
from bridge.gateways.probe import probe
from bridge.gateways.wiring import load_wiring
from bridge.protocol.drops import Drops
from bridge.site import load_site
from plant_sim.devices.cabinets.natch import SimulatedNatch
from tests.bridge.gateways.rig import driven, reports, simulated, write_files

EXCHANGE = [
    (b"SA,0001,1800,80,50,13,7\n", b"sa,0001,1800,80,50,13,7\n"),
    (b"MC,0002,0,2,0,2,4,5,6,7,8,9\n", b"mc,0002,0,2,0,2,4,5,6,7,8,9\n"),
    (b"MT,0003,0,0,390,540,40\n", b"mt,0003,0,0,390,540,40\n"),
    (b"MS,0004,0,20\n", b"ms,0004,0,20\n"),
]
EVENT, ACKNOWLEDGEMENT = b"ds,0b10,5,280,2150,07:15:02\n", b"DS,0b10\n"
SETUP = ["SA,1800,80,50,13,7", "MC,0,2,0,2,4,5,6,7,8,9", "MT,0,0,390,540,40"]


@contextlib.asynccontextmanager
async def scripted(talk, **keys):
    """The entry of a cabinet that is played by `talk(reader, writer)`."""

    async def serve(reader, writer):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
            await talk(reader, writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        ramps = [{"id": "r1", "meter": 0}]
        yield {
            "id": "one",
            "protocol": "natch",
            "address": address,
            "timeout": "60 s",
            "ramps": ramps,
            **keys,
        }


def overheard(roadside):
    """Every poll that its first cabinet gets from now on."""
    polls, answer = [], roadside.cabinets[0].answer
    roadside.cabinets[0].answer = lambda poll: (polls.append(poll), answer(poll))[1]
    return polls


def stores(polls):
    return [poll for poll in polls if len(poll.fields) > (poll.code not in ("SA", "CS", "SC"))]


async def test_the_gateway_says_its_half_of_the_example_exchange_byte_for_byte(tmp_path):
    heard, ended = [], asyncio.Event()

    async def talk(reader, writer):
        for _, reply in EXCHANGE:
            heard.append(await reader.readline())
            writer.write(reply + EVENT * reply.startswith(b"ms"))
        heard.append(await reader.readline())
        ended.set()

    async with scripted(talk, setup=SETUP) as entry, driven(tmp_path, entry, configures=True) as gateway:
        assert reports(await gateway.step(0, rate=900)) == [("applied", 900, 0)]
        await ended.wait()
    assert heard == [*(poll for poll, _ in EXCHANGE), ACKNOWLEDGEMENT]


async def test_the_simulated_cabinet_says_its_half_of_the_example_exchange_byte_for_byte(tmp_path):
    async with simulated(tmp_path, "natch", "2026-01-05T07:15:00-06:00") as roadside:
        cabinet = roadside.cabinets[0]
        reader, writer = await asyncio.open_connection(*roadside.entry["address"].split(":"))
        for poll, reply in [*EXCHANGE, (b"DC,0005,5,62\n", b"dc,0005,5,62\n")]:
            writer.write(poll)
            assert await reader.readline() == reply
        assert cabinet.rate(0, 1) * 3600 == pytest.approx(900)
        for _ in range(0xB10 - 1):
            cabinet._add_event(0.0, 0, 0.2)
            cabinet.answer(Line("DS", cabinet.events_to_send()[0].id))
        # One vehicle, which arrives 2.15 s after the start and stays for 0.28 s.
        cabinet.count(2.93, 1.0, {23: LoopSample(1.0, 0.28)})
        roadside.carry(3.0, [])
        assert await reader.readline() == EVENT
        assert await reader.readline() == EVENT, "until it is acknowledged, it comes again"
        writer.write(ACKNOWLEDGEMENT + b"MS,0006,0\n")
        while (line := await reader.readline()) == EVENT:
            pass
        assert (line, cabinet.events_to_send(again=True)) == (b"ms,0006,0,20\n", [])
        second, other = await asyncio.open_connection(*roadside.entry["address"].split(":"))
        with contextlib.suppress(ConnectionResetError):
            assert await second.read() == b"", "it takes one connection"
        writer.close()
        other.close()


@pytest.mark.parametrize(
    ("veh_h", "red"), [(900, 20), (600, 40), (240, 130), (1714, 1), (5000, 1), (0, 65535)]
)
def test_a_red_time_is_the_cycle_less_green_and_yellow_and_never_stops_metering(veh_h, red):
    assert red_time(veh_h / 3600, 13 + 7) == red
    assert red_time(None, 20) == 0
    assert release_rate(0, 20) is None


@pytest.mark.parametrize("started", ["2026-01-05T07:00:00-06:00", "2026-01-05T23:59:10+09:00"])
async def test_events_are_binned_whole_whatever_the_cabinets_zone_and_across_midnight(tmp_path, started):
    async with simulated(tmp_path, "natch", started) as roadside, driven(tmp_path, roadside.entry) as gateway:
        await gateway.step(0, rate=600)
        for t in (30, 60, 90):
            roadside.carry(t, traffic(roadside.site, t, 30.0))
            _, station, ramp = await gateway.step(t, rate=600)
            assert (station.t, station.count_veh, station.occupancy_pct) == (t, 90, pytest.approx(25))
            assert [lane.count_veh for lane in station.lanes] == [30, 30, 30]
            assert (ramp.ramp, ramp.arrived_veh, ramp.passed_veh) == ("r1", 30, 30)


async def test_pins_are_compared_but_not_changed_unless_that_is_asked_for(tmp_path):
    async with simulated(tmp_path, "natch") as roadside:
        polls, entry = overheard(roadside), {**roadside.entry, "setup": ["DC,0,50"]}
        async with driven(tmp_path, entry) as gateway:
            await gateway.step(0, rate=600)
        assert gateway.record.alarms == {"cabinet-misconfigured": "it has DC,0,39, not DC,0,50"}
        assert [poll.code for poll in stores(polls)] == ["MS"]
        roadside.carry(500, [])
        async with driven(tmp_path, entry, configures=True) as gateway:
            await gateway.step(0)
        assert (gateway.record.alarms, stores(polls)[-1].fields) == ({}, ("0", "50"))


async def test_a_meter_or_loop_that_the_cabinet_lacks_is_an_alarm_and_not_a_zero(tmp_path):
    async with simulated(tmp_path, "natch") as roadside:
        entry = {
            **roadside.entry,
            "ramps": [{"id": "r1", "meter": 2}],
            "stations": [{"id": "s1", "lanes": [0, 1, 9]}],
        }
        async with driven(tmp_path, entry) as gateway:
            await gateway.step(0, rate=600)
            roadside.carry(30, traffic(roadside.site, 30, 30.0))
            (station,) = await gateway.step(30, rate=600)
    assert (station.count_veh, [lane.count_veh for lane in station.lanes]) == (None, [30, 30, None])
    assert (
        gateway.record.alarms["cabinet-misconfigured"] == "meter 2 is not configured; detector 9 has no pin"
    )
    assert "cabinet-refuses" in gateway.record.alarms


async def test_a_probe_shows_the_cabinet_and_neither_stores_nor_consumes_events(tmp_path):
    async with simulated(tmp_path, "natch") as roadside:
        polls = overheard(roadside)
        roadside.carry(5, traffic(roadside.site, 5, 1.0))
        found, fault = (await probe(load_wiring(write_files(tmp_path, roadside.entry, bench={}))))["r1"]
        assert (fault, found["meter 0"], found["falls back after"]) == ("", "2 s of red, 900 veh/h", "180 s")
        assert {"DC,0,39", "MC,0,2,0,2,4,5,6,7,8,9", "MT,0,0,0,1439,20"} <= set(found["setup"].split())
        assert (stores(polls), len(roadside.cabinets[0].events_to_send(again=True))) == ([], 5)


@pytest.mark.parametrize(
    ("junk", "reason"),
    [
        (b"x" * 5000, "oversized"),
        (b"\xff\x00junk\n", "malformed"),
        (b"ms,ffff,0,1\n", "unexpected"),
        (EVENT, "flood"),
    ],
)
async def test_a_cabinet_that_sends_without_end_is_counted_and_cut_off(tmp_path, junk, reason):
    async def talk(_, writer):
        while True:
            writer.write(junk * 200)
            await writer.drain()
            await asyncio.sleep(0)

    async with scripted(talk) as entry, driven(tmp_path, entry) as gateway:
        assert await gateway.step(0, rate=600) == []
    assert {reason, "flood"} == set(gateway.record.drops.counts)
    assert "cabinet-unreachable" in gateway.record.alarms


async def test_a_cabinet_that_has_stopped_answering_is_sent_no_rate_that_it_could_apply_later(tmp_path):
    heard, ended = [], asyncio.Event()

    async def talk(reader, writer):
        try:
            while line := await reader.readline():
                heard.append(line[:2])
        finally:
            ended.set()

    async with scripted(talk, timeout="0.1 s") as entry, driven(tmp_path, entry) as gateway:
        await gateway.step(0, rate=600)
        await ended.wait()
    assert (set(heard) - {b"SA"}, gateway.record.counts["unsent"]) == (set(), 1)


@pytest.fixture
def bins(tmp_path):
    write_files(tmp_path)
    site = load_site(tmp_path / "c.toml")
    return lambda start=0.0: EventBins(
        [StationLoops(site, site.detectors[0], (0,))], start, False, Drops("c")
    )


def events(*seconds, first=1):
    return [VehicleEvent((first + index) % 2**16, 0, 0.3, second) for index, second in enumerate(seconds)]


def counts(closed):
    return [(each.message.t, each.message.count_veh) for each in closed]


def test_repeats_are_counted_once_and_ids_may_wrap_round(bins):
    counter, some = bins(), events(3, 3, 29, 30, first=0xFFFE)
    counter.add(some[:3] + some[:2] + some, 31, 31.0)
    assert counts(counter.close(31.0)) == [(30, 3)]
    counter.add(some, 60, 60.0)
    assert counts(counter.close(60.0)) == [(60, 1)]


def test_an_interval_that_began_before_the_connection_is_left_to_the_gateway_before(bins):
    counter = bins(start=40.0)
    counter.add(events(25, 35, 45, 65), 90, 90.0)
    assert counts(counter.close(90.0)) == [(90, 1)]


def test_an_interval_with_a_gap_in_its_ids_is_left_out(bins):
    counter = bins()
    counter.add(events(5, 6) + events(20, 40, first=9), 60, 60.0)
    assert counts(counter.close(60.0)) == [(60, 1)]


def test_when_daylight_saving_ends_one_interval_is_lost_and_none_is_doubled(bins):
    counter, two = bins(), 7200 - 45
    counter.add(events(two + 10), two + 30, 30.0)
    closed = counter.close(30.0)
    counter.add(events(two + 40, two + 50 - 3600, first=2), two + 60 - 3600, 60.0)
    counter.add(events(two + 70 - 3600, first=4), two + 90 - 3600, 90.0)
    assert counts(closed + counter.close(90.0)) == [(30, 1), (90, 1)]


PIECES = [
    *(line for pair in EXCHANGE for line in pair),
    EVENT,
    b"CS,1,2026-01-05T07:00:00Z\n",
    b"PS,1,70,1\n",
]
PIECES += [
    b",",
    b"\n",
    b"\r\n",
    b"9" * 300,
    b"-1",
    b"\xd9\xa3",
    b"DC,1,",
    b"MS,1,",
    b"CS,1,",
    b"ds,1,",
    b"SC,1,restart",
]
STREAMS = st.lists(
    st.sampled_from(PIECES) | st.binary(max_size=4) | st.sampled_from(PIECES).map(lambda x: x[:-1])
)


@settings(max_examples=400)
@given(STREAMS.map(b"".join), st.integers(1, 400))
def test_any_bytes_give_the_same_lines_however_they_are_cut_and_harm_neither_end(stream, size):
    reader, cabinet = LineReader(), SimulatedNatch(datetime(2026, 1, 5, tzinfo=UTC), [])
    cut = [
        line for start in range(0, len(stream), size) for line in reader.feed(stream[start : start + size])
    ]
    whole = list(LineReader().feed(stream))
    assert [getattr(line, "reason", line) for line in cut] == [
        getattr(line, "reason", line) for line in whole
    ]
    for line in (line for line in cut if isinstance(line, Line)):
        assert len(line.encode()) <= MAX_LINE + 1
        with contextlib.suppress(BadLineError):
            assert 0 <= parse_event(line).second_of_day < 86400
        with contextlib.suppress(BadLineError):
            reply = cabinet.answer(line)
            assert reply is None or list(LineReader().feed(reply.encode())) == [reply]
