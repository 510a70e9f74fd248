"""Small scenarios and checks that many tests share."""

import math

import numpy as np

import fusion_sim as fs
from fusion_sim.model.windows import Windows
from fusion_sim.streams import Streams
from fusion_sim.workflows.design import Design

NORMAL = {"kind": "normal", "std": 1.0}
WIDE = {"kind": "normal", "std": 5.0}
SMEARED = {"kind": "normal+uniform", "std": 1.0, "low": -10.0, "high": 10.0}
LOSSY = {"loss": 0.2, "delay": {"kind": "exponential", "mean": 0.5}}


def network(changes=None):
    """Four like Gaussian sensors under the iid adversary, with changes at dotted keys."""
    data = {
        "duration": 2000.0,
        "source": {"prior": {"kind": "normal", "var": 3.0}},
        "sensors": [{"name": "s", "count": 4, "noise": NORMAL, "compromised": WIDE}],
        "adversary": {"kind": "iid"},
        "fusion": {"window": 2.0, "design_windows": 2000, "rules": ["scalable"]},
        "output": {"sensors": False},
    }
    return fs.load(data, changes)


def schedule(*attacks, **keys):
    """From (start, end, sensor, …) tuples."""
    entries = [{"start": start, "end": end, "sensors": list(sensors)} for start, end, *sensors in attacks]
    return {"kind": "schedule", "attacks": entries, **keys}


def designed(scenario):
    """The scenario's rules by name, ready to decide."""
    rules = Design(scenario, scenario.rules).rules
    for rule in rules:
        rule.start(Streams(0))
    return {rule.name: rule for rule in rules}


def windows(values):
    values = np.asarray(values, dtype=float)
    return Windows(values, np.arange(len(values)))


def drawn(scenario, count, slots, seed=0):
    """X, the attacked sensors and complete windows, straight from the model."""
    rng, model = np.random.default_rng(seed), scenario.network
    attacked = model.attacks.draw(rng.random((count, model.attacks.most + 2)))
    x, values = model.draw(rng, attacked, np.ones((count, len(model.names), slots), dtype=bool))
    return x, attacked, windows(values)


def samples(scenario, changes=None):
    """The run's exported samples."""
    return fs.run(scenario, {"output.samples": True, "fusion.rules": ["naive"], **(changes or {})}).table(
        "samples"
    )


def assert_rate(observed, expected, *counts):
    """Within four standard errors, to which each of the independent `counts` adds its share."""
    error = math.sqrt(expected * (1 - expected) * sum(1 / count for count in counts))
    assert abs(observed - expected) <= 4 * error, (observed, expected, error)


def assert_mean(values, expected):
    """Within four standard errors."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / math.sqrt(len(values))
    assert abs(values.mean() - expected) <= 4 * error, (values.mean(), expected, error)
