"""A built-in rule judges several versions of one window as its copies would, and is left as it was."""

import numpy as np
import pytest
from networks import NORMAL, WIDE, designed, network

from fusion_sim.attacks.interceptor import fork
from fusion_sim.model.windows import Windows
from fusion_sim.rules.catalogue import RULES, rule_of

BLIND = [kind for kind in RULES if not rule_of(kind).needs_truth]
SMOOTHED = [
    {"kind": kind, "name": f"smooth {kind}", "memory": True} for kind in ("bayes", "chi2", "scalable")
]
DRIFT = {"kind": "gauss-markov", "time_constant": 50.0}
VECTOR = {
    "source.prior": {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": [[1.0, 0.0], [0.0, 1.0]]},
    "sensors": [
        {
            "name": "m",
            "gains": [[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]],
            "noise": NORMAL,
            "compromised": WIDE,
        }
    ],
}
WORLDS = {
    "scalar": {"fusion.rules": [*BLIND, *SMOOTHED]},
    "sliding": {"fusion.rules": ["guarded", "sequential", "wary", "kalman"], "fusion.hop": 1.0},
    "beyond a fit": {
        "fusion.rules": ["guarded", "sequential", *SMOOTHED],
        "source.fitted_range": [-0.5, 0.5],
    },
    "vector": {**VECTOR, "fusion.rules": ["guarded", "kalman", "huber", "lav", *SMOOTHED]},
}


def readings(rng, count):
    """With one sensor off, some that are silent, and an X that jumps about."""
    values = rng.normal(size=(count, 4, 2)) + rng.choice([0, 0, 9], (count, 1, 1))
    values[:, 0] += rng.choice([0, 4, 30], (count, 1))
    values[rng.random((count, 4)) < 0.25] = np.nan
    return values


def assert_same(one, other, rows=slice(None)):
    for name, part in vars(other).items():
        own = getattr(one, name)
        np.testing.assert_allclose(
            own[rows] if np.ndim(own) else own or 0,
            0 if part is None else part,
            atol=1e-3,
            rtol=1e-3,
            err_msg=name,
        )


@pytest.mark.parametrize("world", WORLDS)
def test_each_is_judged_from_the_same_state_and_none_changes_it(world):
    rng = np.random.default_rng(1)
    rules = designed(network({"source.dynamics": DRIFT, "fusion.design_windows": 400, **WORLDS[world]}))
    for rule in rules.values():
        untried = fork(rule)
        for index in range(12):
            versions = readings(rng, 4)
            together = rule.decide(Windows(versions, np.full(4, index)))
            for row in range(4):
                alone = fork(untried).decide(Windows(versions[[row]], np.array([index])))
                assert_same(together, alone, [row])
            real = [Windows(versions[:1], np.array([index])) for _ in range(2)]
            np.testing.assert_equal(vars(rule.decide(real[0])), vars(untried.decide(real[1])))
