"""Readings so far out that rounding swallows the shape of the log posterior."""

import numpy as np
import pytest
import reference
from networks import SMEARED, designed, network, schedule, windows

import fusion_sim as fs

SIZES = [1e8, 1e13, 1e30, -1e100]
COMMON = {
    "sensors.count": 5,
    "fusion.max_attacked": 2,
    "fusion.rules": ["bayes"],
    "fusion.design_windows": 200,
}
LAPLACE = {"sensors.compromised": {"kind": "laplace", "scale": 5.0}}
UNIFORM = {"source.prior": {"kind": "uniform", "low": -3.0, "high": 3.0}}
CLEAN = np.random.default_rng(0).normal(size=(5, 2))


def decided(changes):
    """The one rule's decisions on a window for each of `SIZES`, by which the third sensor is off."""
    values = np.tile(CLEAN, (len(SIZES), 1, 1))
    values[:, 2] += np.array(SIZES)[:, None]
    (rule,) = designed(network(COMMON | changes)).values()
    return rule.decide(windows(values))


def assert_only_the_far_sensor_is_flagged(made):
    assert made.alarm.all()
    assert (made.flagged == (np.arange(5) == 2)).all()


@pytest.mark.parametrize("cost", ["squared", "absolute"])
def test_a_normal_law_is_dragged_in_proportion(cost):
    """X is then far from all sensors, so the lowest or highest of the others counts as compromised too."""
    made = decided({"fusion.cost": cost})
    precision = 1 / 3 + 3 * 2 + 2 * 2 / 25
    others = np.sort(np.delete(CLEAN.mean(axis=1), 2))
    for row, size in enumerate(SIZES):
        second, *trusted = others if size > 0 else others[::-1]
        weighted = 2 * sum(trusted) + 2 / 25 * (second + CLEAN[2].mean() + size)
        assert made.estimate[row] == pytest.approx(weighted / precision, rel=1e-11)
    assert made.variance == pytest.approx(1 / precision, rel=1e-6)
    assert not made.abstained.any()
    assert np.isnan(made.attack_probability).all()
    assert_only_the_far_sensor_is_flagged(made)


def far_window(rng):
    """Unlike normal sensors, of which up to three have one sample, or all, far out."""
    sensors = [
        {"name": f"s{number}", "gain": float(rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1))}
        | {"noise": {"kind": "normal", "std": 1.0}}
        | {"compromised": {"kind": "normal", "std": float(rng.uniform(2, 30))}}
        for number in range(5)
    ]
    values = rng.normal(size=(5, 3))
    size = 10 ** rng.uniform(7.5, 40)
    for sensor in rng.choice(5, rng.integers(1, 4), replace=False):
        values[sensor, : rng.choice([1, 3])] += size * rng.normal()
    return sensors, values


def test_far_windows_agree_with_exact_arithmetic_or_abstain():
    rng = np.random.default_rng(0)
    prior = {"kind": "normal", "mean": 0.0, "std": 2.0}
    fusion = {"window": 3.0, "max_attacked": 2, "attack_probability": 0.4, "alpha": 1.0, "rules": ["bayes"]}
    abstentions = 0
    for _ in range(20):
        sensors, values = far_window(rng)
        scenario = fs.load({"source": {"prior": prior}, "sensors": sensors, "fusion": fusion})
        made = designed(scenario)["bayes"].decide(windows(values[None]))
        abstentions += made.abstained[0]
        if not made.abstained[0]:
            expected = reference.posterior(prior, sensors, list(values), 2, 0.4)
            assert made.estimate[0] == pytest.approx(expected["mean"], rel=1e-6)
            assert made.variance[0] == pytest.approx(expected["variance"], rel=1e-3)
    assert abstentions <= 1


@pytest.mark.parametrize("rule", ["bayes", "scalable", "optimal"])
def test_the_papers_law_is_dragged_as_if_every_sensor_were_clean(rule):
    """Far outside the plateau, its tail is the clean law's."""
    made = decided({"sensors.compromised": SMEARED, "fusion.rules": [rule], "fusion.design_windows": 3000})
    precision = 1 / 3 + 5 * 2
    assert made.estimate == pytest.approx(2 * np.array(SIZES) / precision, rel=1e-6)
    assert made.variance == pytest.approx(1 / precision, rel=1e-4)
    assert made.flagged[:, 2].all()


@pytest.mark.parametrize(
    ("rule", "changes"), [("bayes", LAPLACE), ("scalable", LAPLACE), ("bayes", UNIFORM)], ids=str
)
def test_a_posterior_that_is_no_parabola_is_left_unresolved(rule, changes):
    made = decided({**changes, "fusion.rules": [rule]})
    assert made.abstained[1:].all()
    assert made.estimate[1:] == pytest.approx(0.0)
    assert made.variance[1:] == pytest.approx(3.0)
    assert_only_the_far_sensor_is_flagged(made)


def test_two_peaks_that_rounding_cannot_rank_are_left_unresolved():
    values = CLEAN + np.array([1e30, -1e30, 0, 0, 0])[:, None]
    made = designed(network(COMMON | {"fusion.max_attacked": 1}))["bayes"].decide(windows(values[None]))
    assert made.abstained[0]


def test_a_steep_posterior_is_pressed_against_the_edge_of_a_uniform_prior():
    made = decided(UNIFORM)
    rate = 2 / 25 * SIZES[0]
    assert 3 - made.estimate[0] == pytest.approx(1 / rate, rel=1e-4)
    assert made.variance[0] * rate**2 == pytest.approx(1.0, rel=1e-4)


def test_a_closed_form_stays_at_the_edge_of_a_uniform_prior():
    """The posterior falls from the edge at the rate Σ readings, so its variance is the inverse square of that."""
    made = decided({**UNIFORM, "fusion.rules": ["naive"]})
    assert made.estimate == pytest.approx(3 * np.sign(SIZES))
    assert made.variance * (2 * np.array(SIZES)) ** 2 == pytest.approx(1.0, rel=1e-5)


def test_a_run_says_what_was_withheld():
    attack = schedule((10.0, 30.0, "s1"), effect={"kind": "bias", "size": 1e30})
    changes = {"duration": 100.0, "replications": 2, "adversary": attack, **LAPLACE}
    notes = fs.run(network({**changes, "fusion.rules": ["bayes", "discard", "oracle"]})).summary["notes"]
    withheld = [note.split(". ")[0] for note in notes if "too far out" in note]
    assert withheld == [
        "Rules abstained in windows that held readings: bayes in 20",
        "Attack probabilities are blank in some windows: bayes in 20",
    ]
