"""MnDOT's real feed, from a web server to a shadow controller."""

import asyncio
import json
import re
import time
from xml.etree import ElementTree

import pytest
import tomlkit
from aiohttp import web

from tests.bridge.gateways.rig import simulated
from tests.bridge.gateways.test_feed import served
from tests.bridge.gateways.test_natch import overheard, stores
from tests.processes import wait_until


def station_totals(folder):
    """Vehicles in 30 s at each station whose through lanes all have a flow, counted without rampctl."""
    flows = dict(re.findall(r"sensor='(\w+)' flow='(\d+)'", (folder / "det_sample.xml").read_text()))
    corridor = ElementTree.parse(folder / "stat_config.xml").find("corridor[@route='T.H.100'][@dir='NB']")
    totals = {}
    for node in corridor.iter("r_node"):
        loops = [each for each in node.iter("detector") if each.get("abandoned") != "t"]
        names = [each.get("name") for each in loops if each.get("category") == ""]
        if node.get("station_id") and names:
            complete = all(name in flows for name in names)
            totals[node.get("station_id")] = (
                sum(int(flows[name]) for name in names) / 120 if complete else None
            )
    return totals


async def test_the_real_sample_reaches_a_shadow_controller_and_no_cabinet_is_written_to(
    data_dir, mosquitto, heard, field, spawn, cli, tmp_path
):
    folder = data_dir / "mndot"
    cli("init", "--from", folder / "stat_config.xml", "--corridor", "T.H.100 NB", "--out", "th100.toml")
    field("--shadow", sites=["th100.toml"], period="2 s")
    heard.next("shadow")

    async def answer(_):
        return web.FileResponse(folder / "det_sample.xml")

    async with served(answer) as url, simulated(tmp_path, "natch") as roadside:
        polls = overheard(roadside)
        cabinet = {key: roadside.entry[key] for key in ("id", "protocol", "address", "timeout")}
        cabinets = [{**cabinet, "ramps": [{"id": "M100N22", "meter": 0}]}]
        table = {"version": 1, "sites": ["th100.toml"], "feed": {"source": url, "restamp": True}}
        (tmp_path / "feed.toml").write_text(tomlkit.dumps({**table, "cabinets": cabinets}))
        probed = await asyncio.to_thread(cli, "gateway", "feed.toml", "--probe", "--only", "feed", "--json")
        # Even a gateway that may write has nothing to write.
        gateway = spawn("gateway", "feed.toml", "--write", "--broker", mosquitto.url)
        await asyncio.to_thread(wait_until, lambda: heard.messages("reading") and polls)
        since = time.time()
        shadow = await asyncio.to_thread(heard.next, "shadow", lambda each: each.t > since + 4)
        await asyncio.to_thread(gateway.stop)

    expected = station_totals(folder)
    assert "6,629 detectors" in json.loads(probed.stdout)["devices"]["feed"]["found"]["sample"]
    published = {each.detector: each.count_veh for each in heard.messages("reading")}
    complete = {name: total for name, total in expected.items() if total is not None}
    assert {name: total for name, total in published.items() if total is not None} == complete
    believed = {each.id: each.flow_veh_h for each in shadow.stations if each.id in complete}
    assert believed == pytest.approx({name: 120 * total for name, total in complete.items()})
    assert (len(complete), len(shadow.stations), len(shadow.ramps)) == (26, 28, 19)
    assert (heard.messages("command"), stores(polls)) == ([], [])
