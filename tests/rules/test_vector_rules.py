"""The rules on a moving vector, against the textbook filter, the Riccati equation, SciPy and a listing of subsets."""

import numpy as np
import pytest
from networks import assert_mean, assert_rate, designed, drawn, schedule, windows
from scipy import linalg, optimize

import fusion_sim as fs
from fusion_sim import limits
from fusion_sim.simulation.rehearsal import design_context

TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])
NOISE = 0.01 * np.array([[1 / 3, 1 / 2], [1 / 2, 1.0]])
ROWS = np.array([[1.0, 0.0], [1.0, 0.0], [1.0, 0.5], [0.0, 1.0], [1.0, -1.0]])


def scenario(rows, rules, changes=None, wide=6.0):
    size = rows.shape[1]
    laws = {
        "noise": {"kind": "normal", "std": 0.5},
        "compromised": {"kind": "normal", "std": wide, "mean": 0.3},
    }
    data = {
        "duration": 400.0,
        "source": {
            "prior": {"kind": "multivariate-normal", "mean": [1.0] * size, "cov": (4 * np.eye(size)).tolist()}
        },
        "sensors": [{"name": f"s{n}", "gain": row, **laws} for n, row in enumerate(rows.tolist())],
        "fusion": {"window": 1.0, "design_windows": 400, "rules": rules},
        "output": {"sensors": False},
    }
    return fs.load(data, changes)


def moving(rules, changes=None):
    dynamics = {"kind": "linear", "transition": TRANSITION.tolist(), "noise": NOISE.tolist()}
    return scenario(ROWS, rules, {"source.dynamics": dynamics, **(changes or {})})


def meshed(sensors, size, seed=0):
    """Each sensor sees the difference of two components, as on a power grid, or one alone."""
    rng = np.random.default_rng(seed)
    rows = np.zeros((sensors, size))
    for number, row in enumerate(rows):
        row[number % size] = rng.uniform(1, 3)
        row[rng.integers(size)] -= rng.uniform(1, 3) * (number >= size)
    return rows


def test_kalman_is_the_textbook_filter_under_loss():
    values = np.random.default_rng(0).normal(size=(50, 5, 1)) + np.arange(50)[:, None, None]
    values[np.random.default_rng(1).random((50, 5)) < 0.4] = np.nan
    made = designed(moving(["kalman"]))["kalman"].decide(windows(values))
    mean, covariance = np.ones(2), 4 * np.eye(2)
    for window, readings in enumerate(values[:, :, 0]):
        rows = ROWS[~np.isnan(readings)]
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + 0.25 * np.eye(len(rows)))
        mean = mean + gain @ (readings[~np.isnan(readings)] - rows @ mean)
        covariance = covariance - gain @ rows @ covariance
        assert made.estimate[window] == pytest.approx(mean, abs=1e-10)
        assert made.variances[window] == pytest.approx(covariance.diagonal(), rel=1e-9)
        mean, covariance = TRANSITION @ mean, TRANSITION @ covariance @ TRANSITION.T + NOISE


def test_informed_has_the_error_of_the_riccati_equation():
    changes = {"adversary": schedule((0.0, 1e6, "s0", "s3")), "replications": 20, "duration": 300.0}
    table = fs.run(moving(["informed"], changes)).windows
    noise = np.diag([36, 0.25, 0.25, 36, 0.25])
    predicted = linalg.solve_discrete_are(TRANSITION.T, ROWS.T, NOISE, noise)
    steady = np.trace(np.linalg.inv(np.linalg.inv(predicted) + ROWS.T @ np.linalg.solve(noise, ROWS)))

    late = table[table["window"] >= 50]
    error = sum((late[f"estimate_{axis}"] - late[f"truth_{axis}"]) ** 2 for axis in (1, 2))
    assert late["variance"].to_numpy() == pytest.approx(steady, rel=1e-6)
    assert_mean(error.groupby(late["replication"]).mean(), steady)


@pytest.mark.slow
def test_without_memory_the_prior_is_the_law_of_x_at_that_time():
    """With only the position seen, the speed's error is that of a regression on it, and grows with time."""
    changes = {
        "replications": 80,
        "duration": 27.0,
        "sensors.gain": [1.0, 0.0],
        "adversary": {"kind": "iid"},
    }
    table = fs.run(moving(["oracle", "bayes"], changes)).windows
    for _, own in table[table["window"] % 13 == 0].groupby(["rule", "window"]):
        error = sum((own[f"estimate_{axis}"] - own[f"truth_{axis}"]) ** 2 for axis in (1, 2))
        assert_mean(error - own["variance"], 0.0)


def listed(model, batch):
    """The means, variances, attack probabilities and statistic, by a posterior for each subset."""
    estimator = design_context(model).estimator
    prior = model.network.attacks
    subsets = np.vstack([np.zeros_like(prior.listing.subsets[:1]), prior.listing.subsets])
    posteriors = [estimator.posterior(batch, subset[None, :, None]) for subset in subsets]
    evidence = np.array([posterior.log_evidence for posterior in posteriors])
    chances = np.append(1 - prior.probability, prior.probability * prior.listing.shares)
    weights = chances[:, None] * np.exp(evidence - evidence.max(axis=0))
    heard = subsets @ (batch.counts.T > 0)
    statistic = np.log((weights * heard).sum(axis=0) / prior.probability) + evidence.max(axis=0) - evidence[0]
    weights /= weights.sum(axis=0)

    means = np.array([posterior.mean for posterior in posteriors])
    mean = np.einsum("sw,swp->wp", weights, means)
    spreads = np.array([posterior.variances for posterior in posteriors]) + (means - mean) ** 2
    return mean, np.einsum("sw,swp->wp", weights, spreads), weights.T @ subsets, statistic


@pytest.mark.parametrize(
    "changes",
    [
        {"fusion.max_attacked": 1},
        {"fusion.max_attacked": 3, "sensors.s2.exposure": 4.0, "sensors.s1.compromised": None},
        {"fusion.max_attacked": 2, "sensors.s0.compromised.std": 0.2, "fusion.attack_probability": 1.0},
        {
            "fusion.subsets": [
                {"sensors": ["s0", "s4"], "probability": 0.2},
                {"sensors": ["s3"], "probability": 0.1},
            ]
        },
    ],
)
def test_bayes_is_exact_on_a_small_network(changes):
    model = scenario(meshed(9, 4), ["bayes"], {**changes, "fusion.window": 3.0})
    values = drawn(model, 40, slots=3)[2].values.copy()
    values[np.random.default_rng(0).random(values.shape) < 0.4] = np.nan
    values[:, 3, 0] = 1.0
    rule = designed(model)["bayes"]
    made = rule.decide(windows(values))
    mean, variances, attacked, statistic = listed(model, windows(values))
    assert made.estimate == pytest.approx(mean, abs=1e-8)
    assert made.variances == pytest.approx(variances, rel=1e-7)
    assert made.attack_probability == pytest.approx(attacked, abs=1e-8)
    searched = [mixture.statistic for mixture in rule.context.vector_estimator.weighed(windows(values))]
    assert searched == pytest.approx(statistic, abs=1e-7)
    assert "approximate" not in rule.details()


@pytest.mark.parametrize(("sensors", "size", "most", "wide"), [(14, 5, 3, 10.0), (12, 6, 4, 3.0)])
def test_the_search_is_within_a_twentieth_of_a_deviation_of_the_listing(
    monkeypatch, sensors, size, most, wide
):
    model = scenario(meshed(sensors, size), ["bayes"], {"fusion.max_attacked": most}, wide)
    batch = drawn(model, 400, slots=1)[2]
    mean, variances, _, _ = listed(model, batch)
    monkeypatch.setattr(limits, "LISTED_HYPOTHESES", 1)
    rule = designed(model)["bayes"]
    made = rule.decide(batch)
    assert np.mean((np.abs(made.estimate - mean) < 0.05 * np.sqrt(variances)).all(axis=1)) >= 0.99
    assert rule.details()["approximate"]
    assert "approximate here" in rule.design_notes()[-1]


def test_the_beam_finds_the_attacked_sensors_that_mask_each_other(monkeypatch):
    """With little redundancy, the heaviest set need not hold the heaviest smaller one. That is so in 1% of these."""
    model = scenario(
        meshed(12, 7), ["bayes"], {"fusion.max_attacked": 3, "fusion.attack_probability": 0.99}, 30.0
    )
    batch = drawn(model, 400, slots=1)[2]
    mean, variances, _, _ = listed(model, batch)
    monkeypatch.setattr(limits, "LISTED_HYPOTHESES", 1)
    made = designed(model)["bayes"].decide(batch)
    assert (np.abs(made.estimate - mean) < 0.05 * np.sqrt(variances)).all()


@pytest.fixture(scope="module")
def fitted():
    model = scenario(meshed(16, 5), ["lav", "huber", "chi2"], {"fusion.max_attacked": 2}, wide=20.0)
    batch = drawn(model, 30, slots=1)[2]
    made = {name: rule.decide(batch) for name, rule in designed(model).items()}
    return model.network.gain / 0.5, batch.values[:, :, 0] / 0.5, made


def test_lav_solves_the_linear_program(fitted):
    rows, readings, made = fitted
    for y, estimate in zip(readings, made["lav"].estimate, strict=True):
        bounds = [(None, None)] * 5 + [(0, None)] * 32
        program = optimize.linprog(
            [0] * 5 + [1] * 32, A_eq=np.hstack([rows, np.eye(16), -np.eye(16)]), b_eq=y, bounds=bounds
        )
        assert np.abs(y - rows @ estimate).sum() == pytest.approx(program.fun, rel=1e-8)


def test_huber_finds_the_root_of_its_influence(fitted):
    rows, readings, made = fitted
    influence = np.clip(readings - made["huber"].estimate @ rows.T, -1.345, 1.345) @ rows
    assert np.abs(influence).max() < 1e-4


def test_chi2_fits_what_is_left_after_the_largest_normalised_residuals(fitted):
    rows, readings, made = fitted
    chi2 = made["chi2"]
    assert chi2.flagged.sum(axis=1).max() >= 2
    for y, estimate, variances, flagged in zip(
        readings, chi2.estimate, chi2.variances, chi2.flagged, strict=True
    ):
        assert estimate == pytest.approx(np.linalg.lstsq(rows[~flagged], y[~flagged])[0])
        assert variances == pytest.approx(np.linalg.inv(rows[~flagged].T @ rows[~flagged]).diagonal())
        spare = np.eye(16) - rows @ np.linalg.pinv(rows)
        assert not flagged.any() or flagged[np.argmax((spare @ y) ** 2 / spare.diagonal())]


BLIND = ["scalable", "bayes", "guarded", "naive", "kalman", "chi2", "huber", "lav", "discard"]
REMEMBERING = [{"kind": kind, "name": f"{kind}+", "memory": True} for kind in ("scalable", "bayes", "chi2")]


@pytest.fixture(scope="module")
def all_rules():
    return designed(moving([*BLIND, *REMEMBERING], {"fusion.max_attacked": 2}))


@pytest.mark.parametrize("name", [*BLIND, *(rule["name"] for rule in REMEMBERING)])
def test_awkward_windows_give_finite_answers_however_they_are_cut(all_rules, name):
    values = np.random.default_rng(0).normal(size=(12, 5, 1))
    values[1], values[2, 1:], values[3, 3], values[4, :3] = np.nan, np.nan, np.nan, np.nan
    values[6, 0], values[8, 2], values[10] = 1e6, -9.9e37, 1e6
    rule = all_rules[name]
    estimates = []
    for cuts in ([slice(None)], [slice(5), slice(5, None)]):
        rule.start(rule.streams)
        made = [rule.decide(windows(values).take(cut)) for cut in cuts]
        estimates.append(np.concatenate([part.estimate for part in made]))
        for part in made:
            assert part.variances is None or ((part.variances > 0) & (part.variances < np.inf)).all()
    assert np.isfinite(estimates[0]).all()
    assert estimates[1] == pytest.approx(estimates[0], rel=1e-9)


def test_the_alarms_hold_their_level_while_x_runs_away():
    changes = {"fusion.design_windows": 4000, "replications": 10, "sensors.channel.loss": 0.2}
    rules = fs.run(moving(["scalable", "chi2"], changes)).summary["rules"]
    for metrics in rules.values():
        assert_rate(metrics["false_alarm_rate"]["value"], 0.05, 4000, 4000)


@pytest.fixture(scope="module")
def drifting():
    """Only the first three sensors see the first component, so they can move it without a residual."""
    rows = np.array([[1.0, 0, 0], [1, -1, 0], [2, 0, -1], *meshed(8, 2) @ np.eye(3)[1:]])
    dynamics = {"kind": "linear", "transition": np.eye(3).tolist(), "noise": (0.002 * np.eye(3)).tolist()}
    changes = {"source.dynamics": dynamics, "fusion.max_attacked": 3, "fusion.design_windows": 500}
    return scenario(rows, ["guarded", "chi2", "kalman"], {**changes, "fusion.false_alarm_interval": 50.0})


@pytest.mark.parametrize("size", [3.0, 1e9])
def test_guarded_catches_a_sudden_injection_that_chi2_cannot_see(drifting, size):
    effect = {"kind": "collude", "shift": [size, 0.0, 0.0]}
    attack = {"adversary": schedule((200.0, 240.0, "s0", "s1", "s2"), effect=effect)}
    patient = fs.load(drifting, {"fusion.rules": [{"kind": "guarded", "patience": 50}, "chi2", "kalman"]})
    calm, attacked = (
        fs.run(patient, changes).windows.set_index(["rule", "window"]) for changes in ({}, attack)
    )
    assert (attacked.loc["chi2", "alarm"] == calm.loc["chi2", "alarm"]).all()

    during = attacked.loc["guarded"].loc[200:239]
    assert all({"s0", "s1", "s2"} <= set(names.split(";")) for names in during["isolated"][1:])
    assert (during["estimate_1"] - during["truth_1"]).abs().max() < 1.0

    error = (calm["estimate_1"] - calm["truth_1"]) ** 2 + (calm["estimate_2"] - calm["truth_2"]) ** 2
    assert error["guarded"].mean() < 1.15 * error["kalman"].mean()


def test_under_a_wide_prior_guarded_needs_the_released_sensors_against_the_next_liars():
    angles = np.arange(8) * np.pi / 8
    hopping = {
        "kind": "periodic",
        "period": 2.0,
        "duty": 1.0,
        "effect": {"kind": "collude", "shift": [1000.0, 0.0]},
    }
    changes = {"source.prior.cov": 1e8, "fusion.max_attacked": 2, "adversary": hopping}
    rules = fs.run(
        scenario(np.column_stack([np.cos(angles), np.sin(angles)]), ["guarded", "chi2"], changes)
    ).summary["rules"]
    assert rules["guarded"]["mse"]["value"] < 1.2 * rules["chi2"]["mse"]["value"]


def test_guarded_follows_a_jump_that_more_than_k_sensors_see(drifting):
    x = np.ones((60, 3)) + (np.arange(60) >= 30)[:, None] * [50.0, -80.0, 30.0]
    values = x @ drifting.network.gain.T + 0.5 * np.random.default_rng(0).normal(size=(60, 11))
    made = designed(fs.load(drifting, {"fusion.rules": ["guarded"]}))["guarded"].decide(
        windows(values[:, :, None])
    )
    assert np.abs(made.estimate - x).max() < 1.0


@pytest.mark.parametrize(
    "rule", ["sequential", "median", "trimmed", "optimal", {"kind": "lav", "memory": True}]
)
def test_any_other_rule_is_refused_by_name(rule):
    with pytest.raises(fs.InputError, match=rule if isinstance(rule, str) else "lav"):
        fs.check(moving([rule]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source.dynamics.transition": [[1.5, 0.0], [0.0, 1.0]]}, "X grows beyond"),
        ({"source.dynamics.transition": [[1e99, 0.0], [0.0, 1.0]]}, "X grows beyond"),
        ({"source.dynamics.noise": [[1.0, 2.0], [2.0, 1.0]]}, "negative eigenvalue"),
        ({"source.dynamics.transition": [[1.0]]}, "2 by 2"),
    ],
)
def test_bad_dynamics_are_refused(changes, message):
    with pytest.raises(fs.InputError, match=message):
        fs.check(moving(["kalman"], changes))
