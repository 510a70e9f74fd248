"""The intervals, against the textbook's on the same numbers."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import fusion_sim as fs
from fusion_sim.analysis.baseline import Baseline
from fusion_sim.analysis.intervals import Ratio
from fusion_sim.analysis.metrics.base import Layout, Standing
from fusion_sim.analysis.metrics.degradation import Degradation
from fusion_sim.fusion.batch import Truth

STRETCHES = 20
EACH = 400
"""Windows for each hypothesis."""


def test_the_mean_of_one_replication_has_students_interval_on_its_stretches():
    values = np.random.default_rng(0).normal(size=(5, 10))
    ratio = Ratio(replications=1, stretches=5)
    ratio.add(np.repeat(np.arange(5), 10), values.ravel(), np.ones(50))
    expected = stats.ttest_1samp(values.mean(axis=1), 0.0).confidence_interval()
    assert ratio.mean(signed=True)[1:3] == pytest.approx(tuple(expected))


@pytest.mark.parametrize("overlap", [1, 4])
def test_a_share_with_no_event_counts_only_windows_that_do_not_overlap(overlap):
    ratio = Ratio(replications=1, stretches=4)
    ratio.add(np.repeat(np.arange(4), 100), np.zeros(400), np.ones(400))
    expected = stats.binomtest(0, 400 // overlap).proportion_ci(method="wilson")
    assert ratio.share(overlap).high == pytest.approx(expected.high, rel=1e-5)


def q_of(costs, baseline_error=0.0):
    """`costs` is (window, hypothesis). Hypothesis i attacks sensor i, and is always rightly chosen. J₀ is 1."""
    attacked = np.tile(np.eye(costs.shape[1], dtype=bool), (len(costs), 1))
    outcome = SimpleNamespace(
        decisions=fs.Decisions(None, flagged=attacked), truth=Truth(attacked=attacked), cost=costs.ravel()
    )
    tally = Degradation().tally(Layout(1, STRETCHES, costs.size, hop=1.0, overlap=1.0))
    tally.add_windows(np.arange(costs.size) * STRETCHES // costs.size, outcome)
    rule = SimpleNamespace(context=SimpleNamespace(network=SimpleNamespace(attacks=SimpleNamespace(most=1))))
    return tally.result(Standing(rule, {}, Baseline(cost=1.0, error=baseline_error))).estimate


def balanced(hypotheses):
    """Costs of 1 and 3 in turn, so that every stretch has the mean 2."""
    return np.tile([[1.0], [3.0]], (EACH // 2, hypotheses))


@pytest.mark.parametrize("hypotheses", [1, 50])
@pytest.mark.parametrize("baseline_error", [0.0, 0.04])
def test_the_lower_end_of_q_allows_for_the_number_of_hypotheses_and_both_for_the_error_of_j0(
    hypotheses, baseline_error
):
    relative_error = np.hypot(stats.sem(balanced(1)[:, 0]) / 2, baseline_error)
    q = q_of(balanced(hypotheses), baseline_error)
    assert q.value == pytest.approx(2.0)
    assert np.log(q.high / 2) == pytest.approx(stats.t.isf(0.025, EACH - 1) * relative_error)
    assert np.log(2 / q.low) == pytest.approx(stats.t.isf(0.025 / hypotheses, EACH - 1) * relative_error)


def test_costs_that_persist_widen_the_interval_of_q():
    """Each stretch has one cost throughout, and so is worth one window."""
    lasting = np.repeat(np.tile([1.0, 3.0], STRETCHES // 2), EACH // STRETCHES)[:, None]
    widening = np.log(q_of(lasting).high / 2) / np.log(q_of(balanced(1)).high / 2)
    assert widening == pytest.approx(np.sqrt(EACH / (STRETCHES - 1)), rel=0.01)
