"""A rule, an effect and a metric from outside the package reach the results and the report."""

from dataclasses import dataclass

import numpy as np
import pytest
from networks import assert_rate, network, samples

import fusion_sim as fs


class FirstSensor(fs.Rule):
    name = "first sensor"
    raises_alarms = False

    def decide(self, windows):
        return fs.Decisions(np.nan_to_num(windows.values[:, 0].mean(axis=1)))


@dataclass
class Drop(fs.Effect):
    """Lowers a share of the readings."""

    depth: float
    share: float = 1.0

    def apply(self, packets):
        return packets.with_values(packets.value - self.depth * (packets.uniform() < self.share))


class SignedError(fs.Metric):
    name = "signed_error"
    title = "Lean <b>of the estimate"
    meaning = "The estimate less the truth, on average."

    def measure(self, outcome):
        return outcome.decisions.estimate - outcome.truth.x


ALWAYS = {"kind": "periodic", "period": 100.0, "duty": 1.0, "sensors": ["s1"]}
OWN = {"adversary": {**ALWAYS, "effect": Drop(2.0)}, "fusion.rules": ["naive", FirstSensor()]}


def test_all_three_appear_in_the_results_and_the_report(tmp_path):
    result = fs.run(network(OWN), metrics=[SignedError()], out=tmp_path)
    found = result.metrics.xs("signed_error", level="metric")
    assert found.low["first sensor"] < -2 < found.high["first sensor"]
    assert found.low["naive"] < -2 * 2 / (1 / 3 + 8) < found.high["naive"]
    assert result.table("comparisons").query("metric == 'signed_error'").high.iloc[1] < 0
    assert set(result.windows.attacked) == {"s1"}
    assert 'name = "Drop"' in (tmp_path / "scenario.toml").read_text(encoding="utf-8")

    page = fs.Result(tmp_path).report().read_text(encoding="utf-8")
    for text in ("first sensor", "Lean &lt;b&gt;of the estimate", SignedError.meaning, "Drop"):
        assert text in page


def test_an_effects_random_numbers_do_not_depend_on_the_blocks():
    scenario = network({"adversary": {**ALWAYS, "effect": Drop(100.0, share=0.3)}, "output.samples": True})
    table = samples(scenario)
    assert_rate((table.query("sensor == 's1'").value < -50).mean(), 0.3, 2000)
    assert fs.run(scenario, {"fusion.rules": ["naive"]}, block=14.0).table("samples").equals(table)


def test_a_metric_that_measures_nothing_cannot_be_made():
    class Declared(fs.Metric):
        name = "declared"

    with pytest.raises(TypeError, match="measure"):
        Declared()


def metric(measure, **attributes):
    return type(
        "Mine", (fs.Metric,), {"name": "mine", "measure": lambda _, outcome: measure(outcome), **attributes}
    )()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (metric(lambda outcome: outcome.error[1:]), "one number for each window"),
        (metric(lambda outcome: outcome.error * 100, kind="share"), "above 1"),
        (metric(lambda outcome: -outcome.error, kind="error"), "below zero"),
        (metric(len, name="mse"), "is taken"),
        (metric(len, name="=x"), "letters, digits"),
        (metric(len, kind="volts"), "`kind`"),
        (SignedError, "instances"),
    ],
)
def test_a_metric_that_breaks_the_contract_is_named(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.run(network({"fusion.rules": ["naive"]}), metrics=[given])


def test_a_metric_that_never_applies_is_noted():
    result = fs.run(network({"fusion.rules": ["naive"]}), metrics=[metric(lambda outcome: None)])
    assert "The metric mine had no case for any rule." in result.summary["notes"]


@pytest.mark.parametrize(
    ("apply", "message"),
    [
        (lambda packets: packets.value, "must give packets"),
        (lambda packets: packets.with_values(np.nan), "NaN"),
        (lambda packets: packets.with_values([1.0, 2.0]), "one for each"),
        (lambda packets: packets.delayed(-1), "less than no time"),
        (lambda packets: packets.restamped(1e12), "at most"),
        (lambda packets: packets.forged(10**6), "copies"),
    ],
)
def test_an_effect_that_breaks_the_contract_is_refused(apply, message):
    effect = type("Mine", (fs.Effect,), {"apply": lambda _, packets: apply(packets)})()
    with pytest.raises(fs.InputError, match=message):
        fs.run(network({"adversary": {**ALWAYS, "effect": effect}, "fusion.rules": ["naive"]}))
