"""Algorithm 1. The reference values come from a separate quadrature and linear program on a grid."""

import functools
import math

import numpy as np
import pytest
from networks import LOSSY, SMEARED, assert_mean, assert_rate, drawn, network
from scipy import stats

import fusion_sim as fs
from fusion_sim.workflows.frontier import frontier_point
from fusion_sim.workflows.solve import problem_of

ATTACK_FREE = {"case1": 0.058442, "case2": 0.159608, "table1": 0.428571, "unknown_variance": 0.761905}
REFERENCE = [
    ("case1", 0.1, 0.0424, {0.1: 1.0605, 0.6: 1.0586, 0.9: 1.0478}),
    ("case2", 0.05, 0.8143, {0.9: 0.9959}),
    ("case2", 0.1, 0.7543, {0.9: 0.9832}),
    ("case2", 0.2, 0.6658, {0.8: 1.0399, 0.9: 0.9629}),
    ("table1", 0.0215, 0.3622, {0.5134: 1.5672}),
    ("table1", 0.0216, 0.3620, {0.6484: 1.4996}),
    ("table1", 0.0482, 0.3286, {0.5946: 1.5312}),
    ("table1", 0.0762, 0.3083, {0.4198: 1.5967}),
    ("table1", 0.0528, 0.3246, {0.4812: 1.5784}),
    ("table1", 0.0476, 0.3291, {0.4760: 1.5802}),
    ("unknown_variance", 0.1, 0.2815, {0.5: 0.8480}),
    ("unknown_variance", 0.05, 0.4459, {0.5: 0.8940}),
]


@functools.cache
def problem(name):
    return problem_of(fs.load(name))


@pytest.mark.parametrize(("name", "alpha", "least", "curve"), REFERENCE)
def test_reference_values(name, alpha, least, curve):
    for beta, q in curve.items():
        point = frontier_point(problem(name), alpha, beta)
        assert point["q"] == pytest.approx(q, rel=0.01)
        assert point["beta_min"] == pytest.approx(least, abs=0.005)
        assert point["attack_free_cost"] == pytest.approx(ATTACK_FREE[name], rel=0.005)


FRESH = {
    "case2": lambda: fs.load("case2", {"fusion.alpha": 0.2, "fusion.beta": 0.8}),
    "table1": lambda: fs.load("table1"),
    "variance": lambda: fs.load("unknown_variance", {"fusion.window": 3.0, "fusion.beta": 0.3}),
    "ties": lambda: network({"fusion.max_attacked": 2, "sensors.count": 3, "fusion.beta": 0.75}),
    "loss": lambda: network({"sensors.channel": LOSSY, "sensors.compromised": SMEARED, "fusion.beta": 0.55}),
    "growing queue": lambda: network({"sensors.channel.link": {"rate": 0.99995}, "fusion.grace": 2.0}),
    "heavy loss": lambda: network({"sensors.channel.loss": 0.85}),
    "absolute": lambda: fs.load("table1", {"fusion.cost": "absolute"}),
    "vector": lambda: fs.load(
        "position", {"adversary": {"kind": "iid"}, "source.dynamics": {"kind": "redraw"}}
    ),
}


@pytest.mark.parametrize("name", FRESH)
def test_the_rule_reaches_its_stated_figures_on_fresh_windows(name):
    scenario = FRESH[name]()
    changes = {"fusion.rules": ["optimal"], "fusion.design_windows": None, "output.sensors": False}
    summary = fs.run(scenario, {**changes, "duration": 30_000 * scenario.fusion.window}).summary
    stated, found = summary["design"]["optimal"], summary["rules"]["optimal"]
    assert stated["false_alarm"] <= scenario.fusion.alpha + 1e-6
    assert stated["misidentification"] <= stated["beta"] + 1e-6
    for metric, key in (("false_alarm_rate", "false_alarm"), ("misidentification_rate", "misidentification")):
        assert_rate(found[metric]["value"], stated[key], found[metric]["count"], stated["design_windows"])
    # Twice the half-width of a 95% interval is about four standard errors.
    assert abs(found["q"]["value"] - stated["q"]) <= 2 * (found["q"]["value"] - found["q"]["low"])


def test_stated_errors_match_the_scatter_between_seeds():
    points = [
        frontier_point(
            problem_of(fs.load("table1", {"seed": seed, "fusion.design_windows": 8000})), 0.05, 0.45
        )
        for seed in range(12)
    ]
    for key in ("q", "beta_min"):
        stated = np.sqrt(np.mean([point[f"{key}_error"] ** 2 for point in points]))
        assert 0.4 < np.std([point[key] for point in points], ddof=1) / stated < 2


def test_an_infeasible_beta_states_the_least():
    with pytest.raises(fs.InputError, match=r"β\*\(α\) = 0\.75"):
        fs.run("case2", {"fusion.beta": 0.5, "fusion.rules": ["optimal"]})


def test_too_many_hypotheses_are_refused_with_their_number():
    with pytest.raises(fs.InputError, match=r"T = 2,516 .*scalable with ratio isolation, bayes"):
        fs.check(network({"sensors.count": 16, "fusion.max_attacked": 4, "fusion.rules": ["optimal"]}))


def test_a_source_that_moves_within_a_window_is_refused():
    with pytest.raises(fs.InputError, match="moves within a window"):
        fs.check(network({"source.dynamics.every": 1.0, "fusion.rules": ["optimal"]}))


def test_frontier_tables():
    result = fs.frontier("case2", {"fusion.design_windows": 6000}, alpha=[0.1, 1], beta=[0.5, 0.8, 0.9])
    points = result.table("frontier").set_index(["alpha", "beta"])
    assert points.feasible.tolist() == [0, 1, 1, 1, 1, 1]
    assert np.isnan(points.q[0.1, 0.5])
    assert points.q[1].is_monotonic_decreasing
    assert points.q[1, 0.8] < points.q[0.1, 0.8]
    assert (np.diff(result.table("beta_min").beta_min) <= 2e-4).all()
    others = result.table("rules").set_index("rule")
    assert (others.beta_high > points.beta_min[0.1, 0.8]).all()
    assert (others.q > points.q[0.1, 0.8]).all()


class Correlated(fs.JointModel):
    """Case 2, with a correlation between the two sensors' noise."""

    prior = fs.Uniform(low=-2, high=2)

    def __init__(self, correlation):
        self.subsets, self.correlation = {("s1",): 0.2, ("s2",): 0.6}, correlation

    def covariance(self, attacked):
        std = np.sqrt([5 if name in attacked else 1 for name in ("s1", "s2")])
        return np.outer(std, std) * [[1, self.correlation], [self.correlation, 1]]

    def sample(self, rng, x, attacked):
        noise = rng.standard_normal((len(x), 2)) @ np.linalg.cholesky(self.covariance(attacked)).T
        return (np.outer(x, [1, 2]) + noise)[:, :, None]

    def log_likelihood(self, values, x, attacked):
        return (
            stats.multivariate_normal(cov=self.covariance(attacked))
            .logpdf(values[:, :, 0] - np.outer(x, [1, 2]))
            .reshape(-1)
        )


@pytest.mark.slow
def test_a_joint_model_without_correlation_is_case_2():
    figures = fs.solve(Correlated(0.0), 0.2, 0.8).figures
    assert figures["q"] == pytest.approx(1.0399, rel=0.01)
    assert figures["beta_min"] == pytest.approx(0.6658, abs=0.005)


@pytest.mark.slow
def test_a_joint_rule_holds_its_figures_on_fresh_draws():
    model, rng = Correlated(0.8), np.random.default_rng(0)
    rule, x = fs.solve(model, 0.1), rng.uniform(-2, 2, 6000)
    made = {subset: rule.decide(model.sample(rng, x, subset)) for subset in [(), *model.subsets]}
    assert_rate((made[()].isolated != "").mean(), rule.figures["false_alarm"], len(x))
    missed = sum(p / 0.8 * (made[s].isolated != s[0]).mean() for s, p in model.subsets.items())
    assert_rate(missed, rule.figures["misidentification"], len(x))
    errors = [((frame.estimate - x) ** 2)[frame.isolated == ";".join(s)] for s, frame in made.items()]
    assert_mean(max(errors, key=np.mean), rule.figures["cost"])


def test_a_solved_scenario_decides_given_readings():
    rule = fs.solve("case1")
    x, attacked, batch = drawn(fs.load("case1"), 4000, slots=1)
    made = rule.decide(batch.values)
    assert_rate((made.isolated[~attacked[:, 0]] != "").mean(), rule.figures["false_alarm"], 2000)
    assert math.sqrt(((made.estimate - x) ** 2).mean()) < 0.26
