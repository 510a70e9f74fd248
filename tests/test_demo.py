"""The `demo` scenario tells the story that its comments promise, on its own seed and on another."""

import pytest

import fusion_sim as fs
from fusion_sim.cli.display import print_closing, print_rules


def during(windows, start, end):
    """Each rule's share of windows in alarm, and its mean squared error."""
    act = windows[(windows["start"] >= start) & (windows["end"] <= end)]
    assert act["under_attack"].all()
    squared_error = (act["estimate"] - act["truth"]) ** 2
    return act.groupby("rule")["alarm"].mean(), squared_error.groupby(act["rule"]).mean()


@pytest.fixture(
    scope="module", params=[{}, {"seed": 2, "engine": "blocks"}], ids=["as bundled", "another seed"]
)
def result(request):
    return fs.run("demo", request.param)


def test_each_act_goes_as_the_scenario_says(result):
    windows = result.windows
    paper = ["scalable", "optimal"]

    alarms, slow = during(windows, 100, 490)
    assert (alarms[paper] > 0.95).all()
    assert slow["scalable"] < 1.1 * slow["optimal"]

    _, within_windows = during(windows, 600, 740)
    assert (within_windows[paper] > 1.2 * slow[paper]).all()

    alarms, bias = during(windows, 850, 1050)
    assert (alarms[paper] == 1).all()
    assert bias["scalable"] > 3 * bias["optimal"]

    alarms, quiet = during(windows, 1150, 1450)
    assert alarms["guarded"] > 0.8
    assert (alarms[[*paper, "chi2"]] < 0.2).all()
    assert quiet["guarded"] < 0.7 * quiet[["median-memory", "kalman", *paper]].min()

    alarms, jamming = during(windows, 1550, 1700)
    assert alarms["guarded"] > 0.9
    assert (alarms[[*paper, "chi2"]] < 0.1).all()
    assert jamming["guarded"] == pytest.approx(jamming["kalman"], rel=0.1)
    assert jamming["kalman"] < 0.6 * jamming[paper].min()


def test_it_leads_with_the_papers_rules_and_blames_isolation(result, capsys):
    print_closing(result.summary, result.folder, print_rules(result))
    printed = " ".join(capsys.readouterr().out.split())
    assert printed.startswith(
        "- The paper's cheap pipeline, scalable, against its benchmark, optimal: the error is higher"
    )
    assert "Isolation is the main cause" in printed
    assert "Note:" not in printed
    assert result.summary["notes"]
