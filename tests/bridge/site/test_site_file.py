import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.errors import InputError
from bridge.site import load_site, site_from_table
from bridge.units import DENSITY, DURATION, FLOW, LENGTH, SPEED
from controller.laws.registry import with_law_settings
from rampctl.sites import example_names, open_site

SMALL = """# Café Street on-ramp
id = "cafe"
[road]
length = "0.5 mi"
lanes = 2
free_speed = "65 mph"
jam_density = "380 veh/mi"
[target]
density = "170 veh/km"
"""


@pytest.mark.parametrize(
    ("dimension", "text", "si"),
    [
        (SPEED, "65 mph", 29.0576),
        (SPEED, "90 KM/H", 25),
        (SPEED, "10 ft / s", 3.048),
        (DENSITY, "190 veh/mi", 0.118060526),
        (DURATION, "2min", 120),
        (DURATION, " 1.5e3\u00a0ms ", 1.5),
        (FLOW, "1_800 veh/h", 0.5),
        (LENGTH, "1000 ft", 304.8),
    ],
)
def test_quantities_are_converted_to_si(dimension, text, si):
    assert dimension.parse(text) == pytest.approx(si)


@given(st.floats(0, 1e9))
def test_a_quantity_is_written_so_that_it_reads_back_exactly(value):
    assert FLOW.parse(FLOW.exact(value)) == value


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("road.length=1000", r"road\.length: 1000 has no unit.*500 m"),
        ("road.lenght=1 km", r"road\.lenght: unknown key; did you mean 'length'"),
        ("control.alinea.gian=1 veh/h", "did you mean 'gain'"),
        ("road.length=3 s", "'s' is not a unit of length"),
        ("road.length=-5 m", "out of range"),
        ("road.length=nan m", "not a quantity"),
        ("road.length=1e999 m", "too large"),
        ("ramp.max_rate=1,700 veh/h", "comma"),
        ("road.gamma=nan", r"road\.gamma"),
        ("road.lanes=true", r"road\.lanes"),
        ("road.free_speed=none", r"road\.free_speed: missing"),
        ("ramp.min_rate=2000 veh/h", "min_rate is above max_rate"),
        ("ramp.nominal_rate=100 veh/h", "nominal_rate .* must lie between"),
        ("target.density=150 veh/km", "standstill"),
        ("control.law=magic", "'backstepping', 'finite-time'"),
        ("control.command_lifetime=10 s", "would expire"),
        ("control.auto.stop_load=0.9", "stop_load must be below start_load"),
        ("id=a/b", "cannot be a name"),
        ("id=#", "cannot be a name"),
        ("detectors.middle.id=outlet", "2 have the id 'outlet'"),
        ("detectors.nowhere.interval=5 s", "no entry 'nowhere'"),
        ("road.length.x=1", "single value"),
        ("road.length", "write key=value"),
        ("version=2", "newer than this rampctl"),
    ],
)
def test_a_bad_value_is_refused_with_the_key_and_the_mend(setting, words):
    with pytest.raises(InputError, match=words):
        open_site("three-loops", [setting])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "site.toml"
    path.write_bytes(SMALL.replace("[road]", "[Road]").replace("\n", line_end).encode(encoding))
    site = load_site(path)
    assert (site.id, site.road.length, site.road.lanes) == ("cafe", 804.672, 2)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "id: missing"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"length = 1 km", "not valid TOML.*line 1"),
        (b"#" * 300_000, "larger than the limit"),
        (b"a = " + b"[" * 50_000, "nested"),
        (b"a." * 50_000 + b"a = 1", "nested"),
        (b'id = "a"\nID = "b"', "given twice"),
    ],
    ids=["empty", "picture", "no quotes", "huge", "deep array", "deep key", "key twice"],
)
def test_a_wrong_file_is_refused_by_name(tmp_path, content, words):
    path = tmp_path / "wrong.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"wrong\.toml: .*{words}"):
        load_site(path)


@pytest.mark.parametrize("name", example_names())
def test_every_example_survives_being_stored(name):
    site = open_site(name)
    assert with_law_settings(site_from_table(site.to_table())) == site


def test_settings_reach_tables_lists_and_quoted_values():
    settings = ['control.delay="100 s"', "detectors.middle.interval=1 min", "control.law=Finite_Time"]
    site = open_site("three-loops", settings)
    assert (site.control.delay, site.detectors[1].interval, site.control.law) == (100, 60, "finite-time")


def test_neither_side_can_see_the_others_table():
    site = open_site("textbook")
    assert not hasattr(site.for_controller(), "plant")
    assert not hasattr(site.for_plant(), "control")


def test_an_unknown_name_lists_the_examples():
    with pytest.raises(InputError, match="textbook, three-loops"):
        open_site("txtbook")
