"""When healthy sensors agree, the estimate is theirs, however far X has gone from the days of the fit."""

import numpy as np
import pandas as pd
import pytest

from fusion_sim import InputError, load, replay
from fusion_sim.model.windows import Windows
from fusion_sim.rules.sequential import JUMP
from fusion_sim.rules.stages.extrapolation import Extrapolation
from fusion_sim.simulation.rehearsal import design_context

NOISE = 0.1
ERROR = NOISE / 2
"""Of a sensor's mean in a window of four readings."""
RULES = ["guarded", "scalable", "bayes", "sequential", "naive", "discard", "median"]
QUICK = {"fusion.rules": RULES, "fusion.design_windows": 400}


def readings(x, gains=(1, 1, 1, 1), seed=1):
    """A window of four readings for each x."""
    signal = 18 + np.outer(np.repeat(x, 4) - 18, gains)
    return pd.DataFrame(
        signal + np.random.default_rng(seed).normal(0, NOISE, signal.shape), columns=list("abcd")
    )


def column(result, name):
    return result.windows.pivot(index="window", columns="rule", values=name)


@pytest.mark.parametrize(
    ("swing", "windows", "gains"),
    [(1.0, 200, (1, 1, 1, 1)), (0.0, 30, (0.98, 1, 1, 1.02)), (1.0, 200, (0.9, 1, 1, 1.2))],
    ids=["like sensors", "a short fit at rest", "unlike gains"],
)
def test_every_rule_follows_a_season_and_steps_without_alarms(fitted, save, swing, windows, gains):
    scenario = fitted(readings(18 + swing * np.sin(np.arange(windows) / 10), gains, seed=0))
    deviations = np.concatenate([np.linspace(0, 30, 100), np.repeat([100, -1000, 1000, 0], 20)])
    x = 18 + deviations * scenario.source.prior.std
    result = replay(scenario, save(readings(x, gains)), QUICK)

    # Unlike gains are fitted, so the sensors' own median is off by their errors.
    estimates = column(result, "estimate")
    # `guarded` weighs the sensors by their gains' errors, so far out it may leave their median by what it says.
    allowed = np.maximum(np.sqrt(column(result, "variance")["guarded"]), 3 * ERROR)
    assert (abs(estimates.pop("guarded") - estimates["median"]) < allowed).all()
    assert abs(estimates.sub(estimates["median"], axis=0)).max().max() < 3 * ERROR
    if gains[0] > 0.95:
        assert abs(estimates.sub(x, axis=0)).max().max() < 4 * ERROR
    assert (abs(estimates["bayes"] - x) < 4.5 * np.sqrt(column(result, "variance")["bayes"])).all()
    assert column(result, "alarm").mean().max() <= 0.1
    assert any("X leaves the fitted range" in note for note in result.summary["notes"])


def test_far_from_the_fit_a_fault_is_still_isolated_and_silence_does_no_harm(fitted, save):
    scenario = fitted(readings(18 + np.sin(np.arange(200) / 10), seed=0))
    x = np.append(np.full(10, 18.0), 60 + np.arange(60) / 5)
    frame = readings(x)
    frame.loc[80:119, "b"] = frame.loc[80:119, "b"] - 42  # Back to where the fit would expect it.
    frame.loc[160:, ["a", "b"]] = np.nan
    frame.loc[200:, "c"] = np.nan
    result = replay(scenario, save(frame), QUICK)
    # X now moves faster than in the fit, so a filter lags, until it takes that for a jump.
    robust = ["guarded", "scalable", "bayes", "sequential", "discard"]
    assert abs(column(result, "estimate")[robust].sub(x, axis=0)).max().max() < JUMP * ERROR
    assert column(result, "isolated").loc[20:29, robust].map(lambda names: "b" in names).all(axis=None)


def test_nothing_is_said_while_x_stays_in_range(fitted, save):
    x = 18 + np.sin(np.arange(200) / 10)
    result = replay(fitted(readings(x, seed=0)), save(readings(x)), {"fusion.rules": ["naive"]})
    assert not any("fitted range" in note for note in result.summary["notes"])


def test_how_the_batches_are_cut_changes_nothing(fitted):
    context = design_context(fitted(readings(18 + np.sin(np.arange(100) / 10))))
    rng = np.random.default_rng(0)
    values = rng.choice([18.0, 19.5, 50.0], (200, 1, 1)) + rng.normal(0, NOISE, (200, 4, 4))
    values[rng.random((200, 4)) < 0.5] = np.nan
    windows = Windows(values, np.arange(200))
    whole = Extrapolation(context).follow(windows)
    stage = Extrapolation(context)
    parts = [stage.follow(windows.take(slice(start, start + 7))) for start in range(0, 200, 7)]
    assert whole.moved.any()
    assert np.array_equal(np.concatenate([part.moved for part in parts]), whole.moved)


def test_rounded_sensors_can_be_fitted_while_x_rests(fit):
    noise = np.random.default_rng(0).normal(0, 0.01, (400, 3))
    found = fit(pd.DataFrame(noise + np.array([18.05, 18.2, 17.94]), columns=list("abc")).round(1))
    assert [sensor.gain for sensor in found.sensors] == [1.0] * 3
    assert found.source.mean == pytest.approx(18.05, abs=0.01)
    assert "X hardly moves" in found.warnings[0]


def test_unrelated_columns_are_not_taken_for_an_x_at_rest(fit):
    columns = np.random.default_rng(0).normal([18, 55, 1010], [0.3, 2, 1], (400, 3))
    with pytest.raises(InputError, match="unrelated"):
        fit(pd.DataFrame(columns, columns=list("abc")))


def test_a_range_must_be_in_order():
    with pytest.raises(InputError, match="least X first"):
        load("case1", {"source.fitted_range": [1.0, 0.0]})


@pytest.mark.parametrize("jitter", [0.0, NOISE], ids=["stuck", "still noisy"])
def test_the_first_rule_outlives_a_majority_that_dies_one_by_one(fitted, save, jitter):
    x = 18 + 3 * np.sin(np.arange(400) / 10)
    scenario = fitted(readings(x[:200], seed=0))
    frame = readings(x[200:])
    for number, name in enumerate("abc", 1):
        dead = frame.index >= 160 * number
        frame.loc[dead, name] = 122.15 + jitter * np.random.default_rng(number).normal(size=dead.sum())
    result = replay(scenario, save(frame), {"fusion.rules": scenario.rules[:1], "fusion.design_windows": 400})
    windows = result.windows
    assert abs(windows["estimate"] - x[200:]).max() < 5 * ERROR
    assert (windows["isolated"][122:] == "a;b;c").all()
    assert (windows["variance"][122:] > 50**2).all() == bool(jitter)
    assert any("max_attacked" in note for note in result.summary["notes"])
    assert not any("leaves the fitted range" in note for note in result.summary["notes"])
