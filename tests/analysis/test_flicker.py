"""False alarms of sliding windows, with and without `merge_alarms`."""

import numpy as np
import pytest
from networks import network

import fusion_sim as fs

INTERVAL = 100.0
SLIDING = {
    "adversary": {"kind": "none"},
    "sensors.count": 2,
    "source.dynamics": {"kind": "gauss-markov", "time_constant": 1e4},
    "fusion.window": 8.0,
    "fusion.hop": 1.0,
}
RULES = ("discard", "sequential")
MATCHED = [{"kind": kind, "false_alarm_interval": INTERVAL} for kind in RULES]


class Scripted(fs.Rule):
    name = "scripted"

    def decide(self, windows):
        return fs.Decisions(np.zeros(len(windows)), alarm=np.isin(windows.index, [1, 2, 4, 7, 11]))


@pytest.mark.parametrize(
    ("window", "merge", "quiet", "alarms"),
    [(3.0, False, 15, 4), (1.0, True, 15, 4), (3.0, True, 8, 2), (2.5, True, 8, 2), (2.0, True, 11, 3)],
)
def test_the_count_on_a_worked_example(window, merge, quiet, alarms):
    changes = {
        **SLIDING,
        "fusion.window": window,
        "fusion.merge_alarms": merge,
        "fusion.rules": [Scripted()],
        "duration": 19 + window,  # 20 windows
    }
    found = fs.run(network(changes), block=1.0).metrics.loc["scripted", "time_between_false_alarms"]
    assert found["count"] == alarms
    assert found.value == pytest.approx(quiet / alarms)


@pytest.fixture(scope="module")
def merged():
    changes = {
        **SLIDING,
        "fusion.merge_alarms": True,
        "fusion.rules": MATCHED,
        "fusion.design_windows": 60_000,
        "duration": 60_000.0,
    }
    return fs.run(network(changes))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.slow
def test_merged_alarms_meet_their_interval_which_is_the_average_run_length(merged, rule):
    found = merged.metrics.loc[rule, "time_between_false_alarms"]
    error = 1 / np.sqrt(found["count"])
    # The design sees as many false alarms as the run, and each adds its error.
    assert abs(np.log(found.value / INTERVAL)) < 4 * np.sqrt(2) * error

    # How long one waits for an alarm, from any quiet window.
    alarm = merged.windows.query("rule == @rule").alarm.to_numpy(dtype=bool)
    alarms = np.flatnonzero(alarm)
    quiet = np.flatnonzero(~alarm[: alarms[-1]])
    waits = alarms[np.searchsorted(alarms, quiet)] - quiet
    assert abs(np.log(waits.mean() / found.value)) < 4 * error

    # A count of every return would have put it well below that.
    starts = np.count_nonzero(alarm[1:] & ~alarm[:-1])
    assert len(quiet) / starts < 0.9 * waits.mean()


def test_flicker_is_noted_where_it_would_bend_a_comparison(merged):
    def noted(summary):
        return any("merge_alarms" in note for note in summary["notes"])

    short = {**SLIDING, "duration": 2000.0, "fusion.rules": MATCHED[:1]}
    assert noted(fs.run(network(short)).summary)
    assert not noted(fs.run(network({**short, "fusion.hop": 8.0})).summary)
    assert not noted(fs.run(network({**short, "fusion.rules": ["discard"]})).summary)
    assert not noted(merged.summary)


def test_an_interval_shorter_than_the_merged_span_is_refused():
    rules = [{"kind": "discard", "false_alarm_interval": 4.0}]
    with pytest.raises(fs.InputError, match="at least a window"):
        network({**SLIDING, "fusion.merge_alarms": True, "fusion.rules": rules})


def test_a_design_that_counts_starts_is_held_to_the_limit_on_memory():
    with pytest.raises(fs.InputError, match="above the limit"):
        fs.check(network({**SLIDING, "fusion.rules": MATCHED[:1], "fusion.design_windows": 10**8}))
