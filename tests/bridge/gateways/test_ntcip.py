"""Both ends against net-snmp, which shares no code with pysnmp."""

import asyncio
import os
import random
import shutil
import socket

import pytest

from benchmarks.speed.gateway_cabinets import traffic
from bridge.gateways.probe import probe
from bridge.gateways.wiring import load_wiring
from tests.bridge.gateways.rig import LOGIN, SECRETS, driven, reports, simulated, through, write_files
from tests.processes import spawn  # noqa: F401

RAMP = "1.3.6.1.4.1.1206.4.2.2"
ACTION, RATE = f"{RAMP}.3.1.7.1.10.1", f"{RAMP}.3.1.7.1.12.1"
SOURCE, STATE, IMPLEMENTED, ACTIVE = (f"{RAMP}.3.1.8.1.{column}.1" for column in (2, 3, 5, 13))
AUTH, PRIVACY = SECRETS.auth_password.decode(), SECRETS.privacy_password.decode()
V3 = ["-v3", "-u", "rampctl", "-l", "authPriv", "-a", "SHA-256", "-A", AUTH, "-x", "AES", "-X", PRIVACY]
SNMPD = shutil.which("snmpd", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
versions = pytest.mark.parametrize("version", ["1", "2c", "3"])


def login(version, community=SECRETS.write_community):
    return V3 if version == "3" else [f"-v{version}", "-c", community]


@pytest.fixture
def private(tmp_path):
    """Keeps net-snmp out of the system's configuration and state."""
    if not SNMPD or not shutil.which("snmpget"):
        pytest.skip("install net-snmp (snmp and snmpd)")
    (tmp_path / "snmp" / "cert_indexes").mkdir(parents=True)
    return {"MIBS": "", "SNMPCONFPATH": str(tmp_path / "snmp"), "SNMP_PERSISTENT_DIR": str(tmp_path / "snmp")}


@pytest.fixture
def tool(private):
    async def run(name, *words, status=0):
        process = await asyncio.create_subprocess_exec(
            *(name, "-Onq", "-r0", "-t60", *map(str, words)),
            env=os.environ | private,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
        )
        text = (await process.communicate())[0].decode()
        assert process.returncode == status, text
        return (
            text
            if status
            else dict(line.lstrip(".").split(" ", 1) for line in text.splitlines()[::-1] if " " in line)
        )

    return run


@versions
async def test_net_snmp_gets_sets_and_walks_the_simulated_cabinet(tmp_path, tool, version):
    async with simulated(tmp_path, "ntcip") as roadside:
        to = [*login(version), roadside.entry["address"]]
        roadside.carry(30, traffic(roadside.site, 30, 30.0))
        assert await tool("snmpget", *to, SOURCE, ACTIVE) == {SOURCE: "5", ACTIVE: "900"}
        await tool("snmpset", *to, ACTION, "i", 3, RATE, "i", 640)
        walked = await tool("snmpwalk", *to, RAMP)
        expected = {
            SOURCE: "2",
            STATE: "3",
            IMPLEMENTED: "640",
            f"{RAMP}.2.5.0": "3600",
            f"{RAMP}.2.6.0": "250",
        }
        assert expected.items() <= walked.items()
        if version != "1":
            assert await tool("snmpbulkwalk", *to, RAMP) == walked
        for wrong in ([ACTION, "i", 9], [ACTIVE, "i", 500], [ACTION, "s", "dark"]):
            assert "Error in packet" in await tool("snmpset", *to, RATE, "i", 300, *wrong, status=2)
        assert roadside.rates()[0].rate_veh_h == pytest.approx(640)


@pytest.mark.parametrize("version", ["1", "2c"])
async def test_the_read_only_community_reads_but_cannot_write(tmp_path, tool, version):
    async with simulated(tmp_path, "ntcip") as roadside:
        to = [*login(version, SECRETS.read_community), roadside.entry["address"]]
        assert "Error in packet" in await tool("snmpset", *to, ACTION, "i", 3, RATE, "i", 640, status=2)
        assert await tool("snmpget", *to, ACTIVE) == {ACTIVE: "900"}
        entry = {**roadside.entry, "snmp": version, "write_community_file": "read"}
        async with driven(tmp_path, entry) as gateway:
            assert reports(await gateway.step(0, 600.0)) == []
        assert list(gateway.record.alarms) == ["cabinet-refuses"]


async def test_the_v3_user_cannot_write_without_its_passwords(tmp_path, tool):
    async with simulated(tmp_path, "ntcip") as roadside:
        to = ["-v3", "-u", "rampctl", "-l", "noAuthNoPriv", roadside.entry["address"]]
        await tool("snmpset", *to, ACTION, "i", 1, status=1)
        assert roadside.rates()[0].rate_veh_h == pytest.approx(900)


@pytest.fixture
def snmpd(private, spawn, tmp_path):  # noqa: F811
    """Starts net-snmp's agent on loopback with these integers, each time with a new engine id."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"

    def start(values):
        (tmp_path / "agent.conf").write_text(
            f"rocommunity {SECRETS.read_community} 127.0.0.1\n"
            f"rwcommunity {SECRETS.write_community} 127.0.0.1\n"
            f"createUser rampctl SHA-256 {AUTH} AES {PRIVACY}\nrwuser rampctl priv\n"
            + "".join(f"override -rw .{oid} integer {value}\n" for oid, value in values.items())
        )
        modules = "override,vacm_conf,usmConf"
        words = ("-f", "-Le", "-r", "-C", "-c", tmp_path / "agent.conf", "-I", modules, f"udp:{address}")
        start.process = spawn(*words, program=[SNMPD], env=private)
        start.process.wait_for("NET-SNMP version")
        ramps = [{"id": "r1", "meter": 1}]
        return {
            "id": "one",
            "protocol": "ntcip",
            "address": address,
            "timeout": "60 s",
            "ramps": ramps,
            **LOGIN,
        }

    return start


METER = {ACTION: 6, RATE: 0, SOURCE: 5, STATE: 3, IMPLEMENTED: 900, ACTIVE: 900}


@versions
async def test_the_gateway_drives_snmpd_and_reports_a_rate_when_it_is_implemented(
    tmp_path, snmpd, tool, version
):
    averages = {f"{RAMP}.2.5.0": 1200, f"{RAMP}.2.6.0": 123, f"{RAMP}.2.7.0": 88}
    entry = {**snmpd(METER | averages), "snmp": version, "stations": [{"id": "s1"}]}
    to = ["-v2c", "-c", SECRETS.write_community, entry["address"]]
    async with driven(tmp_path, entry) as gateway:
        (reading,) = await gateway.step(0, 640.0)
        assert (reading.count_veh, reading.occupancy_pct, reading.speed_km_h) == pytest.approx((30, 12.3, 88))
        assert await tool("snmpget", *to, ACTION, RATE) == {ACTION: "3", RATE: "640"}
        await tool("snmpset", *to, SOURCE, "i", 2, IMPLEMENTED, "i", 640, ACTIVE, "i", 700)
        (report,) = await gateway.step(7)
        assert (report.event, report.t, report.command_t, report.rate_veh_h) == ("applied", 7, 0, 700)
        await gateway.step(8, None)
        assert await tool("snmpget", *to, ACTION) == {ACTION: "1"}
    assert gateway.record.alarms == {}


async def test_over_v3_a_replaced_device_is_found_again_and_a_wrong_password_is_named(tmp_path, snmpd):
    entry = {**snmpd(METER), "snmp": "3"}
    async with driven(tmp_path, entry) as gateway:
        await gateway.step(0, 600.0)
        snmpd.process.end()
        await gateway.step(30, 600.0)
        assert list(gateway.record.alarms) == ["cabinet-unreachable"]
        snmpd(METER)
        await gateway.step(60, 600.0)
        assert (gateway.record.alarms, gateway.record.counts["writes"]) == ({}, 2)
    finding = (await probe(load_wiring(write_files(tmp_path, {**entry, "auth_file": "privacy"}))))["one"]
    assert "check the user, passwords" in finding.fault


async def test_object_ids_and_scales_can_be_overridden_and_a_probe_names_what_is_missing(
    tmp_path, snmpd, tool
):
    own = "1.3.6.1.4.1.1206.3.99.7"
    values = {ACTION: 6, f"{own}.1": 0, SOURCE: 2, STATE: 3, IMPLEMENTED: 64}
    entry = {**snmpd(values), "snmp": "1"}
    found, fault = (await probe(load_wiring(write_files(tmp_path, entry))))["one"]
    assert fault == f"it has no integer active_rate ({ACTIVE}), command_rate ({RATE})"
    assert found[f"{SOURCE} implemented_source 1"] == "2 (communications)"
    assert found[f"{IMPLEMENTED} implemented_rate 1"] == "64, taken as 64 veh/h"
    entry["objects"] = {
        "command_rate": {"oid": f"{own}.{{n}}", "scale": 10},
        "implemented_rate": {"scale": 10},
        "active_rate": {"oid": IMPLEMENTED, "scale": 10},
    }
    assert (await probe(load_wiring(write_files(tmp_path, entry))))["one"].fault == ""
    to = ["-v1", "-c", SECRETS.read_community, entry["address"]]
    assert await tool("snmpget", *to, ACTION, f"{own}.1") == {ACTION: "6", f"{own}.1": "0"}
    async with driven(tmp_path, entry) as gateway:
        assert reports(await gateway.step(0, 640.0)) == [("applied", 640, 0)]
    assert await tool("snmpget", *to, f"{own}.1") == {f"{own}.1": "64"}


async def test_a_zones_sample_is_published_once_and_a_failed_station_not_at_all(tmp_path):
    async with simulated(tmp_path, "ntcip") as roadside, driven(tmp_path, roadside.entry) as gateway:
        await gateway.step(0, 600.0)
        roadside.carry(30, traffic(roadside.site, 30, 30.0))
        _, station, ramp = await gateway.step(30, 600.0)
        assert (station.count_veh, ramp.arrived_veh, ramp.passed_veh) == (pytest.approx(90), 30, 30)
        roadside.carry(60, [])
        assert [each.kind for each in await gateway.step(60, 600.0)] == ["meter"]


@pytest.mark.parametrize(
    ("junk", "reasons", "served"),
    [
        ([b"\x30\x84junk", b"x" * 9000], {"malformed", "oversized"}, True),
        ([b"junk"] * 50, {"malformed", "flood"}, False),
    ],
)
async def test_bad_datagrams_are_dropped_and_counted(tmp_path, junk, reasons, served):
    async with (
        simulated(tmp_path, "ntcip") as roadside,
        through(roadside.entry["address"], lambda answer: [*junk, answer]) as address,
        driven(tmp_path, {**roadside.entry, "address": address}) as gateway,
    ):
        assert reports(await gateway.step(0, 600.0)) == [("applied", 600, 0)] * served
    assert set(gateway.record.drops.counts) == reasons


@pytest.mark.parametrize("version", ["1", "3"])
async def test_damaged_answers_never_stop_the_session(tmp_path, version):
    dice, damaging = random.Random(1), True

    def damage(answer):
        damaged = bytearray(answer)
        damaged[dice.randrange(len(answer))] = dice.randrange(256)
        return [bytes(damaged), answer] if damaging and dice.random() < 0.5 else [answer]

    async with (
        simulated(tmp_path, "ntcip") as roadside,
        through(roadside.entry["address"], damage) as address,
        driven(
            tmp_path, {**roadside.entry, "address": address, "snmp": version, "timeout": "0.2 s"}
        ) as gateway,
    ):
        for t in range(0, 600, 30):
            await gateway.step(t, 600.0)
        damaging = False
        async with asyncio.timeout(60):
            while ("applied", 450) not in [each[:2] for each in reports(await gateway.step(t, 450.0))]:
                t += 30
    assert gateway.record.drops.counts["malformed"] > 0
