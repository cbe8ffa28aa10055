import csv
import json

import pytest

from bridge.data.recording import Recording, RecordingWriter, Session
from bridge.errors import InputError
from bridge.protocol.messages import Override, Profile, Tick
from rampctl.data.export import export

READINGS = (
    "time_s,station,position_m,lane,count,occupancy_pct,speed_mph\n"
    "30,=1+1,-20,1,6,10.5,33\n30,=1+1,-20,2,0,0,\n60,=1+1,-20,1,5,9,41\n30,Süd,700,,11,8,\n60,Süd,700,,12,,\n"
)
PROFILES = (
    "time_s,position_m,density_veh_km,speed_km_h\n0,105,10.125,60\n0,115,20,0\n5,105,30,7\n5,115,40,8\n"
)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture
def run(tmp_path):
    with RecordingWriter(tmp_path / "run.mcap", "controller") as writer:
        writer.begin_session(Session(site="a", table={"road": {"length": "100 m"}}, sender="me"))
        writer.write("a", Profile(t=0.0, density_veh_km=[10.0, 20.0], speed_km_h=[50.0, 40.0]))
        writer.write("a", Override(t=-1.0, action="off", note='=HYPERLINK("x")'), logged=7.0)
        writer.write("b", Tick(t=0.1 + 0.2))
    return Recording(tmp_path / "run.mcap")


@pytest.mark.parametrize("table", [READINGS, PROFILES], ids=["readings", "profiles"])
def test_an_exported_table_imports_to_the_same_messages(load, tmp_path, table):
    first = load(table)
    export(Recording(first.path), tmp_path / "again.csv")
    second = load(tmp_path / "again.csv")
    assert (second.messages, second.layout) == (first.messages, first.layout)


def test_text_stays_text_and_numbers_stay_numbers(run, tmp_path):
    export(run, tmp_path / "x.csv", kinds=["override"])
    (row,) = rows_of(tmp_path / "x.csv")
    assert (row["note"], row["time_s"], row["rate_veh_h"]) == ('\'=HYPERLINK("x")', "-1.0", "")


def test_a_runs_profiles_are_placed_by_its_site_and_the_other_kinds_are_named(run, tmp_path):
    assert export(run, tmp_path / "x.csv").other_kinds == {"override": 1, "tick": 1}
    assert [row["position_m"] for row in rows_of(tmp_path / "x.csv")] == ["25.0", "75.0"]


def test_json_lines_hold_every_message_exactly(run, tmp_path):
    export(run, tmp_path / "x.jsonl")
    _, override, tick = map(json.loads, (tmp_path / "x.jsonl").read_text().splitlines())
    assert (override["note"], override["logged_s"]) == ('=HYPERLINK("x")', 7)
    assert (tick["site"], tick["kind"], tick["t"]) == ("b", "tick", 0.1 + 0.2)


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("x.txt", {}, "must end in .csv or .jsonl"),
        ("x.csv", {"kinds": ["tick", "profile"]}, "one kind"),
        ("x.csv", {"kinds": ["tock"]}, "no kind of message"),
        (
            "x.jsonl",
            {"site": "c"},
            "no message matches; its kinds are profile, override, tick, and its sites a, b",
        ),
    ],
)
def test_a_request_that_cannot_be_met_writes_nothing(run, tmp_path, name, options, complaint):
    with pytest.raises(InputError, match=complaint):
        export(run, tmp_path / name, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["run.mcap"]


def test_the_commands_report_and_never_overwrite_silently(cli, write, tmp_path):
    write(READINGS + "90,Süd,700,,lots,,\n")
    report = cli("import", "data.csv", "--out", "x.mcap").stdout
    assert "5 of 6 rows" in report
    assert "count is not a number (first data.csv, line 7: 'lots')" in report
    assert "already exists" in cli("import", "data.csv", "--out", "x.mcap", status=2).stderr
    assert "data.mcap" in cli("import", "data.csv", "--out", "data.csv", "--force", status=2).stderr
    assert "already exists" in cli("export", "x.mcap", "--out", "data.csv", status=2).stderr
    done = cli("export", "x.mcap", "--out", "data.csv", "--force", "--stations", "Süd", "--json")
    assert json.loads(done.stdout)["rows"] == 2
    assert [row["count_veh"] for row in rows_of(tmp_path / "data.csv")] == ["11.0", "12.0"]
