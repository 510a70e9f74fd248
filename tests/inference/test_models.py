"""Other costs, a vector X, and X as a variance."""

import numpy as np
import pytest
from networks import SMEARED, assert_mean, assert_rate, designed, network, windows
from scipy import integrate, stats

import fusion_sim as fs
from fusion_sim.inference.choose import estimator_for
from fusion_sim.simulation.rehearsal import design_context


def pinball(x, estimate):
    return np.maximum(0.8 * (x - estimate), 0.2 * (estimate - x))


@pytest.mark.parametrize(("cost", "level"), [("absolute", 0.5), (pinball, 0.8)])
@pytest.mark.parametrize("prior", [fs.Normal(var=3), fs.Uniform(low=-1, high=2)])
def test_costs_give_their_quantiles(cost, level, prior):
    scenario = network(
        {"fusion.cost": cost, "source.prior": prior, "sensors.count": 2, "sensors.compromised": SMEARED}
    )
    values = np.array([[[0.3], [9.5]], [[-2.0], [np.nan]], [[np.nan], [-8.0]]])
    found = estimator_for(scenario.network).posterior(windows(values), np.array([False, True])[None, :, None])
    grid = np.linspace(-15, 15, 300_001)
    for row, (clean, bad) in enumerate(values[:, :, 0]):
        terms = [prior.logpdf(grid), stats.norm.logpdf(clean - grid)]
        terms += [fs.NormalUniform(**SMEARED).logpdf(bad - grid)] if bad == bad else []
        mass = np.exp(np.nansum(terms, axis=0))
        mass /= mass.sum()
        best, deviation = grid[np.searchsorted(np.cumsum(mass), level)], np.sqrt(found.variance[row])
        assert found.estimate[row] == pytest.approx(
            best, abs=(0.003 if cost == "absolute" else 0.03) * deviation
        )
        least = mass @ (np.abs(grid - best) if cost == "absolute" else pinball(grid, best))
        assert found.cost[row] == pytest.approx(least, rel=3e-3)


def test_a_cost_function_that_goes_negative_is_refused():
    with pytest.raises(fs.InputError, match="≥ 0"):
        fs.run(network({"fusion.cost": lambda x, u: x - u, "fusion.rules": ["naive"]}))


def test_the_vector_posterior_is_gaussian_conditioning():
    model = fs.load("position").network
    values = np.random.default_rng(0).normal(0, 3, (1, 4, 2))
    values[0, 1, 0], attacked = np.nan, np.zeros((1, 4, 2), dtype=bool)
    attacked[0, 2, 1] = True
    found = design_context(fs.load("position")).estimator.posterior(windows(values), attacked)
    heard = ~np.isnan(values.ravel())
    gain, cov = np.repeat(model.gain, 2, axis=0)[heard], np.array(model.prior.cov)
    total = gain @ cov @ gain.T + np.diag(np.where(attacked.ravel(), 16, 0.25)[heard])
    kalman = cov @ gain.T @ np.linalg.inv(total)
    assert found.estimate[0] == pytest.approx(kalman @ values.ravel()[heard])
    assert found.variance[0] == pytest.approx(np.trace(cov - kalman @ gain @ cov))
    assert found.log_evidence[0] == pytest.approx(
        stats.multivariate_normal(cov=total).logpdf(values.ravel()[heard])
    )


def test_a_vector_run_has_a_column_for_each_component_and_holds_alpha():
    changes = {"adversary": {"kind": "iid"}, "source.dynamics": {"kind": "redraw"}, "duration": 24_000.0}
    result = fs.run(
        "position", {**changes, "fusion.rules": ["scalable", "oracle"], "fusion.design_windows": 6000}
    )
    oracle = result.windows.query("rule == 'oracle'")
    assert_mean(
        (oracle.estimate_1 - oracle.truth_1) ** 2
        + (oracle.estimate_2 - oracle.truth_2) ** 2
        - oracle.variance,
        0,
    )
    assert_rate(result.metrics.value["scalable", "false_alarm_rate"], 0.05, 3000, 6000)


@pytest.mark.parametrize("cost", ["squared", "absolute"])
def test_the_unknown_variance_closed_forms(cost):
    model, y = fs.load("unknown_variance", {"fusion.cost": cost}).network, np.array([0.4, 3.1, -1.0])
    found = estimator_for(model).posterior(windows(y[None, None]), np.ones((1, 1, 1), dtype=bool))

    def moment(function, until=np.inf):
        def joint(x):
            return function(x) * stats.invgamma.pdf(x, 4, scale=4) * stats.norm.pdf(y, 2, x**0.5).prod()

        return integrate.quad(joint, 0, until, epsabs=1e-14)[0]

    evidence = moment(lambda x: 1)
    assert found.log_evidence[0] == pytest.approx(np.log(evidence))
    assert found.mean[0] == pytest.approx(moment(lambda x: x) / evidence)
    assert found.variance[0] == pytest.approx(moment(lambda x: (x - found.mean[0]) ** 2) / evidence)
    if cost == "absolute":
        assert moment(lambda x: 1, found.estimate[0]) / evidence == pytest.approx(0.5, abs=1e-3)
        assert found.cost[0] == pytest.approx(
            moment(lambda x: abs(x - found.estimate[0])) / evidence, rel=2e-3
        )


def test_the_simulated_variance_model_is_the_assumed_one():
    frame = fs.run("unknown_variance", {"fusion.rules": ["oracle"], "fusion.window": 4.0}).windows
    assert_mean(frame.truth / frame.estimate, 1)
    assert_mean(1 / frame.truth, 1)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        (
            "position",
            {"fusion.rules": ["sequential"]},
            "sequential rule does not support the multivariate-normal",
        ),
        ("position", {"fusion.cost": "absolute"}, "only the squared cost"),
        ("position", {"sensors.noise": {"kind": "laplace", "scale": 1}}, "only normal laws, not laplace"),
        ("position", {"sensors.gain": 1.0}, "a list of 2 numbers"),
        ("unknown_variance", {"fusion.rules": ["median"]}, "median rule does not support the inverse-chi2"),
        ("unknown_variance", {"source.prior.df": 4}, "q does not exist"),
        ("case2", {"source.dynamics": {"kind": "gauss-markov", "time_constant": 5}}, "need a normal prior"),
    ],
)
def test_unsupported_combinations_are_refused_by_name(name, changes, message):
    with pytest.raises(fs.InputError, match=message):
        fs.check(name, changes)


def test_the_gate_uses_the_scenarios_cost():
    keep = {"sensors.keep": {"clean": 0.5}, "fusion.design_windows": 1000}
    squared, absolute = (
        designed(network({**keep, "fusion.cost": cost}))["scalable"].gate for cost in ("squared", "absolute")
    )
    assert absolute.threshold[0] == pytest.approx(np.sqrt(2 * squared.threshold[0] / np.pi), rel=2e-3)
