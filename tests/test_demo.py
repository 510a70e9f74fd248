"""The `demo` scenario tells the story that its comments promise, on its own seed and on another."""

import pytest

import fusion_sim as fs


def during(windows, start, end):
    """Each rule's share of windows in alarm, and its mean squared error."""
    act = windows[(windows["start"] >= start) & (windows["end"] <= end)]
    assert act["under_attack"].all()
    squared_error = (act["estimate"] - act["truth"]) ** 2
    return act.groupby("rule")["alarm"].mean(), squared_error.groupby(act["rule"]).mean()


@pytest.mark.parametrize("changes", [{}, {"seed": 2, "engine": "blocks"}], ids=["as bundled", "another seed"])
def test_each_act_goes_as_the_scenario_says(changes):
    windows = fs.run("demo", changes).windows

    alarms, loud = during(windows, 150, 350)
    assert alarms["guarded"] == alarms["chi2"] == 1
    assert loud["kalman"] > 10 * loud.drop("kalman").max()

    alarms, quiet = during(windows, 500, 850)
    assert alarms["guarded"] > 0.8
    assert alarms["chi2"] < 0.2
    assert quiet["guarded"] < 0.7 * quiet[["median-memory", "kalman"]].min()

    _, hopping = during(windows, 1000, 1200)
    assert hopping["guarded"] > 1.5 * quiet["guarded"]
    assert hopping["guarded"] > 0.75 * hopping[["median-memory", "kalman"]].max()

    alarms, jamming = during(windows, 1350, 1550)
    assert alarms["guarded"] > 0.9
    assert alarms["chi2"] < 0.1
    assert jamming["guarded"] == pytest.approx(jamming["kalman"], rel=0.1)
