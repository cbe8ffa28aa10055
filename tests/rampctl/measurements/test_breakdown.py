import numpy as np
import pytest

from rampctl.measurements.breakdown import estimate_breakdown, with_each_others_evidence


def with_drops(*drops):
    """An hour at 2 veh/s on each day, and then a jam."""
    flow = np.where(np.arange(24) < 12, 2.0, 2 * (1 - np.array(drops)[:, None]))
    return estimate_breakdown(flow, flow == 2, [(day, 12, 24) for day in range(len(drops))], 300.0)


def test_the_risk_comes_back_from_periods_drawn_by_it():
    dice = np.random.default_rng(1)
    flow = np.linspace(1.2, 2.2, 120) * dice.normal(1, 0.03, (400, 1))
    onsets = (dice.exponential(size=flow.shape) < (flow / 1.9) ** 20).argmax(axis=1)
    is_free = np.arange(120) < onsets[:, None]
    jams = [(day, onset, 120) for day, onset in enumerate(onsets.tolist())]
    found = estimate_breakdown(np.where(is_free, flow, 1.5), is_free, jams, 300.0)
    assert found.scale(1.5, found.drop) == pytest.approx(1.9, rel=0.02)
    assert found.shape == pytest.approx(20, rel=0.15)


def test_the_drop_is_found_where_demand_rises_quickly():
    """The ten minutes before these breakdowns carried less than the jam does."""
    flow = np.tile([1.0, 1.0, 1.1, 1.3, 1.5, 2.0, *[1.85] * 8], (10, 1))
    found = estimate_breakdown(flow, flow != 1.85, [(day, 6, 14) for day in range(10)], 300.0)
    assert found.seen_drop == pytest.approx(1 - 1.85 / 2, abs=0.005)


def test_counting_noise_is_not_taken_for_a_drop():
    flow = np.random.default_rng(2).normal(2, 0.02, (200, 24))
    is_free = np.tile(np.arange(24) < 12, (200, 1))
    found = estimate_breakdown(flow, is_free, [(day, 12, 24) for day in range(200)], 300.0)
    # The highest of five counts would be 1.2% above the mean.
    assert found.seen_drop == pytest.approx(0, abs=0.003)


def test_many_breakdowns_speak_for_themselves_and_one_is_drawn_towards_published_drops():
    many, one = with_drops(*[0.04] * 20), with_drops(0.04)
    assert (many.drop, many.basis) == (pytest.approx(0.04, abs=0.001), "measured at 20 breakdowns")
    # One breakdown is as uncertain as the published drops, whose usual value is 8%.
    assert one.drop == pytest.approx(0.06)
    assert one.basis.startswith("uncertain")
    assert one.drop_range[0] < many.drop_range[0] < 0.04 < many.drop_range[1] < one.drop_range[1]


@pytest.mark.parametrize("drop", [0.01, 0.36])
def test_a_drop_outside_the_published_ones_is_never_called_measured(drop):
    found = with_drops(*[drop] * 20)
    assert (
        found.basis
        == f"uncertain, as 20 breakdowns alone would give {drop:.0%}, and published drops are 3% to 18%"
    )
    assert found.drop <= 0.18


def test_one_odd_breakdown_is_outweighed_by_the_rest_of_its_road():
    many, one = with_drops(*[0.04] * 20), with_drops(0.16)
    assert with_each_others_evidence([one])[0].drop == pytest.approx(one.drop) == pytest.approx(0.12)
    assert [each.drop for each in with_each_others_evidence([many, one])] == pytest.approx(
        [0.04, 0.07], abs=0.005
    )
