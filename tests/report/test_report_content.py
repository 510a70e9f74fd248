"""What the figures and the opening sentences say, against the stored tables."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from networks import network, schedule
from scipy import stats

import fusion_sim as fs
from fusion_sim.analysis.comparisons import Difference
from fusion_sim.report.data import reading
from fusion_sim.report.data.history import History
from fusion_sim.report.data.switches import LAGS
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.report.pages.findings import findings
from fusion_sim.results.scoreboard import Scoreboard

RULES = ["scalable", "naive"]
QUICK = {"fusion.rules": RULES, "fusion.design_windows": 500, "fusion.window": 1.0}


@pytest.fixture(scope="module")
def result():
    adversary = schedule((100.0, 200.0, "s1"), (300.5, 400.5, "s2"))
    return fs.run(network({**QUICK, "adversary": adversary, "duration": 2500.0, "replications": 2}))


def test_the_close_ups_average_the_windows_around_each_switch(result):
    rows = result.windows.query("rule == 'naive'")
    error = ((rows.estimate - rows.truth) ** 2).groupby(rows.window).mean().to_numpy()
    for side, windows in zip(History(result, RULES, 0).switches, ([100, 300], [200, 400]), strict=True):
        assert side.count == 4
        assert side.means()[0, :, 1] == pytest.approx(error[np.add.outer(windows, LAGS)].mean(axis=0))


def test_the_close_ups_have_intervals_where_enough_episodes_count():
    adversary = {"kind": "periodic", "period": 40.0, "duty": 0.5, "phase": 20.0}
    result = fs.run(network({**QUICK, "adversary": adversary, "duration": 1200.0}))
    low, high = History(result, RULES, 0).switches[0].intervals()[:, :, list(LAGS).index(0), 0]
    first = result.windows.query("rule == 'scalable' and window % 40 == 20")
    errors = (first.estimate - first.truth) ** 2
    half_width = stats.t.ppf(0.975, 29) * stats.sem(errors)
    assert [low[0], high[0]] == pytest.approx(
        errors.mean() * np.exp(np.array([-1, 1]) * half_width / errors.mean())
    )
    wilson = stats.binomtest(int(first.alarm.sum()), 30).proportion_ci(method="wilson")
    assert [low[1], high[1]] == pytest.approx(list(wilson))


def test_thinning_counts_every_alarm_and_flag_however_the_table_is_cut(result, monkeypatch):
    monkeypatch.setattr(reading, "_ROWS", 502)
    history, rows = History(result, RULES, 1), result.windows.query("rule == 'scalable' and replication == 1")
    assert history.trace.stride > 1
    groups = rows.groupby(rows.window // history.trace.stride)
    assert history.trace.alarms[:, 0].tolist() == groups.alarm.sum().tolist()
    assert history.trace.high["estimate"][:, 0, 0].tolist() == groups.estimate.max().tolist()
    flagged = groups.isolated.agg(lambda sets: sets.str.contains("s2").sum())
    assert history.sensors.flagged[0].toarray()[:, 1].tolist() == flagged.tolist()


@pytest.mark.parametrize(("high", "apart"), [(-0.01, True), (0.01, False), (None, False)])
def test_a_lead_is_claimed_only_when_the_paired_difference_shows_it(result, high, apart, monkeypatch):
    board = Scoreboard(result)
    monkeypatch.setattr(board, "compare", lambda *_: Difference(difference=-0.5, low=-1.0, high=high))
    text = " ".join(findings(board))
    assert ("clearly ahead of naive" in text) == apart
    assert ("do not set it apart from naive" in text) != apart


def test_no_finding_rests_on_a_few_episodes(result):
    assert result.summary["attacks"]["episodes"] == 4
    assert not re.search("delay|undetected", " ".join(findings(Scoreboard(result))))


def test_the_shading_of_a_rows_label_leaves_the_flagged_sensor_in_sight(tmp_path):
    scenario = network(QUICK)
    log = pd.DataFrame({"time": np.arange(100.0), **dict.fromkeys(scenario.network.names, 0.0), "bad": 0})
    log.loc[30:70, ["s1", "bad"]] = [8.0, 1]
    log.to_csv(tmp_path / "log.csv", index=False)
    ax = fs.replay(scenario, tmp_path / "log.csv", label="bad").plot("sensors")
    ax.figure.canvas.draw()
    x, y = ax.transData.transform((50, -0.2)).astype(int)
    pixel = np.asarray(ax.figure.canvas.buffer_rgba())[-y, x, :3] / 255
    assert pixel == pytest.approx(to_rgb(rule_colour("scalable")), abs=0.01)
