# ruff: noqa: F811
import http.client
import re
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from bridge.protocol.messages import Reading
from bridge.protocol.status import Alarm, StationStatus
from tests.processes import mosquitto, spawn, tap  # noqa: F401
from tests.rampctl.live.made_up import corridor, shadow, status

expect.set_options(timeout=60_000)

# The red and blue of a canvas at shares of its width and height.
PIXEL = """([id, x, y]) => {
  const canvas = document.getElementById(id);
  const [red, , blue] = canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data;
  return [red, blue];
}"""


@pytest.fixture
def dashboard(spawn, mosquitto):
    process = spawn("dashboard", "--broker", mosquitto.url, "--port", 0, "--allow-host", "Wall.example")
    process.wait_for("connected to")
    process.url = process.out.split()[1]
    return process


@pytest.fixture
def page(dashboard):
    """The dashboard in Chromium. A script error, a policy breach or a foreign request fails the test."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("install Chromium")
    faults = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda asked: asked.url.startswith(dashboard.url) or faults.append(asked.url))
        page.goto(dashboard.url)
        yield page
    assert faults == []


def test_a_running_site_is_shown_and_every_loss_of_data_is_said(page, dashboard, mosquitto, spawn):
    banner, freshness = page.locator("#banner"), page.locator("#freshness")
    expect(page.locator("#empty")).to_contain_text("No site has spoken yet")
    site = ["three-loops", "--broker", mosquitto.url]
    controller = spawn("controller", *site)
    spawn("plant", *site, "--speed", 30, "--set", "plant.delay=25 s", "--set", "plant.duration=5 h")

    expect(page.locator("#mode")).to_have_text("backstepping")
    expect(page.locator("#delay p")).to_have_text("measured")
    expect(page.locator("#delay b")).to_have_text(re.compile(r"^(2[4-9]|3[0-5])\.\d$"))
    expect(page.locator("#applied p")).to_have_text("as the meter reports")
    expect(page.locator("#in-flight-count")).to_have_text(re.compile(r"^[1-9]\d* on their way"))
    expect(page.locator("#detectors td:first-child")).to_have_text(["upstream", "middle", "outlet"])
    expect(freshness).to_have_text("LIVE")

    mosquitto.process.end()
    expect(banner).to_contain_text("no connection to the broker")
    expect(freshness).to_have_text("STALE")
    stopped_at = page.locator("#clock").inner_text()
    mosquitto.start()
    expect(page.locator("#clock")).not_to_have_text(stopped_at)
    expect(banner).to_be_hidden()
    expect(freshness).to_have_text("LIVE")

    controller.end()
    expect(banner).to_contain_text("nothing from the controller of three-loops")
    expect(page.locator("#tally")).to_contain_text("1 stale")

    dashboard.stop()
    expect(banner).to_contain_text("server has not answered")


def test_a_thousand_sites_with_the_one_in_alarm_first_and_its_text_left_as_text(page, mosquitto, tap):
    publisher, markup = tap(mosquitto.address), "<img src=x onerror=alert(1)>"
    publisher.client.unsubscribe("rampctl/v1/#")
    slow_upstream = [20.0] * 50 + [80.0] * 50
    stations = [StationStatus(id=markup, position_m=500.0, healthy=False)]
    for t in range(0, 1200, 60):
        troubled = {"reason": markup, "alarms": [Alarm(name=markup, detail=markup)], "stations": stations}
        publisher.publish("ramp-700", status(t, period_s=60.0, speed_km_h=slow_upstream, **troubled))
    publisher.publish("ramp-700", Reading(t=1140, detector=markup, interval_s=30, count_veh=10))
    quiet = {"mode": "dark", "rate_veh_h": None, "speed_km_h": [], "density_veh_km": []}
    for number in range(1000):
        if number != 700:
            publisher.publish(f"ramp-{number}", status(0, period_s=60.0, **quiet))

    expect(page.locator("#tally")).to_have_text("1,000 sites · 1 in alarm · 0 stale")
    page.locator("#sites a").first.click()
    expect(page.locator("#name")).to_have_text("ramp-700")
    expect(page.locator("#reason")).to_contain_text(markup)
    expect(page.locator("#alarms b")).to_have_text(markup)
    expect(page.locator("#detectors td")).to_have_text([f"{markup} (left out)", "1,200", "–", "–", "0 s"])
    expect(page.locator("#queue b")).to_have_text("–")
    assert page.locator("img[src=x]").count() == 0
    upstream, downstream = (page.evaluate(PIXEL, ["space-time", 0.5, y]) for y in (0.75, 0.2))
    assert upstream[0] > upstream[1] + 50
    assert downstream[1] > downstream[0] + 50

    page.fill("#filter", "ramp-999")
    page.locator("#sites a:not([hidden])").click()
    expect(page.locator("#name")).to_have_text("ramp-999")
    expect(page.locator("#commanded b")).to_have_text("dark")


def test_a_corridor_and_its_shadow_show_every_ramp_and_why_even_on_a_phone(page, mosquitto, tap):
    publisher, silent = tap(mosquitto.address), [Alarm(name="meter-silent", subject="south")]
    page.set_viewport_size({"width": 375, "height": 800})
    publisher.publish("i5", corridor(0, period_s=600.0, alarms=silent))
    publisher.publish("i5", shadow(corridor(0, period_s=600.0)))
    expect(page.locator("#sites b")).to_have_text(["i5", "i5:shadow"])
    page.locator("#sites a").first.click()
    overruled = "by an operator (the law: 450 veh/h, the merge is full)"
    expect(page.locator("#ramp-rows td:last-child")).to_have_text(["<b>sharing</b>", overruled])
    expect(page.locator("#ramp-rows .failed a")).to_have_text(["south"])
    expect(page.locator("#lit b")).to_have_text("1")
    expect(page.locator("#commanded")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    page.locator("#sites a").last.click()
    expect(page.locator("#alarms")).to_contain_text("not sent to any meter")
    page.get_by_role("link", name="north").click()
    expect(page.locator("#name")).to_have_text("i5.north:shadow")
    expect(page.locator("#commanded b")).to_have_text("600")
    expect(page.locator("#commanded p")).to_have_text("decided, but not sent")


def test_the_server_is_read_only_on_loopback_and_answers_only_to_its_own_names(dashboard, mosquitto, spawn):
    address = urlsplit(dashboard.url)

    def ask(path="/", method="GET", host=address.netloc):
        connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
        connection.request(method, path, headers={"Host": host})
        response = connection.getresponse()
        connection.close()
        return response

    assert address.hostname == "127.0.0.1"
    assert "default-src 'none'" in ask().headers["Content-Security-Policy"]
    assert {ask(host=host).status for host in ("localhost:9", "[::1]", "wall.example")} == {200}
    assert {ask("/api/sites", host=host).status for host in ("other.example", "localhost.example", "[")} == {
        403
    }
    assert {ask("/api/sites", method).status for method in ("POST", "PUT", "DELETE")} == {405}
    assert {ask(path).status for path in ("/..%2Fserver.py", "/api/sites/unheard")} == {404}
    second = spawn("dashboard", "--broker", mosquitto.url, "--port", address.port).finish(status=1)
    assert "choose another --port" in second.err
