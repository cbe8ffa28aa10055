import gzip

import pytest

from bridge.data.iris import MAX_BYTES, SensorSample, parse_traffic_sample
from bridge.errors import InputError

FEED = b"""<?xml version='1.0' encoding='UTF-8'?>
<!DOCTYPE traffic_sample [
<!ELEMENT sample EMPTY>
<!ATTLIST sample flow CDATA 'UNKNOWN'>
]>
<traffic_sample time_stamp='Tue Jan 21 08:00:29 CST 2020' period='30'>
  <sample sensor='1' flow='1800' speed='50' occ='10.5'/>
  <sample sensor='2' speed='-1' occ='nan'/>
</traffic_sample>"""


@pytest.mark.parametrize("content", [FEED, gzip.compress(FEED)], ids=["plain", "gzipped"])
def test_a_period_is_read_in_si_with_its_end_on_the_clock(content):
    sample = parse_traffic_sample(content, "feed")
    # 2020-01-21 14:00:00 UTC
    assert (sample.end, sample.stamp, sample.period) == (1579615200, 1579615229, 30)
    first = sample.sensors["1"]
    assert (first.flow, first.speed, first.occupancy) == pytest.approx((0.5, 22.352, 0.105))
    assert sample.sensors["2"] == SensorSample(None, None, None)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FEED[:-30], "line"),
        (b"<html/>", "begins with <html>"),
        (FEED.replace(b"<!ELEMENT sample EMPTY>", b"<!ENTITY a 'b'>"), "entities"),
        (FEED.replace(b"CST", b"XYZ"), "time_stamp"),
        (FEED.replace(b"'30'", b"'0'"), "period"),
        (FEED.replace(b"'2'", b"'1'"), "twice"),
        (gzip.compress(b" " * (MAX_BYTES + 1)), "larger than"),
        (gzip.compress(FEED)[:-20], "ended before"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_feed_is_refused_with_the_cause(content, cause):
    with pytest.raises(InputError, match=f"^feed: .*{cause}"):
        parse_traffic_sample(content, "feed")
