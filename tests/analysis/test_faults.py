"""`faults.csv` has one row for each fault, of the right kind, and a replay says what its rules cannot."""

import numpy as np
import pandas as pd
import pytest

import fusion_sim as fs
from fusion_sim.report.pages.run import compose
from fusion_sim.scenario.files import to_toml

NOISE = 0.5
SCENARIO = {
    "source": {
        "prior": {"kind": "normal", "mean": 20.0, "std": 3.0},
        "dynamics": {"kind": "gauss-markov", "time_constant": 5000.0},
    },
    "sensors": [
        {
            "name": "s",
            "count": 5,
            "noise": {"kind": "normal", "std": NOISE},
            "compromised": {"kind": "normal", "std": 4.0},
        }
    ],
    "fusion": {"window": 4.0, "max_attacked": 2, "design_windows": 2000, "rules": ["bayes"]},
    "output": {"sensors": False},
}
MEDIAN = {"fusion.rules": ["median"]}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def log(rng):
    time = np.arange(4000)
    x = 20 + 3 * np.sin(time / 100)
    readings = x[:, None] + rng.normal(0, NOISE, (len(time), 5))
    return pd.DataFrame(readings, columns=[f"s{n}" for n in range(1, 6)]).rename_axis("time")


@pytest.fixture
def replay(tmp_path):
    def replayed(log, changes=None, **options):
        log.round(2).to_csv(tmp_path / "log.csv")
        return fs.replay(SCENARIO, tmp_path / "log.csv", changes, **options)

    return replayed


def noted(result, words):
    return [note for note in result.summary["notes"] if words in note]


@pytest.mark.parametrize("hop", [4.0, 2.0])
def test_each_fault_is_one_row_of_its_kind(log, replay, rng, hop):
    log.loc[200:599, "s1"] += 1.1  # Flagged in only some of its windows.
    log.loc[800:1199, "s2"] += rng.normal(0, 1.2, 400)
    log.loc[1400:2199, "s3"] = 20.0  # X passes through it.
    log.loc[2400:2799, "s4"] = np.nan
    log.loc[3000:3199, "s1"] -= 8
    log.loc[3260:3459, "s1"] -= np.linspace(3, 9, 200)
    result = replay(log, {"fusion.hop": hop})
    flags = result.windows.isolated.str.contains("s1")[result.windows.start.between(200, 596)]
    assert (flags.astype(int).diff() == 1).sum() > 5

    faults = result.table("faults")
    assert faults.sensor.tolist() == ["s1", "s2", "s3", "s4", "s1", "s1"]
    assert faults.kind.tolist() == ["offset", "noisy", "stuck", "silent", "offset", "offset"]
    assert faults.start.to_numpy() == pytest.approx([200, 800, 1400, 2400, 3000, 3260], abs=40)
    assert faults.end.to_numpy() == pytest.approx([600, 1200, 2200, 2800, 3200, 3460], abs=40)
    assert faults["size"][4] == pytest.approx(-8, abs=4 * NOISE / np.sqrt(200 * 4 / 5) + 0.1 * (hop < 4))
    assert not noted(result, "max_attacked") + noted(result, "Silent")


def test_the_false_alarms_that_alpha_allows_for_are_no_faults(log, replay):
    result = replay(log)
    assert result.windows.alarm.sum() > 20
    assert result.table("faults").empty


def test_a_coarse_sensor_at_rest_is_stuck_only_if_x_moves_on(log, replay):
    x = np.clip(20 + 8 * np.sin(log.index / 200), 15, 25).round()
    log[:] = x.to_numpy()[:, None]
    log.loc[200:399, "s1"] += 5
    log.loc[1100:1899, "s2"] = 30.0
    faults = replay(log).table("faults")
    assert faults[["sensor", "kind"]].to_numpy().tolist() == [["s1", "offset"], ["s2", "stuck"]]


def test_loss_slowness_and_outages_are_not_silence(log, replay, rng):
    log.loc[rng.random(4000) < 0.9, "s1"] = np.nan
    log.loc[log.index % 150 > 0, "s2"] = np.nan
    for start in rng.integers(0, 4000, 40):
        log.loc[start : start + rng.exponential(20), "s3"] = np.nan
    log.loc[1000:1299] = np.nan
    log.loc[1300:1305, "s4"] = np.nan  # It is the last to come back.
    log.index += np.where(log.index >= 3000, 100_000, 0)
    faults = replay(log, MEDIAN).table("faults")
    assert set(faults["kind"]) == {"lossy"}
    assert {"s1", "s2"} <= set(faults["sensor"]) <= {"s1", "s2", "s3"}


def test_a_link_that_gets_worse_is_one_lossy_row_for_every_rule(log, replay, rng):
    log.loc[(rng.random(4000) < 0.6) & (log.index >= 1000) & (log.index < 3000), "s2"] = np.nan
    faults = replay(log, {"fusion.rules": ["guarded", "bayes"]}).table("faults")
    faults = faults.query("kind == 'lossy' or (rule == 'guarded' and sensor == 's2')")
    assert faults["kind"].tolist() == ["lossy"] * 2
    assert faults["start"].tolist() == pytest.approx([1000] * 2, abs=12)
    assert faults["end"].tolist() == pytest.approx([3000] * 2, abs=12)
    assert faults["delivered"].tolist() == pytest.approx([0.4] * 2, abs=0.04)


@pytest.mark.parametrize("every", [1, 20])
def test_a_sensor_that_falls_silent_for_good_gets_a_row_and_a_note(log, replay, every):
    log.loc[(log.index % every > 0) | (log.index > 2000), "s2"] = np.nan
    result = replay(log, MEDIAN)
    *earlier, fault = result.table("faults").itertuples()
    assert [row.kind for row in earlier] == ["lossy"] * (every > 1)
    assert (fault.rule, fault.sensor, fault.kind, fault.start, fault.end) == (
        "median",
        "s2",
        "silent",
        2004,
        4000,
    )
    assert noted(result, "s2 has no readings after 2004")


def test_a_held_sensor_is_not_stuck_and_a_dead_one_is_silent(log, replay):
    x = pd.Series(np.clip(20 + 8 * np.sin(log.index / 200), 15, 25).round())
    log[:] = x.where(x.diff() != 0).to_numpy()[:, None]
    log.loc[:, "s1"] = log.s1 + 4
    log.loc[2000:, "s2"] = np.nan
    faults = replay(log, hold=500).table("faults")
    assert faults[["sensor", "kind"]].to_numpy().tolist() == [["s1", "offset"], ["s2", "silent"]]
    assert faults.start[1] == log.s2.last_valid_index() // 4 * 4 + 4
    assert noted(replay(log, MEDIAN), "--hold")


@pytest.mark.parametrize("failure", ["stuck in turn", "stuck at once", "offset in turn", "scattered"])
def test_more_than_k_wrong_sensors_get_a_note_whichever_rules_run(log, replay, failure):
    for number, sensor in enumerate(["s1", "s2", "s3"]):
        start = 1000 + 500 * number if "in turn" in failure else 2000
        if "stuck" in failure:
            log.loc[start:, sensor] = 90.0
        else:
            log.loc[start:, sensor] += 10 * (number + 1) if failure == "scattered" else 30
    result = replay(log, MEDIAN)
    assert noted(result, "fusion.max_attacked = 2 allows for, in 500 windows from 2000 on")
    assert not noted(replay(log[1800:2200], {**MEDIAN, "fusion.max_attacked": 3}), "max_attacked")


def test_a_step_in_x_beside_k_stuck_sensors_gets_no_such_note(log, replay):
    log.loc[2000:] += 50 * np.array([1.0, 1.0, 0.98, 1.0, 1.03])
    log.loc[1000:, ["s1", "s2"]] = 20.0
    assert not noted(replay(log, MEDIAN), "max_attacked")


def test_the_command_and_the_page_lead_with_the_first_rule(log, cli, tmp_path):
    log = log[:400]
    log.loc[100:199, "s2"] += 9
    log.to_csv("log.csv")
    rules = '[{kind="bayes", name="mine"}, "median"]'
    (tmp_path / "s.toml").write_text(to_toml(SCENARIO), encoding="utf-8")
    status, output, _ = cli(
        "replay", "s.toml", "log.csv", "--out", "out", "--set", f"fusion.rules={rules}", "--no-report"
    )
    result = fs.Result("out")
    last = result.windows.query("rule == 'mine'").estimate.iloc[-1]
    page = compose(result, None, 0)
    for text in (" ".join(output.split()), " ".join(page.findings)):
        assert text.startswith(
            f"The answer is that of the first rule, mine. Its last estimate, at 400 s, is {last:.2f},"
        )
        assert "It found 1 fault, in sensor s2: 1 offset." in text
    assert status == 0
    table, chart = page.all_blocks[:2]
    assert chart.name == "answer"
    assert [cell.text for cell in table.rows[0][:4]] == ["s2", "offset", "100 s", "200 s"]
