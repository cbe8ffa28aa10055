import numpy as np
import pytest

from bridge.site.layout import RampSettings
from controller.meter.history import History


@pytest.fixture
def history():
    """Rates 1, 2, 3, 4 sent at 0, 1, 2, 3 and expected 10 s later; 0.25 before them."""
    history = History(RampSettings(), delay=10.0)
    for t in range(4):
        history.add(t, t + 1.0, t + 1.0)
    return history


def each_second(history, start=9, stop=16):
    return np.diff(history.released(np.arange(start, stop + 1.0))).tolist()


def test_commands_act_one_delay_after_they_were_sent(history):
    assert each_second(history) == [0.25, 1, 2, 3, 4, 4, 4]
    assert history.in_flight(11.5) == ([1, 2, 3], [2, 3, 4])


def test_a_new_delay_moves_only_what_is_still_in_flight(history):
    history.confirm(10.0, 0, 1.0, 1.0, None)
    history.expect(12.0)
    assert each_second(history) == [0.25, 1, 1, 1, 2, 3, 4]


def test_a_lost_command_is_taken_out(history):
    history.confirm(10.0, 0, 1.0, 1.0, None)
    history.confirm(12.0, 2, 3.0, 3.0, previous_sent=0)
    assert each_second(history) == [0.25, 1, 1, 3, 4, 4, 4]


def test_a_discarded_command_leaves_the_one_before_in_force(history):
    history.discard(2)
    history.discard(2.5)
    assert each_second(history) == [0.25, 1, 2, 2, 4, 4, 4]


def test_a_command_whose_report_was_lost_is_kept(history):
    history.confirm(10.0, 0, 1.0, 1.0, None)
    history.confirm(12.0, 2, 3.0, 3.0, previous_sent=1)
    assert each_second(history) == [0.25, 1, 2, 3, 4, 4, 4]


def test_a_rate_that_the_meter_changed_is_corrected(history):
    history.confirm(10.0, 0, 0.5, 0.5, None)
    assert each_second(history)[1] == 0.5


def test_nothing_lands_before_a_command_that_was_late(history):
    history.confirm(13.0, 0, 1.0, 1.0, None)
    assert each_second(history) == [0.25, 0.25, 0.25, 0.25, 4, 4, 4]


def test_old_commands_are_forgotten_and_recent_ones_kept():
    history = History(RampSettings(), delay=10.0)
    for t in range(10_000):
        history.add(t, float(t), float(t))
        history.forget(t - 100)
    assert len(history.steps(0.0)[0]) < 200
    assert each_second(history, 9_900, 9_902) == [9_890, 9_891]
