"""Pictures cover the whole road, in the units of the user's file, and fit a phone."""

import shutil

import numpy as np
import pytest
from matplotlib import pyplot

import rampctl
from bridge.site import site_from_table
from rampctl.report.units import Units


def long_corridor():
    """Eight miles with falling mileposts, twelve ramps with long names, and a lane drop."""
    ids = [f"Martin-Luther-King-{index}" for index in range(12)]
    return site_from_table(
        {
            "id": "long",
            "road": {
                "mileposts": ["20 mi", "12 mi"],
                "lanes": 4,
                "free_speed": "65 mph",
                "sections": [{"position": "13 mi", "lanes": 3}],
            },
            "ramps": [
                {"id": name, "position": f"{19.5 - 0.5 * index} mi", "storage": 40}
                for index, name in enumerate(ids)
            ],
            "detectors": [{"id": f"s{index}", "position": f"{19.7 - index} mi"} for index in range(8)],
            "control": {"law": "alinea"},
            "plant": {
                "duration": "20 min",
                "demand": "4000 veh/h",
                "ramps": {name: {"demand": "330 veh/h"} for name in ids},
            },
        }
    )


def test_the_picture_of_a_single_site_goes_on_past_its_merge(tmp_path):
    run = rampctl.simulate(rampctl.open_site("rush-hour", {"plant.duration": "1 min"}))
    figure = run.plot()
    assert figure.axes[0].get_ylim() == (0, 1500 + 450)
    assert [image.get_extent()[2:] for image in figure.axes[0].images] == [[0, 1500], [1500, 1950]]
    pyplot.close(figure)
    with np.load(rampctl.write_run(run, tmp_path).with_name("fields.npz")) as fields:
        assert fields["x_m"].max() < 1500 < fields["beyond_x_m"].min()
        assert fields["beyond_speed_km_h"].shape == (7, len(fields["beyond_x_m"]))


def test_traffic_flows_upwards_past_falling_mileposts_in_miles_an_hour():
    figure = rampctl.simulate(long_corridor()).plot()
    road = figure.axes[0]
    assert road.get_ylim() == pytest.approx((20, 12))
    assert road.images[0].get_array().max() == pytest.approx(65)
    pyplot.close(figure)


def test_only_quantities_are_converted():
    text = "id = loop m, at = 304.8 m, 16093.44 m, 96.56064 km/h, 5 min, 3 m/s, 900 veh/h"
    expected = "id = loop m, at = 1000 ft, 10 mi, 60 mph, 5 min, 3 m/s, 900 veh/h"
    assert Units(long_corridor().road).converted(text) == expected


def test_reports_fit_a_phone_with_text_that_can_be_read(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    site = long_corridor()
    pages = [
        rampctl.write_run(rampctl.simulate(site), tmp_path / "run"),
        rampctl.write_comparison(
            rampctl.compare(site, ["off", "fixed"], budget=0, jobs=1), tmp_path / "compared"
        ),
    ]
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 375, "height": 700}
        )
        for path in pages:
            page.goto(path.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") == 375
            scales = page.evaluate("[...document.querySelectorAll('svg')].map(svg => svg.getScreenCTM().a)")
            assert len(scales) >= 4
            assert all(0.9 < scale < 1 for scale in scales)
