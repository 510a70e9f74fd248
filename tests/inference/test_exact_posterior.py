"""`bayes` and the detection statistic against a listing of all subsets, on easy and on hard windows."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import designed, windows
from scipy import stats

import fusion_sim as fs

HARD = ["plain", "wide prior", "many samples", "wild gains", "two camps", "far reading", "large x"]
CLEAN = ["normal", "laplace", "student-t", "uniform", "mixture", "held"]
COMPROMISED = [
    "normal",
    "normal+uniform",
    "laplace",
    "student-t",
    "uniform",
    "mixture",
    "alternatives",
    "held",
]


def law(kind, size):
    normal = {"kind": "normal", "std": size}
    return {
        "normal": normal,
        "normal+uniform": {"kind": kind, "std": size / 5, "low": -2 * size, "high": 3 * size},
        "laplace": {"kind": kind, "scale": size},
        "student-t": {"kind": kind, "df": 3.0, "scale": size},
        "uniform": {"kind": kind, "low": -2 * size, "high": 2 * size},
        "mixture": {
            "kind": kind,
            "laws": [normal, {**normal, "mean": 4 * size, "std": size / 3}],
            "weights": [3, 1],
        },
        "alternatives": {"kind": kind, "laws": [normal, {**normal, "mean": -2 * size, "std": size / 5}]},
        "held": {"kind": kind, "held": size, "jitter": size / 3, "held_df": 4.0, "jitter_df": 5.0},
    }[kind]


@pytest.mark.parametrize("count", [2, 7])
def test_the_reference_has_the_densities_of_scipy(count):
    errors = np.random.default_rng(0).normal(0, 4, (50, count))
    for kind, twin in [
        ("uniform", stats.uniform(-6, 12)),
        ("laplace", stats.laplace(0, 3)),
        ("student-t", stats.t(3, 0, 3)),
    ]:
        assert reference.logpdf(law(kind, 3.0), errors) == pytest.approx(twin.logpdf(errors))

    # `held`, in an orthonormal basis whose first vector is the mean's direction.
    turned = errors @ np.linalg.qr(np.column_stack([np.ones(count), np.eye(count)[:, 1:]]))[0]
    along = stats.t.logpdf(turned[:, 0], 4, scale=np.sqrt(count * 9 + 1))
    across = stats.multivariate_t(np.zeros(count - 1), df=5).logpdf(turned[:, 1:])
    assert reference.window_loglik(law("held", 3.0), errors) == pytest.approx(along + across)


def hard_window(case, clean, compromised, uniform_prior, seed):
    rng = np.random.default_rng(seed)
    count, slots = int(rng.integers(2, 6)), int(rng.integers(1, 5))
    noise, centre, width = 1.0, 0.0, 2.0
    gains = rng.uniform(0.5, 2, count)
    if case == "wide prior":
        width = 1e6
    elif case == "many samples":
        count, slots, gains = min(count, 3), 1000, gains[:3]
    elif case == "wild gains":
        gains = rng.permutation(np.geomspace(0.03, 30, count)) * rng.choice([-1, 1], count)
    elif case == "large x":
        noise, centre, width = 0.01, 1e6, 10.0
    prior = {"kind": "normal", "mean": centre, "std": width}
    if uniform_prior:
        prior = {"kind": "uniform", "low": centre - width, "high": centre + width}
    sensors = [
        {
            "name": f"s{i}",
            "gain": float(gain),
            "offset": float(rng.normal()),
            "exposure": float(rng.uniform(0.2, 5)),
        }
        | {"noise": law(clean, noise), "compromised": law(compromised, 5 * noise)}
        for i, gain in enumerate(gains)
    ]
    if count > 2 and rng.random() < 0.3:
        del sensors[-1]["compromised"]
    most = int(rng.integers(1, min(sum("compromised" in s for s in sensors), 3) + 1))
    fusion = {
        "window": float(slots),
        "max_attacked": most,
        "attack_probability": 0.4,
        "alpha": 1.0,
        "rules": ["bayes"],
    }
    scenario = fs.load({"source": {"prior": prior}, "sensors": sensors, "fusion": fusion})

    model = scenario.network
    attacked = model.attacks.draw(rng.random((1, most + 2)))
    values = model.draw(rng, attacked, rng.random((1, count, slots)) > 0.2)[1][0]
    if case == "two camps":
        values[: count // 2] += gains[: count // 2, None] * rng.choice([4, 12, 60])
    elif case == "far reading":
        values[0, 0] = np.nan_to_num(values[0, 0]) + 1e4 * rng.choice([-1, 1])
    return scenario, values, reference.posterior(prior, sensors, [y[y == y] for y in values], most, 0.4)


def assert_agrees(case, clean, compromised, uniform_prior, seed):
    scenario, values, expected = hard_window(case, clean, compromised, uniform_prior, seed)
    made = designed(scenario)["bayes"].decide(windows(values[None]))
    assert np.isfinite(made.estimate[0])
    if expected is None:
        assert made.abstained[0]
        return
    deviation = np.sqrt(expected["variance"])
    assert abs(made.estimate[0] - expected["mean"]) <= 1e-3 * deviation
    assert abs(np.sqrt(made.variance[0]) - deviation) <= 1e-3 * deviation
    assert made.attack_probability[0] == pytest.approx(expected["probabilities"], abs=1e-3)
    assert made.statistic[0] == pytest.approx(expected["statistic"], abs=1e-3, rel=1e-9)


@pytest.mark.parametrize("case", HARD)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32))
def test_gaussian_networks_match_exact_arithmetic(case, seed):
    assert_agrees(case, "normal", "normal", False, seed)


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("compromised", COMPROMISED)
def test_every_compromised_law_in_every_hard_case(case, compromised):
    for uniform_prior in (False, True):
        assert_agrees(case, "normal", compromised, uniform_prior, seed=HARD.index(case) + 10 * uniform_prior)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(HARD),
    st.sampled_from(CLEAN),
    st.sampled_from(COMPROMISED),
    st.booleans(),
    st.integers(0, 2**32),
)
@pytest.mark.slow
def test_any_mix_of_laws(case, clean, compromised, uniform_prior, seed):
    assert_agrees(case, clean, compromised, uniform_prior, seed)
