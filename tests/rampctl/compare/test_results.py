import pytest

from bridge.errors import InputError
from rampctl.compare.entrants import Entrant, parse_entrants
from rampctl.compare.results import Comparison, Estimate, Row, Tuned
from rampctl.compare.tables import tables
from rampctl.compare.trials import FIGURES
from rampctl.sites import open_site

# Student's sleep data (Biometrika, 1908): extra hours of ten patients under two drugs.
FIRST = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
SECOND = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
ZEROS = dict.fromkeys(FIGURES, 0.0)


def row(law, values, figure="time_lost_veh_h", **more):
    site = open_site("rush-hour", [f"control.law={law}"])
    return Row(law, 0.0, site, trials=[{**ZEROS, figure: value} for value in values], **more)


def comparison(*rows, objective="time-spent"):
    return Comparison(rows[0].site, list(rows), list(range(len(rows[0].trials))), [1000], 24, objective)


def test_the_paired_interval_is_the_published_one():
    first, second = row("off", FIRST), row("auto", SECOND)
    paired = second.minus(first, "time_lost_veh_h")
    assert (paired.mean, paired.low, paired.high) == pytest.approx((1.58, 0.7001, 2.4599), abs=1e-4)
    assert tables(comparison(first, second))[1].rows[0][:3] == ["auto − off", "0 s", "+1.6 ± 0.9 *"]


def test_a_difference_within_its_interval_gets_no_star():
    assert "*" not in tables(comparison(row("off", [0] * 10), row("auto", FIRST)))[1].rows[0][2]


def test_one_seed_gives_no_interval():
    assert Estimate.of([3.0]) == Estimate(3.0, None, None, 1)


def test_runs_that_never_settle_are_counted_and_not_averaged_away():
    laws = row("fixed", [100, None, 120], "settling_time_s"), row("auto", [90, 90, 90], "settling_time_s")
    results, differences = tables(comparison(*laws, objective="settling"))
    assert [cells[2] for cells in results.rows] == ["2 of 3 settled", "90 ± 0"]
    assert differences.rows[0][2] == "–"


def test_a_best_value_at_the_edge_is_said():
    tuned = [Tuned("control.alinea.gain", "700 veh/h", "0.7 veh/h", "700 veh/h", "high")]
    notes = " ".join(tables(comparison(row("auto", FIRST, tuned=tuned)))[-1].notes)
    assert "control.alinea.gain lies at the high edge" in notes


def test_settings_belong_to_the_law_before_them():
    assert parse_entrants("off, alinea,a.b={x=1, y=2},label=mine,c=70 veh/h,auto") == [
        Entrant("off"),
        Entrant("alinea", ("a.b={x=1, y=2}", "c=70 veh/h"), "mine"),
        Entrant("auto"),
    ]


@pytest.mark.parametrize(
    ("text", "cause"), [("a=1,alinea", "law first"), (" , ", "name a law"), ("off,label==1+1", "label")]
)
def test_a_badly_written_law_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_entrants(text)
