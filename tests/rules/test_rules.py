"""What every rule must do, a user's own included, and what theory says of the simple ones."""

import numpy as np
import pytest
from networks import LOSSY, SMEARED, assert_mean, designed, drawn, network, schedule, windows
from scipy import stats

import fusion_sim as fs
from fusion_sim.rules.catalogue import RULES
from fusion_sim.streams import Streams


class Midrange(fs.Rule):
    name = "midrange"

    def decide(self, windows):
        values = windows.values.reshape(len(windows), -1)
        return fs.Decisions(
            np.nan_to_num((np.fmax.reduce(values, axis=1) + np.fmin.reduce(values, axis=1)) / 2)
        )


BLIND = [kind for kind, rule in RULES.items() if not rule.needs_truth]
MODELS = {
    "normal": {},
    "smeared": {"sensors.compromised": SMEARED, "sensors.keep": {"compromised": 0.3}},
    "bounded": {
        "source.prior": {"kind": "uniform", "low": -2, "high": 2},
        "sensors.noise": {"kind": "uniform", "low": -2, "high": 2},
        "sensors.compromised": {"kind": "uniform", "low": -9, "high": 9},
    },
}


@pytest.fixture(scope="module", params=MODELS)
def rules(request):
    changes = {"fusion.rules": [*BLIND, Midrange()], "sensors.count": 3, "fusion.design_windows": 400}
    return designed(network({**changes, **MODELS[request.param]}))


def decide(rule, *batches):
    rule.start(Streams(0))
    return [rule.decide(batch) for batch in batches]


@pytest.mark.parametrize("name", [*BLIND, "midrange"])
def test_awkward_windows_give_finite_answers(rules, name):
    values = np.random.default_rng(0).normal(size=(9, 3, 2))
    values[0], values[1, 0], values[2, 1, 0] = np.nan, np.nan, np.nan
    values[3, 0, 0], values[4, 1], values[5], values[6, :2] = 1e6, -1e6, 1e6, [[1e6], [-1e6]]
    values[7, 2, 1], values[8] = 9.9e37, 0.0
    (made,) = decide(rules[name], windows(values))
    for part in (made.estimate, made.variance):
        assert part is None or np.isfinite(part).all()
    if made.attack_probability is not None:
        # `bayes` leaves a window's probabilities blank where rounding would make them up.
        far = (np.abs(values) >= 1e6).any(axis=(1, 2))
        withheld = np.isnan(made.attack_probability).all(axis=1) & far & (name == "bayes")
        assert np.isfinite(made.attack_probability[~withheld]).all()
    assert made.statistic is None or not np.isnan(made.statistic).any()
    assert made.abstained is None or made.abstained[0]
    # These channels lose nothing, and only `guarded` takes silence for evidence.
    assert made.alarm is None or made.alarm[0] == (name == "guarded")
    if made.statistic is not None and name != "sequential":
        assert made.alarm[[3, 4, 7]].all()


@pytest.mark.parametrize("name", [*BLIND, "midrange"])
def test_how_batches_are_cut_does_not_matter(rules, name):
    batch = drawn(network({"sensors.count": 3}), 60, slots=2)[2]
    whole, parts = (
        decide(rules[name], batch)[0],
        decide(rules[name], batch.take(slice(7)), batch.take(slice(7, None))),
    )
    assert np.concatenate([part.estimate for part in parts]) == pytest.approx(whole.estimate, abs=1e-6)
    if whole.flagged is not None:
        assert (np.concatenate([part.flagged for part in parts]) == whole.flagged).all()
        named = whole.flagged.any(axis=1)
        may_name_nobody = name in ("chi2", "innovation")
        assert (named <= whole.alarm).all() if may_name_nobody else (named == whole.alarm).all()


def test_a_rule_that_breaks_the_contract_is_named():
    class Broken(fs.Rule):
        name = "broken"

        def decide(self, windows):
            return fs.Decisions(np.full(len(windows), np.nan))

    with pytest.raises(fs.InputError, match=r"'broken'.*not a finite"):
        fs.run(network({"fusion.rules": [Broken()]}))


@pytest.fixture(scope="module")
def errors():
    rules = ["scalable", "optimal", "bayes", "naive", "discard", "median", "trimmed", "oracle"]
    changes = {
        "fusion.rules": rules,
        "sensors.channel": LOSSY,
        "sensors.compromised": SMEARED,
        "duration": 16_000.0,
    }
    frame = fs.run(network(changes)).windows
    frame["error"] = (frame.estimate - frame.truth) ** 2
    return frame.pivot(index="window", columns="rule", values=["error", "variance"])


def test_no_blind_rule_beats_bayes_and_bayes_does_not_beat_the_oracle(errors):
    means = errors.error.mean().sort_values()
    assert means.index[:2].tolist() == ["oracle", "bayes"]


@pytest.mark.parametrize("name", ["bayes", "oracle"])
def test_reported_variances_match_the_errors(errors, name):
    assert_mean(errors.error[name] - errors.variance[name], 0)


def test_oracle_and_naive_have_the_errors_that_theory_gives():
    result = fs.run(network({"fusion.rules": ["oracle", "naive"], "duration": 40_000.0}))
    frame = result.windows.assign(error=lambda f: (f.estimate - f.truth) ** 2)
    clean, attacked = 1 / (1 / 3 + 8), 1 / (1 / 3 + 6 + 2 / 25)
    assert_mean(frame.query("rule == 'oracle'").error, (clean + attacked) / 2)
    assert_mean(frame.query("rule == 'naive'").error, clean + clean**2 * 2 * 24 / 2)
    assert result.summary["attack_free_cost"] == pytest.approx(clean)


def test_the_oracle_knows_single_samples_and_drops_those_outside_the_model():
    adversary = schedule((1.0, 2.0, "s1"))
    adversary["attacks"].append(
        {"start": 3.0, "end": 4.0, "sensors": ["s1"], "effect": {"kind": "bias", "size": 1e3}}
    )
    frame = fs.run(network({"adversary": adversary, "duration": 4.0, "fusion.rules": ["oracle"]})).windows
    assert frame.variance.tolist() == pytest.approx([1 / (1 / 3 + 7 + 1 / 25), 1 / (1 / 3 + 7)])


def test_median_and_trimmed_undo_gain_and_offset():
    changes = {"sensors.count": 10, "sensors.gain": -2.0, "sensors.offset": 3.0, "fusion.max_attacked": 2}
    scenario = network({**changes, "fusion.rules": ["median", "trimmed"]})
    batch, rules = drawn(scenario, 50, slots=2)[2], designed(scenario)
    each = (batch.values.mean(axis=2) - 3) / -2
    assert rules["median"].decide(batch).estimate == pytest.approx(np.median(each, axis=1))
    assert rules["trimmed"].decide(batch).estimate == pytest.approx(stats.trim_mean(each, 0.2, axis=1))


def test_discard_estimates_from_the_unflagged_sensors():
    scenario = network({"fusion.rules": ["discard"]})
    batch = drawn(scenario, 200, slots=2)[2]
    made = designed(scenario)["discard"].decide(batch)
    kept = ~made.flagged
    assert made.flagged.any()
    assert made.estimate == pytest.approx(
        (batch.values.sum(axis=2) * kept).sum(axis=1) / (2 * kept.sum(axis=1) + 1 / 3)
    )


@pytest.mark.parametrize("name", ["scalable", "discard"])
def test_an_estimate_between_two_camps_does_not_claim_to_be_sure(name):
    changes = {
        "source.prior": {"kind": "normal", "mean": 70.0, "std": 3.0},
        "sensors.noise.std": 0.5,
        "sensors.compromised": {"kind": "held", "held": 10.0, "jitter": 0.5},
        "fusion.max_attacked": 2,
        "fusion.rules": [name],
    }
    readings = np.array([[67, 67, 73, 73], [70, 70, 70.1, 69.9]])[:, :, None] + [-0.3, 0.3]
    made = designed(network(changes))[name].decide(windows(readings))
    # X is 67 or 73, equally likely.
    assert made.variance[0] == pytest.approx(9 + (made.estimate[0] - 70) ** 2, rel=0.05)
    assert made.variance[1] == pytest.approx(1 / (1 / 9 + 32))
