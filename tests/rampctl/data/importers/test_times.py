import pytest

from bridge.errors import InputError

AFTERNOON = 1710423030
"""14 March 2024, 13:30:30 UTC."""
CLOCKS_BACK = 1699174800
"""5 November 2023, 09:00 UTC: 02:00 PDT becomes 01:00 PST."""


def table(*stamps):
    return "time,station,count\n" + "".join(f'"{stamp}",a,{count}\n' for count, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-14 13:30:30",
        "2024-03-14T13:30:30.000Z",
        "2024-03-14T06:30:30-07:00",
        "2024-03-14 19:00:30 +0530",
        "2024/3/14 13:30:30",
        "3/14/2024 1:30:30 PM",
        "14/03/24 13:30:30",
        "14.03.2024 13:30:30",
        "14-Mar-2024 13:30:30",
        "Thu, March 14, 2024 1:30:30 pm",
        "20240314133030",
        "1710423030",
        "1710423030000",
    ],
)
def test_a_moment_is_the_same_however_it_is_spelt(load, stamp):
    assert load(table(stamp), interval=30.0).messages[0].t == AFTERNOON


def test_midnight_and_noon_on_a_twelve_hour_clock(load):
    assert [each.t for each in load(table("12:00:30 AM", "12:00:30 PM")).messages] == [30, 43230]


def test_local_stamps_follow_their_zone(load):
    data = load(table("2024-03-14 14:30:30"), time_zone="Europe/Berlin", interval=30.0)
    assert (data.messages[0].t, data.layout.time_zone) == (AFTERNOON, "Europe/Berlin")
    with pytest.raises(InputError, match="'Mars' is not known"):
        load(table("2024-03-14 14:30:30"), time_zone="Mars")


def test_ambiguous_dates_are_refused_until_something_tells(load):
    stamps = [f"01/02/2024 {minute // 60}:{minute % 60:02}:00" for minute in range(600)]
    with pytest.raises(InputError, match=r"ambiguous: '01/02/2024 0:00:00'.*--date-order"):
        load(table(*stamps))
    first_of_february, second_of_january = 1706745600, 1704153600
    assert load(table(*stamps), date_order="mdy").messages[0].t == second_of_january
    assert load(table(*stamps, "13/02/2024 00:00:00")).messages[0].t == first_of_february


def test_the_hour_that_never_was_is_left_out(load):
    data = load(table(*(f"2024-03-10 {hour}:30:00" for hour in (1, 2, 3))), time_zone="America/Los_Angeles")
    assert data.left_out == {"time does not exist: the clocks went forward": 1}
    assert data.messages[1].t - data.messages[0].t == 3600


@pytest.mark.parametrize("order", [range(8), range(7, -1, -1), (0, 1, 4, 2, 5, 3, 6, 7)], ids=str)
def test_the_hour_that_came_twice_is_told_apart_by_the_order_of_rows(load, order):
    clocks = ["0:40", "1:00", "1:20", "1:40", "1:00", "1:20", "1:40", "2:00"]
    rows = "".join(f"2023-11-05 {clocks[step]}:00,a,{step}\n" for step in order)
    data = load("time,station,count\n" + rows, time_zone="America/Los_Angeles")
    expected = [(CLOCKS_BACK + 1200 * (step - 4), step) for step in range(8)]
    assert [(each.t, each.count_veh) for each in data.messages] == expected


def test_a_shuffled_repeated_hour_is_not_guessed(load):
    clocks = ["1:20", "1:00", "1:40", "1:00", "1:40", "1:20", "2:00", "2:20"]
    data = load(table(*(f"2023-11-05 {clock}:00" for clock in clocks)), time_zone="America/Los_Angeles")
    assert data.left_out == {"time comes twice as the clocks go back, in unsorted rows": 6}


@pytest.mark.parametrize(
    ("stamps", "complaint"),
    [
        (["1.71E+09"] * 4, "time are ruined: a spreadsheet rounded them to 1.71E"),
        (["3/14/24 8:00"] * 3 + ["3/14/24 8:01"] * 3, "lost their seconds"),
        (["45365.33333", "45365.33368"], "a spreadsheet's day"),
    ],
)
def test_ruined_stamps_are_refused_by_name(load, stamps, complaint):
    with pytest.raises(InputError, match=complaint):
        load(table(*stamps))


@pytest.mark.parametrize("dash", ["-", " - ", " to "])
@pytest.mark.parametrize(("header", "gap"), [("date,time", ","), ("time", " ")])
def test_a_span_of_time_is_not_a_time_with_an_offset(load, dash, header, gap):
    spans = [("23:30", "23:45"), ("23:45", "00:00")]
    data = load(f"{header},count\n" + "".join(f"1970-01-02{gap}{dash.join(span)},5\n" for span in spans))
    assert [(each.t, each.interval_s) for each in data.messages] == [(172800 - 900, 900), (172800, 900)]


def test_an_offset_after_the_minutes_is_not_a_span(load):
    data = load(table("2023-11-05 01:30-07:00", "2023-11-05 01:00-08:00", "2023-11-05 01:30-08:00"))
    assert [each.t - CLOCKS_BACK for each in data.messages] == [-1800, 0, 1800]


def test_a_zones_letters_tell_the_repeated_hour_apart(load):
    stamps = table("2023-11-05 01:30 PST", "2023-11-05 01:30 PDT", "2023-11-05 01:45 EST")
    data = load(stamps, time_zone="America/Los_Angeles")
    assert [(each.t - CLOCKS_BACK, each.count_veh) for each in data.messages] == [(-1800, 1), (1800, 0)]
    assert data.left_out == {"time cannot be read": 1}
    with pytest.raises(InputError, match=r"end in PST.*--time-zone"):
        load(stamps)


@pytest.mark.parametrize(
    "cells", ["2024-03-14T00:00:00,13:30:30", "3/14/2024 12:00:00 AM,12/30/1899 1:30:30 PM"]
)
def test_a_databases_padding_of_date_and_time_is_ignored(load, cells):
    assert load(f"date,time,count\n{cells},5\n", interval=30.0).messages[0].t == AFTERNOON


def test_hours_and_minutes_without_a_colon_are_not_taken_for_seconds(load):
    with pytest.raises(InputError, match="seconds or hours and minutes"):
        load(table("0745", "0800", "0815"))
    assert [each.t for each in load(table("700", "750", "800")).messages] == [700, 750, 800]


def test_times_that_lack_or_pass_over_their_dates_get_a_note(load):
    assert "as of one day" in load(table("23:59", "00:00")).summary.notes[0]
    elapsed = load("date,time_h,count\n2024-03-14,23,5\n2024-03-15,25,5\n")
    assert "dates was not used" in elapsed.summary.notes[0]


def test_an_unreadable_date_is_shown_beside_its_time(load):
    with pytest.raises(InputError, match="'45433 08:00:30' is not a date and a time"):
        load("date,time,count\n45433,08:00:30,5\n45433,08:01:30,5\n")


def test_a_spreadsheets_days_are_dates_once_their_unit_is_given(load):
    data = load(table("45365.562847", "45365.563194"), columns=("time=1:d",))
    assert [(each.t, each.interval_s) for each in data.messages] == [(AFTERNOON, 30), (AFTERNOON + 30, 30)]
