"""Paired differences, q, and whether each kind of interval covers its truth."""

import numpy as np
import pytest
from networks import assert_rate, network

import fusion_sim as fs
from fusion_sim.analysis.comparisons import Measured, difference, from_intervals
from fusion_sim.analysis.intervals import Estimate
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate


def test_the_table_has_each_ordered_pair_and_agrees_with_a_paired_t_test():
    changes = {"fusion.rules": ["scalable", "naive", "median"], "replications": 12, "duration": 400.0}
    result = fs.run(network(changes))
    table = result.table("comparisons").set_index(["rule", "other", "metric"])
    assert table.columns.tolist() == ["difference", "low", "high"]
    assert len(table.xs("mse", level="metric")) == 6
    assert ("scalable", "naive", "miss_rate") not in table.index

    frame = result.windows.assign(error=lambda rows: (rows.estimate - rows.truth) ** 2)
    means = frame.pivot_table(index="replication", columns="rule", values="error")
    gaps = means.scalable - means.naive
    half = 2.200985 * gaps.sem()  # Student's quantile for 11 degrees of freedom
    expected = np.array([gaps.mean(), gaps.mean() - half, gaps.mean() + half])
    assert table.loc["scalable", "naive", "mse"].to_numpy() == pytest.approx(expected)
    assert table.loc["naive", "scalable", "mse"].to_numpy() == pytest.approx(-expected[[0, 2, 1]])


@pytest.mark.slow
def test_pairing_separates_rules_whose_own_intervals_overlap():
    result = fs.run(
        network({"fusion.rules": ["bayes", "scalable"], "duration": 4000.0, "sensors.compromised.std": 2.5})
    )
    found = result.metrics.xs("mse", level="metric")
    assert found.high["bayes"] > found.low["scalable"]
    assert result.table("comparisons").query("rule == 'bayes' and metric == 'mse'").high.item() < 0


def test_margins_combine_as_standard_errors_do():
    one = Estimate(value=5.0, low=2.0, high=None)
    other = Estimate(value=1.0, low=0.0, high=5.0)
    assert from_intervals(one, other) == (4.0, 4.0 - 5.0, None)
    assert from_intervals(one, other, correlation=1.0) == (4.0, 4.0 - 1.0, None)


def test_a_share_that_neither_rule_showed_is_not_called_equal():
    adversary = {"kind": "periodic", "period": 20.0, "effect": {"kind": "bias", "size": 50.0}}
    result = fs.run(network({"fusion.rules": ["scalable", "oracle"], "adversary": adversary}))
    row = result.table("comparisons").query("rule == 'scalable' and metric == 'undetected_share'").iloc[0]
    assert row.low < row.difference == 0 < row.high


def test_a_measure_survives_being_stored():
    scores = simulate(network({"fusion.rules": ["scalable", "bayes"]})).scores
    for metric in ("mse", "misidentification_rate", "q"):
        pair = [scores[rule][metric] for rule in scores]
        assert difference(*(Measured.from_data(one.to_data()) for one in pair)) == difference(*pair)


@pytest.mark.parametrize(
    ("adversary", "has_value", "note"),
    [
        ({"kind": "none"}, False, None),
        ({"kind": "periodic", "period": 20.0, "effect": {"kind": "bias", "size": 0.0}}, False, "no value"),
        ({"kind": "periodic", "period": 20.0, "subsets": [["s1"]] * 19 + [["s2"]]}, True, "lower bound"),
    ],
)
def test_q_claims_no_more_than_its_hypotheses_show(adversary, has_value, note):
    summary = fs.run(network({"adversary": adversary})).summary
    q = summary["rules"]["scalable"]["q"]
    assert (q["value"] is not None) == has_value
    assert q["high"] is None
    assert [note in text for text in summary["notes"] if text.startswith("q ")] == [True] * bool(note)


def test_a_variance_that_cannot_be_believed_is_noted():
    result = fs.run(network({"fusion.rules": ["naive", "bayes", "oracle"], "duration": 8000.0}))
    (note,) = [note for note in result.summary["notes"] if "variance" in note]
    assert "naive" in note
    assert "bayes" not in note
    assert "oracle" not in note
    ratio = result.metrics.loc["bayes", "variance_ratio"]
    assert ratio.low < 1 < ratio.high
    assert ratio["count"] == 4000


@pytest.mark.parametrize(("duration", "noted"), [(1000.0, False), (8000.0, True)])
def test_a_run_that_resolves_the_error_of_its_design_says_so(duration, noted):
    notes = fs.run(network({"fusion.rules": ["scalable", "oracle"], "duration": duration})).summary["notes"]
    assert any("long beside the design of scalable." in note for note in notes) == noted


SEEDS = 100
COVERED = {
    "mean": ("scalable", "mse"),
    "share": ("scalable", "miss_rate"),
    "mean over episodes": ("scalable", "time_undetected"),
    "time between events": ("scalable", "time_between_false_alarms"),
    "chance": ("scalable", "undetected_share_by_chance"),
    "q": ("scalable", "q"),
}


@pytest.fixture(scope="module")
def repeats():
    """Short runs of one design on many seeds, and a long one that stands for the truth."""
    changes = {
        "sensors.count": 2,
        "sensors.compromised.std": 3.0,
        "adversary": {"kind": "markov", "mean_on": 8.0, "mean_off": 12.0},
        "fusion.rules": ["scalable", {"kind": "discard", "alpha": 0.1}],
        "duration": 3000.0,
    }
    scenario = network(changes)
    design = Design(scenario, scenario.rules)
    truth = simulate(change(scenario, {"duration": 300_000.0}), design=design).scores
    return truth, [
        simulate(change(scenario, {"seed": seed + 1}), design=design).scores for seed in range(SEEDS)
    ]


def covers(interval, truth):
    return interval.low <= truth <= (np.inf if interval.high is None else interval.high)


@pytest.mark.parametrize("kind", COVERED)
@pytest.mark.slow
def test_an_interval_covers_its_truth(repeats, kind):
    truth, runs = repeats
    rule, metric = COVERED[kind]
    assert all(run[rule][metric].estimate.high for run in runs)
    hits = [covers(run[rule][metric].estimate, truth[rule][metric].estimate.value) for run in runs]
    assert_rate(np.mean(hits), 0.95, SEEDS)


@pytest.mark.parametrize("metric", ["mse", "miss_rate", "time_undetected", "time_between_false_alarms", "q"])
def test_a_paired_interval_covers_its_truth(repeats, metric):
    def gap(scores):
        return difference(scores["scalable"][metric], scores["discard"][metric])

    truth, runs = repeats
    assert_rate(np.mean([covers(gap(run), gap(truth).difference) for run in runs]), 0.95, SEEDS)
