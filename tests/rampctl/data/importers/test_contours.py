"""PeMS's Time Series Contours."""

import csv
import gzip
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from bridge.errors import InputError

HEADER = "Time,Postmile (Abs),Postmile (CA),VDS,{},# Lane Points,% Observed"
VALUES = {"AggFlow": 400, "AggSpeed": 50, "AggOccupancy": 0.125}
PACIFIC = ZoneInfo("America/Los_Angeles")


def rows(quantity):
    return [
        [time, postmile, f"R{postmile}", station, VALUES[quantity], lanes, observed]
        for time in ("07:00", "07:05")
        for station, postmile, lanes, observed in ((700001, 21.5, 4, 75), (700002, 20.5, 3, 100))
    ]


def workbook(folder, quantity, date, road):
    book = openpyxl.Workbook()
    for row in (HEADER.format(quantity).split(","), *rows(quantity)):
        book.active.append(row)
    about = book.create_sheet("PeMS Report Description")
    for row in (("Report generated", "06/20/2021 09:00"), ("Segment Name", road), ("Start Date", date)):
        about.append([None, *row])
    book.save(path := folder / f"{quantity}-{date[3:5]}.xlsx")
    return path


def as_csv(names="", cells=""):
    lines = (cells + ",".join(map(str, row)) for row in rows("AggFlow"))
    return "\n".join([names + HEADER.format("AggFlow"), *lines]) + "\n"


@pytest.mark.parametrize(
    ("road", "name", "order"),
    [("SR91-W", "91 W", ["700001", "700002"]), ("I5-N", "5 N", ["700002", "700001"])],
)
def test_workbooks_of_each_quantity_and_day_are_joined(load, tmp_path, road, name, order):
    dates = ("06/01/2021 00:00", "06/02/2021 00:00")
    data = load(*(workbook(tmp_path, quantity, date, road) for quantity in VALUES for date in dates))
    assert [(each.id, each.road) for each in data.layout.stations] == [(each, name) for each in order]
    assert [each.position_m for each in data.layout.stations] == pytest.approx([0, 1609.344])
    assert (data.stations["700001"].lanes, data.stations["700001"].imputed_share) == (4, 0.25)
    assert sorted({each.t for each in data.messages}) == [
        datetime(2021, 6, day, 7, minute, tzinfo=PACIFIC).timestamp() for day in (1, 2) for minute in (5, 10)
    ]
    assert {(m.count_veh, m.speed_km_h, m.occupancy_pct) for m in data.messages} == {(400, 80.4672, 12.5)}


def test_a_csv_is_refused_until_it_is_given_its_date(load):
    with pytest.raises(InputError, match=r"no date.*second sheet.*add the columns Date"):
        load(as_csv())
    data = load(as_csv("Date,Freeway,Direction,", "2021-06-01,91,W,"))
    assert [(each.id, each.road) for each in data.layout.stations] == [("700001", "91 W"), ("700002", "91 W")]
    assert data.layout.first_t == datetime(2021, 6, 1, 7, 5, tzinfo=PACIFIC).timestamp()
    assert any("--reverse" in note for note in load(as_csv("Date,", "2021-06-01,")).summary.notes)


def test_the_contours_of_i405_agree_with_the_table_of_the_same_days(load, data_dir):
    data = load(*sorted((data_dir / "corridors/i405n-contours").glob("*.xlsx")))
    with gzip.open(data_dir / "corridors/i405n.csv.gz", "rt") as file:
        table = {(row["start_time"], row["station"]): row for row in csv.DictReader(file)}
    vehicles = {1: 0, 2: 0}
    for reading in data.messages:
        start = datetime.fromtimestamp(reading.t - 300, PACIFIC)
        row, station = table[f"{start:%Y-%m-%d %H:%M:%S}", reading.detector], data.stations[reading.detector]
        vehicles[start.day] += reading.count_veh
        assert 12 * reading.count_veh == float(row["flow_veh_h"])
        assert abs(reading.speed_km_h - float(row["speed_km_h"])) < 0.051
        assert abs(reading.occupancy_pct - float(row["occupancy_pct"])) < 0.006
        assert abs(station.position_m - 1000 * float(row["position_km"])) < 0.6
        assert (station.lanes, station.road) == (int(row["lanes"]), "405 N")
    assert vehicles == {1: 1_576_789, 2: 1_573_827}
    assert data.layout.time_zone == "America/Los_Angeles"
