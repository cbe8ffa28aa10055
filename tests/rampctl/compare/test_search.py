import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.laws.interface import Tunable
from rampctl.compare.parameters import Parameter, first_guesses, parameters_of
from rampctl.compare.search import Search
from rampctl.sites import open_site


def searched(cost, start, budget):
    search, calls = Search([start], [0.15] * len(start), budget), []
    while points := search.propose():
        calls += points
        search.costs |= {point: cost(point) for point in points}
    return search, calls


@given(st.lists(st.floats(0, 1), min_size=1, max_size=3), st.integers(1, 40))
def test_it_keeps_to_its_budget_and_the_cube_and_tries_nothing_twice(lowest, budget):
    start = (0.5,) * len(lowest)
    _, calls = searched(lambda point: math.dist(point, lowest), start, budget)
    assert calls[0] == start
    assert len(set(calls)) == len(calls) <= budget
    assert all(0 <= value <= 1 for point in calls for value in point)


@given(st.tuples(st.floats(0, 1), st.floats(0, 1)))
def test_the_default_budget_finds_the_bottom_of_a_bowl(lowest):
    search, _ = searched(lambda point: math.dist(point, lowest), (0.5, 0.67), 24)
    assert search.best == pytest.approx(lowest, abs=0.1)


def test_it_leaves_a_plateau_that_surrounds_its_start():
    search, _ = searched(lambda point: min(math.dist(point, (0.2, 0.2)), 0.25), (0.9, 0.9), 24)
    assert search.best == pytest.approx((0.2, 0.2), abs=0.1)


def test_a_slope_leads_it_to_the_very_edge():
    assert searched(lambda point: -point[0], (0.5,), 12)[0].best == (1.0,)


def test_where_nothing_matters_the_start_stays():
    assert searched(lambda _: 7.0, (0.3, 0.6), 24)[0].best == (0.3, 0.6)


@pytest.mark.parametrize("best", [14.5, 16.5, 17.2, 19.0, 21.0])
def test_a_narrow_valley_in_the_set_point_is_found(best):
    parameters = parameters_of(open_site("rush-hour", ["control.law=alinea"]))
    search = Search(first_guesses(parameters), [parameter.first_step for parameter in parameters], 24)
    while points := search.propose():
        search.costs |= {point: min(abs(parameters[0].value(point[0]) / best - 1), 0.15) for point in points}
    assert parameters[0].value(search.best[0]) == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("lowest", [(0.2, 0.7, 0.4, 0.6, 0.3, 0.8), (0.8, 0.8, 0.3, 0.5, 0.1, 0.4)])
def test_six_keys_get_most_of_the_way_in_their_default_budget(lowest):
    start = (0.5,) * 6
    search, _ = searched(lambda point: math.dist(point, lowest) ** 2, start, 36)
    assert search.costs[search.best] < 0.15 * search.costs[start]


def test_a_range_that_reaches_zero_is_searched_on_a_linear_scale():
    linear, logarithmic = Parameter(Tunable("a", -10, 0, 30)), Parameter(Tunable("b", 1, 10, 100, "s", 10))
    assert (linear.start, linear.text(0.5), linear.text(0)) == (0.25, "10", "-10")
    assert (logarithmic.start, logarithmic.first_step, logarithmic.text(0.5)) == (0.5, 0.5, "10 s")
    assert [Parameter(Tunable("c", 70 / 300, 1, 20 / 3)).text(end) for end in (0, 1)] == ["0.2334", "6.663"]
