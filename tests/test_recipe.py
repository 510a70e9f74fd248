"""A rule, an effect and a metric, added as docs/contributing.md says, work everywhere or are refused by `check`."""

from typing import Literal

import numpy as np
import pytest
from networks import network, schedule
from pydantic import Field

import fusion_sim as fs
from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.analysis.metrics.error import ERROR
from fusion_sim.attacks.effects import catalogue as effects
from fusion_sim.attacks.effects.base import BuiltInEffect
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.rules import catalogue as rules
from fusion_sim.rules.builtin import WindowRule
from fusion_sim.spec import Positive


class Marzullo(WindowRule):
    """The middle of the stretch in which most sensors' intervals overlap."""

    kind: Literal["marzullo"] = "marzullo"
    width: Positive = Field(3.0, description="Half an interval, in standard errors.")

    def judge(self, windows):
        means = self.context.sensor_means.of_x(windows)
        low = (means.reading - self.width * means.error).clip(min=-1e9)
        high = (means.reading + self.width * means.error).clip(max=1e9)
        covers = (low[:, None] <= low[:, :, None]) & (low[:, :, None] <= high[:, None])
        best = covers[np.arange(len(windows)), covers.sum(axis=2).argmax(axis=1)]
        middle = np.where(best, low, -1e9).max(axis=1) / 2 + np.where(best, high, 1e9).min(axis=1) / 2
        return fs.Decisions(estimate=middle)


class Quantise(BuiltInEffect):
    """Each reading is rounded."""

    kind: Literal["quantise"] = "quantise"
    step: Positive = Field(description="To a multiple of this.")

    def apply(self, packets):
        return packets.with_values(self.step * np.round(packets.value / self.step))


class AbsoluteError(fs.Metric):
    name = "mae"
    title = "Mean absolute error"
    meaning = "The distance from estimate to truth, over all windows."
    group = ERROR

    def measure(self, outcome):
        return np.sqrt(outcome.error)


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(rules.RULES, "marzullo", Marzullo)
    monkeypatch.setattr(effects, "EFFECTS", [*effects.EFFECTS, Quantise])
    monkeypatch.setitem(METRICS, "mae", AbsoluteError())


SLOW = {"source.dynamics": {"kind": "gauss-markov", "time_constant": 500.0}, "adversary": None}


def test_memory_needs_no_variance():
    both = ["marzullo", {"kind": "marzullo", "name": "remembering", "memory": True}]
    metrics = fs.run(network({**SLOW, "duration": 20_000.0, "fusion.rules": both})).metrics
    assert metrics.value["remembering", "mse"] < 0.6 * metrics.value["marzullo", "mse"]
    assert metrics.value["remembering", "variance_ratio"] == pytest.approx(1.0, abs=0.1)


@pytest.mark.parametrize("memory", [False, True])
@pytest.mark.parametrize("name", ["position", "unknown_variance", "uwb"])
def test_a_new_rule_is_refused_where_it_has_not_said_that_it_runs(name, memory):
    with pytest.raises(fs.InputError, match=r"marzullo.* does not support"):
        fs.check(name, {"fusion.rules": [{"kind": "marzullo", "memory": memory}]})


@pytest.mark.parametrize("name", ["demo", "scalar_plant", "position", "uwb"])
def test_a_new_effect_and_metric_run_on_any_network(name):
    scenario = fs.load(name)
    attack = schedule((0.0, 1e6, scenario.network.names[0]), effect={"kind": "quantise", "step": 4.0})
    changes = {"adversary": attack, "duration": 20 * scenario.fusion.window, "replications": 1}
    changes |= (
        {"fusion.rules": ["kalman"], "control.rule": "kalman"}
        if scenario.control
        else {"fusion.rules": ["kalman"]}
    )
    result = fs.run(scenario, {**changes, "output.samples": True})
    attacked = result.table("samples").query("sensor == @scenario.network.names[0]")["value"].dropna()
    assert (attacked % 4 == 0).all()
    assert 0 < result.metrics.value["kalman", "mae"] ** 2 <= result.metrics.value["kalman", "mse"]


def test_the_report_shows_them(tmp_path):
    adversary = {"kind": "iid", "effect": {"kind": "quantise", "step": 4.0}}
    changes = {"duration": 100.0, "adversary": adversary, "fusion.rules": ["marzullo", "median"]}
    page = (fs.run(network(changes), out=tmp_path).folder / "report.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("marzullo", "Mean absolute error"))
    assert len({rule_colour(kind, list(rules.RULES)) for kind in rules.RULES}) == len(rules.RULES)
