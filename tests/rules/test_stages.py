"""The four stages of `scalable`, each alone."""

import math

import numpy as np
import pytest
from networks import LOSSY, NORMAL, SMEARED, assert_rate, designed, drawn, network, windows
from scipy import stats

import fusion_sim as fs
from fusion_sim.inference.choose import estimator_for
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.rules.stages.detection import _start_rate
from fusion_sim.rules.stages.gate import gate_threshold
from fusion_sim.rules.stages.isolation import best_subset, isolate_by_ratio, isolate_optimally

WORLDS = {
    "perfect": {},
    "loss and delay": {"sensors.channel": LOSSY, "sensors.compromised": SMEARED},
    "mostly empty": {"sensors.channel.loss": 0.9},
    "bursts": {"sensors.channel.burst": {"mean_good": 6.0, "mean_bad": 3.0}},
    "outage": {"sensors.channel.outages": [{"start": 1000.0, "end": 9000.0}]},
    "growing queue": {
        "sensors.channel.link": {"rate": 0.9999},
        "fusion.grace": 1.0,
        "fusion.design_windows": 5000,
    },
    "periodic drops": {
        "sensors.channel.link": {"rate": 0.25, "queue": 0},
        "fusion.grace": 4.0,
        "fusion.design_windows": 4000,
    },
    "late start": {"sensors.phase": 8000.0, "fusion.design_windows": 20_000},
    "moving source": {"source.dynamics.every": 1.0},
    "uniform prior": {"source.prior": {"kind": "uniform", "low": -2, "high": 2}},
    "tied statistic": {
        "source.prior": {"kind": "uniform", "low": 0, "high": 1e-3},
        "sensors.noise": {"kind": "uniform", "low": -1, "high": 1},
        "sensors.compromised": {"kind": "uniform", "low": -3, "high": 3},
    },
    "many samples": {"fusion.window": 50.0, "duration": 400_000.0},
}


@pytest.mark.parametrize("world", WORLDS)
def test_detection_holds_alpha(world):
    changes = {
        "adversary": {"kind": "none"},
        "duration": 16_000.0,
        "fusion.design_windows": 8000,
        "fusion.alpha": 0.1,
    }
    result = fs.run(network({**changes, "fusion.max_attacked": 2, **WORLDS[world]}))
    assert_rate(result.metrics.value["scalable", "false_alarm_rate"], 0.1, 8000, 4000)


def test_detection_has_the_power_of_the_chi_squared_test():
    """With X known and one sensor, the Neyman-Pearson test of a variance is the χ² test."""
    changes = {
        "source.prior.var": 1e-12,
        "sensors.count": 1,
        "sensors.compromised.std": 2.0,
        "fusion.window": 3.0,
    }
    result = fs.run(network({**changes, "duration": 60_000.0, "fusion.design_windows": 40_000}))
    assert_rate(
        result.metrics.value["scalable", "miss_rate"],
        stats.chi2.cdf(stats.chi2.isf(0.05, 3) / 4, 3),
        10_000,
        10_000,
    )


def test_a_sensor_that_falls_silent_raises_no_alarms():
    scenario = network({"fusion.window": 20.0})
    _, attacked, batch = drawn(scenario, 3000, slots=20)
    quiet = batch.take(np.flatnonzero(~attacked.any(axis=1))).only((np.arange(4) > 0)[None, :, None])
    assert designed(scenario)["scalable"].decide(quiet).alarm.mean() < 0.08


def test_the_best_subset_is_up_to_k_positive_ratios_and_never_empty():
    ratios = np.array([[3, 1, 2, -1], [-4, -2, -3, -9], [np.nan, -7, np.nan, np.nan], [-1, np.inf, -1, -1]])
    flagged = best_subset(ratios, AttackPrior(np.ones(4), 2, 0.5))
    assert flagged.astype(int).tolist() == [[1, 0, 1, 0], [0, 1, 0, 0], [0, 1, 0, 0], [0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("slots", "optimal", "ratio", "product"),
    [
        (1, 0.384, 0.433, 0.433),
        (5, 0.144, 0.156, 0.352),
        (10, 0.0543, 0.0581, 0.323),
        (20, 0.01, 0.0106, 0.304),
        (40, 0.0004, 0.0004, 0.292),
    ],
)
def test_isolation_error_in_case_3(slots, optimal, ratio, product):
    scenario, count = fs.load("case3"), 100_000
    _, attacked, batch = drawn(scenario, count, slots)
    estimator = estimator_for(scenario.network)
    singly = [windows(batch.values[:, :, [r]]) for r in range(slots)]
    sums = sum(
        estimator.local(one, True).log_evidence - estimator.local(one, False).log_evidence for one in singly
    )
    chosen = [
        isolate_optimally(estimator, batch),
        isolate_by_ratio(estimator, batch),
        best_subset(sums, scenario.network.attacks),
    ]
    for flagged, expected in zip(chosen, (optimal, ratio, product), strict=True):
        assert_rate((flagged != attacked).any(axis=1).mean(), expected, count, 400_000)


def test_optimal_isolation_is_a_choice_for_scalable():
    changes = {"fusion.rules": ["scalable"], "fusion.isolation": "optimal"}
    assert_rate(
        fs.run("case3", changes).metrics.value["scalable", "misidentification_rate"], 0.384, 20_000, 400_000
    )


def test_the_chernoff_exponent():
    assert fs.chernoff_exponent("case3") == pytest.approx(math.log(4 / math.sqrt(12)), rel=1e-4)
    shifted = {"sensors.compromised": {**NORMAL, "mean": 2.0}}
    assert fs.chernoff_exponent(network({**shifted, "fusion.max_attacked": 2})) == pytest.approx(
        0.5, rel=1e-4
    )
    assert fs.chernoff_exponent(network(shifted)) == pytest.approx(1.0, rel=1e-4)
    listed = [{"sensors": ["s1"], "probability": 0.2}, {"sensors": ["s2", "s3"], "probability": 0.2}]
    assert fs.chernoff_exponent(network({**shifted, "fusion.subsets": listed})) == pytest.approx(
        1.5, rel=1e-4
    )


def test_the_gate_threshold_counts_against_all_trials():
    assert gate_threshold(np.array([4.0, 1, 2, 2, 2, 2]), trials=10, keep=0.3) == (2.0, 0.5)


def gate_shares(changes):
    result = fs.run(
        network({"duration": 16_000.0, "output.sensors": True, "fusion.design_windows": 8000, **changes})
    )
    rows = result.sensors
    shares = ((rows.flagged == rows.attacked) & (rows.reliable == 1)).groupby(rows.attacked).mean()
    return (
        shares,
        (rows.flagged == rows.attacked).groupby(rows.attacked).mean(),
        result.summary["design"]["scalable"]["gate"],
    )


def test_the_gate_meets_nu_and_reports_rho():
    shares, right, report = gate_shares(
        {"sensors.compromised": SMEARED, "sensors.keep": {"compromised": 0.4}}
    )
    assert_rate(shares[1], 0.4, 4000, 4000)
    assert_rate(report[0]["rho"], right[1], 4000, 4000)
    assert shares[0] == right[0]


def test_the_gate_keeps_ties_unless_asked_to_randomise():
    keep = {"sensors.keep": {"clean": 0.5}}
    shares, right, _ = gate_shares(keep)
    assert shares[0] == right[0] > 0.9
    assert_rate(gate_shares({**keep, "fusion.randomize_gate": True})[0][0], 0.5, 28_000, 28_000)


def test_a_nu_above_rho_states_rho():
    with pytest.raises(fs.InputError, match=r"ν = 0.99 is above ρ = 0\.\d+"):
        fs.run(network({"sensors.keep": {"compromised": 0.99}}))


def test_a_shut_gate_abstains_visibly_and_still_counts():
    result = fs.run(network({"sensors.keep": {"clean": 0.0, "compromised": 0.0}}))
    frame = result.windows
    assert frame.abstained.all()
    assert set(frame.gated) == {"s1;s2;s3;s4"}
    assert result.metrics.value["scalable", "mse"] == pytest.approx((frame.truth**2).mean())


@pytest.mark.parametrize("prior", [fs.Normal(mean=5, var=3), fs.Uniform(low=4, high=6)])
def test_linear_fusion_counts_the_prior_once(prior):
    scenario = network({"source.prior": prior, "sensors.gain": -2.0, "sensors.offset": 1.0})
    _, attacked, batch = drawn(scenario, 300, slots=3)
    batch = batch.only(np.random.default_rng(0).random(batch.values.shape) > 0.4)
    estimator = estimator_for(scenario.network)
    fused = estimator.fuse(batch, attacked, batch.counts > 0)
    weight = ~np.isnan(batch.values) / np.where(attacked, 25, 1)[:, :, None]
    precision, pull = 4 * weight.sum(axis=(1, 2)), -2 * np.nansum(weight * (batch.values - 1), axis=(1, 2))
    if isinstance(prior, fs.Normal):
        expected = stats.norm((pull + 5 / 3) / (precision + 1 / 3), (precision + 1 / 3) ** -0.5)
    else:
        centre, root = pull / precision, np.sqrt(precision)
        expected = stats.truncnorm((4 - centre) * root, (6 - centre) * root, centre, 1 / root)
    assert fused.mean == pytest.approx(expected.mean(), rel=1e-10)
    assert fused.variance == pytest.approx(expected.var(), rel=1e-8)


def test_fusing_one_sensor_gives_its_own_posterior():
    scenario = network({"sensors.compromised": SMEARED, "sensors.count": 1})
    batch, everyone = drawn(scenario, 100, slots=2)[2], np.ones((100, 1), dtype=bool)
    estimator = estimator_for(scenario.network)
    posterior = estimator.posterior(batch, everyone[:, :, None])
    fused = estimator.fuse(batch, everyone, everyone)
    assert np.array([fused.mean, fused.variance]) == pytest.approx(
        np.array([posterior.mean, posterior.variance]), abs=1e-4
    )


def test_the_gate_does_not_pool_sensors_that_share_a_link():
    link = {"rate": 2.0, "shared": True, "queue": 1}
    with pytest.raises(fs.InputError, match=r"s3, keep.clean: ν = 0.4 is above ρ = 0\.0"):
        fs.run(network({"sensors.keep": {"clean": 0.4}, "sensors.channel.link": link}))


def test_an_alarm_starts_at_a_rate_among_the_windows_that_follow_quiet_ones():
    null = np.random.default_rng(0).random(40_000)
    assert_rate(_start_rate(null, np.array([0.7]), hold_off=2)[0], 0.3, 40_000 * 0.7**2)


def test_optimal_isolation_breaks_a_tie_by_the_prior():
    for likelier in (0, 1):
        subsets = [{"sensors": [f"s{n + 1}"], "probability": 0.4 if n == likelier else 0.1} for n in (0, 1)]
        estimator = estimator_for(network({"fusion.subsets": subsets}).network)
        flagged = isolate_optimally(estimator, windows([[[4.0], [-4.0], [0.0], [0.0]]]))
        assert np.flatnonzero(flagged).tolist() == [likelier]
