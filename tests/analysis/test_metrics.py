import json

import numpy as np
import pytest
from networks import LOSSY, assert_rate, network, schedule
from scipy import signal

import fusion_sim as fs
from fusion_sim.analysis.intervals import Ratio


class Scripted(fs.Rule):
    """Flags what it is told to, and always estimates the window's number."""

    name = "scripted"

    def __init__(self, flags):
        self.flags = flags

    def decide(self, windows):
        flagged = [[sensor == self.flags.get(index) for sensor in range(4)] for index in windows.index]
        return fs.Decisions(windows.index * 1.0, flagged=np.array(flagged))


def test_timing_metrics_on_a_worked_example():
    # Windows are 2 s and are decided 0.5 s after their end.
    adversary = schedule((3.0, 10.0, "s1"), (20.0, 24.0, "s2"), (30.0, 34.0, "s3"), (34.0, 36.0, "s4"))
    rule = Scripted({3: 1, 4: 0, 5: 0, 6: 0, 13: 2, 15: 2, 17: 3, 18: 3, 19: 3})
    changes = {
        "adversary": adversary,
        "duration": 40.0,
        "fusion.grace": 0.5,
        "fusion.rules": [rule],
        "source.prior.var": 1e-20,
    }
    result = fs.run(network(changes))
    table = result.episodes.fillna(-1)
    assert table.detection_delay.tolist() == [5.5, -1, 2.5, 2.5]
    assert table.isolation_delay.tolist() == [7.5, -1, 2.5, 2.5]
    assert table.recovery_time.tolist() == [6.5, -1, -1, -1]
    assert table.recovered.tolist() == [1, -1, -1, 0]
    expected = {
        "detection_delay": 3.5,
        "undetected_share": 1 / 4,
        "time_undetected": (5.5 + 6.5 + 2.5 + 2.5) / 4,  # The miss is out of sight at 26.5 s.
        "unrecovered_share": 1 / 2,
        "error_while_undetected": (1 + 4 + 100 + 121) / 4,
        "false_alarm_rate": 1 / 6,  # Windows 5 to 7, 18 and 19 are recovery.
        "calm_alarm_share": 5 / 11,
        "miss_rate": 5 / 9,
        "misidentification_rate": 6 / 9,
        "miss_rate_straddling": 1,
        "mse_straddling": 1,
        "time_between_false_alarms": 2 * 5 / 1,
        "sensor_precision": 3 / 9,
        "sensor_f1": 3 / 9,
    }
    assert result.metrics.value["scripted"][list(expected)].to_dict() == pytest.approx(expected)


def test_the_summary_can_be_recomputed_from_the_tables():
    changes = {
        "sensors.channel": LOSSY,
        "sensors.count": 40,
        "fusion.window": 8.0,
        "duration": 24_000.0,
        "replications": 2,
    }
    result = fs.run(network({**changes, "sensors.compromised.std": 2.5, "fusion.design_windows": 500}))
    frame, found = result.windows, result.metrics.value["scalable"]
    error, attacked = (frame.estimate - frame.truth) ** 2, frame.attacked != ""
    assert found["mse"] == pytest.approx(error.mean())
    assert found["false_alarm_rate"] == pytest.approx(frame.alarm[~attacked].mean())
    assert found["misidentification_rate"] == pytest.approx(
        (frame.isolated != frame.attacked)[attacked].mean()
    )
    right = error[frame.isolated == frame.attacked].groupby(frame.attacked).agg(["mean", "size"])
    assert found["q"] == pytest.approx(
        right["mean"][right["size"] >= 30].max() / result.summary["attack_free_cost"]
    )
    episode = ((frame.attacked != frame.attacked.shift()) | (frame.window == 0)).cumsum()[attacked]
    delays = (
        frame.end.where(frame.alarm == 1).groupby(episode).min() - frame.start.groupby(episode).min()
    ).to_numpy()
    assert result.episodes.detection_delay.to_numpy() == pytest.approx(delays, nan_ok=True)
    assert found["undetected_share"] == pytest.approx(np.isnan(delays).mean())
    text = (result.folder / "summary.json").read_text(encoding="utf-8")
    assert json.loads(text, parse_constant=pytest.fail)["format"] == 1


@pytest.mark.parametrize("replications", [1, 3])
def test_intervals_cover_although_windows_depend_on_each_other(replications):
    rng, covered, stretches = np.random.default_rng(0), [], 30 // replications
    for _ in range(300):
        mean, share = Ratio(replications, stretches), Ratio(replications, stretches)
        for replication in range(replications):
            x = signal.lfilter([0.19**0.5], [1, -0.9], rng.standard_normal(200 * stretches + 100))[100:]
            for ratio, values in ((mean, x**2), (share, x > 1.2816)):
                own = Ratio(1, stretches)
                own.add(np.arange(len(x)) // 200, values, np.ones(len(x)))
                ratio.absorb(replication, own)
        covered.append(
            [found.low <= true <= found.high for found, true in ((mean.mean(), 1), (share.share(), 0.1))]
        )
    for coverage in np.mean(covered, axis=0):
        assert_rate(coverage, 0.95, 300)


def test_a_rate_that_was_never_seen_still_has_an_upper_bound():
    ratio = Ratio(1, 2)
    ratio.add(np.arange(100) // 50, np.zeros(100), np.ones(100))
    assert ratio.share().high == pytest.approx(1.96**2 / (100 + 1.96**2), rel=1e-3)


def test_the_attack_free_cost_counts_the_runs_own_empty_windows():
    changes = {"source.prior.var": 1e4, "sensors.channel.loss": 0.4, "adversary": {"kind": "none"}}
    result = fs.run(network({**changes, "fusion.rules": ["oracle"], "duration": 20_000.0}))
    assert (result.windows.samples == 0).any()
    assert result.summary["attack_free_cost"] == pytest.approx(result.windows.variance.mean())
