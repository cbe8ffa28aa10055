import asyncio
import contextlib
import gzip
import time

import pytest
from aiohttp import web

from benchmarks.speed.gateway_cabinets import corridor
from bridge.gateways.feed import Feed
from bridge.gateways.wiring import load_wiring
from tests.bridge.gateways.rig import running, write_files

NOON = 1_767_614_400.0


def sample(t, flow=1200):
    stamp = time.strftime("%a %b %d %H:%M:%S UTC %Y", time.gmtime(t))
    return (
        f"<traffic_sample time_stamp='{stamp}' period='30'>"
        f"<sample sensor='1' flow='{flow}' speed='30' occ='10'/>"
        "<sample sensor='2' flow='600' speed='60' occ='4'/><sample sensor='3' flow='0' occ='1'/>"
        "<sample sensor='Q' flow='360' occ='30'/></traffic_sample>"
    ).encode()


class Polled:
    def __init__(self, folder, source, **keys):
        path = write_files(folder, feed={"source": source, "poll": "0.05 s", **keys})
        text = corridor("c", 1, 30).replace('id = "s1"', 'id = "s1"\nloops = ["1", "2", "3"]')
        (folder / "c.toml").write_text(
            text.replace('id = "r1"', 'id = "r1"\nqueue_loops = ["Q"]\npassage_loops = ["P"]')
        )
        wiring, self.now, self.published = load_wiring(path), NOON + 26, []
        self.feed = Feed(wiring.file.feed, wiring.fed, lambda: self.now)
        self.record = self.feed.record

    def run(self):
        return running(self.feed.run(lambda _, message: self.published.append(message)))

    async def poll(self):
        """Until a poll that began after this call has ended."""
        wanted = self._polls() + 2
        while self._polls() < wanted:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def _polls(self):
        return self.record.counts["polls"] + self.record.counts["missed"]


@contextlib.asynccontextmanager
async def served(handler):
    app = web.Application()
    app.router.add_get("/det_sample.xml.gz", handler)
    runner = web.AppRunner(app, shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}/det_sample.xml.gz"
    finally:
        await runner.cleanup()


async def test_each_period_is_published_once_and_a_feed_that_stops_raises_an_alarm(tmp_path):
    content = sample(NOON)

    async def answer(_):
        return web.Response(body=gzip.compress(content, mtime=0))

    async with served(answer) as url, (polled := Polled(tmp_path, url)).run():
        await polled.poll()
        station, ramp = polled.published
        assert (station.t, station.count_veh, station.occupancy_pct) == (NOON, 15, pytest.approx(5))
        # The space mean of 10 vehicles at 30 mph and 5 at 60 mph is 36 mph.
        assert station.speed_km_h == pytest.approx(36 * 1.609344)
        assert (ramp.arrived_veh, ramp.passed_veh, ramp.queue_occupancy_pct) == (3, None, pytest.approx(30))
        for content in (sample(NOON + 10, flow=0), sample(NOON - 30)):  # noqa: B007
            await polled.poll()
        assert (len(polled.published), polled.record.alarms) == (2, {})
        polled.now = NOON + 121
        await polled.poll()
        assert list(polled.record.alarms) == ["feed-stale"]
        content = sample(NOON + 120)
        await polled.poll()
        assert ([each.t for each in polled.published[2:]], polled.record.alarms) == ([NOON + 120] * 2, {})


@pytest.mark.parametrize("restamp", [False, True])
async def test_a_saved_file_is_stale_unless_it_is_restamped(tmp_path, restamp):
    (tmp_path / "saved.xml").write_bytes(sample(NOON - 86400))
    async with (polled := Polled(tmp_path, "saved.xml", restamp=restamp)).run():
        await polled.poll()
    assert [each.t for each in polled.published] == [NOON, NOON] * restamp
    assert ("restamp" in polled.record.alarms.get("feed-stale", "")) != restamp


@pytest.mark.parametrize(
    ("chunk", "pause", "reason"),
    [(b" " * 2**18, 0, "oversized"), (b" ", 0.01, "timeout"), (sample(NOON)[:-9], None, "malformed")],
    ids=["endless", "dripping", "cut short"],
)
async def test_a_bad_answer_is_dropped_and_counted(tmp_path, chunk, pause, reason):
    async def answer(request):
        response = web.StreamResponse()
        await response.prepare(request)
        with contextlib.suppress(ConnectionError):
            await response.write(chunk)
            while pause is not None:
                await asyncio.sleep(pause)
                await response.write(chunk)
        return response

    timeout = "0.2 s" if reason == "timeout" else "60 s"
    async with served(answer) as url, (polled := Polled(tmp_path, url, timeout=timeout)).run():
        await polled.poll()
    assert (polled.published, list(polled.record.drops.counts)) == ([], [reason])
