import numpy as np
import pytest
import reference
from networks import assert_mean, designed, drawn, network
from scipy import integrate, stats

import fusion_sim as fs
from fusion_sim.inference.likelihood import likelihood_of
from fusion_sim.model.laws import ScipyLaw
from fusion_sim.model.packed import Packed


class Triangle(fs.Law):
    """A user's own law."""

    def logpdf(self, residual):
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(6 - np.abs(residual), 0) / 36)

    def sample(self, rng, shape):
        return 6 * (rng.random(shape) - rng.random(shape))


LAWS = [
    fs.Normal(mean=1, var=4),
    fs.Uniform(low=-3, high=5),
    fs.NormalUniform(std=1, low=-10, high=4),
    fs.NormalUniform(std=2, low=0, high=0.01),
    fs.Laplace(scale=2, mean=-1),
    fs.StudentT(df=4, scale=2),
    fs.Mixture(laws=[fs.Normal(std=1), fs.Laplace(scale=1, mean=6)], weights=[3, 1]),
    ScipyLaw(stats.gumbel_r(scale=2)),
    ScipyLaw(stats.gamma(3, loc=-3, scale=2)),
    ScipyLaw(stats.Normal(mu=0, sigma=3)),
    Triangle(),
]
each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)


@each_law
def test_samples_follow_the_density(law):
    grid = np.linspace(-150, 150, 300_001)
    cdf = integrate.cumulative_trapezoid(np.exp(law.logpdf(grid)), grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    draws = law.sample(np.random.default_rng(1), (100, 50)).ravel()
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-4


@each_law
def test_peak_bounds_the_density(law):
    low = np.random.default_rng(2).uniform(-12, 12, 200)
    inside = low + np.linspace(0, 3, 61)[:, None]
    assert (law.logpdf(inside).max(axis=0) <= law.peak(low, low + 3) + 2e-3).all()


@pytest.mark.parametrize(
    "law",
    [
        *LAWS,
        fs.Held(held=3, jitter=2, held_df=6, jitter_df=5),
        fs.Held(held=1, jitter=3, jitter_df=5, wander=True),
        fs.Alternatives(laws=[fs.Normal(std=4), fs.Normal(mean=3, std=1)]),
    ],
    ids=lambda law: type(law).__name__,
)
def test_bayes_is_calibrated_under_every_compromised_law(law):
    scenario = network(
        {"sensors.compromised": law, "sensors.count": 3, "fusion.rules": ["bayes"], "fusion.alpha": 1.0}
    )
    x, attacked, batch = drawn(scenario, 1200, slots=2)
    made = designed(scenario)["bayes"].decide(batch)
    assert_mean((made.estimate - x) ** 2 - made.variance, 0)
    assert_mean((made.attack_probability - attacked)[:, 0], 0)
    assert_mean(((made.attack_probability - attacked) * made.attack_probability)[:, 0], 0)


@pytest.mark.parametrize("half", [0.01, 1, 8.4, 8.6, 500])
def test_normal_uniform_density_is_right_far_into_the_tails(half):
    residual = np.concatenate([np.linspace(0, half + 60, 5001), [1e3 + half, 1e4]])
    law = {"kind": "normal+uniform", "std": 1.0, "low": -half, "high": half}
    assert fs.NormalUniform(**law).logpdf(-residual) == pytest.approx(
        reference.logpdf(law, residual), abs=2e-7, rel=1e-12
    )
    assert fs.NormalUniform(**law).logpdf(np.array([1e50]))[0] == pytest.approx(-0.5e100)


def test_a_normal_held_law_is_an_offset_plus_jitter():
    draws = fs.Held(held=2, jitter=1).sample(np.random.default_rng(3), (40_000, 3))
    assert_mean(draws[:, 0] * draws[:, 1], 4)
    assert_mean(draws[:, 2] ** 2, 5)


def test_a_wandering_law_is_a_random_walk_also_across_missing_samples():
    law, y = fs.Held(held=2, jitter=0.5, wander=True), np.array([np.nan, 0.3, 1.1, np.nan, np.nan, 0.2, 0.4])
    found = likelihood_of(law, Packed.of_padded(y[None, None]), np.zeros((1, 1)), np.ones((1, 1))).at(
        np.array([[0.7]]), slice(None)
    )
    steps = stats.norm.logpdf([0.8, -0.9, 0.2], 0, 0.5 * np.sqrt([1, 3, 1])).sum()
    assert found.item() == pytest.approx(steps + stats.norm.logpdf(0.5, 0.7, np.sqrt(4 + 0.25 / 4)))
    assert_mean(np.diff(law.sample(np.random.default_rng(0), (5000, 4))[:, ::3]).ravel() ** 2, 0.75)


def test_a_discrete_scipy_distribution_is_refused():
    with pytest.raises(fs.InputError, match="continuous"):
        network({"sensors.noise": stats.poisson(3)})
