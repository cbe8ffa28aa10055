"""Expected times are written in UTC, from the published dates and offsets of each change of the clocks."""

import datetime
import tomllib
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.errors import InputError
from bridge.site import site_from_table
from rampctl.sites import open_site

FOUR_RAMPS = open_site("four-ramps").to_table()


def scheduled(*windows, zone="America/Chicago", more=""):
    text = f'time_zone = "{zone}"\n{more}\nwindows = [{", ".join(f"{{{each}}}" for each in windows)}]'
    return site_from_table({**FOUR_RAMPS, "schedule": tomllib.loads(text)})


def changes(site, start, hours, ramp=0):
    """(UTC day and time, window) each time that the window changes, going from stretch to stretch."""
    t = datetime.datetime.fromisoformat(f"{start}Z").timestamp()
    end, before, found = t + 3600 * hours, None, []
    while t < end:
        stretch = site.schedule.stretch_at(t, site.meters[ramp])
        if stretch.window is not before:
            before = stretch.window
            found.append(
                (datetime.datetime.fromtimestamp(t, UTC).strftime("%d %H:%M"), before and before.name)
            )
        t = stretch.end
    return found


@pytest.mark.parametrize(
    ("zone", "start", "opens"),
    [
        ("America/Chicago", "2027-03-13 00:00", ["13 12:00", "14 11:00"]),
        ("America/Chicago", "2026-10-31 00:00", ["31 11:00", "01 12:00"]),
        ("Europe/London", "2027-03-27 00:00", ["27 06:00", "28 05:00"]),
        ("Australia/Lord_Howe", "2026-10-02 12:00", ["02 19:30", "03 19:00"]),
        ("America/Phoenix", "2027-03-13 00:00", ["13 13:00", "14 13:00"]),
    ],
)
def test_a_window_keeps_local_time_when_the_clocks_change(zone, start, opens):
    found = changes(scheduled('from = "06:00", until = "09:00"', zone=zone), start, 48)
    assert [when for when, window in found if window] == opens


@pytest.mark.parametrize(
    ("times", "start", "expected"),
    [
        # Chicago's clocks go from 02:00 to 03:00 at 08:00 UTC on 14 March 2027.
        (("02:30", "03:15"), "2027-03-14 00:00", ["14 08:00", "14 08:15"]),
        (("01:30", "02:30"), "2027-03-14 00:00", ["14 07:30", "14 08:00"]),
        (("02:10", "02:50"), "2027-03-14 00:00", []),
        (("22:00", "05:00"), "2027-03-14 00:00", ["14 04:00", "14 10:00"]),
        # They go from 02:00 to 01:00 at 07:00 UTC on 1 November 2026.
        (("01:15", "01:45"), "2026-11-01 00:00", ["01 06:15", "01 06:45"]),
        (("01:30", "03:00"), "2026-11-01 00:00", ["01 06:30", "01 09:00"]),
        (("22:00", "05:00"), "2026-11-01 00:00", ["01 03:00", "01 11:00"]),
    ],
)
def test_in_the_skipped_or_repeated_hour_a_window_opens_at_most_once(times, start, expected):
    site = scheduled('from = "{}", until = "{}"'.format(*times))
    assert [when for when, _ in changes(site, start, 20)] == expected


@pytest.mark.parametrize("start", ["2026-04-04 00:00", "2026-09-05 00:00"])
def test_whole_days_join_up_where_the_clocks_change_at_midnight(start):
    site = scheduled('id = "always"', zone="America/Santiago")
    assert [window for _, window in changes(site, start, 72)] == ["always"]


def test_a_window_past_midnight_belongs_to_the_day_on_which_it_opens():
    site = scheduled('id = "late", days = "Fri", from = "11 pm", until = "1 am"', zone="UTC")
    assert changes(site, "2027-01-01 00:00", 7 * 24) == [("01 23:00", "late"), ("02 01:00", None)]


def test_a_holiday_is_no_weekday_and_the_last_window_listed_wins_ramp_by_ramp():
    site = scheduled(
        'id = "peak", days = "weekdays", from = "06:00", until = "09:00"',
        'id = "works", days = "Wed", from = "07:00", until = "08:00", ramps = "Birch", rate = "600 veh/h"',
        'id = "feast", days = "holidays", from = "10:00", until = "11:00"',
        zone="UTC",
        more='holidays = ["fourth Thursday of November"]',
    )
    alder = [("25 06:00", "peak"), ("25 09:00", None), ("26 10:00", "feast"), ("26 11:00", None)]
    assert changes(site, "2026-11-25 00:00", 48) == alder
    birch = [alder[0], ("25 07:00", "works"), ("25 08:00", "peak"), *alder[1:]]
    assert changes(site, "2026-11-25 00:00", 48, ramp=1) == birch


@pytest.mark.parametrize(
    ("rule", "dates"),
    [
        ("2027-04-02", ["2027-04-02"]),
        ('"April 2, 2027"', ["2027-04-02"]),
        ('"25 December"', ["2027-12-25", "2028-12-25"]),
        ('"JUL 4th"', ["2027-07-04", "2028-07-04"]),
        ('"29 Feb"', ["2028-02-29"]),
        ('"last Monday in May"', ["2027-05-31", "2028-05-29"]),
        ('"1st Mon of Sept"', ["2027-09-06", "2028-09-04"]),
        ('"the day after the fourth Thursday of November"', ["2027-11-26", "2028-11-24"]),
        ('"day before 1 January"', ["2027-12-31", "2028-12-31"]),
    ],
)
def test_holidays(rule, dates):
    schedule = scheduled("", more=f"holidays = [{rule}]").schedule
    days = (datetime.date(2027, 1, 1) + datetime.timedelta(n) for n in range(731))
    assert [str(day) for day in days if schedule.kind_of_day(day) == "holidays"] == dates


@given(st.integers(1_700_000_000, 1_900_000_000), st.integers(0, 1439), st.integers(1, 1439))
def test_away_from_the_change_it_agrees_with_the_wall_clock(t, opens, lasts):
    clock = datetime.datetime.fromtimestamp(t, ZoneInfo("Europe/Berlin"))
    times = (f"{minute // 60}:{minute % 60:02}" for minute in (opens, (opens + lasts) % 1440))
    site = scheduled('from = "{}", until = "{}"'.format(*times), zone="Europe/Berlin")
    is_open = (60 * clock.hour + clock.minute - opens) % 1440 < lasts
    assert clock.fold or (site.schedule.stretch_at(t, site.meters[0]).window is not None) == is_open


def test_spellings_read_alike_and_are_written_so_that_they_read_back():
    plain = scheduled(
        'days = "Mon-Fri", from = "06:30", until = "18:00", fallback_rate = "dark"',
        more='bench_start = "2027-03-15 05:30"\nholidays = ["2027-04-02"]',
    )
    other = scheduled(
        'days = ["MON \u2013 wed", "thurs, Fri."], from = 06:30:00, until = "6 P.M.", fallback_rate = "Off"',
        zone="america/chicago",
        more="bench_start = 2027-03-15T05:30:00\nholidays = 2027-04-02",
    )
    for start in ("2027/3/15 5:30", "15 Mar 2027 05:30", "March 15, 2027, 5:30 AM"):
        assert scheduled("", more=f'bench_start = "{start}"').schedule.bench_start == "2027-03-15 05:30:00"
    assert plain == other == site_from_table(plain.to_table())
    assert plain.schedule.unix_time(60) == datetime.datetime(2027, 3, 15, 10, 31, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("windows", "keys", "words"),
    [
        (['from = "6"'], {}, r"windows\.0\.from: 6 is not a time of day"),
        (['until = "24:30"'], {}, "not a time of day"),
        (['from = "7:00", until = "7 am"'], {}, "leave both out"),
        (['days = "Mo"'], {}, "'mo' is not a day"),
        (["days = []"], {}, "write days such as"),
        (['days = "holidays"'], {}, "no day is a holiday"),
        (['form = "7:00"'], {}, "did you mean 'from'"),
        (['ramps = ["elm"]'], {}, "'elm' is no metered ramp; the site has alder"),
        (['ramps = ["alder"]'], {}, "none is for birch"),
        (['rate = "2000 veh/h"'], {}, "outside the limits of alder"),
        (["fallback_rate = 900"], {}, "has no unit"),
        (['rate = "900 veh/h", fallback_rate = "dark"'], {}, "would never run"),
        (['id = "works", ramps = "alder", rate = "600 veh/h"', ""], {}, "windows.works: never holds"),
        ([], {}, "schedule.windows"),
        ([""], {"zone": "CST"}, "is not a time zone"),
        ([""], {"zone": "Chicago"}, '"America/Chicago"'),
        ([""], {"zone": "../../etc/passwd"}, "is not a time zone"),
        ([""], {"more": 'holidays = ["04/02/2027"]'}, "is not a holiday"),
        ([""], {"more": 'holidays = ["30 February"]'}, "not in the calendar"),
        ([""], {"more": 'bench_start = "Monday"'}, "not a date and time"),
    ],
)
def test_errors_name_the_key_and_the_mend(windows, keys, words):
    with pytest.raises(InputError, match=words):
        scheduled(*windows, **keys)
