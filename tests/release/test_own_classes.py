"""Classes written against the first release's guide to extending. They must keep working as they are."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import fusion_sim as fs

CHANGES = {"duration": 200.0, "fusion.rules": ["bayes"], "fusion.design_windows": 1000}


class Witness(fs.Rule):
    """Uses all that a rule is promised. Its attributes have the names that a user would pick."""

    name = "witness"

    def __init__(self, alpha):
        self.alpha = alpha
        self.kind = self.settings = self.assumes = self.check = self.notes = "mine"

    def design(self, context):
        network = context.network
        self.seen = {
            "names": list(network.names),
            "gain": network.gain.tolist(),
            "offset": network.offset.tolist(),
            "prior": network.prior.kind,
            "alpha": context.settings.alpha,
            "window": context.settings.window,
            "rules": len(context.settings.rules),
            "clean": sum(len(batch) for batch in context.clean_windows(300)),
        }

    def start(self, streams):
        self.memory = []
        self.draw = streams.generator().random()

    def decide(self, windows):
        assert windows.index[0] == len(self.memory)
        self.memory += windows.index.tolist()
        readings = windows.values[:, :, 0] / self.context.network.gain
        flagged = np.abs(readings) > 2
        return fs.Decisions(
            estimate=readings[:, 1],
            variance=np.full(len(windows), self.draw),
            alarm=flagged.any(axis=1),
            abstained=np.zeros(len(windows), dtype=bool),
            statistic=np.abs(readings).max(axis=1),
            flagged=flagged,
            reliable=~flagged,
            attack_probability=flagged * 0.5,
            threshold=2.0,
        )

    def details(self):
        return self.seen


@dataclass
class Constant(fs.Rule):
    """The least that a rule can be."""

    value: float
    name: str = "constant"

    def decide(self, windows):
        return fs.Decisions(np.full(len(windows), self.value))


def test_a_rule_is_given_what_it_was_promised():
    rule = Witness(alpha="not a rate")
    changes = {**CHANGES, "replications": 2, "fusion.rules": [rule, Constant(0.5)]}
    result = fs.run("case2", changes, report=True)
    settings = fs.load("case2").fusion
    assert not hasattr(rule, "seen")  # The design ran on a copy.
    assert result.summary["design"]["witness"] == {
        "names": ["s1", "s2"],
        "gain": [1.0, 2.0],
        "offset": [0.0, 0.0],
        "prior": "uniform",
        "alpha": settings.alpha,
        "window": settings.window,
        "rules": 2,
        "clean": 300,
    }
    own = result.windows.query("rule == 'witness'")
    assert own.variance.nunique() == 2  # Each replication has a stream of its own.
    assert (own.alarm == (own.statistic > own.threshold)).all()
    assert (own.isolated == own.gated).all()
    assert (result.windows.query("rule == 'constant'").estimate == 0.5).all()
    assert "witness" in (result.folder / "report.html").read_text(encoding="utf-8")


class Logistic(fs.Law):
    def logpdf(self, residual):
        return -np.abs(residual) - 2 * np.log1p(np.exp(-np.abs(residual)))

    def sample(self, rng, shape):
        return rng.logistic(size=shape)


def test_a_law_of_ones_own_decides_as_scipys_does():
    def estimates(law):
        center = fs.FusionCenter(fs.load("case2", {**CHANGES, "sensors.compromised": law}))
        center.add(0.0, ["s1", "s2"], [0.3, 4.0])
        return center.flush().estimate.tolist()

    assert estimates(Logistic()) == pytest.approx(estimates(stats.logistic()), abs=1e-4)


class Cautious(fs.Adversary):
    """Attacks until it hears of an alarm, and keeps what it saw in `log`."""

    delay = 2.0
    watch = "oracle"

    def __init__(self, log):
        self.log = log

    def moves(self, view):
        self.log((view.window, view.sensors, 0 <= view.rng.random() < 1))
        while not (alarms := view.alarms()):
            yield fs.Move(until=view.now + 1, sensors=["s2"], effect=fs.Bias(size=1.0))
        self.log((view.now, alarms[0].time, alarms[0].sensors))
        yield fs.Move(view.now + 5)


def test_an_adversary_sees_what_it_was_promised():
    seen = []
    adversary = Cautious(lambda item: seen.append(item))
    result = fs.run("case2", {**CHANGES, "fusion.rules": ["naive", "oracle"], "adversary": adversary})
    assert seen == [(1.0, ("s1", "s2"), True), (3.0, 1.0, ("s2",))]
    assert result.episodes[["start", "end", "sensors"]].drop_duplicates().to_numpy().tolist() == [
        [0, 3, "s2"]
    ]


def test_a_cost_is_a_function_of_two_arrays():
    result = fs.run("case2", {**CHANGES, "fusion.cost": lambda x, estimate: 3 * (x - estimate) ** 2})
    found = result.metrics.value["bayes"]
    assert found["mean_cost"] == pytest.approx(3 * found["mse"])


class SharedNoise(fs.JointModel):
    prior = fs.Normal(var=3)
    subsets = {("a",): 0.25, ("b",): 0.25}  # noqa: RUF012

    def covariance(self, attacked):
        return 0.5 + np.diag([9.0 if name in attacked else 1.0 for name in "ab"])

    def sample(self, rng, x, attacked):
        noise = rng.standard_normal((len(x), 2)) @ np.linalg.cholesky(self.covariance(attacked)).T
        return (x[:, None] + noise)[:, :, None]

    def log_likelihood(self, values, x, attacked):
        law = stats.multivariate_normal(cov=self.covariance(attacked))
        return np.atleast_1d(law.logpdf(values[:, :, 0] - x[:, None]))


def test_a_joint_model_is_solved():
    rule = fs.solve(SharedNoise(), alpha=0.1)
    assert set(rule.figures) >= {"alpha", "beta", "q", "q_error", "cost", "attack_free_cost", "beta_min"}
    assert rule.figures["attack_free_cost"] == pytest.approx(1 / (1 / 3 + 1), rel=0.01)
    decided = rule.decide([[[0.3], [7.0]], [[0.1], [0.2]]])
    assert decided.columns.tolist() == ["isolated", "estimate"]
    assert decided.isolated.tolist() == ["b", ""]
