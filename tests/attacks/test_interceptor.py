"""The white-box attackers: a user's own, and `greedy`."""

import math

import numpy as np
import pandas as pd
import pytest
from networks import LOSSY, NORMAL, WIDE, assert_mean, network, samples
from scipy import stats

import fusion_sim as fs
from fusion_sim.streams import Streams

DRIFT = {"kind": "gauss-markov", "time_constant": 100.0}
EIGHT = {
    "sensors.count": 8,
    "fusion.max_attacked": 2,
    "fusion.rules": ["median"],
    "adversary": {"kind": "greedy"},
}


class Echo(fs.Interceptor):
    """Tries wild readings, and then does to the honest ones what it is told."""

    def __init__(self, deed=lambda window: window.values):
        self.deed = deed

    def intercept(self, window):
        window.try_out(window.values + 50)
        window.try_out([window.values * 3, window.values - 9])
        window.rule.start(Streams(9))
        return self.deed(window)


class Dice(fs.Rule):
    """A user's own, with a state and random numbers."""

    name = "dice"
    raises_alarms = False

    def start(self, streams):
        self.rng = streams.generator()
        self.level = np.zeros(1)

    def decide(self, windows):
        estimates = []
        for values in windows.values:
            self.level += 0.3 * (np.nanmean(values) - self.level) + 0.1 * self.rng.normal()
            estimates.append(self.level[0])
        return fs.Decisions(np.array(estimates))


def shift_s1(window):
    values = window.values.copy()
    values[0, window.editable[0]] += 5.0
    values[1, window.editable[1] & (window.index % 2 == 0)] = np.nan
    return values


def forge_for_s1(window):
    forged = np.full((len(window.values), 3), np.nan)
    forged[0] = 7.0 if window.editable[0].any() else np.nan
    return np.hstack([window.values, forged])


def teams(result):
    """Those of the windows under attack, by the window's number."""
    attacked = result.windows.query("under_attack == 1").groupby("window")["attacked"].first()
    return attacked.map(lambda names: frozenset(names.split(";")))


@pytest.mark.parametrize("watch", ["dice", "guarded", "wary", "informed"])
def test_trying_lies_changes_no_rules_state_or_random_numbers(watch):
    rules = [Dice(), "guarded", "wary", "informed"]
    scenario = network({"duration": 80.0, "source.dynamics": DRIFT, "fusion.rules": rules, "adversary": None})
    echo = Echo()
    echo.watch = watch
    pd.testing.assert_frame_equal(fs.run(scenario, {"adversary": echo}).windows, fs.run(scenario).windows)


@pytest.mark.parametrize("rule", [Dice(), "guarded", "sequential", "optimal", "informed"])
def test_what_was_tried_is_what_the_rule_then_decides(rule):
    foreseen = []

    def foresee(window):
        foreseen.append(window.try_out(shift_s1(window)).estimate)
        return shift_s1(window)

    changes = {"duration": 60.0, "source.dynamics": DRIFT, "fusion.rules": [rule], "adversary": Echo(foresee)}
    assert list(fs.run(network(changes)).windows["estimate"]) == pytest.approx(foreseen, abs=1e-6)


@pytest.mark.parametrize("hop", [None, 1.0], ids=["tumbling", "sliding"])
def test_the_truth_and_the_exported_samples_hold_the_lies_and_replay_gives_the_same(hop):
    changes = {"duration": 60.0, "fusion.hop": hop, "fusion.rules": ["naive"], "output.samples": True}
    scenario = network(
        {**changes, "sensors.channel": {"loss": 0.2}, "adversary": Echo(shift_s1), "output.sensors": True}
    )
    result = fs.run(scenario)
    sent = result.table("samples")
    honest = samples(scenario, {"adversary": {"kind": "none"}})
    added = (sent["value"] - honest["value"]).groupby(sent["sensor"]).agg(["min", "max"])
    assert added.loc["s1"].tolist() == pytest.approx([5, 5])
    assert not added.drop("s1").to_numpy().any()
    changed = (sent["value"] != honest["value"]) & honest["value"].notna()
    assert (sent["attacked"] == changed).all()
    assert result.summary["samples"]["jammed"] > 0
    assert set().union(*teams(result)) == {"s1", "s2"}
    assert len(result.episodes) > 5

    replayed = fs.replay(scenario, result.folder / "samples.csv", sensor="sensor", value="value")
    estimates = result.windows["estimate"]
    assert list(replayed.windows["estimate"][: len(estimates)]) == pytest.approx(list(estimates))


@pytest.mark.parametrize("hop", [None, 1.0], ids=["tumbling", "sliding"])
def test_the_engines_and_a_simulation_agree_under_greedy_and_it_keeps_to_its_size(hop):
    changes = {"duration": 60.0, "fusion.hop": hop, "fusion.grace": 0.5, "sensors.channel": LOSSY}
    adversary = {"kind": "greedy", "watch": "wary", "period": 12.0, "duty": 0.5}
    scenario = network({**EIGHT, **changes, "adversary": adversary, "fusion.rules": ["median", "wary"]})
    scenario = fs.load(scenario, {"output.samples": True})
    blocks = fs.run(scenario, block=6.0)
    for other in (fs.run(scenario, {"engine": "packets"}), fs.Simulation(scenario).run()):
        for table in ("windows", "episodes", "samples"):
            pd.testing.assert_frame_equal(other.table(table), blocks.table(table))
    assert teams(blocks).map(len).max() == 2
    assert teams(blocks).nunique() > 3
    lies = blocks.table("samples").query("attacked == 1")
    assert (lies["time"] % 12 >= 6).all()


@pytest.mark.parametrize(("stay", "honest"), [(None, 8), (math.inf, 6)])
def test_greedy_reaches_the_order_statistics_of_the_median(stay, honest):
    """It takes the median to the mean of the second and third of the honest from either end."""
    result = fs.run(network({**EIGHT, "adversary.stay": stay, "duration": 2400.0}))
    means = np.sort(np.random.default_rng(0).normal(0, 0.5**0.5, (200_000, honest)), axis=1)
    truth = np.maximum(means[:, 1:3].mean(axis=1) ** 2, means[:, -3:-1].mean(axis=1) ** 2).mean()
    assert_mean((result.windows["estimate"] - result.windows["truth"]) ** 2, truth)
    assert teams(result).nunique() == (1 if stay else 28)


def test_greedy_keeps_a_team_for_its_stay():
    held = teams(fs.run(network({**EIGHT, "adversary.stay": 10.0, "duration": 400.0})))
    changes = held.index[held != held.shift()]
    assert np.diff(changes).min() == 5


def test_hidden_it_goes_to_the_edge_of_the_test_and_no_further():
    """One of four sensors adds d to its mean, and χ² gains ¾·d²/s²: so the estimate can move by s·√(τ/12) at least."""
    changes = {"fusion.rules": ["chi2"], "duration": 600.0, "adversary": {"kind": "greedy", "hidden": True}}
    windows = fs.run(network(changes)).windows.query("under_attack == 1")
    assert not windows["alarm"].any()
    assert (windows["statistic"] / windows["threshold"]).median() > 0.9
    assert ((windows["estimate"] - windows["truth"]) ** 2).mean() > 0.5 * stats.chi2.isf(0.05, 3) / 12


def test_on_a_vector_it_finds_the_injection_that_leaves_no_residual():
    rows = [[1.0, 0.0], [2.0, 0.0], [1.0, 0.0], [1.0, -3.0], [0.0, 2.0]]
    changes = {
        "source.prior": {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": [[1.0, 0.0], [0.0, 1.0]]},
        "sensors": [{"name": "m", "gains": rows, "noise": NORMAL, "compromised": WIDE}],
        "fusion.rules": ["chi2"],
        "duration": 60.0,
        "adversary": {"kind": "greedy", "hidden": True, "size": 2},
    }
    windows = fs.run(network(changes)).windows
    assert (windows["estimate_2"] - windows["truth_2"]).abs().median() > 100
    assert windows["alarm"].mean() < 0.2


@pytest.mark.usefixtures("warm_sweep")
def test_a_sweep_varies_it_and_stores_a_stay_for_good():
    result = fs.sweep(network({**EIGHT, "duration": 400.0}), {"adversary.stay": [2.0, math.inf]})
    free, staying = result.table("sweep")["mse"]
    assert free > 1.2 * staying
    stored = fs.run(network({**EIGHT, "duration": 4.0, "adversary.stay": math.inf}))
    assert fs.load(stored.folder / "scenario.toml").adversary.stay == math.inf


def test_forged_readings_reach_the_rules_the_export_and_a_replay_in_either_engine():
    changes = {
        "duration": 40.0,
        "fusion.rules": ["naive"],
        "output.samples": True,
        "sensors.channel": {"loss": 0.2},
    }
    scenario = network({**changes, "adversary": Echo(forge_for_s1)})
    result = fs.run(scenario, block=6.0)
    forged = result.table("samples").query("attacked == 1")
    assert set(zip(forged["sensor"], forged["value"], strict=True)) == {("s1", 7.0)}
    assert len(forged) == 3 * len(teams(result)) > 45
    pd.testing.assert_frame_equal(fs.run(scenario, {"engine": "packets"}).windows, result.windows)

    replayed = fs.replay(scenario, result.folder / "samples.csv", sensor="sensor", value="value")
    assert list(replayed.windows["estimate"]) == pytest.approx(list(result.windows["estimate"]))


def test_with_copies_greedy_makes_a_filter_believe_the_median_more():
    """The error of a median is bounded, but its filter counts packets. With many, it is the median alone."""
    changes = {**EIGHT, "duration": 1200.0, "source.dynamics": {**DRIFT, "time_constant": 2000.0}}
    changes["fusion.rules"] = [{"kind": "median", "memory": True}]
    plain, forging = (fs.run(network({**changes, "adversary.copies": copies})) for copies in (None, 20))
    errors = [(run.windows["estimate"] - run.windows["truth"]) ** 2 for run in (plain, forging)]
    assert errors[1].mean() > 1.2 * errors[0].mean()


def test_with_caution_greedy_is_flagged_less():
    changes = {**EIGHT, "duration": 600.0, "fusion.rules": ["guarded"], "adversary.sensors": ["s1", "s2"]}
    bold, cautious = (
        fs.run(network({**changes, "adversary.caution": price})).windows for price in (0.0, 3.0)
    )
    assert cautious["alarm"].mean() < bold["alarm"].mean() / 2
    assert cautious["under_attack"].mean() > 0.5


def test_greedy_keeps_its_scapegoats_under_suspicion_and_lies_with_others_too():
    framing = {"kind": "greedy", "scapegoats": ["s1", "s2"], "framing": 2.0, "suspicion": 1.5}
    result = fs.run(network({**EIGHT, "duration": 600.0, "fusion.rules": ["wary"], "adversary": framing}))
    goats = frozenset({"s1", "s2"})
    held = teams(result)
    assert 0.2 < (held == goats).mean() < 0.8
    assert all(team == goats or not team & goats for team in held)


def filled(window):
    return np.nan_to_num(window.values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"adversary": Echo(lambda window: None)}, "must give back readings of the shape"),
        ({"adversary": Echo(lambda window: window.try_out([1.0]))}, "readings to try must have the shape"),
        ({"adversary": Echo(lambda window: window.values * np.inf)}, "above 1e\\+150"),
        ({"adversary": Echo(filled), "sensors.channel": LOSSY}, "where none came"),
        ({"adversary": Echo(lambda window: window.values + 1), "fusion.hop": 1.0}, "an earlier window held"),
        ({"adversary": Echo(shift_s1), "sensors.compromised": None}, "'s1' cannot be made to lie"),
        ({"adversary": Echo(forge_for_s1), "fusion.hop": 1.0}, "windows that do not slide"),
        ({"adversary": Echo(lambda window: np.tile(window.values, 5000))}, "copies of a sample"),
        ({"adversary.scapegoats": ["s1", "s2", "s3"]}, "at most `size` of them"),
        ({"adversary.watch": "medain"}, "did you mean 'median'"),
        ({"adversary.size": 9}, "only 8 sensors"),
        ({"adversary.duty": 0.5}, "needs a `period`"),
        ({"adversary.stay": math.nan}, "greater than 0"),
        (
            {"source.prior": {"kind": "inverse-chi2", "df": 8.0, "scale": 1.0}},
            "does not support the inverse-chi2",
        ),
    ],
)
def test_what_no_attacker_could_do_is_refused(changes, message):
    with pytest.raises(fs.InputError, match=message):
        fs.run(network({**EIGHT, "duration": 40.0, **changes}))


def test_a_rule_whose_state_no_copy_holds_is_refused():
    calls = []

    class Leaky(fs.Rule):
        name = "leaky"

        def decide(self, windows):
            calls.append(len(windows))
            return fs.Decisions(np.full(len(windows), len(calls)))

    with pytest.raises(fs.InputError, match="two copies of the rule 'leaky'"):
        fs.run(network({**EIGHT, "fusion.rules": [Leaky()]}))


def test_a_log_has_no_x_for_it_to_see():
    scenario = network({**EIGHT, "duration": 10.0, "output.samples": True})
    result = fs.run(scenario)
    with pytest.raises(fs.InputError, match="only a simulation has"):
        fs.replay(scenario, result.folder / "samples.csv", attack=True, sensor="sensor", value="value")
