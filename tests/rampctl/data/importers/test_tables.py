import datetime
import gzip

import numpy as np
import openpyxl
import pytest

from bridge.data.measured import read_flow, read_profile
from bridge.data.tables import Table, streams
from bridge.errors import InputError
from rampctl.sites import open_site

HEADER = "time_s,position_m,density_veh_km,speed_km_h\n"
BODY = "0,1010.5,100,36\n0,1030.5,120.5,18\n5,1010.5,80,54\n5,1030.5,90,72\n"
PLAIN = HEADER + BODY
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode()),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "thousands points": "sep=;\n" + SEMICOLONS.replace("1010", "1.010"),
    "thousands commas": PLAIN.replace("1010.5", '"1,010.5"'),
    "thousands spaces": SEMICOLONS.replace("1010", "1\xa0010"),
    "blanks": PLAIN.replace(",", "   "),
    "titles in a code page": ("Straße 7\nExported,2024-05-01\n\n" + PLAIN).encode("cp1252"),
    "blank rows and remarks": HEADER + "\n,,,\n# checked\n" + BODY + "  \n,,,\n",
    "two files joined": HEADER + BODY.replace("\n5,1010", "\n" + HEADER + "5,1010"),
    "units in brackets": "Time [s], Position (m), DENSITY (veh/km), Speed (km/h)\n" + BODY,
    "a row of units": "time,position,density,speed\ns,m,veh/km,km/h\n" + BODY,
    "a row of groups": "Where,,Traffic,\n" + PLAIN,
    "a separator at the end": PLAIN.replace("\n", ",\n"),
    "no last line end": PLAIN.strip(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_reads_the_same_however_it_was_saved(write, spelling):
    profile = read_profile(write(SPELLINGS[spelling]))
    assert profile.position == pytest.approx([1010.5, 1030.5])
    assert profile.density == pytest.approx([0.1, 0.1205])
    assert profile.speed == pytest.approx([10, 5])


def test_a_workbook_keeps_its_dates_and_percentages_and_names_unread_sheets(tmp_path, load):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name, count in (("Monday", 7), ("Tuesday", 9)):
        sheet = book.create_sheet(name)
        sheet.append(["Date", "Time", "Station", "Count", "Occupancy"])
        for second in (0, 30):
            sheet.append([datetime.datetime(2024, 2, 1), datetime.time(8, 0, second), 12, count, 0.25])
            sheet.cell(sheet.max_row, 5).number_format = "0%"
    book.save(tmp_path / "counts.xlsx")
    data = load(tmp_path / "counts.xlsx")
    first = data.messages[0]
    assert (first.t, first.detector, first.count_veh, first.occupancy_pct) == (1706774400, "12", 7, 25)
    assert any("'Tuesday' were not read" in note for note in data.summary.notes)
    assert load(tmp_path / "counts.xlsx", sheet="Tuesday").summary.vehicles == 18


def test_lines_are_counted_across_blocks_blank_rows_and_quoted_breaks(write, monkeypatch):
    monkeypatch.setattr(streams, "_BLOCK", 50)
    lines = ["a,b,c"] + [f"{line},1,x" for line in range(2, 200)]
    lines[50], lines[90], lines[91] = "", '92,1,"x', 'y"'
    batches = list(Table(write("\n".join(lines))).batches())
    numbers = np.concatenate([rows.lines for rows in batches]).tolist()
    assert numbers == [line for line in range(2, 200) if line not in (51, 91)]
    assert numbers == np.concatenate([rows.numbers(0).values for rows in batches]).tolist()


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (bytes(range(256)) * 4, "not a text file"),
        (b"PK\x03\x04 not really", "not a readable xlsx"),
        (gzip.compress(PLAIN.encode())[:-12], "cut short"),
        (
            "position_m;density_veh_km;speed_km_h\n1,250;80;30\n",
            "line 2: 1,250 could be decimals or thousands",
        ),
        (PLAIN.replace("120.5", "fast"), "line 3: 'fast' cannot be a density"),
        (PLAIN.replace("120.5", "-1"), "line 3: '-1' cannot be a density"),
        (PLAIN.replace("120.5", "120,5"), "line 3: not the 4 cells"),
        (PLAIN.replace("120.5", '"120.5'), "line 3: a quote is never closed"),
        (PLAIN.replace("speed_km_h", "speed"), "no speed column with a unit"),
        (PLAIN.replace("0,1030.5", "0,1010.5"), "two values at 1010.5 m"),
        (PLAIN + "9" * 2**23, "longer than the limit|far too long"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_bad_profile_is_refused_with_its_cause(write, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_profile(write(content))


def test_a_profile_is_chosen_by_time_from_a_table_or_its_recording(write, load):
    for path in (write(PLAIN), load(PLAIN).path):
        profile = read_profile(path, 4.0)
        assert profile.speed == pytest.approx([15, 20])
        assert np.diff(profile.position) == pytest.approx([20])
        assert read_flow(path).flow == pytest.approx([1.0, 1.2])
        with pytest.raises(InputError, match="no profile at 60 s; it covers 0 to 5 s"):
            read_profile(path, 60.0)


def test_a_profile_needs_no_time_column_and_takes_us_units(write):
    profile = read_profile(write("position_ft,density_veh_mi,speed_mph\n100,160.9344,10\n0,0,50\n"))
    density, speed = profile.on_cells(30.48, 2)
    assert density == pytest.approx([0.025, 0.075])
    assert speed == pytest.approx([40 * 0.44704, 20 * 0.44704])


def test_stations_give_a_profile_and_a_demand(load):
    path = load(
        "time_s,station,position_m,lanes,count,occupancy_pct,speed_km_h\n"
        "1700000030,up,0,2,30,10,72\n1700000060,up,0,2,15,10,36\n1700000120,up,0,2,6,10,36\n"
        "1700000030,down,400,2,30,26,\n1700000060,down,400,2,12,13,\n"
    ).path
    profile = read_profile(path, 30.0)
    assert profile.position == pytest.approx([0, 400])
    assert profile.density == pytest.approx([0.5 / 10, 0.13 * 2 / 6.5])
    assert profile.speed == pytest.approx([10, 10])
    site = open_site("textbook")
    assert read_profile(path, 30.0, site).density[1] == pytest.approx(0.13 * 2 / site.road.effective_length)
    demand = read_flow(path)
    assert (demand.t.tolist(), demand.flow.tolist()) == ([0, 30, 90], [1, 0.5, 0.2])
    with pytest.raises(InputError, match=r"no counts of a station 'mid'.*up, down"):
        read_flow(path, "mid")


def test_a_stations_outage_is_a_gap_in_its_demand(load):
    counts = [900, 910, *[0] * 8, 920]
    rows = "".join(f"{900 * (n + 1)},up,0,{count}\n" for n, count in enumerate(counts))
    demand = read_flow(load("time_s,station,position_m,count\n" + rows).path)
    assert (demand.t.tolist(), (demand.flow * 900).round().tolist()) == ([0, 900, 9000], [900, 910, 920])


@pytest.mark.parametrize("text", ["# time_s count\n30 5\n60 6\n", "#,time_s,count\n1,30,5\n2,60,6\n"])
def test_a_header_may_begin_with_a_hash(load, text):
    assert [(each.t, each.count_veh) for each in load(text).messages] == [(30, 5), (60, 6)]


@pytest.mark.parametrize("sheet", [None, "data"])
def test_a_sheet_of_notes_before_the_data_is_passed_over(tmp_path, load, sheet):
    book = openpyxl.Workbook()
    book.active.append(["Exported", datetime.datetime(2024, 5, 2)])
    data = book.create_sheet("Data")
    for row in (["time_s", "count"], [30, 5], [60, 6]):
        data.append(row)
    book.save(tmp_path / "counts.xlsx")
    assert load(tmp_path / "counts.xlsx", sheet=sheet).summary.vehicles == 11
