"""Rules with memory, against the Kalman filter's theory."""

import numpy as np
import pytest
from networks import assert_mean, network
from scipy import stats

import fusion_sim as fs

DRIFT = {"source.dynamics": {"kind": "gauss-markov", "time_constant": 400.0}}
QUIET = {"adversary": {"kind": "none"}}


def errors(result):
    frame = result.windows.assign(error=lambda rows: (rows.estimate - rows.truth) ** 2)
    return frame.pivot(index="window", columns="rule", values="error")


def batch_means(series):
    return series.groupby(np.arange(len(series)) * 40 // len(series)).mean()


def test_kalman_settles_at_the_riccati_variance_and_has_that_error():
    result = fs.run(network({**DRIFT, **QUIET, "fusion.rules": ["kalman"], "duration": 20_000.0}))
    rho = np.exp(-2 / 400)
    added = 3 * (1 - rho**2)
    # P = 1 / (1/(ρ²P + Q) + 8) is a quadratic in P.
    steady = max(np.roots([8 * rho**2, 1 + 8 * added - rho**2, -added]))
    assert result.windows.variance.iloc[-1] == pytest.approx(steady)
    assert_mean(batch_means(errors(result).kalman), steady)


def test_informed_is_the_floor_and_its_variance_is_its_error():
    remembering = [{"kind": kind, "memory": True} for kind in ("bayes", "scalable", "median")]
    rules = ["informed", "oracle", "kalman", "sequential", *remembering]
    adversary = {"kind": "markov", "mean_on": 30.0, "mean_off": 30.0}
    result = fs.run(network({**DRIFT, "adversary": adversary, "fusion.rules": rules, "duration": 12_000.0}))
    table = errors(result)
    assert table.mean().idxmin() == "informed"
    assert table.bayes.mean() < table.oracle.mean()  # Smoothing alone beats the oracle.
    assert_mean(batch_means(table.informed), result.metrics.value["informed", "mean_variance"])


@pytest.mark.parametrize("kind", ["naive", "oracle", "bayes", "scalable", "discard", "optimal"])
def test_memory_changes_nothing_where_x_has_none(kind):
    frame = fs.run(
        network({"fusion.rules": [kind, {"kind": kind, "name": "own", "memory": True}], "duration": 200.0})
    ).windows
    plain, own = (frame.query("rule == @name").reset_index() for name in (kind, "own"))
    assert own.estimate.to_numpy() == pytest.approx(plain.estimate, abs=1e-9)
    assert own.variance.to_numpy() == pytest.approx(np.minimum(plain.variance, 3), abs=1e-9)
    assert own.isolated.equals(plain.isolated)


def test_the_smoothed_median_knows_its_error_without_attacks():
    changes = {**DRIFT, **QUIET, "sensors.channel.loss": 0.3, "duration": 20_000.0}
    result = fs.run(network({**changes, "fusion.rules": ["median", fs.Median(name="smoothed", memory=True)]}))
    table = errors(result)
    assert table.smoothed.mean() < 0.5 * table["median"].mean()
    assert result.metrics.value["smoothed", "variance_ratio"] == pytest.approx(1, abs=0.1)


def test_under_a_uniform_prior_kalman_is_the_truncated_posterior():
    source = {"prior": {"kind": "uniform", "low": 0.0, "high": 0.5}, "dynamics": {"kind": "constant"}}
    changes = {
        **QUIET,
        "source": source,
        "fusion.rules": ["kalman"],
        "duration": 40.0,
        "output.samples": True,
    }
    result = fs.run(network({**changes, "fusion.cost": "absolute"}))
    mean = result.table("samples").value.mean()
    error = 160**-0.5
    exact = stats.truncnorm(-mean / error, (0.5 - mean) / error, mean, error)
    assert result.windows[["estimate", "variance"]].iloc[-1].tolist() == pytest.approx(
        [exact.mean(), exact.var()]
    )


@pytest.mark.parametrize("every", [None, 16.0])
def test_sliding_windows_count_no_sample_twice(every):
    changes = {**QUIET, **DRIFT, "source.dynamics.every": every, "fusion.window": 8.0, "fusion.hop": 2.0}
    result = fs.run(
        network({**changes, "fusion.rules": ["naive", "kalman", "sequential"], "duration": 16_000.0})
    )
    table = errors(result)
    for rule in ("kalman", "sequential"):
        assert table[rule].mean() < table.naive.mean()
        assert result.metrics.value[rule, "variance_ratio"] == pytest.approx(1, abs=0.15)


def test_on_a_constant_source_sliding_windows_know_exactly_their_samples():
    changes = {**QUIET, "source.dynamics": {"kind": "constant"}, "fusion.window": 4.0, "fusion.hop": 1.0}
    frame = fs.run(network({**changes, "fusion.rules": ["kalman"], "duration": 40.0})).windows
    assert frame.variance.iloc[-1] == pytest.approx(1 / (1 / 3 + 4 * 40))


def test_memory_is_refused_for_an_unknown_variance():
    with pytest.raises(fs.InputError, match=r"kalman.*inverse-chi2"):
        fs.run("unknown_variance", {"fusion.rules": ["kalman"]})
