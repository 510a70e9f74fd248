"""What could be pickled or copied in a release still can, and a restored object goes on as the original does."""

import copy
import inspect
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from record import BASE, CASES, DRIFT, MOTION, VECTOR

import fusion_sim as fs
from fusion_sim.rules.catalogue import RULES, rule_of
from fusion_sim.scenario.keys import to_data

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
BLIND = [kind for kind in RULES if not rule_of(kind).needs_truth]
VECTOR_RULES = ["scalable", "bayes", "kalman", "chi2", "guarded", "huber", "lav"]
DESIGN = {"fusion.design_windows": 1000, "fusion.false_alarm_interval": 60.0}
CENTERS = {
    "scalar": {"fusion.rules": [*BLIND, {"kind": "bayes", "name": "smoothed", "memory": True}]},
    "sliding": {"fusion.rules": ["sequential", "guarded"], "fusion.hop": 1.0, "source.dynamics": DRIFT},
    "holding": {"fusion.rules": ["guarded"], "log": {"hold": 9.0, "timezone": "Europe/Paris"}},
    "vector": {
        "fusion.rules": VECTOR_RULES,
        "source.prior": VECTOR,
        "source.dynamics": MOTION,
        "sensors.gain": [1.0, 0.0],
    },
}


def unpickled(original):
    return pickle.loads(pickle.dumps(original))


@pytest.fixture(params=[unpickled, copy.deepcopy])
def restored(request):
    return request.param


def feed(center, times):
    """Readings in which `b` is off by 6, up to a time in mid-window."""
    for time in times:
        noise = np.random.default_rng(time).normal(size=3)
        center.add(time, ["a1", "a2", "b"], noise + np.array([1.0, 1.0, 6.0]))
    return center.advance(times[-1])


@pytest.mark.parametrize("changes", CENTERS.values(), ids=CENTERS)
def test_a_restored_center_goes_on_with_the_same_decisions(changes):
    center = fs.FusionCenter(fs.load(BASE, {"source.dynamics": {**DRIFT, "every": 3.0}, **DESIGN, **changes}))
    feed(center, range(20))
    twins = [unpickled(center), copy.deepcopy(center)]

    expected = feed(center, range(20, 40))
    assert expected["alarm"].sum() > 0
    for twin in twins:
        pd.testing.assert_frame_equal(feed(twin, range(20, 40)), expected)


def test_every_export_can_be_pickled_by_name():
    for name in fs.__all__:
        exported = getattr(fs, name)
        assert inspect.isclass(exported) or inspect.isfunction(exported)
        assert unpickled(exported) is exported


def test_a_scenario_of_any_parts_is_restored_after_use(restored):
    for changes in [*CASES, *CENTERS.values()]:
        scenario = fs.load(BASE, changes)
        fs.check(scenario)
        assert to_data(restored(scenario)) == to_data(scenario)


def test_a_result_and_what_it_gives_are_restored(restored):
    result = fs.run(FIXTURES / "scenario.toml")
    difference = result.compare("mse", "scalable", "bayes")
    assert restored(difference) == difference
    assert restored(result).compare("mse", "scalable", "bayes") == difference
    pd.testing.assert_frame_equal(restored(result).windows, result.windows)
    timeline = result.timeline()
    assert restored(timeline).html == timeline.html


def test_a_solution_and_a_calibration_are_restored(restored):
    solved = fs.solve("case2", alpha=0.1, beta=0.9)
    values = np.random.default_rng(0).normal(0, 3, size=(50, 2, 1))
    pd.testing.assert_frame_equal(restored(solved).decide(values), solved.decide(values))

    fitted = fs.calibrate(FIXTURES / "run" / "samples.csv", 2.0, sensor="sensor", value="value")
    assert to_data(restored(fitted).scenario) == to_data(fitted.scenario)


def test_the_small_records_are_restored(restored):
    move = fs.Move(until=3.0, sensors=["a1"], effect=fs.Bias(size=1.0))
    assert restored(move) == move
    assert restored(fs.Decisions(estimate=np.ones(1))).estimate == 1
    assert restored(fs.InputError("the cause")).args == ("the cause",)
