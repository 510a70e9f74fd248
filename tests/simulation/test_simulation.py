"""Sources, sensors, channels and windows against theory; and what a seed guarantees."""

import filecmp
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import LOSSY, SMEARED, assert_mean, assert_rate, network, samples

import fusion_sim as fs
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.samples import Samples
from fusion_sim.fusion.windowing import Windower
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data

QUIET = {"adversary": {"kind": "none"}, "fusion.rules": ["naive"]}


@pytest.mark.parametrize(
    ("period", "window", "each"),
    [(0.1, 0.3, 3), (0.07, 0.21, 3), (1 / 3, 1.0, 3), (0.001, 0.007, 7), (1 / 48, 1 / 12, 4)],
)
def test_windows_are_exact_for_typed_decimals(period, window, each):
    frame = fs.run(
        network(
            {**QUIET, "sensors.period": period, "fusion.window": window, "duration": round(3000 * window, 6)}
        )
    ).windows
    assert len(frame) == 3000
    assert set(frame.samples) == {4 * each}


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([(1.0, 1.0), (1.0, 0.25), (0.9, 0.4)]),
    st.sampled_from([0.0, 0.5]),
    st.integers(1, 9),
    st.integers(0, 2**32),
)
def test_the_windower_agrees_with_a_plain_loop(shape, grace, cut, seed):
    rng, (window, hop) = np.random.default_rng(seed), shape
    time = rng.integers(0, 80, 120) * 10**8
    block = Samples(
        time,
        rng.integers(3, size=120),
        np.where(rng.random(120) < 0.2, np.nan, rng.normal(size=120)),
        time + rng.integers(0, 15, 120) * 10**8,
        np.zeros(120, dtype=np.int8),
    )
    windower = Windower(Calendar(window, hop, grace), 3)
    windower.add(block)
    for closed in (windower.close(0, cut), windower.close(cut, 10)):
        for row, index in enumerate(closed.windows.index):
            start, end = round(index * hop * 1e9), round((index * hop + window) * 1e9)
            for sensor in range(3):
                taken = (time >= start) & (time < end) & (block.sensor == sensor)
                heard = taken & ~np.isnan(block.value)
                used = heard & (block.arrival <= end + grace * 1e9)
                values = closed.windows.values[row, sensor]
                assert (
                    values[~np.isnan(values)].tolist()
                    == block.value[used][np.argsort(time[used], kind="stable")].tolist()
                )
                assert (closed.counts.lost[row, sensor], closed.counts.late[row, sensor]) == (
                    (taken & ~heard).sum(),
                    (heard & ~used).sum(),
                )


def test_loss_and_lateness_have_their_rates():
    counts = fs.run(
        network({**QUIET, "sensors.channel": LOSSY, "fusion.grace": 0.25, "duration": 20_000.0})
    ).summary["samples"]
    assert sum(counts.values()) == 80_000
    assert_rate(counts["lost"] / 80_000, 0.2, 80_000)
    assert_rate(counts["late"] / 80_000, 0.8 * np.mean(np.exp(-np.array([2.25, 1.25]) / 0.5)), 80_000)


def test_sensors_read_gain_times_x_plus_offset_at_their_own_times():
    log = samples(
        network(QUIET),
        {"sensors.gain": -2.0, "sensors.offset": 7.0, "sensors.phase": 0.25, "sensors.jitter": 0.5},
    ).dropna()
    assert_mean((log.value + 2 * log.truth - 7) ** 2, 1)
    assert (log.time % 1).between(0.25, 0.75).all()
    assert_mean(log.time % 1, 0.5)


def test_the_truth_is_x_averaged_over_the_window():
    result = fs.run(
        network({**QUIET, "source.dynamics.every": 1.0, "fusion.window": 2.5, "output.samples": True})
    )
    halves = np.repeat(result.table("samples").groupby("time").truth.first().to_numpy(), 2)
    assert result.windows.truth.to_numpy() == pytest.approx(halves.reshape(-1, 5).mean(axis=1))


def test_a_gauss_markov_source_has_its_variance_and_memory():
    source = {"prior": fs.Normal(mean=5, var=3), "dynamics": {"kind": "gauss-markov", "time_constant": 10.0}}
    x = fs.run(network({**QUIET, "source": source, "duration": 40_000.0})).windows.truth.to_numpy() - 5
    rho = np.exp(-0.2)
    shocks = x[1:] - rho * x[:-1]
    assert_mean(shocks**2, 3 * (1 - rho**2))
    assert_mean(shocks * x[:-1], 0)
    assert_mean(shocks[1023::1024] ** 2, 3 * (1 - rho**2))


def test_bursty_loss_has_its_share_and_its_runs():
    log = samples(
        network(QUIET), {"sensors.channel.burst": {"mean_good": 15.0, "mean_bad": 5.0}, "duration": 20_000.0}
    )
    lost = log.pivot(index="time", columns="sensor", values="value").isna().to_numpy()
    memory = np.exp(-(1 / 15 + 1 / 5))
    assert_mean(lost[1:][lost[:-1]], 0.25 + 0.75 * memory)
    assert_mean(lost[1:][~lost[:-1]], 0.25 * (1 - memory))


def test_an_outage_loses_exactly_its_samples():
    frame = fs.run(
        network({**QUIET, "sensors.channel.outages": [{"start": 3.0, "end": 6.0}], "duration": 8.0})
    ).windows
    assert frame.samples.tolist() == [8, 4, 0, 8]
    assert frame.abstained.tolist() == [0, 0, 1, 0]


def test_a_slow_link_queues_and_then_drops():
    log = samples(
        network(QUIET),
        {"sensors.count": 1, "duration": 10.0, "sensors.channel.link": {"rate": 0.5, "queue": 2}},
    )
    assert log.dropna().time.tolist() == [0, 1, 2, 3, 4, 6, 8]
    assert log.dropna().arrival.tolist() == [2, 4, 6, 8, 10, 12, 14]
    shared = samples(
        network(QUIET), {"duration": 2.0, "sensors.channel.link": {"rate": 10.0, "shared": True}}
    )
    assert shared.arrival.tolist() == [0.1, 0.2, 0.3, 0.4, 1.1, 1.2, 1.3, 1.4]


def test_another_adversary_leaves_the_world_as_it_was():
    scenario = network({"sensors.channel": LOSSY})
    calm, attacked = samples(scenario, QUIET), samples(scenario, {"fusion.rules": ["scalable", "median"]})
    assert calm[["time", "arrival", "truth"]].equals(attacked[["time", "arrival", "truth"]])
    clean = attacked.attacked == 0
    assert calm.value[clean].equals(attacked.value[clean])
    assert not calm.value.equals(attacked.value)


BUSY = {
    "sensors": [
        {
            "name": "a",
            "count": 2,
            "period": 0.7,
            "jitter": 0.6,
            "noise": {"kind": "held", "held": 0.3, "jitter": 1.0},
            "compromised": SMEARED,
            "channel": {
                **LOSSY,
                "burst": {"mean_good": 9.0, "mean_bad": 2.0},
                "link": {"rate": 2.5, "queue": 3, "shared": True},
            },
        },
        {
            "name": "b",
            "count": 2,
            "period": 3.1,
            "phase": 0.2,
            "noise": {"kind": "normal", "std": 1.0},
            "compromised": SMEARED,
            "channel": LOSSY,
        },
    ],
    "fusion": {
        "window": 2.0,
        "grace": 0.5,
        "design_windows": 300,
        "rules": ["scalable", "optimal", "bayes", "sequential", "oracle"],
    },
    "output": {"sensors": True, "samples": True},
    "source.dynamics": {"kind": "gauss-markov", "time_constant": 30.0},
    "duration": 300.0,
    "replications": 2,
}
ADVERSARIES = {
    "iid": {"adversary": {"kind": "iid"}},
    "stuck": {"adversary": {"kind": "markov", "mean_on": 9.0, "mean_off": 7.0, "effect": {"kind": "stuck"}}},
    "reactive": {
        "adversary": {
            "kind": "reactive",
            "delay": 3.0,
            "rest": 4.0,
            "response": "hop",
            "effect": {"kind": "ramp", "rate": 1.0},
        }
    },
    "sliding": {
        "adversary": {"kind": "reactive"},
        "fusion.hop": 0.5,
        "fusion.rules": ["sequential", "scalable"],
    },
}


def assert_same_files(first, second):
    names = sorted(path.name for path in first.iterdir())
    assert len(names) > 5
    assert filecmp.cmpfiles(first, second, names, shallow=False) == (names, [], [])


@pytest.mark.parametrize("adversary", ADVERSARIES)
def test_the_block_length_changes_no_file(adversary):
    scenario = network({**BUSY, **ADVERSARIES[adversary]})
    first, *others = (fs.run(scenario, block=block) for block in (None, 0.1, 37.0))
    for other in others:
        assert_same_files(first.folder, other.folder)


def test_the_block_length_changes_no_file_across_batches():
    scenario = network(
        {
            "sensors.count": 64,
            "fusion.window": 16.0,
            "duration": 6000.0,
            "fusion.design_windows": 100,
            "output.sensors": True,
            "sensors.channel": LOSSY,
        }
    )
    first, second = fs.run(scenario), fs.run(scenario, block=1000.0)
    assert_same_files(first.folder, second.folder)


def test_another_process_and_the_saved_scenario_give_the_same_files(tmp_path):
    (tmp_path / "busy.toml").write_text(to_toml(to_data(network(BUSY))), encoding="utf-8")
    first = fs.run(tmp_path / "busy.toml")
    command = [sys.executable, "-m", "fusion_sim", "run", str(first.folder / "scenario.toml"), "--no-report"]
    subprocess.run([*command, "--out", str(tmp_path / "again")], check=True, capture_output=True)
    assert_same_files(first.folder, tmp_path / "again")
    assert not first.windows.estimate.equals(fs.run(tmp_path / "busy.toml", {"seed": 1}).windows.estimate)
