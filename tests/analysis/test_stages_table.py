"""`stages.csv`, and the sentences that compare the paper's two rules."""

import numpy as np
import pytest
from networks import LOSSY, SMEARED, assert_rate, network

import fusion_sim as fs
from fusion_sim.analysis.comparisons import difference
from fusion_sim.cli.display import print_rules
from fusion_sim.report.pages.pipeline import pipeline_findings, sweep_finding
from fusion_sim.report.wording import number, signed
from fusion_sim.results.scoreboard import Scoreboard
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate

PAIR = ["scalable", "optimal"]
STAGES = ["false alarm", "calm", "missed", "wrong sensors", "gated", "right"]
BIAS = {"adversary.effect": {"kind": "bias", "size": 5.0}}


class Nameless(fs.Rule):
    """It alarms, but names no sensor."""

    name = "nameless"

    def decide(self, windows):
        return fs.Decisions(estimate=np.zeros(len(windows)), alarm=windows.index % 2 == 0)


def stage_by_hand(window):
    if not window.under_attack:
        return "false alarm" if window.alarm else "calm"
    if not window.alarm:
        return "missed"
    if window.isolated != window.attacked:
        return "wrong sensors"
    return "gated" if window.gated else "right"


def findings(changes):
    return " ".join(pipeline_findings(Scoreboard(fs.run(network({"fusion.rules": PAIR, **changes})))))


@pytest.fixture(scope="module")
def result():
    changes = {
        "replications": 2,
        "sensors.compromised": SMEARED,
        "sensors.channel": LOSSY,
        "sensors.keep": {"compromised": 0.3},
        "fusion.rules": [*PAIR, "chi2", "median", Nameless()],
    }
    return fs.run(network(changes))


def test_the_rows_are_those_of_the_windows_and_add_up_to_the_error(result):
    stages = result.table("stages")
    assert list(stages) == ["rule", "stage", "windows", "error"]
    assert list(stages["rule"].unique()) == [*PAIR, "chi2", "nameless"]
    for rule, rows in stages.groupby("rule"):
        windows = result.windows.query("rule == @rule")
        errors = ((windows.estimate - windows.truth) ** 2).groupby(
            list(map(stage_by_hand, windows.itertuples()))
        )
        assert list(rows["stage"]) == STAGES
        assert list(rows["windows"]) == list(errors.count().reindex(STAGES, fill_value=0))
        assert list(rows["error"]) == pytest.approx(errors.sum().reindex(STAGES, fill_value=0) / len(windows))
        assert rows["error"].sum() == pytest.approx(result.metrics.value[rule, "mse"])
    assert (stages.query("rule == 'scalable'")["windows"] > 0).all()


def test_the_sentence_gives_the_stored_differences_and_the_design(result):
    text = " ".join(pipeline_findings(Scoreboard(result)))
    for metric in ("mse", "q"):
        assert f"(paired difference {signed(result.compare(metric, *PAIR).difference)};" in text
    assert "optimal minimises q, not the error" in text
    assert f"designed for q = {number(result.summary['design']['optimal']['q'])}" in text
    assert "does not cover" not in text
    gap = sum(result.summary["pipeline_gap"].values())
    assert gap == pytest.approx(result.compare("mse", *PAIR).difference)


def test_the_cause_is_the_stage_that_was_planted():
    text = findings(BIAS)
    assert "Isolation is the main cause" in text
    assert "The design does not cover this run's bias." in text

    always = {"adversary": {"kind": "periodic", "period": 2.0, "duty": 1.0}}
    strict_gate = {"sensors.keep": {"clean": 0.3}, "fusion.randomize_gate": True}
    assert "The gate is the main cause" in findings(strict_gate | always)

    deaf = [
        {"kind": "scalable", "false_alarm_interval": 2000.0, "isolation": "optimal"},
        {"kind": "optimal", "alpha": 0.2},
    ]
    text = findings({"fusion.rules": deaf, "fusion.design_windows": 20_000, "duration": 40_000.0} | always)
    assert "Detection is the main cause" in text
    assert "α is 0.001 against 0.2" in text


def test_no_cause_is_named_without_a_clear_difference():
    assert "cause" not in findings({"adversary": {"kind": "none"}, "duration": 60.0})


def test_rules_alike_in_memory_are_paired_and_their_q_is_not_printed(capsys):
    rules = [{"kind": "scalable", "name": "smoothed", "memory": True}, *PAIR]
    slow = {"source.dynamics": {"kind": "gauss-markov", "time_constant": 5000.0}}
    result = fs.run(network({**slow, "fusion.rules": rules}))
    print_rules(result)
    printed = capsys.readouterr().out
    assert "pipeline, scalable, against" in printed
    q = result.metrics.xs("q", level="metric").value
    assert q["smoothed"] < 0.5
    assert f" {q['smoothed']:.3g} " not in printed
    assert f" {q['scalable']:.3g} " in printed

    text = findings({**slow, "fusion.rules": [rules[0], "optimal"]})
    assert "q cannot be compared" in text
    assert "Only smoothed has memory" in text


def test_at_least_is_followed_by_the_lower_end(capsys):
    rare = {"sensors.exposure": 1.0, "sensors.count": 8, "duration": 1300.0}
    result = fs.run(network(rare))
    q = result.summary["rules"]["scalable"]["q"]
    assert q["high"] is None
    assert q["low"] < 0.9 * q["value"]
    print_rules(result)
    assert f"at least {q['low']:.3g}" in capsys.readouterr().out


@pytest.mark.usefixtures("warm_sweep")
def test_a_sweep_compares_the_two_over_its_cells():
    result = fs.sweep(network({**BIAS, "fusion.rules": PAIR}), {"adversary.effect.size": [0.0, 5.0]})
    (text,) = sweep_finding(Scoreboard(result))
    assert "the error of scalable is clearly higher in 1 of 2 cells" in text


@pytest.mark.slow
def test_the_paired_difference_in_q_covers_the_long_run_and_is_narrower_than_the_unpaired():
    scenario = network({"fusion.rules": PAIR, "fusion.design_windows": 10_000})
    design = Design(scenario, scenario.rules)

    def gap(changes, paired=True):
        scores = simulate(fs.load(scenario, changes), design=design).scores
        return difference(scores["scalable"]["q"], scores["optimal"]["q"], paired)

    truth = gap({"duration": 1e6}).difference
    gaps = [gap({"seed": seed, "duration": 4000.0}) for seed in range(100, 200)]
    covered = np.mean([found.low <= truth <= found.high for found in gaps])
    assert_rate(min(covered, 0.95), 0.95, len(gaps))
    unpaired = gap({"seed": 100, "duration": 4000.0}, paired=False)
    assert gaps[0].high - gaps[0].low < 0.7 * (unpaired.high - unpaired.low)
