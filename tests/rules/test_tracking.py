"""Trackers with no attack: each reading at its own time, no lock-out, and hard numbers."""

import numpy as np
import pandas as pd
import pytest
from networks import assert_mean, assert_rate, schedule
from scipy import linalg, signal, stats

import fusion_sim as fs

PUSH = 0.04
STD = 1.5
NAMES = np.array(["fix1", "fix2", "fix3"])
CART = {
    "source": {
        "names": ["position", "speed"],
        "prior": {"kind": "multivariate-normal", "mean": [0.0, 10.0], "cov": [1e6, 100.0]},
        "dynamics": {
            "kind": "linear",
            "transition": [[1.0, 1.0], [0.0, 1.0]],
            "noise": (PUSH * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])).tolist(),
            "every": 1.0,
        },
    },
    "sensors": [
        {
            "name": "fix",
            "gains": [[1.0, 0.0]] * 3,
            "noise": {"kind": "normal", "std": STD},
            "compromised": {"kind": "normal", "std": 30.0},
        }
    ],
    "fusion": {"window": 1.0, "alpha": 0.01, "design_windows": 1000, "rules": ["guarded", "kalman"]},
}
REMEMBERING = [
    "kalman",
    "innovation",
    "guarded",
    {"kind": "bayes", "memory": True},
    {"kind": "chi2", "memory": True},
]


def live(changes, time, values, names=NAMES, scenario=CART):
    """The decisions on readings as (row, sensor), by rule."""
    center = fs.FusionCenter(fs.load(scenario, changes), start=None)
    center.add(time, names[: values.shape[1]], values)
    return {rule: rows.reset_index() for rule, rows in center.flush().groupby("rule")}


def drive(times, rng):
    """The position of a cart with white acceleration at these times, which may repeat."""
    distinct, which = np.unique(times, return_inverse=True)
    x = np.array([0.0, 30.0])
    positions = []
    for gap in np.diff(distinct, prepend=0.0):
        noise = PUSH * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
        x = rng.multivariate_normal([x[0] + gap * x[1], x[1]], noise)
        positions.append(x[0])
    return np.array(positions)[which].reshape(np.shape(times))


@pytest.mark.parametrize("timing", ["uneven", "staggered", "each its own"])
def test_each_reading_counts_at_its_own_time(timing):
    rng = np.random.default_rng(0)
    starts = np.arange(1500.0)[:, None]
    lateness = {
        "uneven": rng.random((1500, 1)),
        "staggered": [0, 0.3, 0.6],
        "each its own": rng.random((1500, 3)),
    }
    times = starts + lateness[timing] + np.zeros(3)
    times[0] = 0.0
    truth = drive(np.hstack([starts, times]), rng)
    changes = {"fusion.rules": [*REMEMBERING, "naive", "huber"]}
    decided = live(changes, times, truth[:, 1:] + STD * rng.standard_normal(times.shape))
    floor = decided["kalman"]["variance_position"][20:].mean()
    for rule in ("kalman", "innovation", "guarded", "bayes", "chi2"):
        rows = decided[rule][20:]
        squares = (rows["estimate_position"] - truth[20:, 0]) ** 2
        assert 0.75 < squares.mean() / rows["variance_position"].mean() < 1.3, rule
        assert squares.mean() < 1.4 * floor, rule
        assert not rows["alarm"].mean() > 0.025, rule


def stepping(step):
    """The cart, simulated in short steps and sampled at each."""
    noise = [[step**4 / 4, step**3 / 2], [step**3 / 2, step**2]]
    dynamics = {"kind": "linear", "transition": [[1.0, step], [0.0, 1.0]], "noise": noise, "every": step}
    return {"source.dynamics": dynamics, "sensors.period": step, "source.prior.cov": 100.0, "duration": 150.0}


@pytest.mark.parametrize("channel", [{}, {"loss": 0.5}])
def test_every_rule_holds_its_false_alarms_where_x_steps_within_a_window(channel):
    rules = [
        "chi2",
        "bayes",
        "scalable",
        "discard",
        "innovation",
        {"kind": "guarded", "false_alarm_interval": 20.0},
    ]
    changes = {
        **stepping(0.1),
        "replications": 8,
        "sensors.channel": channel,
        "fusion.rules": [*rules, "kalman"],
    }
    metrics = fs.run(CART, {**changes, "fusion.alpha": 0.05}).metrics["value"].unstack()
    for rule in rules[:-1]:
        assert_rate(metrics.loc[rule, "false_alarm_rate"], 0.05, 1200, 1000)
    assert 10 < metrics.loc["guarded", "time_between_false_alarms"] < 40
    assert metrics.loc["kalman", "variance_ratio"] == pytest.approx(1, abs=0.2)
    assert 0.6 < metrics.loc["guarded", "variance_ratio"] < 1.4


def test_a_drifting_x_that_cannot_be_placed_between_its_steps_is_refused_by_the_rules_that_would_need_to():
    flipping = {**stepping(0.1), "source.dynamics.transition": [[1.0, 0.1], [0.0, -1.0]]}
    with pytest.raises(fs.InputError, match="guarded rule cannot hold its false alarms"):
        fs.check(CART, flipping)
    assert fs.check(CART, {**flipping, "fusion.rules": ["innovation"]})["rules"] == ["innovation"]


def test_the_filter_gives_the_posterior_of_the_windows_average():
    """Against conditioning the joint law of all steps and readings."""
    changes = {**stepping(0.25), "duration": 3.0, "fusion.rules": ["kalman"], "sensors.channel.loss": 0.4}
    scenario = fs.load(CART, {**changes, "output.samples": True})
    result = fs.run(scenario)
    samples = result.table("samples").dropna(subset="value")
    transition, _, noise = scenario.source.dynamics.motion()
    power = np.linalg.matrix_power
    spread = np.block([[power(transition, max(i - k, 0)) * (k <= i) for k in range(12)] for i in range(12)])
    mean = spread[:, :2] @ [0.0, 10.0]
    covariance = spread @ linalg.block_diag(100 * np.eye(2), *[noise] * 11) @ spread.T

    seen = np.eye(24)[2 * np.rint(4 * samples["time"]).astype(int)]
    gain = covariance @ seen.T @ np.linalg.inv(seen @ covariance @ seen.T + STD**2 * np.eye(len(seen)))
    average = np.hstack([np.zeros((2, 16)), *[np.eye(2) / 4] * 4])
    last = result.windows.iloc[-1]
    expected = average @ (mean + gain @ (samples["value"] - seen @ mean))
    variances = (average @ (covariance - gain @ seen @ covariance) @ average.T).diagonal()
    assert last[["estimate_position", "estimate_speed"]].tolist() == pytest.approx(expected)
    assert last[["variance_position", "variance_speed"]].tolist() == pytest.approx(variances)


def test_a_replay_of_exported_samples_gives_the_run_and_a_real_log_is_scored_at_the_answers_time(tmp_path):
    changes = {"duration": 80.0, "sensors.phase": 0.6, "output.samples": True}
    run = fs.run(CART, changes)
    again = fs.replay(CART, run.folder / "samples.csv", changes)
    assert again.windows["estimate_position"].to_numpy() == pytest.approx(run.windows["estimate_position"])

    times = (np.arange(200.0)[:, None] + [0.0, 0.4, 0.8]).ravel()
    log = pd.DataFrame(
        {"time": times, "sensor": [*NAMES] * 200, "value": 30 * times, "p": 30 * times, "v": 30.0}
    )
    log.to_csv(tmp_path / "log.csv", index=False)
    scored = fs.replay(CART, tmp_path / "log.csv", {"fusion.rules": ["kalman"]}, truth="p,v").windows[10:]
    assert scored["estimate_position"].to_numpy() == pytest.approx(scored["truth_position"], abs=0.01)


# No filter locks itself out.

TIME = np.arange(300.0)
BRAKING = np.cumsum(np.clip(10 - 3 * (TIME - 100), 0, 10))


@pytest.mark.parametrize("rule", REMEMBERING[1:4])
@pytest.mark.parametrize("trouble", ["braking", "first fixes"])
def test_the_only_receiver_is_taken_back(rule, trouble):
    truth = BRAKING if trouble == "braking" else 10 * TIME
    values = (
        truth[:, None]
        if trouble == "braking"
        else np.column_stack([truth + 200 * (TIME < 3), 150 + 0 * TIME])
    )
    gains = [[1.0, 0.0], [0.0, 15.0]][: values.shape[1]]
    values = values + STD * np.random.default_rng(0).standard_normal(values.shape)
    (rows,) = live({"sensors.fix.gains": gains, "fusion.rules": [rule]}, TIME[:, None], values).values()
    error = np.abs(rows["estimate_position"] - truth)
    assert (error > 20).sum() <= 30
    assert error[250:].max() < 5


def test_while_guarded_cannot_tell_its_variance_covers_both_answers():
    values = BRAKING + STD * np.random.default_rng(0).standard_normal(300)
    rows = live({"sensors.fix.gains": [[1.0, 0.0]]}, TIME[:, None], values[:, None])["guarded"][108:125]
    assert rows["abstained"][:10].all()
    assert (
        np.abs(rows["estimate_position"] - BRAKING[108:125]) < 3 * np.sqrt(rows["variance_position"])
    ).all()


@pytest.mark.parametrize("rule", ["guarded", "innovation"])
def test_a_ramps_lie_is_let_go_after_the_attack(rule):
    dynamics = {"kind": "linear", "transition": 1.0, "noise": 1e-4}
    ramp = schedule((20.0, 220.0, "fix1"), effect={"kind": "ramp", "rate": 0.004})
    changes = {
        "source.dynamics": dynamics,
        "sensors.fix.gains": [[1.0, 0.0], [0.0, 1.0], [0.0, 1.0]],
        "adversary": ramp,
    }
    rows = fs.run(
        CART, {**changes, "sensors.noise.std": 0.03, "duration": 300.0, "fusion.rules": [rule]}
    ).windows
    error = np.abs(rows["estimate_position"] - rows["truth_position"])
    assert error[219] > 0.7
    assert error[250:].max() < 0.1


@pytest.mark.parametrize("rule", ["guarded", "innovation"])
def test_a_sensor_that_others_contradict_is_not_taken_back(rule):
    bias = schedule((50.0, 300.0, "fix1"), effect={"kind": "bias", "size": 12.0})
    rows = fs.run(CART, {"adversary": bias, "duration": 300.0, "fusion.rules": [rule]}).windows[55:]
    assert rows["isolated"].str.contains("fix1").all()
    assert abs((rows["estimate_position"] - rows["truth_position"]).mean()) < 0.6


@pytest.mark.parametrize("rule", REMEMBERING[1:4])
@pytest.mark.parametrize("u", [0.0, 1.0])
def test_a_stable_plant_is_found_again_wherever_its_input_keeps_it(rule, u):
    """It is kicked by 2, where noise alone takes it 0.7 from 1000·u. Then a lie of 6 is out of its reach."""
    rng = np.random.default_rng(0)
    tank = {
        "source": {
            "prior": {"kind": "normal", "mean": 1000 * u, "std": 0.7},
            "dynamics": {"kind": "linear", "every": 1.0, "transition": 0.999, "input": 1.0, "noise": 1e-3},
        },
        "sensors": [
            {**CART["sensors"][0], "gains": None, "count": 3, "noise": {"kind": "normal", "std": 0.03}}
        ],
        "fusion": {**CART["fusion"], "rules": [rule]},
    }
    truth = 1000 * u + signal.lfilter(
        [1.0], [1.0, -0.999], 0.0316 * rng.standard_normal(300) + 1.8 * (TIME == 100)
    )
    center = fs.FusionCenter(tank)
    center.control(0.0, u)
    lie = 6.0 * (TIME >= 200)
    center.add(TIME[:, None], NAMES, (truth + lie)[:, None] + 0.03 * rng.standard_normal((300, 3)))
    error = np.abs(center.flush()["estimate"].to_numpy() - truth)
    assert error[125:200].max() < 0.1
    if rule == "innovation":
        assert error[200:].max() < 2


def test_a_lone_sensor_cannot_take_a_stable_plant_beyond_the_reach_of_its_noise():
    still = {"kind": "linear", "every": 1.0, "transition": 0.999, "noise": 1e-3}
    changes = {"source.dynamics": still, "source.prior.mean": [0.0, 0.0], "source.prior.cov": 0.5}
    changes |= {"sensors.fix.gains": [[1.0, 0.0]], "sensors.noise.std": 0.03, "fusion.rules": ["guarded"]}
    noise = 0.03 * np.random.default_rng(0).standard_normal(300)
    for lie, believed in ((2.0, 2.0), (6.0, 0.0)):
        rows = live(changes, TIME[:, None], (noise + lie * (TIME >= 250))[:, None])["guarded"]
        assert rows["estimate_position"].iloc[-1] == pytest.approx(believed, abs=0.2)


def test_a_sensor_that_the_filter_accepts_is_never_excused_in_favour_of_liars():
    """Two liars agree, so it is the honest sensor that fits an understudy worst."""
    values = (10 * TIME)[:, None] + STD * np.random.default_rng(0).standard_normal((300, 3))
    values[100:, :2] += 40.0
    rule = {"kind": "innovation", "patience": 1}
    (rows,) = live({"fusion.rules": [rule], "fusion.alpha": 1e-6}, TIME[:, None], values).values()
    assert np.abs(rows["estimate_position"] - 10 * TIME)[20:].max() < 3 * STD


@pytest.mark.parametrize("rule", REMEMBERING[1:4])
@pytest.mark.parametrize(("sensors", "faulty"), [(3, 1), (5, 2)])
@pytest.mark.parametrize("fails_at", [50, 100])
def test_lasting_faults_in_a_minority_do_not_bar_the_way_back(rule, sensors, faulty, fails_at):
    truth = 10 * TIME + 300 * (TIME >= 100)
    values = truth[:, None] + STD * np.random.default_rng(0).standard_normal((300, sensors))
    values[fails_at:, :faulty] += [40.0, -70.0][:faulty]
    changes = {
        "sensors.fix.gains": [[1.0, 0.0]] * sensors,
        "fusion.rules": [rule],
        "fusion.max_attacked": faulty,
    }
    names = np.array([f"fix{number + 1}" for number in range(sensors)])
    (rows,) = live(changes, TIME[:, None], values, names).values()
    assert np.abs(rows["estimate_position"] - truth)[160:].max() < 3 * STD


# Hard numbers.


@pytest.mark.parametrize("std", [1e-6, 1e-10])
def test_an_exact_constraint_gives_the_constrained_fit_and_is_never_blamed(std):
    rows = np.array([[10.0, 0], [0, 10], [10, -10], [20, -10]])
    values = np.random.default_rng(0).normal(size=(30, 4)) * [0.01, 0.01, 0.01, 0] + rows @ [0.05, 0.1]
    scenario = {
        "source": {"prior": {"kind": "multivariate-normal", "mean": [0, 0], "cov": 1.0}},
        "sensors": [
            {**CART["sensors"][0], "gains": rows[:3], "noise": {"kind": "normal", "std": 0.01}},
            {"name": "zero", "gain": rows[3].tolist(), "noise": {"kind": "normal", "std": std}},
        ],
        "fusion": {
            **CART["fusion"],
            "rules": ["naive", "kalman", "innovation", "bayes", "guarded", "chi2", "scalable"],
        },
    }
    along = rows[:3] @ [1.0, 2.0]
    fit = np.outer(values[:, :3] @ along / (along @ along), [1.0, 2.0])
    for rule, made in live({}, TIME[:30, None], values, np.append(NAMES, "zero"), scenario).items():
        off = np.abs(made[["estimate_1", "estimate_2"]].to_numpy() - fit)
        assert np.median(off) < 2e-5, rule
        assert off.max() < 2e-3, rule
        assert not made["isolated"].str.contains("zero").any(), rule


def test_a_constraint_can_be_marked():
    values = np.column_stack([np.random.default_rng(0).normal(0, STD, (40, 3)), np.zeros(40)])
    still = {"name": "still", "gain": [0.0, 1.0], "noise": {"kind": "normal", "std": 0.5}}
    for marked in (None, True):
        changes = {
            "source.prior.mean": [0.0, 0.0],
            "sensors": [*CART["sensors"], {**still, "constraint": marked}],
        }
        rows = live(changes, TIME[:40, None], values, np.append(NAMES, "still"))["guarded"]
        assert rows["isolated"].str.contains("still").any() != bool(marked)


@pytest.mark.parametrize("cov", [1e15, 1e40, [1e6, 0.0]])
def test_a_very_vague_prior_or_a_known_component_gives_the_right_track(cov):
    truth = 5 + 10 * TIME[:30]
    values = truth[:, None] + 1e-3 * np.random.default_rng(0).standard_normal((30, 3))
    changes = {
        "source.prior.cov": cov,
        "sensors.noise.std": 1e-3,
        "duration": 86_400.0,
        "fusion.rules": REMEMBERING,
    }
    for rule, rows in live(changes, TIME[:30, None], values).items():
        assert np.abs(rows["estimate_position"] - truth).max() < 3e-3, rule
        assert np.abs(rows["estimate_speed"] - 10)[1:].max() < 0.02, rule
        assert np.sqrt(rows["variance_position"]).between(4e-4, 1.5e-3).all(), rule


def test_only_a_simulation_is_refused_for_growth_and_the_cause_is_named():
    with pytest.raises(fs.InputError, match=r"source\.prior: an X that is drawn"):
        fs.run(CART, {"source.prior.cov": 1e40, "duration": 3.0})
    with pytest.raises(fs.InputError, match="in 1,000 steps X grows beyond"):
        fs.run(CART, {"source.dynamics.transition": [[1.1, 1.0], [0.0, 1.0]], "duration": 1000.0})


@pytest.mark.parametrize("pause", [300.0, 1e6])
def test_an_unstable_x_is_found_again_after_a_long_pause(pause):
    time = np.append(TIME[:20], pause + TIME[:20])
    values = STD * np.random.default_rng(0).standard_normal((40, 3))
    changes = {"source.dynamics.transition": [[1.2, 1.0], [0.0, 1.1]], "source.prior.mean": [0.0, 0.0]}
    for rule, rows in live(
        {**changes, "fusion.rules": [*REMEMBERING, "naive"]}, time[:, None], values
    ).items():
        assert np.isfinite(rows[["estimate_position", "variance"]]).all(axis=None), rule
        assert np.abs(rows["estimate_position"][-18:]).max() < 4, rule


@pytest.mark.parametrize("absurd", [4294967295.0, 1e99])
def test_one_absurd_reading_moves_no_defence_and_who_abstains_gives_its_prediction(absurd):
    values = 10 * TIME[:80, None] + STD * np.random.default_rng(0).standard_normal((80, 3))
    values[50, 0] = absurd
    for rule, rows in live({"fusion.rules": [*REMEMBERING[1:], "huber"]}, TIME[:80, None], values).items():
        assert np.abs(rows["estimate_position"] - 10 * TIME[:80]).max() < 5, rule


# What a Kalman filter's user writes down.

WALK = {
    "duration": 3000.0,
    "source": {
        "prior": {"kind": "normal", "std": 1.0},
        "dynamics": {"kind": "linear", "transition": 1.0, "noise": 0.1},
    },
    "sensors": [
        {
            "name": "s",
            "count": 4,
            "noise": {"kind": "normal", "std": 1.0},
            "compromised": CART["sensors"][0]["compromised"],
        }
    ],
    "fusion": {"window": 1.0, "design_windows": 2000},
}


def test_every_rule_follows_a_scalar_random_walk_or_is_refused_by_name():
    remembering = ["kalman", "informed", "guarded", "wary", {"kind": "bayes", "name": "b", "memory": True}]
    remembering += [{"kind": "median", "name": "m", "memory": True}]
    rules = [*remembering, "naive", "oracle", "bayes", "scalable", "chi2"]
    metrics = fs.run(WALK, {"fusion.rules": rules, "source.dynamics.offset": 0.5}).metrics["value"].unstack()
    predicted = linalg.solve_discrete_are(1.0, 1.0, 0.1, 0.25).item()
    assert metrics.loc["kalman", "mean_variance"] == pytest.approx(predicted - 0.1, rel=0.01)
    assert metrics.loc["naive", "mean_variance"] == pytest.approx(0.25, rel=0.01)
    assert metrics["variance_ratio"].between(0.8, 1.35).all()
    assert (metrics.loc[["guarded", "wary", "b", "m"], "mse"] < 1.35 * metrics.loc["kalman", "mse"]).all()
    for rule in ("sequential", "optimal"):
        with pytest.raises(fs.InputError, match=f"{rule} rule does not support linear"):
            fs.check(WALK, {"fusion.rules": [rule]})
    with pytest.raises(fs.InputError, match="the rule bayes supports only normal laws"):
        fs.check(WALK, {"fusion.rules": ["bayes"], "sensors.noise": {"kind": "laplace", "scale": 1.0}})


def test_each_row_can_have_its_own_standard_deviation():
    scenario = fs.load(
        CART, {"sensors.fix.noise.std": [1.0, 2.0, 3.0], "duration": 2000.0, "fusion.rules": ["naive"]}
    )
    assert scenario.network.names == tuple(NAMES)
    samples = fs.run(scenario, {"output.samples": True}).table("samples")
    for std, (_, rows) in enumerate(samples.groupby("sensor"), start=1):
        assert_mean((rows["value"] - rows["truth_position"]) ** 2, std**2)
    with pytest.raises(fs.InputError, match="has 2 numbers, but the entry has 3 sensors"):
        fs.load(CART, {"sensors.fix.noise.std": [1.0, 2.0]})


# chi2.


def snapshot(rows, values):
    """A scenario for chi2 with these rows of H and unit noise, and the readings as a log."""
    size = rows.shape[1]
    prior = (
        {"kind": "multivariate-normal", "mean": [0.0] * size, "cov": 1e8}
        if size > 1
        else WALK["source"]["prior"]
    )
    sensors = [{"name": "m", "gains": rows, "noise": {"kind": "normal", "std": 1.0}}]
    scenario = fs.load(
        {"source": {"prior": prior}, "sensors": sensors, "fusion": {**CART["fusion"], "rules": ["chi2"]}}
    )
    log = pd.DataFrame(values, columns=scenario.network.names).rename_axis("time")
    return scenario, log


@pytest.mark.parametrize("size", [1, 4])
def test_chi2_names_no_sensor_where_residuals_tie_and_its_variance_covers_each(size, tmp_path):
    rng = np.random.default_rng(0)
    rows = np.linalg.qr(np.column_stack([np.ones(size + 1), rng.normal(size=(size + 1, size))]))[0][:, 1:]
    values = rng.standard_normal((20 * size + 20, size + 1)) + 300 * np.tile(np.eye(size + 1), (20, 1))
    scenario, log = snapshot(rows, values)
    log.to_csv(tmp_path / "log.csv")
    made = fs.replay(scenario, tmp_path / "log.csv").windows
    estimates = made.filter(regex="^estimate").dropna(axis=1).to_numpy()
    assert made["alarm"].all()
    assert (made["isolated"] == "").all()
    assert estimates == pytest.approx(values @ rows)
    assert (estimates**2).sum(axis=1).mean() == pytest.approx(made["variance"].mean(), rel=0.1)


@pytest.mark.parametrize("size", [1, 2])
def test_chi2_reports_j_and_the_normalised_residuals_and_removes_two_equal_liars(size, tmp_path):
    rng = np.random.default_rng(0)
    rows = np.vstack([np.ones((2, size)), 2 * rng.normal(size=(7, size))])
    values = rng.standard_normal((10, 9))
    values[:, :2] = 50.0
    scenario, log = snapshot(rows, values)
    log.to_csv(tmp_path / "log.csv")
    result = fs.replay(scenario, tmp_path / "log.csv")
    spare = np.eye(9) - rows @ np.linalg.pinv(rows)
    residuals = values @ spare
    assert result.windows["chi_squared"].to_numpy() == pytest.approx((residuals**2).sum(axis=1))
    given = result.sensors["residual"].to_numpy().reshape(10, 9)
    assert given == pytest.approx(residuals / np.sqrt(spare.diagonal()))
    assert result.windows["isolated"].str.startswith("m1;m2").all()
    assert stats.chi2.sf(result.windows["chi_squared"], 9 - size).max() < 1e-9


def test_chi2_says_when_it_has_no_redundancy_and_claims_no_alpha():
    result = fs.run(WALK, {"sensors.count": 1, "duration": 50.0, "fusion.rules": ["chi2"]})
    notes = " ".join(result.summary["notes"])
    assert "chi2 has no redundancy" in notes
    assert "holds α" not in notes
    assert result.summary["design"]["chi2"]["alpha"] is None
