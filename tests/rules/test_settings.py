"""Rules with settings of their own."""

import numpy as np
import pandas as pd
import pytest
from networks import SMEARED, assert_mean, network

import fusion_sim as fs
from fusion_sim.rules.catalogue import RULES

QUIET = {"adversary": {"kind": "none"}}
BURSTS = {"adversary": {"kind": "periodic", "period": 8.0, "size": 1}, "sensors.compromised": SMEARED}


def decisions(result, rule):
    return result.windows.query("rule == @rule").drop(columns="rule").reset_index(drop=True)


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("bayes", "alpha", 0.2),
        ("bayes", "max_attacked", 2),
        ("bayes", "attack_probability", 0.05),
        ("scalable", "isolation", "optimal"),
        ("discard", "design_windows", 500),
        ("sequential", "false_alarm_interval", 30.0),
        ("optimal", "beta", 0.9),
        ("trimmed", "trim", 0),
    ],
)
def test_a_rules_own_setting_acts_as_the_common_one_would_and_on_no_other_rule(kind, key, value):
    def run(changes):
        return fs.run(network({"duration": 400.0, **BURSTS, **changes}))

    both = run({"fusion.rules": [kind, {"kind": kind, "name": "own", key: value}]})
    pd.testing.assert_frame_equal(decisions(both, kind), decisions(run({"fusion.rules": [kind]}), kind))
    common = run({"fusion.rules": [kind], f"fusion.{key}": value})
    pd.testing.assert_frame_equal(decisions(both, "own"), decisions(common, kind))
    assert not decisions(both, "own").equals(decisions(both, kind))


def test_the_stored_scenario_gives_the_same_run():
    rules = [
        "optimal",
        fs.Optimal(name="lax", alpha=0.3),
        fs.Trimmed(name="wary", assumes={"fusion.max_attacked": 2}),
        fs.Median(memory=True),
        fs.Bayes(name="7", assumes={"sensors.s1.noise": fs.Normal(std=2)}, false_alarm_interval=50.0),
    ]
    first = fs.run(
        network({"fusion.rules": rules, "duration": 100.0, "sensors.count": 5, "fusion.design_windows": 1000})
    )
    again = fs.run(first.folder / "scenario.toml")
    for name in ("windows.csv", "comparisons.csv", "scenario.toml"):
        assert (again.folder / name).read_bytes() == (first.folder / name).read_bytes()


@pytest.mark.parametrize("kind", [kind for kind, rule in RULES.items() if rule.__name__ in fs.__all__])
def test_each_exported_rule_is_a_documented_class(kind):
    rule = getattr(fs, kind.capitalize())
    assert rule().name == kind
    assert isinstance(rule(), fs.Rule)
    assert all(f"\n{section}\n" in rule.__doc__ for section in ("Parameters", "Examples", "References"))
    example = rule.__doc__.partition(">>> ")[2].partition("\n")[0]
    assert fs.check(network({"fusion.rules": [eval(example)], "fusion.design_windows": None}))["rules"]


@pytest.mark.parametrize("where", ["fusion.assumes", "fusion.rules.naive.assumes"])
@pytest.mark.parametrize("assumes", [{"sensors.s1.gain": 2.0}, {"sensors": {"s1": {"gain": 2.0}}}])
def test_a_rule_that_assumes_a_wrong_gain_has_the_error_that_theory_gives(where, assumes):
    base = {**QUIET, "fusion.rules": ["naive"], "output.samples": True, "duration": 8000.0}
    right = fs.run(network(base))
    misled = fs.run(network({**base, where: assumes}))
    pd.testing.assert_frame_equal(misled.table("samples"), right.table("samples"))
    assert misled.summary["attack_free_cost"] == right.summary["attack_free_cost"]

    # It takes Σ h·y / (1/3 + Σ h²) with h = (2, 1, 1, 1), on two samples each.
    precision = 1 / 3 + 14
    frame = misled.windows
    assert frame.variance.to_numpy() == pytest.approx(1 / precision)
    assert_mean((frame.estimate - frame.truth) ** 2, 3 * (10 / precision - 1) ** 2 + 14 / precision**2)
    assert any("not the world's" in note for note in misled.summary["notes"])


def test_a_threshold_is_designed_on_the_assumed_model():
    rules = ["bayes", fs.Bayes(name="misled", assumes={"sensors.noise.std": 0.7})]
    rates = fs.run(network({**QUIET, "fusion.rules": rules})).metrics.xs("false_alarm_rate", level="metric")
    assert rates.high["bayes"] < 0.1 < 0.2 < rates.low["misled"]


@pytest.mark.parametrize(
    ("kind", "hop"), [("scalable", 4.0), ("bayes", 1.0), ("discard", 2.0), ("optimal", 4.0)]
)
def test_any_rule_that_alarms_meets_its_false_alarm_interval(kind, hop):
    changes = {
        **QUIET,
        "fusion.rules": [{"kind": kind, "false_alarm_interval": 60.0}],
        "fusion.window": 4.0,
        "fusion.hop": hop,
        "fusion.design_windows": int(40_000 / hop),
        "source.dynamics": {"kind": "gauss-markov", "time_constant": 1e4},
        "duration": 40_000.0,
    }
    found = fs.run(network(changes)).metrics.loc[kind, "time_between_false_alarms"]
    # The design sees as many false alarms as the run, and each adds its error.
    assert abs(np.log(found.value / 60)) < 4 * np.sqrt(2 / found["count"])


def test_dotted_keys_reach_the_settings_of_rules():
    scenario = network(
        {"fusion.rules": ["naive", "bayes", {"kind": "scalable", "name": "own", "alpha": 0.1}]}
    )
    changed = fs.load(scenario, {"fusion.rules.*.false_alarm_interval": 50.0})
    assert changed.fusion.rules == (
        "naive",
        fs.Bayes(false_alarm_interval=50.0),
        fs.Scalable(name="own", false_alarm_interval=50.0),
    )
    changed = fs.load(scenario, {"fusion.rules.own.assumes.sensors.s2.gain": 3.0})
    assert changed.fusion.rules[2].assumes == {"sensors.s2.gain": 3.0}
    defaults = network({"fusion.rules": None})
    assert fs.load(defaults, {"fusion.rules.bayes.alpha": 0.2}).fusion.rules[:2] == (
        "scalable",
        fs.Bayes(alpha=0.2),
    )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"kind": "median", "alpha": 0.1}, "unknown key 'alpha'"),
        ({"kind": "bayes", "window": 3.0}, "unknown key 'window'"),
        ({"kind": "bayes", "alpha": 0.1, "false_alarm_interval": 50.0}, "not both"),
        ({"kind": "bayes", "false_alarm_interval": 3.0}, "at least two hops"),
        ({"kind": "bayes", "max_attacked": 9}, "only 4 sensors"),
        ({"kind": "bayes", "name": "naive"}, "`name` of its own"),
        ({"kind": "bayes", "name": "=1+1"}, "formula"),
        ({"kind": "scalable", "alpha": 0.1}, "listed twice"),
        ({"name": "mine"}, "needs a `kind`"),
        ({"kind": "bays"}, "did you mean 'bayes'"),
        ({"kind": "kalman", "memory": False}, "memory"),
        ({"kind": "naive", "assumes": {"fusion.window": 3.0}}, "can assume only"),
        ({"kind": "naive", "assumes": {"sensors.count": 5}}, "the same sensors"),
        ({"kind": "naive", "assumes": {"sensors.s9.gain": 5.0}}, "'s9'"),
        ({"kind": "naive", "assumes": {"sensors.s1.noise.std": -1.0}}, r"rules\.naive.*std"),
    ],
)
def test_a_bad_setting_is_named(entry, message):
    with pytest.raises(fs.InputError, match=message):
        network({"fusion.rules": ["scalable", entry]})


def test_a_rule_that_never_alarms_cannot_be_watched_under_any_name():
    with pytest.raises(fs.InputError, match="never alarms"):
        network({"fusion.rules": [fs.Kalman(name="filter")], "adversary": {"kind": "reactive"}})


def test_the_oracles_are_left_out_where_there_is_no_truth():
    center = fs.FusionCenter(network({"fusion.rules": [fs.Oracle(name="floor"), "informed", "kalman"]}))
    assert center.advance(2.0).rule.tolist() == ["kalman"]
