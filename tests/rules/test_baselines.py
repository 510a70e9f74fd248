"""`chi2`, `huber` and `lav`, against their definitions solved by SciPy."""

import numpy as np
import pytest
from networks import LOSSY, assert_rate, designed, network, windows
from scipy import optimize, stats

import fusion_sim as fs

GAINS = np.array([1.0, -2.0, 0.5, 3.0, 1.0, 1.0])
SIGMAS = np.array([1.0, 0.5, 2.0, 1.0, 0.1, 3.0])
OFFSETS = np.arange(6.0)


@pytest.fixture(scope="module")
def rules():
    sensors = [
        {"name": f"s{number}", "gain": gain, "offset": offset, "noise": {"kind": "normal", "std": sigma}}
        for number, (gain, offset, sigma) in enumerate(zip(GAINS, OFFSETS, SIGMAS, strict=True))
    ]
    changes = {"sensors": sensors, "adversary": {"kind": "none"}, "fusion.rules": ["chi2", "huber", "lav"]}
    return designed(network({**changes, "fusion.design_windows": 40_000}))


@pytest.fixture(scope="module")
def values():
    rng = np.random.default_rng(0)
    noise = SIGMAS[:, None] * rng.standard_normal((60, 6, 2))
    wild = (rng.random((60, 6, 1)) < 0.2) * rng.normal(0, 8, (60, 6, 1))
    values = (rng.normal(size=(60, 1)) * GAINS + OFFSETS)[:, :, None] + noise + wild
    values[rng.random((60, 6)) < 0.3, 0] = np.nan
    return values


def whitened(window):
    """The rows and the readings, each over its standard error."""
    error = SIGMAS / np.sqrt((~np.isnan(window)).sum(axis=1))
    return GAINS / error, (np.nanmean(window, axis=1) - OFFSETS) / error


def test_lav_solves_the_linear_program(rules, values):
    for window, estimate in zip(values, rules["lav"].decide(windows(values)).estimate, strict=True):
        rows, readings = whitened(window)
        program = optimize.linprog(
            [0, *[1] * 12],
            A_eq=np.column_stack([rows, np.eye(6), -np.eye(6)]),
            b_eq=readings,
            bounds=[(None, None), *[(0, None)] * 12],
        )
        assert np.abs(readings - rows * estimate).sum() == pytest.approx(program.fun, rel=1e-9)


def test_huber_finds_the_root_of_its_influence(rules, values):
    for window, estimate in zip(values, rules["huber"].decide(windows(values)).estimate, strict=True):
        rows, readings = whitened(window)
        influence = rows @ np.clip(readings - rows * estimate, -1.345, 1.345)
        assert abs(influence) < 1e-6 * np.abs(rows).sum()


def test_chi2_removes_the_largest_normalised_residual_until_it_passes(rules, values):
    made = rules["chi2"].decide(windows(values))
    compared = 0
    for window, estimate, flagged in zip(values, made.estimate, made.flagged, strict=True):
        rows, readings = whitened(window)
        kept = list(range(6))
        borderline = False
        while True:
            fit = rows[kept] @ readings[kept] / (rows[kept] @ rows[kept])
            residual = readings[kept] - rows[kept] * fit
            chance = stats.chi2.sf(residual @ residual, len(kept) - 1)
            borderline |= 0.04 < chance < 0.06 or len(kept) == 2
            if chance > 0.05 or borderline:
                break
            leverage = rows[kept] ** 2 / (rows[kept] @ rows[kept])
            kept.pop(np.argmax(residual**2 / (1 - leverage)))
        if not borderline:
            compared += len(kept) < 6
            assert np.flatnonzero(~flagged).tolist() == kept
            assert estimate == pytest.approx(fit)
    assert compared > 20


@pytest.mark.parametrize(
    "noise", [{"kind": "normal", "std": 1.0}, {"kind": "student-t", "df": 3.0, "scale": 1.0}]
)
def test_chi2_holds_alpha_without_a_compromised_law(noise):
    sensors = [{"name": "s", "count": 5, "noise": noise, "channel": LOSSY}]
    changes = {
        "sensors": sensors,
        "adversary": {"kind": "none"},
        "fusion.rules": ["chi2"],
        "duration": 20_000.0,
    }
    summary = fs.run(network({**changes, "fusion.design_windows": 10_000})).summary
    assert_rate(summary["rules"]["chi2"]["false_alarm_rate"]["value"], 0.05, 10_000, 10_000)
    assert not any("no alarm" in note for note in summary["notes"])


def test_lav_is_the_median_on_like_sensors():
    rules = designed(network({"fusion.rules": ["lav", "median"]}))
    batch = windows(np.random.default_rng(1).normal(size=(50, 4, 2)))
    assert rules["lav"].decide(batch).estimate == pytest.approx(rules["median"].decide(batch).estimate)


@pytest.mark.parametrize("name", ["chi2", "huber", "lav"])
def test_forged_copies_add_no_weight(rules, name):
    honest = np.random.default_rng(2).normal(size=(20, 6, 2)) + OFFSETS[:, None]
    flooded = np.full((20, 6, 200), np.nan)
    flooded[:, :, :2] = honest
    flooded[:, 0] = np.tile(honest[:, 0], 100)
    estimates = [rules[name].decide(windows(values)).estimate for values in (honest, flooded)]
    assert estimates[1] == pytest.approx(estimates[0])
