"""Each study but the paper's, with `--quick`: it ends in a figure, and its finding points as the docs say."""

import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import fusion_sim as fs

pytestmark = pytest.mark.usefixtures("warm_sweeps")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Runs a study, and gives its data. Every comparison that it words must be a paired one."""
    compare = fs.Study.compare

    def compare_paired(row, other, metric, result):
        stored = result.comparisons.set_index(["cell", "other_cell", "rule", "other", "metric"])
        assert stored.loc[(row["cell"], other["cell"], row["rule"], other["rule"], metric), "paired"] == 1
        return compare(row, other, metric, result)

    def run(name):
        monkeypatch.setattr(fs.Study, "compare", staticmethod(compare_paired))
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
        runpy.run_path(str(fs.examples()[f"{name}.py"]), run_name="__main__")
        assert (tmp_path / "figure.png").stat().st_size > 10_000
        finding = (tmp_path / "finding.txt").read_text(encoding="utf-8")
        assert re.search(r"\d\.\d", finding)
        assert not re.search(r"\bnan\b", finding)
        return pd.read_csv(tmp_path / "data.csv")

    return run


def test_every_such_study_is_tested_here():
    scripts = {
        name for name in fs.examples() if name.startswith(("timing_", "packets_", "control_", "ranges_"))
    }
    tested = re.findall(r'study\("(\w+)"\)', Path(__file__).read_text(encoding="utf-8"))
    assert scripts == {f"{name}.py" for name in tested}


@pytest.mark.slow
def test_long_bursts_are_caught_and_short_windows_catch_them_sooner(study):
    data = study("timing_dwell")
    missed = data.pivot(index=["rule", "fusion.window"], columns="dwell", values="undetected_share")
    assert (missed[64] < 0.05).all()
    assert (missed[4] > 0.25).all()
    assert (data["undetected_share"] < data["undetected_share_by_chance"]).all()
    unseen = data[data["dwell"] == 64].pivot(index="rule", columns="fusion.window", values="time_undetected")
    assert (unseen[1] < unseen[16]).all()


@pytest.mark.slow
def test_straddling_an_edge_hides_more_bursts_and_adds_little_error(study):
    data = study("timing_phase").pivot(index="rule", columns="adversary.phase")
    assert (data["undetected_share", 4] > data["undetected_share", 0]).all()
    assert (data["mse", 4] < 1.1 * data["mse", 0]).all()


@pytest.mark.slow
def test_fast_rotation_hurts_every_defence_and_turns_the_lead_of_sequential(study):
    error = study("timing_rotation").pivot(index="rule", columns="adversary.period", values="mse")
    fast = error[1]
    slow = error[257]
    defences = ["scalable+memory", "bayes+memory", "sequential"]
    assert (fast[defences] > 1.1 * slow[defences]).all()
    assert fast["kalman"] == pytest.approx(slow["kalman"], rel=0.15)
    assert slow["sequential"] < slow["bayes+memory"]
    assert fast["sequential"] > fast["bayes+memory"]


@pytest.mark.slow
def test_scalable_gives_up_little_to_optimal_but_under_a_steady_bias(study):
    error = study("timing_pipeline").pivot(index=["axis", "x"], columns="rule", values="mse").dropna()
    ratio = error["scalable"] / error["optimal"]
    assert ratio.drop("bias").between(0.95, 1.15).all()
    assert (ratio["network"] > 1).all()
    assert ratio["bias", 5] > 3


@pytest.mark.slow
def test_loss_and_delay_slow_detection(study):
    data = study("timing_channel").set_index("rule")
    lossy = data["sensors.channel.loss"] > 0
    late = data["sensors.channel.delay.mean"] > 0
    perfect = data.loc[~lossy & ~late, "time_undetected"].groupby("rule").first()
    assert (data.loc[lossy, "time_undetected"] > 2 * perfect).all()
    assert (data.loc[late, "time_undetected"] > 1.4 * perfect).all()


@pytest.mark.slow
def test_hiding_from_sequential_raises_its_misses_only_by_selection(study):
    data = study("timing_reactive").set_index(["sight", "rule"])[
        ["miss_rate", "alarm_rate", "undetected_share"]
    ]
    for blind in ("replayed", "steady"):
        gain = data.loc["reactive"] - data.loc[blind]
        assert abs(gain.loc["scalable+memory", "miss_rate"]) < 0.1
        assert gain.loc["sequential", "miss_rate"] > 0
        assert gain.loc["sequential", "alarm_rate"] > 0
        assert (gain["undetected_share"] < -0.1).all()


@pytest.mark.slow
def test_on_a_fixed_budget_half_of_the_sensors_at_once_break_the_median(study):
    data = study("timing_worst_case").set_index("sensors")
    assert data["unbounded"].to_dict() == {2: 0, 3: 1}
    assert data.loc[2, "mse_low"] > data.loc[2, "calm_mse"]


@pytest.mark.slow
def test_learning_whom_to_distrust_pays_only_against_an_attacker_who_stays(study):
    errors = study("timing_stay").pivot(index=["goal", "stay"], columns="rule", values="mse")
    ratio = errors["wary"] / errors["median+memory"]
    assert (ratio.xs(float("inf"), level="stay") < 0.8).all()
    assert ratio.xs(4, level="stay").between(0.8, 1.25).all()
    assert (errors.loc["white_box", 4] > 1.2 * errors.loc["white_box", float("inf")]).all()


@pytest.mark.slow
def test_guarded_catches_a_steep_injection_and_misses_a_slow_one_while_chi2_sees_neither(study):
    missed = study("timing_ramp").pivot(index="steepness", columns="rule", values="undetected_share")
    assert missed.loc[30, "guarded"] == 0
    assert missed.loc[0.3, "guarded"] > 0.5
    assert missed.loc[0, "chi2"] == missed.loc[0.3, "chi2"] == missed.loc[30, "chi2"] > 0.5


@pytest.mark.slow
def test_on_an_equal_budget_each_liar_does_more_than_a_jammer_and_extra_jamming_helps_the_liars(study):
    for _, rows in study("packets_lie_or_jam").groupby("rule"):
        mixes = rows.set_index(["liars", "jammed"])
        assert mixes.loc[(3, 0), "mse_low"] > mixes.loc[(2, 1), "mse_high"]
        assert mixes.loc[(2, 1), "mse_low"] > mixes.loc[(0, 3), "mse_high"]
        assert mixes.loc[(2, 3), "mse_low"] > mixes.loc[(2, 0), "mse_high"]


@pytest.mark.slow
def test_grace_should_outwait_a_delay_only_if_x_is_slow(study):
    table = study("packets_grace").query("attacker == 'delays up to 4 s' and rule == 'naive'")
    excess = table.set_index(["time_constant", "grace"])["excess_low"]
    assert excess[1000.0, 2] > 0
    assert excess[50.0, 6] > 0


@pytest.mark.slow
def test_decoys_tie_up_the_crew_but_do_less_than_as_many_liars(study):
    decoyed = study("packets_repair_crew").set_index("raid").loc["1 liar, 2 decoys"]
    assert decoyed["from_tie_up_low"] > 0
    assert decoyed["over_all_lie_high"] < 0


@pytest.mark.slow
def test_the_table_of_classic_attacks_has_theory_beside_simulation(study):
    data = study("control_theory")
    assert len(data) == 14
    assert ((data["simulated"] - data["theory"]).abs() <= data["high"] - data["low"]).all()


@pytest.mark.slow
def test_a_watermark_costs_in_calm_and_exposes_a_replay(study):
    data = study("control_watermark").pivot(index="control.watermark", columns="rule")
    assert data.loc[1, "extra_cost"].tolist() == pytest.approx([0.72, 0.72], abs=0.1)
    assert (data.loc[4, "time_undetected"] < 0.15 * data.loc[0, "time_undetected"]).all()


@pytest.mark.slow
def test_a_tag_is_led_away_only_by_most_anchors_and_slowly(study):
    shares = study("ranges_spoofing").pivot(index="spoofed", columns="speed", values="share")
    assert shares.loc[6, 0.3] == 1
    assert not shares[10.0].any()
    assert not shares.loc[:2].any(axis=None)
