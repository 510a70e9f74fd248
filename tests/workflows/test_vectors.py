"""A vector X with a row of H for each sensor, through the engines, the results and the report."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim.errors import InputError

NAMES = ["east", 'n,"1"x', "$x_{", "<b>", "up", "2"]
GAIN = np.random.default_rng(0).normal(size=(9, 6))
PRIOR_VARIANCES = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
SCENARIO = {
    "duration": 30.0,
    "source": {
        "prior": {"kind": "multivariate-normal", "mean": [0.0] * 6, "cov": PRIOR_VARIANCES},
        "names": NAMES,
    },
    "sensors": [
        {
            "name": "m",
            "gains": GAIN.tolist(),
            "noise": {"kind": "normal", "std": 0.5},
            "compromised": {"kind": "normal", "std": 5.0},
        }
    ],
    "fusion": {"window": 1.0, "rules": ["naive"]},
    "output": {"samples": True},
}
SHIFT = [1.0, -2.0, 0.0, 0.5, 0.0, 3.0]


def columns(prefix):
    return [f"{prefix}_{name}" for name in NAMES]


def samples_of(result):
    return pd.read_csv(result.folder / "samples.csv").dropna(subset="value")


@pytest.fixture(scope="module")
def result():
    return fs.run(SCENARIO)


@pytest.mark.parametrize(
    ("effect", "seen"),
    [
        ({"kind": "collude", "shift": SHIFT}, lambda x: x + SHIFT),
        ({"kind": "collude", "value": SHIFT}, lambda x: 0 * x + SHIFT),
        ({"kind": "gain", "factor": 3.0}, lambda x: 3 * x),
    ],
)
def test_each_sensor_reads_and_lies_through_its_own_row(effect, seen):
    attack = {"sensors": ["m2", "m7"], "start": 3.0, "end": 20.0, "effect": effect}
    changes = {
        "adversary": {"kind": "schedule", "attacks": [attack]},
        "sensors.m.noise.std": 1e-6,
        "sensors.m.jitter": 0.9,
        "source.dynamics": {"kind": "redraw", "every": 0.25},
    }
    samples = samples_of(fs.run(SCENARIO, changes))
    x = samples[columns("truth")].to_numpy()
    x = np.where(samples[["attacked"]], seen(x), x)
    rows = GAIN[samples["sensor"].str[1:].astype(int) - 1]
    assert samples["attacked"].sum() == 34
    np.testing.assert_allclose(samples["value"], (rows * x).sum(axis=1), rtol=0, atol=6e-6)
    for other in (fs.run(SCENARIO, changes, block=1.0), fs.run(SCENARIO, {**changes, "engine": "packets"})):
        pd.testing.assert_frame_equal(samples_of(other), samples, check_exact=True)


def test_a_scalar_x_takes_a_column_of_gains():
    changes = {"source": {"prior": fs.Normal(std=1.0)}, "sensors.m.gains": [[1.0], [-3.0]]}
    samples = samples_of(fs.run(SCENARIO, {**changes, "sensors.m.noise.std": 1e-6}))
    gain = samples["sensor"].map({"m1": 1.0, "m2": -3.0})
    np.testing.assert_allclose(samples["value"], gain * samples["truth"], rtol=0, atol=6e-6)


def test_the_columns_hold_each_components_posterior(result):
    covariance = np.linalg.inv(np.diag(1 / np.array(PRIOR_VARIANCES)) + GAIN.T @ GAIN / 0.25)
    readings = samples_of(result)["value"].to_numpy().reshape(30, 9)
    np.testing.assert_allclose(result.windows[columns("estimate")], readings @ GAIN @ covariance / 0.25)
    np.testing.assert_allclose(result.windows[columns("variance")], [covariance.diagonal()] * 30)


def test_check_counts_the_megabytes(result):
    written = sum(
        (result.folder / f"{name}.csv").stat().st_size
        for name in ("windows", "sensors", "sensor_means", "samples")
    )
    megabytes = fs.check(SCENARIO, {"duration": 30e6})["megabytes"]
    assert megabytes == pytest.approx(written, rel=0.25)


@pytest.mark.parametrize(
    "truth", ["truth", 'truth_east,"truth_n,""1""x",truth_$x_{,truth_<b>,truth_up,truth_2']
)
def test_a_replay_takes_a_truth_for_each_component(result, truth):
    replayed = fs.replay(SCENARIO, result.folder / "samples.csv", truth=truth)
    wanted = columns("truth") + columns("estimate") + columns("variance")
    np.testing.assert_allclose(replayed.windows[wanted], result.windows[wanted])
    assert replayed.metrics.value["naive", "mse"] == pytest.approx(result.metrics.value["naive", "mse"])


def test_a_replay_refuses_too_few_truths(result):
    with pytest.raises(InputError, match="a column of its own for each component"):
        fs.replay(SCENARIO, result.folder / "samples.csv", truth="truth_east,truth_up")


def test_a_live_center_gives_each_component(result):
    samples = samples_of(result)
    center = fs.FusionCenter(SCENARIO)
    empty = center.advance(0.5)
    center.add(samples["time"], samples["sensor"], samples["value"])
    decided = center.advance(30.0)
    wanted = columns("estimate") + columns("variance")
    np.testing.assert_allclose(decided[wanted], result.windows[wanted])
    assert list(empty.columns) == list(decided.columns)


def test_a_stream_gives_each_component(result, cli, monkeypatch):
    text = samples_of(result)[["time", "sensor", "value"]].to_csv(index=False)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    status, out, _ = cli("stream", str(result.folder / "scenario.toml"))
    first = json.loads(out.splitlines()[0])
    assert status == 0
    np.testing.assert_allclose(first["estimate"], result.windows[columns("estimate")].iloc[0])
    np.testing.assert_allclose(first["variances"], result.windows[columns("variance")].iloc[0])


def figures_of(result):
    with pytest.raises(InputError) as refusal:
        result.plot("no such figure")
    return str(refusal.value).partition("it has ")[2].split(", ")


def test_the_report_draws_the_components_with_the_most_error(result):
    error = ((result.windows[columns("estimate")].to_numpy() - result.windows[columns("truth")]) ** 2).sum()
    worst = np.argsort(-error.to_numpy())[:4] + 1
    drawn = {name for name in figures_of(result) if name.startswith(("estimates", "errors_", "track"))}
    assert drawn == {f"errors_{worst[0]}", *(f"estimates_{number}" for number in worst)}


@pytest.mark.parametrize("name", ["$x_{", "estimates_$x_{", "estimates_3"])
def test_any_component_is_drawn_with_its_band(result, name):
    ax = result.plot(name)
    ax.figure.canvas.draw()
    estimate = result.windows["estimate_$x_{"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), estimate)
    edge = ax.collections[0].get_paths()[0].vertices
    reach = 1.96 * np.sqrt(result.windows["variance_$x_{"][0])
    middle = estimate.abs().idxmin()
    heights = np.unique(edge[edge[:, 0] == middle + 0.5, 1])
    np.testing.assert_allclose(heights, [estimate[middle] - reach, estimate[middle] + reach])


def test_the_scenario_chooses_the_components_and_the_track():
    result = fs.run(SCENARIO, {"output.components": "up", "output.track": ["up", 1]})
    assert [name for name in figures_of(result) if name.startswith("estimates")] == ["estimates_5"]
    path = result.plot("track").lines[-1]
    np.testing.assert_allclose(path.get_xydata(), result.windows[["truth_up", "truth_east"]])


def test_a_held_reading_is_no_news_of_any_component(result):
    first = samples_of(result)[:9]
    center = fs.FusionCenter(
        fs.load(SCENARIO, {"fusion.rules": ["kalman"], "source.dynamics.kind": "constant", "log.hold": 10.0})
    )
    center.add(first["time"], first["sensor"], first["value"])
    decided = center.advance(4.0)
    np.testing.assert_allclose(decided[columns("variance")].sum(axis=1), decided["variance"])
    np.testing.assert_allclose(decided["variance"], [decided["variance"][0]] * 4)
