"""The optimal rule meets α, however small, or says that it cannot.

With one sensor that can be attacked and one sample, the rule is a function of one number. Its true error rates
are then sums over a fine grid, and the best possible ones follow from the normal distribution function.
"""

import functools
import re

import numpy as np
import pytest
from scipy import stats

import fusion_sim as fs
from fusion_sim.inference.optimal.design_sample import DesignSample
from fusion_sim.streams import Streams

CLEAN = stats.norm(0, 1)
ATTACKS = {
    "wide": stats.norm(0, 6),
    "near": stats.norm(4, 1),
    # No window of the sample falls between this and the clean law, where a careless rule puts its threshold.
    "far": stats.norm(9, 1),
}
GRID = np.linspace(-60, 60, 600_001)


def constant_cost(y):
    return np.ones((len(y), 2))


def heavy_cost(y):
    """A few clean windows are very costly, so a rule gains much by calling them attacks."""
    return np.column_stack([np.exp(np.minimum(y**2, 25) / 2.2), np.ones(len(y))])


def judged(attack, y, cost):
    return np.column_stack([CLEAN.logpdf(y), ATTACKS[attack].logpdf(y)]), cost(y)


@functools.cache
def sample(attack, windows=2**16, cost=constant_cost):
    def draw(rng, hypothesis, count):
        law = ATTACKS[attack] if hypothesis else CLEAN
        return law.mean() + law.std() * rng.standard_normal((count, 1, 1))

    def judge(values):
        return judged(attack, values[:, 0, 0], cost)

    shares = np.ones(1)
    return DesignSample(draw, judge, shares, DesignSample.sizes(shares, windows), Streams(0))


@functools.cache
def judged_grid(attack):
    return judged(attack, GRID, constant_cost)


def true_rates(attack, design, policy):
    """P_fa and P_md of a randomised rule, integrated on the grid."""
    empty = np.zeros(len(GRID), dtype=bool)
    log_densities, costs = judged_grid(attack)
    evidence = DesignSample.evidence(log_densities, costs, empty, design.scale)
    alarm = np.zeros(len(GRID))
    for weight, uniform in zip(policy.weights, np.cumsum(policy.weights) - policy.weights / 2, strict=True):
        alarm += weight * policy.choose(evidence, np.full(len(GRID), uniform))
    step = GRID[1] - GRID[0]
    false_alarm, detection = alarm @ np.exp(log_densities) * step
    return false_alarm, 1 - detection


def neyman_pearson_miss(attack, alpha):
    if attack == "wide":
        return 2 * ATTACKS[attack].cdf(CLEAN.isf(alpha / 2)) - 1
    return ATTACKS[attack].cdf(CLEAN.isf(alpha))


@pytest.mark.parametrize("alpha", [9e-4, 1e-5, 1e-8, 1e-12, 1e-15])
@pytest.mark.parametrize("attack", ATTACKS)
def test_a_tiny_alpha_is_truly_met_at_the_least_miss_rate(attack, alpha):
    design = sample(attack)
    least = design.solver.least_miss(alpha)
    assert least.miss == pytest.approx(neyman_pearson_miss(attack, alpha), abs=0.005)

    beta = (1 + least.miss) / 2
    for solution in (least, design.solver.solve(alpha, beta)):
        false_alarm, miss = true_rates(attack, design, solution.policy)
        assert solution.false_alarm <= alpha * (1 + 1e-9)
        assert solution.miss <= beta
        assert false_alarm <= 1.05 * alpha
        assert miss == pytest.approx(solution.miss, abs=0.001)


def test_the_stated_error_covers_what_the_guard_costs():
    least = sample("near").solver.least_miss(1e-12)
    assert 0 < least.miss - neyman_pearson_miss("near", 1e-12) <= 2 * least.miss_error


def test_a_small_sample_refuses_and_states_the_least_alpha_that_it_holds():
    design = sample("far", windows=2000)
    with pytest.raises(fs.InputError, match=r"cannot hold α = 1e-14.*fusion\.design_windows") as refusal:
        design.solver.least_miss(1e-14)

    least_alpha = float(re.search(r"about (\S+)\. ", str(refusal.value))[1])
    assert 1e-14 < least_alpha < 1e-3
    policy = design.solver.least_miss(least_alpha).policy
    assert true_rates("far", design, policy)[0] <= least_alpha
    with pytest.raises(fs.InputError, match="cannot hold"):
        design.solver.solve(0.9 * least_alpha, 1.0)


@pytest.mark.parametrize("alpha", [9e-16, 1e-100, 1e-320])
def test_no_sample_pretends_to_hold_an_alpha_beyond_the_numerics(alpha):
    with pytest.raises(fs.InputError, match=r"cannot hold .* below 1e-15"):
        sample("wide").solver.least_miss(alpha)


def test_an_ordinary_alpha_needs_no_large_sample():
    assert sample("wide", windows=400).solver.least_miss(0.001).false_alarm <= 0.001 * (1 + 1e-9)


@pytest.mark.parametrize("alpha", [0.001, 0.002, 1e-4])
@pytest.mark.parametrize("beta", [0.6, 0.9, 1.0])
def test_alpha_is_not_traded_for_a_lower_cost(alpha, beta):
    solution = sample("wide", cost=heavy_cost).solver.solve(alpha, beta)
    assert solution.false_alarm <= alpha * (1 + 1e-4)
    assert solution.miss <= beta


def test_a_scenario_holds_a_tiny_alpha_on_fresh_windows():
    """Two sensors of four samples. Fresh windows from a wider law are weighted by exact normal densities."""
    alpha = 1e-8
    laws = {"noise": {"kind": "normal", "std": 1.0}, "compromised": {"kind": "normal", "std": 4.0}}
    scenario = {
        "source": {"prior": {"kind": "normal", "std": 2.0}},
        "sensors": [{"name": "s", "count": 2, **laws}],
        "duration": 200.0,
        "fusion": {"window": 4.0, "design_windows": 20_000},
    }
    with pytest.raises(fs.InputError, match=r"β = 0\.4 is infeasible"):
        fs.solve(fs.load(scenario), alpha, 0.4)

    rule = fs.solve(fs.load(scenario), alpha)
    assert rule.figures["false_alarm"] <= alpha * (1 + 1e-9)

    def law(first, second):
        return stats.multivariate_normal(cov=4.0 + np.diag(np.repeat([first, second], 4)))

    proposals = [law(12.0, 1.0), law(1.0, 12.0), law(6.0, 6.0)]
    y = np.vstack([proposal.rvs(40_000, random_state=seed) for seed, proposal in enumerate(proposals)])
    weights = law(1.0, 1.0).pdf(y) / np.mean([proposal.pdf(y) for proposal in proposals], axis=0)
    alarms = (rule.decide(y.reshape(-1, 2, 4)).isolated != "").to_numpy()
    # The design's own standard error is at most a tenth.
    assert np.mean(weights * alarms) == pytest.approx(rule.figures["false_alarm"], rel=0.25)
    assert rule.figures["false_alarm"] > alpha / 2
