"""The innovation test and the closed loop, against theory and a plain loop."""

import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from networks import assert_rate, schedule
from scipy import stats

import fusion_sim as fs

THEORY = runpy.run_path(str(fs.examples()["control_theory.py"]))
STEPS = 4000.0
PUBLISHED = {
    "No attack": {"mse": 0.597, "alarm_rate": 0.01},
    "Flipped sign": {"mse": 19.26, "alarm_rate": 0.01},
    "Under the threshold": {"mse": 593.4, "alarm_rate": 0.0},
    "Jam 5 of 50 together": {"mse": 0.809},
    "Jam 5 of 50 apart": {"mse": 0.696},
    "Calm, W = 0": {"state_cost": 1.65},
    "Calm, W = 1": {"state_cost": 2.84},
    "Calm, W = 4": {"state_cost": 6.42},
    "Replay, W = 0": {"miss_rate": 0.99},
    "Replay, W = 1": {"miss_rate": 0.943},
    "Replay, W = 4": {"miss_rate": 0.785},
}
"""Worked out apart from this project, and checked there by simulation."""
CASES = {title: (changes, theory) for title, changes, theory in THEORY["cases"](STEPS)}
CALM = {"adversary": None, "duration": 300.0}


@pytest.mark.parametrize("case", PUBLISHED)
def test_the_classic_attacks_do_what_theory_says(case):
    changes, theory = CASES[case]
    assert theory == pytest.approx(PUBLISHED[case], rel=2e-3)
    result = fs.run("scalar_plant", {"duration": STEPS, **changes})
    assert result.summary["design"]["innovation"]["threshold"] == pytest.approx(6.635, abs=1e-3)
    for metric, expected in theory.items():
        value, low, high, _ = result.metrics.loc["innovation", metric]
        assert abs(value - expected) <= 3.5 * (high - low) / 4, metric
        assert high - low < 0.4 * expected or metric == "alarm_rate"


def test_a_hidden_white_box_finds_the_zero_alarm_attack_unaided():
    changes = {"control": None, "duration": 600.0, "adversary": {"kind": "greedy", "hidden": True}}
    rows = fs.run("scalar_plant", changes).windows[60:]
    assert not rows["alarm"].any()
    assert 0.9 * 593.4 < ((rows["estimate"] - rows["truth"]) ** 2).mean() < 1.1 * 593.4


@pytest.mark.slow
def test_an_audit_of_the_loop_finds_it_too_and_says_what_it_does_to_the_plant():
    result = fs.audit(
        "scalar_plant", {"fusion.rules": ["innovation"]}, goals=["white_box_stealth"], effort=0.2
    )
    (row,) = result.table("audit").itertuples()
    assert row.mse > 0.9 * 593.4
    assert row.state_cost > 100 * row.calm_state_cost
    assert (
        fs.run(result.folder / row.scenario).metrics.loc[("innovation", "state_cost"), "value"]
        == row.state_cost
    )


def plain_filter(plant, readings, inputs, limit):
    """The textbook's, with a gate on each reading's innovation. Gives the estimates and νᵀS⁻¹ν."""
    x, covariance = plant.mean, plant.cov
    for y, u in zip(readings, inputs, strict=True):
        innovation = y - plant.H @ x
        spread = plant.H @ covariance @ plant.H.T + np.diag(plant.R)
        kept = innovation**2 <= limit * spread.diagonal()
        gain = covariance @ plant.H[kept].T @ np.linalg.inv(spread[np.ix_(kept, kept)])
        x, covariance = x + gain @ innovation[kept], covariance - gain @ plant.H[kept] @ covariance
        yield *x, innovation @ np.linalg.solve(spread, innovation)
        x, covariance = plant.A @ x + plant.B @ u, plant.A @ covariance @ plant.A.T + plant.Q


class Peeking(fs.Rule):
    """A user's Kalman filter, from the matrices in its context and the inputs of its windows."""

    name = "own"
    raises_alarms = False

    def start(self, streams):
        self.x, self.covariance = self.context.plant.mean, self.context.plant.cov

    def decide(self, windows):
        plant = self.context.plant
        estimates = []
        for index, y, u in zip(windows.index, windows.values[:, :, 0], windows.control, strict=True):
            if index:
                self.x = plant.A @ self.x + plant.B @ u
                self.covariance = plant.A @ self.covariance @ plant.A.T + plant.Q
            gain = np.linalg.solve(
                plant.H @ self.covariance @ plant.H.T + np.diag(plant.R), plant.H @ self.covariance
            ).T
            self.x = self.x + gain @ (y - plant.H @ self.x)
            self.covariance = self.covariance - gain @ plant.H @ self.covariance
            estimates.append(self.x)
        return fs.Decisions(estimate=np.array(estimates))


TANK = {"duration": 600.0, "replications": 1, "control.watermark": [0.01, 0.04], "output.samples": True}
SPIKES = {"kind": "periodic", "period": 40.0, "duty": 0.1, "effect": {"kind": "bias", "size": 0.5}}


def estimates(result, rule):
    return result.windows.query("rule == @rule").filter(like="estimate_").to_numpy()


@pytest.fixture(scope="module")
def tank():
    rules = ["innovation", "kalman", "guarded", {"kind": "bayes", "memory": True}]
    scenario = fs.load(
        "quadruple_tank", {**TANK, "adversary": SPIKES, "fusion.rules": rules, "fusion.design_windows": 1000}
    )
    return scenario, fs.run(scenario)


def test_innovation_is_the_plain_gated_filter_and_the_input_is_gain_times_its_estimate(tank):
    scenario, result = tank
    plant = fs.Simulation(scenario)._replication.rules[0].context.plant
    samples = result.table("samples")
    inputs = samples[["input_1", "input_2"]].to_numpy()[::2]
    expected = np.array(
        list(plain_filter(plant, samples["value"].to_numpy().reshape(-1, 2), inputs, 6.634897))
    )
    rows = result.windows.query("rule == 'innovation'")
    assert (rows["gated"] != "").sum() > 25
    assert estimates(result, "innovation") == pytest.approx(expected[:, :4])
    assert rows["chi_squared"].to_numpy() == pytest.approx(expected[:, 4])
    assert (rows["alarm"] == (expected[:, 4] > stats.chi2.isf(0.01, 2))).all()

    watermark = inputs - estimates(result, "innovation") @ np.array(scenario.control.gain).T
    assert watermark.var(axis=0) == pytest.approx([0.01, 0.04], rel=0.3)
    assert rows[["control_1", "control_2"]].to_numpy()[1:] == pytest.approx(inputs[:-1])


def test_a_users_rule_reads_the_plant_and_is_told_the_input(tank):
    scenario, result = tank
    own = fs.run(scenario, {"fusion.rules": ["innovation", Peeking()]})
    assert estimates(own, "own") == pytest.approx(estimates(result, "kalman"))


def test_a_replay_and_a_live_center_that_are_told_the_inputs_give_the_run(tank):
    scenario, result = tank
    log = result.folder / "samples.csv"
    replayed = fs.replay(scenario, log, input="input")
    center = fs.FusionCenter(scenario)
    decided = []
    for time, rows in result.table("samples").groupby("time"):
        center.add(time, rows["sensor"], rows["value"])
        center.control(time, rows[["input_1", "input_2"]].iloc[0])
        decided.append(center.advance(time + 2))
        center = pickle.loads(pickle.dumps(center)) if time == 100 else center
    for rule in ("innovation", "kalman", "guarded", "bayes"):
        assert estimates(replayed, rule) == pytest.approx(estimates(result, rule))
        live = pd.concat(decided).query("rule == @rule").filter(like="estimate_").to_numpy()
        assert live == pytest.approx(estimates(result, rule))
    assert any("taken to be 0" in note for note in fs.replay(scenario, log).summary["notes"])


def test_a_users_process_does_what_the_control_table_does():
    changes = {**CALM, "control": {"gain": -0.5}, "fusion.grace": 0.25}
    sim = fs.Simulation("scalar_plant", {**changes, "control": None})

    def controller():
        while True:
            sim.control(-0.5 * (yield sim.decision()).estimate)

    sim.env.process(controller())
    pd.testing.assert_frame_equal(sim.run().windows, fs.run("scalar_plant", changes).windows)


@pytest.mark.parametrize(("grace", "lag"), [(0.0, 1), (0.25, 2)])
def test_a_decision_acts_on_the_first_step_at_or_after_it(grace, lag):
    changes = {**CALM, "control": {"gain": -0.5}, "fusion.grace": grace}
    closed = fs.run("scalar_plant", changes).windows
    free = fs.run("scalar_plant", {**changes, "control": None}).windows["truth"].to_numpy()
    forced = closed["truth"].to_numpy() - free
    assert (forced[1:] - 0.9 * forced[:-1])[lag - 1 :] == pytest.approx(-0.5 * closed["estimate"][:-lag])


@pytest.mark.parametrize("name", ["scalar_plant", "quadruple_tank"])
@pytest.mark.parametrize("hop", [None, 1.0])
def test_the_engines_agree_where_no_input_comes(name, hop):
    changes = {
        "control": None,
        "duration": 300.0,
        "replications": 1,
        "adversary": SPIKES,
        "fusion.window": 4.0,
    }
    changes |= {
        "fusion.hop": hop,
        "sensors.jitter": 0.7,
        "sensors.channel.loss": 0.1,
        "fusion.design_windows": 2000,
    }
    sim = fs.Simulation(name, changes)
    heard = []

    def listener():
        while True:
            heard.append(np.ravel((yield sim.decision()).estimate))

    sim.env.process(listener())
    blocks = fs.run(name, changes).windows
    pd.testing.assert_frame_equal(sim.run().windows, blocks, check_exact=True)
    assert np.array_equal(heard, blocks.query("rule == 'innovation'").filter(like="estimate").dropna(axis=1))


@pytest.mark.parametrize(
    "rule", ["guarded", "wary", "chi2", "bayes", "median", {"kind": "huber", "memory": True}]
)
def test_any_rule_can_hold_an_unstable_plant(rule):
    changes = {**CALM, "source.dynamics.transition": 1.3, "control.gain": -1.0, "sensors.count": 5}
    result = fs.run("scalar_plant", {**changes, "fusion.rules": [rule], "fusion.design_windows": 1000})
    (metrics,) = result.summary["rules"].values()
    assert metrics["mse"]["value"] < 0.35
    assert metrics["state_cost"]["value"] < 4


@pytest.mark.parametrize("cause", ["jam", "gain"])
def test_a_loop_that_runs_away_ends_with_a_finding(cause, tmp_path):
    changes = {"source.dynamics.transition": 1.3, "control.gain": -1.0, "duration": 5000.0, "replications": 2}
    changes |= (
        {"adversary": schedule((100.0, 5000.0, "y"), effect=fs.Jam())}
        if cause == "jam"
        else {"control.gain": 1e9}
    )
    result = fs.run("scalar_plant", {**changes, "output.samples": True}, out=tmp_path)
    assert len(result.summary["runaways"]) == 2
    assert result.summary["windows"] == result.windows["window"].max() + 1 < 250
    assert np.isfinite(result.metrics.loc[("innovation", "state_cost"), "value"])
    assert "The loop is unstable: X ran away in 2 of 2" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("test", ["chi2", "cusum"])
@pytest.mark.parametrize(
    "more", [{}, {"sensors.count": 4, "sensors.period": 0.5, "sensors.channel.loss": 0.3}]
)
def test_both_tests_hold_their_false_alarms(test, more):
    rule = {"kind": "innovation", "test": test, "gate": test == "cusum", "false_alarm_interval": 100.0}
    changes = {"adversary": None, "control": None, "duration": 20_000.0, "fusion.rules": [rule], **more}
    assert_rate(fs.run("scalar_plant", changes).windows["alarm"].mean(), 0.01, 20_000, 100_000)


@pytest.mark.parametrize("sensors", [1, 5])
def test_the_gate_adds_few_false_alarms(sensors):
    changes = {
        "adversary": None,
        "control": None,
        "duration": 2e5,
        "sensors.count": sensors,
        "output.sensors": False,
    }
    rate = fs.run("scalar_plant", {**changes, "fusion.rules": ["innovation"]}).metrics.loc["innovation"]
    assert 0.0095 < rate.loc["false_alarm_rate", "value"] < 0.0125


def test_the_cusum_sees_louder_noise_sooner_at_equal_false_alarms():
    rules = [
        {"kind": "innovation", "name": test, "test": test, "false_alarm_interval": 500.0}
        for test in ("chi2", "cusum")
    ]
    louder = {"kind": "periodic", "period": 300.0, "effect": {"kind": "scale-noise", "factor": 1.7}}
    result = fs.run(
        "scalar_plant", {"control": None, "duration": 60_000.0, "adversary": louder, "fusion.rules": rules}
    )
    assert result.compare("time_undetected", "cusum", "chi2").verdict == "below"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source.dynamics.input": None}, "control: X has no input"),
        ({"control.rule": "kalman"}, "control.rule: there is no rule 'kalman'"),
        ({"control.gain": [1.0, 2.0]}, "control.gain: must be 1 by 1"),
        ({"control.watermark": -1.0}, "control.watermark: must be symmetric"),
        ({"control.watermark": [1.0, 1.0]}, "control.watermark: must be one variance"),
        ({"engine": "blocks"}, "feedback decides one window at a time"),
        ({"source.dynamics.input": [1.0, 2.0]}, "dynamics.input must have 1 rows"),
        ({"duration": 5e8}, "above the limit"),
    ],
)
def test_a_bad_loop_is_refused(changes, message):
    with pytest.raises(fs.InputError, match=message):
        fs.load("scalar_plant", changes)


@pytest.mark.parametrize("u", [[1.0, 2.0], "up", float("nan"), None])
def test_a_bad_input_is_refused(u):
    with pytest.raises(fs.InputError, match="u must be"):
        fs.Simulation("scalar_plant").control(u)


def test_the_window_in_which_x_runs_away_is_scored_as_any_other():
    changes = {**CALM, "source.dynamics.transition": 1.3, "control.gain": 0.0, "fusion.rules": ["kalman"]}
    result = fs.run("scalar_plant", {**changes, "control.rule": "kalman"})
    assert result.summary["runaways"]
    rows = result.windows
    assert ((rows["estimate"] - rows["truth"]).abs() < 5 * np.sqrt(rows["variance"])).all()


INTEGRATOR = {
    "source": {
        "prior": {"kind": "normal", "mean": 0.0, "std": 100.0},
        "dynamics": {"kind": "linear", "every": 1.0, "transition": 1.0, "input": 1.0, "noise": 1e-4},
    },
    "sensors": [{"name": "y", "noise": {"kind": "normal", "std": 1.0}}],
    "fusion": {"window": 1.0, "rules": ["kalman"]},
}


@pytest.mark.parametrize("start", [None, 10])
def test_an_input_holds_from_before_the_start_of_a_replay(start, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("t,y,u\n0,0,1\n" + "".join(f"{t},{t},\n" for t in range(1, 50)))
    rows = fs.replay(INTEGRATOR, log, input="u", start=start).windows
    assert rows["estimate"].iloc[-1] == pytest.approx(49, abs=0.01)


@pytest.mark.parametrize("name", ["command", "", "y"])
def test_an_input_in_a_row_of_its_own_is_used_or_refused(name, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(f"t,s,v,u\n0,y,0,\n0,{name},,1\n" + "".join(f"{t},y,{t},\n" for t in range(1, 50)))
    options = {"input": "u", "sensor": "s", "value": "v"}
    if name == "y":
        assert fs.replay(INTEGRATOR, log, **options).windows["estimate"].iloc[-1] == pytest.approx(
            49, abs=0.01
        )
    else:
        with pytest.raises(fs.InputError, match=r"line 3: the input 'u' .* would be lost"):
            fs.replay(INTEGRATOR, log, **options)


def test_only_the_exact_filters_take_inputs_that_act_several_times_in_a_window():
    changes = {"duration": 40.0, "control": None, "adversary": None}
    for scenario, window in (("scalar_plant", 4.0), ("quadruple_tank", 8.0)):
        changes["fusion.window"] = window
        exact = fs.run(scenario, {**changes, "fusion.rules": ["kalman", "informed", "innovation"]})
        assert np.isfinite(exact.metrics.xs("mse", level="metric")["value"]).all()
        with pytest.raises(fs.InputError, match="several times in a window"):
            fs.run(scenario, {**changes, "fusion.rules": ["guarded"]})


def test_readings_at_one_time_with_their_own_deviations_are_no_repeats():
    center = fs.FusionCenter(INTEGRATOR)
    center.add(0.0, "y", [0.0, 10.0], std=[0.01, 10.0])
    row = center.flush().iloc[0]
    precision = 0.01**-2 + 10.0**-2 + 100.0**-2
    assert (row["estimate"], row["variance"]) == pytest.approx((0.1 / precision, 1 / precision))


def test_an_input_that_comes_after_the_windows_it_acted_on_is_counted():
    center = fs.FusionCenter(fs.load("scalar_plant", {"control": None, "fusion.rules": ["kalman"]}))
    center.advance(5.0)
    center.control(4.0, 1.0)
    assert not center.skipped
    with pytest.warns(UserWarning, match="decided before it came"):
        center.control(2.0, 1.0)
    assert sum(center.skipped.values()) == 1


def test_the_state_cost_of_a_vector_is_its_squared_length():
    result = fs.run("quadruple_tank", {"adversary": None, "duration": 200.0, "replications": 1})
    driver = result.summary["driver"]
    truth = result.windows.query("rule == @driver").filter(regex="^truth_")
    assert truth.shape[1] == 4
    assert result.metrics.value[driver, "state_cost"] == pytest.approx((truth**2).sum(axis=1).mean())


def test_the_cusum_takes_its_bias_off_for_each_reading():
    rule = {"kind": "innovation", "test": "cusum", "bias": 1.2, "design_windows": 5000}
    result = fs.run("scalar_plant", {**CALM, "control": None, "sensors.count": 3, "fusion.rules": [rule]})
    total = 0.0
    for row in result.windows.itertuples():
        total = max(total + row.chi_squared - 3 * 1.2, 0.0)
        assert row.statistic == pytest.approx(total)
        total *= not row.alarm
