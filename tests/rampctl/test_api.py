"""`import rampctl`, as a researcher uses it."""

import doctest
import inspect
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import rampctl
import rampctl.gym
from controller.core import Controller
from tests.conftest import ROOT

PUBLIC = {
    **{name: getattr(rampctl, name) for name in rampctl.__all__ if name != "__version__"},
    "compare": rampctl.compare.compare,
    "MeteringEnv": rampctl.gym.MeteringEnv,
}
# Errors need no example, and a site is only ever made by `open_site`.
WITH_EXAMPLES = [name for name in PUBLIC if not name.endswith("Error") and name != "Site"]
CORRIDOR = {"control.law": "alinea", "plant.duration": "20 min"}


class Steady(rampctl.Law):
    def __init__(self, rate=600.0):
        self.rate = rate

    def decide(self, inputs):
        return {ramp.id: self.rate for ramp in inputs.ramps}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def loaded_by(code):
    program = f"import sys; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split())


def test_importing_it_loads_nothing_slow_and_a_law_needs_no_plant():
    assert not loaded_by("import rampctl") & {"numpy", "pydantic", "bridge"}
    assert not loaded_by("import rampctl; rampctl.Law") & {"numba", "scipy", "matplotlib", "plant_sim"}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_each_public_name_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(PUBLIC[name], name):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


def test_the_packages_own_example_runs():
    assert doctest.testmod(rampctl) == (0, 3)


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if inspect.isfunction(each)])
def test_each_public_function_explains_its_parameters(name):
    function = PUBLIC[name]
    assert [key for key in inspect.signature(function).parameters if key not in function.__doc__] == []


def test_the_manual_names_all_of_it():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in PUBLIC if not re.search(rf"`(rampctl\.(gym\.)?)?{name}\b", page)] == []


def test_settings_as_a_dict_are_the_same_as_on_the_command_line():
    given = {
        "plant": {"seed": np.int64(4), "noise": {"flow": "7 veh/h"}, "capacity_drop": np.float64(0.2)},
        "plant.demand": [("0 min", "3000 veh/h"), ["9 min", "4000 veh/h"]],
        "plant.events": [{"kind": "loss", "share": 0.5, "at": "1 min"}],
        "control.compensate": False,
        "ramp.storage": None,
    }
    typed = [
        "plant.seed=4",
        "plant.noise.flow=7 veh/h",
        "plant.capacity_drop=0.2",
        'plant.demand=[["0 min", "3000 veh/h"], ["9 min", "4000 veh/h"]]',
        'plant.events=[{kind = "loss", share = 0.5, at = "1 min"}]',
        "control.compensate=false",
        "ramp.storage=none",
    ]
    assert rampctl.open_site("rush-hour", given) == rampctl.open_site("rush-hour", typed)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rampctl.open_site("textbook", {"plant.delay": 60}), "plant.delay: 60 has no unit"),
        (lambda: rampctl.open_site("textbook", {"plant.delay": object()}), "cannot be a setting"),
        (lambda: rampctl.simulate("textbook"), "open it first"),
        (lambda: rampctl.simulate(rampctl.open_site("textbook"), law=print), "derive a class"),
        (lambda: rampctl.simulate(rampctl.open_site("textbook"), law="alinae"), "the laws are"),
    ],
)
def test_a_slip_is_named(call, cause):
    with pytest.raises(rampctl.InputError, match=cause):
        call()


@pytest.mark.parametrize(("law", "rate"), [(Steady(1000), 1000), (Steady, 1200), ("mine.py:Steady", 1200)])
def test_a_law_is_an_instance_a_class_or_a_name(law, rate, tmp_path):
    (tmp_path / "mine.py").write_text(f"import rampctl\n{inspect.getsource(Steady)}")
    site = rampctl.open_site("textbook", {"plant.duration": "1 min", "control.parameters.rate": 1200})
    run = rampctl.simulate(site, law=law)
    assert run.trace["applied_veh_h"][[39, 40]] == pytest.approx([900, rate])
    assert run.summary()["law"].endswith("Steady")


def test_a_status_is_built_only_for_a_caller_who_asks(monkeypatch):
    site, seen = rampctl.open_site("four-ramps", CORRIDOR), []
    watched = rampctl.simulate(site, lambda sample, status: seen.append((sample.t, status.t)))
    assert seen == [(t, t) for t in range(0, 1201, 30)]
    monkeypatch.delattr(Controller, "status")
    assert rampctl.simulate(site).events == watched.events


def test_a_corridors_run_has_each_ramps_columns_figures_and_events():
    # Dogwood's meter passes 300 of 900 veh/h: after t hours its queue is 600 t, and fills 60 at 0.1 h.
    settings = {
        **CORRIDOR,
        "plant": {"arrivals": "even", "days": None, "ramps.dogwood.demand": "900 veh/h"},
        "ramps.dogwood.nominal_rate": "300 veh/h",
        "ramps.birch.metered": False,
        "plant.events": [{"kind": "meter-silent", "ramp": "cedar", "at": "1 min"}],
    }
    run = rampctl.simulate(rampctl.open_site("four-ramps", settings), law="fixed")
    frame, summary = run.to_frame(), run.summary()
    assert frame.loc[1200, "ramp_queue_veh.dogwood"] == pytest.approx(200, rel=0.01)
    assert {"applied_veh_h.alder", "wait_s.birch"} < set(frame)
    assert not {"applied_veh_h.birch", "applied_veh_h"} & set(frame)
    assert summary["ramps"]["dogwood"] == pytest.approx(
        {"longest_wait_s": 800, "ramp_wait_veh_h": 200 / 6, "queue_overflow_veh_h": 140 * (1 / 3 - 0.1) / 2},
        rel=0.03,
    )
    assert summary["time_lost_veh_h"] == pytest.approx(200 / 6, rel=0.03)
    assert summary["breakdown_min"] == 0
    assert [event.ramp for event in run.events if event.kind == "mode"] == ["alder", "cedar", "dogwood"]
    assert [event.ramp for event in run.events if event.name == "meter-silent"] == ["cedar"]
    assert len(repr(run)) < 80
    assert [line.get_label() for line in run.plot().axes[1].lines] == ["alder", "cedar", "dogwood"]
    written = json.loads(rampctl.write_run(run, "a/b").with_name("summary.json").read_text())
    assert written["ramps"] == summary["ramps"]


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    run = rampctl.simulate(rampctl.open_site("textbook", {"plant.duration": "1 s"}))
    with pytest.raises(ImportError, match=r"pip install 'rampctl\[pandas\]'"):
        run.to_frame()
