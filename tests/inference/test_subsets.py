import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import NORMAL, WIDE, designed, drawn, network
from scipy import special, stats

from fusion_sim.inference.subsets import any_state, heard_attack
from fusion_sim.inference.subsets.base import BY_SIZE, BY_SIZE_IN_LOGS
from fusion_sim.model.attack_prior import AttackPrior


def listed(exposure, most):
    sensors = [{"exposure": e, **({"compromised": 1} if e else {})} for e in exposure]
    return reference.subset_priors(sensors, most, 0.6)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 9), st.integers(1, 4), st.sampled_from([1, 30, 3000, 1e9]), st.integers(0, 2**32))
@pytest.mark.parametrize("form", [BY_SIZE, BY_SIZE_IN_LOGS])
def test_the_recursion_equals_the_listing_at_any_size_of_likelihood(form, count, most, size, seed):
    rng, most = np.random.default_rng(seed), min(most, count)
    exposure = rng.uniform(0.1, 1, count)
    clean, compromised = -size * rng.exponential(size=(2, count, 3, 1))
    priors = listed(exposure, most)
    masks = np.array([[i in subset for i in range(count)] for subset in priors])
    terms = (
        np.where(masks[:, :, None, None], compromised, clean).sum(axis=1)
        + np.log(list(priors.values()))[:, None, None]
    )
    subsets = any_state(AttackPrior(exposure, most, 0.6))
    subsets.table = subsets.table._replace(form=form)
    assert subsets.log_total(clean, compromised, slice(None)) == pytest.approx(
        special.logsumexp(terms, axis=0), rel=1e-10, abs=1e-10
    )
    expected = np.tensordot(masks.T, special.softmax(terms, axis=0), axes=1)
    assert subsets.shares(clean, compromised, slice(None)) == pytest.approx(expected, abs=1e-5)


def test_draws_and_listing_follow_the_stated_prior():
    exposure = np.array([1.0, 0.0, 0.2, 0.5, 0.7])
    prior, priors = AttackPrior(exposure, 3, 0.6), listed(exposure, 3)
    subsets, shares = prior.listing
    assert prior.count == len(priors) - 1 == 14
    assert 0.6 * shares == pytest.approx([priors[tuple(np.flatnonzero(row))] for row in subsets])
    keys = prior.draw(np.random.default_rng(0).random((100_000, 5))) @ 2 ** np.arange(5)
    counts = [np.count_nonzero(keys == sum(2**i for i in subset)) for subset in priors]
    assert stats.chisquare(counts, 100_000 * np.array(list(priors.values()))).pvalue > 1e-4


def test_an_explicit_list_of_the_same_subsets_gives_the_same_posterior():
    common = {"fusion.rules": ["bayes"], "fusion.alpha": 1.0}
    sized = network({**common, "fusion.max_attacked": 2, "fusion.attack_probability": 0.6})
    subsets = [
        {"sensors": [f"s{i + 1}" for i in s], "probability": p} for s, p in listed([1] * 4, 2).items() if s
    ]
    batch = drawn(sized, 200, slots=2)[2]
    batch = batch.only(np.random.default_rng(0).random(batch.values.shape) > 0.5)
    first, second = (
        designed(s)["bayes"].decide(batch) for s in (sized, network({**common, "fusion.subsets": subsets}))
    )
    for name in ("estimate", "variance", "attack_probability", "statistic"):
        assert getattr(first, name) == pytest.approx(getattr(second, name), abs=5e-4)


@pytest.mark.parametrize("attack", [2.0, 30.0])
def test_a_large_network_agrees_with_a_fine_grid(attack):
    changes = {"sensors.count": 600, "sensors.compromised.std": attack, "fusion.max_attacked": 6}
    scenario = network({**changes, "fusion.rules": ["bayes"], "fusion.alpha": 1.0})
    x, _, batch = drawn(scenario, 4, slots=2, seed=3)
    made = designed(scenario)["bayes"].decide(batch)
    for row, values in enumerate(batch.values):
        grid = x[row] + np.linspace(-0.4, 0.4, 201)
        clean, compromised = (
            stats.norm.logpdf(values[:, :, None], grid, std).sum(axis=1) for std in (1, attack)
        )
        sums = np.vstack([np.zeros(len(grid)), np.full((6, len(grid)), -np.inf)])
        for honest, attacked in zip(clean, compromised, strict=True):
            sums = np.logaddexp(sums + honest, np.vstack([np.full(len(grid), -np.inf), sums[:-1]]) + attacked)
        sums += (
            stats.norm.logpdf(grid, 0, 3**0.5)
            - np.log([1, *(6 * special.comb(600, np.arange(1, 7)))])[:, None]
        )
        weight = special.softmax(special.logsumexp(sums, axis=0))
        assert made.estimate[row] == pytest.approx(weight @ grid, abs=1e-3 * np.sqrt(made.variance[row]))
        assert made.variance[row] == pytest.approx(weight @ (grid - weight @ grid) ** 2, rel=2e-3)
        assert made.statistic[row] == pytest.approx(
            special.logsumexp(sums[1:]) - special.logsumexp(sums[0]), abs=1e-3
        )


@pytest.mark.parametrize("count", [200, 500])
def test_with_no_evidence_a_large_k_and_unlike_exposures_give_the_prior_back(count):
    subsets = any_state(AttackPrior(np.array([1.0] + [0.01] * (count - 1)), count, 0.5))
    flat = np.zeros((count, 1, 1))
    assert subsets.log_total(flat, flat, slice(None)) == pytest.approx(0.0, abs=1e-9)
    shares = subsets.shares(flat, flat, slice(None))[:, 0, 0]
    sizes = np.arange(1, count + 1)
    # Of size k, the subsets with the first sensor weigh C(m − 1, k − 1), and the others 0.01·C(m − 1, k).
    assert shares[0] == pytest.approx(0.5 * np.mean(sizes / (sizes + 0.01 * (count - sizes))), rel=1e-9)
    assert shares.sum() == pytest.approx(0.5 * sizes.mean(), rel=1e-9)


def test_silent_sensors_of_tiny_exposure_keep_their_large_subsets():
    prior = AttackPrior(np.array([1.0] + [0.01] * 199), 200, 0.5)
    heard = np.arange(200)[:, None] == 1
    flat = np.zeros((200, 1, 1))
    chance_of_being_attacked = 2 * any_state(prior).shares(flat, flat, slice(None))[1]
    assert np.exp(heard_attack(prior, heard).log_total(flat, flat, slice(None))) == pytest.approx(
        chance_of_being_attacked, rel=1e-9
    )


@pytest.mark.parametrize("least_exposure", [0.1, 1e-200])
def test_a_huge_log_ratio_swallows_no_share(least_exposure):
    """Three sensors tie for the one place that the first leaves."""
    subsets = any_state(AttackPrior(np.array([1.0] + [least_exposure] * 4), 2, 0.5))
    clean = -np.array([9e40, 1e40, 1e40, 1e40, 0.0])[:, None, None]
    shares = subsets.shares(clean, clean / 25, slice(None))
    assert shares[:, 0, 0] == pytest.approx([1, 1 / 3, 1 / 3, 1 / 3, 0])


def test_bayes_runs_on_weights_beyond_a_double():
    """The posterior is continuous in the exposures, and those of 1e-20 still fit."""

    def decided(exposure):
        laws = {"noise": NORMAL, "compromised": WIDE}
        sensors = [{"name": "a", **laws}, {"name": "b", "count": 3, "exposure": exposure, **laws}]
        fusion = {"window": 2.0, "max_attacked": 3, "alpha": 1.0, "rules": ["bayes"]}
        batch = drawn(network({"fusion.max_attacked": 3}), 50, slots=2)[2]
        batch = batch.only(np.random.default_rng(0).random((50, 4, 1)) > 0.2)
        return designed(network({"sensors": sensors, "fusion": fusion}))["bayes"].decide(batch)

    in_doubles = decided(1e-20)
    in_logs = decided(1e-90)
    for name in ("estimate", "variance", "attack_probability"):
        assert getattr(in_logs, name) == pytest.approx(getattr(in_doubles, name), abs=1e-6)
