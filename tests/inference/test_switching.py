"""The filter of `guarded` within one window, against a listing of every state on a dense grid."""

import itertools

import numpy as np
import pytest
from networks import designed, network, windows
from scipy import stats

from fusion_sim.inference.switching import cap, states
from fusion_sim.inference.switching.prediction import JUMP_CHANCE


@pytest.mark.parametrize("most", [0, 1, 2, 5, 7])
def test_the_cap_is_the_sum_over_all_sets(most):
    rng = np.random.default_rng(most)
    attacked, free = 10 ** rng.uniform(-40, 3, (2, 7))
    sets = np.array(list(itertools.product([False, True], repeat=7)))
    weights = np.where(sets, attacked, free).prod(axis=1) * cap.EXCESS ** np.maximum(
        sets.sum(axis=1) - most, 0
    )

    counts, room = np.empty((8, most + 1)), np.empty(7)
    assert cap.log_total.py_func(attacked, free, most, counts) == pytest.approx(np.log(weights.sum()))
    cap.fill_room.py_func(attacked, free, most, counts, np.empty(most + 1), room)
    assert room * attacked / free == pytest.approx((weights @ sets) / (weights @ ~sets), rel=1e-9)


def listed_posterior(readings, sigmas, prior_std):
    """The mean, variance and attack probabilities after one sample a sensor, with K = 1."""
    pieces = [
        place + width * np.linspace(-40, 40, 401) for place, width in zip(readings, sigmas, strict=True)
    ]
    x = np.unique(np.concatenate([*pieces, prior_std * np.linspace(-9, 9, 401)]))
    middle = np.argsort(readings)[1]
    steady = stats.norm.pdf(x, 0, prior_std)
    agreeing = np.abs(readings - readings[middle]) <= 4 * sigmas + 0.1 * abs(readings[middle])
    jumped = stats.norm.pdf(x, readings[middle], 2 * sigmas[middle]) if agreeing.sum() > 1 else steady
    prior = (1 - JUMP_CHANCE) * steady + JUMP_CHANCE * jumped

    residual = (readings[:, None] - x) / sigmas[:, None]
    offsets = stats.t.pdf(residual[..., None], 3, states.OFFSETS, np.sqrt(states.OFFSET_VARIANCES))
    wide = stats.cauchy.pdf(residual, scale=states.WIDE_SCALE)
    noisy = stats.norm.pdf(residual, scale=np.sqrt(6))
    likelihood = np.array([stats.norm.pdf(residual), *np.moveaxis(offsets, -1, 0), wide, noisy, wide])

    chains = states.Chains.of(1 / 3)
    density, attacked = np.zeros(len(x)), np.zeros(3)
    for tempo, transitions in zip(chains.priors, chains.transitions, strict=True):
        chances = {}
        for chosen in itertools.product(range(states.STATES), repeat=3):
            counted = sum(0 < state < states.SETTLED for state in chosen)
            chances[chosen] = transitions[0, chosen].prod() * cap.EXCESS ** max(counted - 1, 0)
        total = sum(chances.values())
        for chosen in itertools.product(range(states.SETTLED), repeat=3):
            joint = tempo * chances[chosen] / total * prior * likelihood[chosen, range(3)].prod(axis=0)
            density += joint
            attacked += np.trapezoid(joint, x) * (np.array(chosen) > 0)
    mass = np.trapezoid(density, x)
    mean = np.trapezoid(density * x, x) / mass
    return mean, np.trapezoid(density * (x - mean) ** 2, x) / mass, attacked / mass


@pytest.mark.parametrize(
    ("sigmas", "prior_std"),
    [([1, 1, 1], 2.0), ([0.01, 1, 3], 2.0), ([1, 1, 1], 1e4), ([0.01, 0.02, 5], 50.0)],
)
def test_the_first_window_matches_a_listing(sigmas, prior_std):
    sigmas = np.array(sigmas, dtype=float)
    sensors = [{"name": f"s{n}", "noise": {"kind": "normal", "std": sigma}} for n, sigma in enumerate(sigmas)]
    changes = {"sensors": sensors, "source.prior": {"kind": "normal", "std": prior_std}}
    changes |= {"adversary": {"kind": "none"}, "fusion.rules": ["guarded"], "fusion.window": 1.0}
    rule = designed(network({**changes, "fusion.design_windows": 100}))["guarded"]

    rng = np.random.default_rng(0)
    for shifts in ([0, 0, 0], [4, 0, 0], [0, 6, 0], [0, 0, 1e3], [3, -5, 0], [30, 30, 30], [12, 0, -12]):
        readings = rng.normal() + sigmas * rng.standard_normal(3) + shifts
        mean, variance, attacked = listed_posterior(readings, sigmas, prior_std)
        rule.start(None)
        judged = rule._judge(windows(readings[None, :, None]), np.zeros((1, 3), dtype=bool))
        assert abs(judged.estimates.estimate[0] - mean) < 0.05 * np.sqrt(variance), shifts
        assert judged.estimates.variance[0] == pytest.approx(variance, rel=0.1), shifts
        assert judged.chances.attacked[0] == pytest.approx(attacked, abs=0.02), shifts
