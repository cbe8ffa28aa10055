from datetime import date

import pytest

from bridge.errors import InputError
from rampctl.data.day_choice import DayChoice

# 5 August 2019 was a Monday.
FORTNIGHT = [date(2019, 8, day) for day in range(5, 19)]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        (None, [5, 6, 7, 8, 9, 12, 13, 14, 15, 16]),
        ("tue-thu", [6, 7, 8, 13, 14, 15]),
        ("Tues – Thursday", [6, 7, 8, 13, 14, 15]),
        ("sat-mon", [5, 10, 11, 12, 17, 18]),
        ("weekend", [10, 11, 17, 18]),
        ("all", list(range(5, 19))),
        ("2019-08-10, 2019-8-12..2019-08-13", [10, 12, 13]),
        ("fri,2019-08-12 to 2019-08-18", [16]),
    ],
)
def test_days_are_chosen_by_name_or_date(text, days):
    assert sorted(day.day for day in DayChoice.parse(text).among(FORTNIGHT)) == days


def test_a_weekend_alone_is_used_by_default():
    assert DayChoice().among(FORTNIGHT[5:7]) == set(FORTNIGHT[5:7])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("08/05/2019", "write days of the week"),
        ("t", "write days of the week"),
        (" ", "write days of the week"),
        ("2019-02-30", "out of range"),
        ("2019-08-09..2019-08-05", "earlier date first"),
        ("2020-01-01", "runs from Mon 2019-08-05 to Sun 2019-08-18"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        DayChoice.parse(text).among(FORTNIGHT)
