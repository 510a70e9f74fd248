"""Files written in format 1 must open, whole, in every later version. Never rewrite the fixtures."""

import shutil
import tomllib
from pathlib import Path

import pytest

import fusion_sim as fs
from fusion_sim.scenario.keys import to_data

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
SAMPLES_LAYOUT = {"sensor": "sensor", "value": "value", "label": "attacked", "truth": "truth"}


def holds(whole, part):
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    return (
        all(map(holds, whole, part)) and len(whole) == len(part) if isinstance(part, list) else whole == part
    )


@pytest.mark.parametrize("name", ["scenario.toml", "run/scenario.toml", "replay/scenario.toml"])
def test_a_scenario_keeps_every_value_and_runs(name):
    scenario = fs.load(FIXTURES / name)
    assert holds(to_data(scenario), tomllib.loads((FIXTURES / name).read_text(encoding="utf-8")))
    assert len(fs.run(scenario).windows) == 36


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("run", {"windows": 36, "sensors": 108, "episodes": 3, "samples": 60}),
        ("replay", {"windows": 24, "sensors": 72, "episodes": 2}),
        ("sweep", {"sweep": 6}),
        ("frontier", {"frontier": 2, "beta_min": 12, "rules": 2}),
    ],
)
def test_a_result_opens_and_gets_a_report(kind, rows, tmp_path):
    result = fs.Result(shutil.copytree(FIXTURES / kind, tmp_path / kind))
    assert {name: len(result.table(name)) for name in rows} == rows
    assert "fixture" in result.report().read_text(encoding="utf-8")
    if "windows" in rows:
        frame = result.windows.query("rule == 'bayes'")
        assert result.metrics.value["bayes", "mse"] == pytest.approx(
            ((frame.estimate - frame.truth) ** 2).mean()
        )


def produce(kind):
    """Today's result for the scenario behind a fixture."""
    scenario = FIXTURES / "scenario.toml"
    if kind == "run":
        return fs.run(scenario, {"output.samples": True})
    if kind == "replay":
        return fs.replay(scenario, FIXTURES / "run" / "samples.csv", **SAMPLES_LAYOUT)
    if kind == "sweep":
        return fs.sweep(scenario, fs.Result(FIXTURES / "sweep").summary["vary"], jobs=1)
    return fs.frontier(scenario, alpha=0.1, beta=0.9)


@pytest.mark.parametrize("kind", ["run", "replay", "sweep", "frontier"])
@pytest.mark.usefixtures("warm_sweep")
def test_a_new_result_has_every_released_column_and_key(kind):
    before = fs.Result(FIXTURES / kind)
    now = produce(kind)
    for path in (FIXTURES / kind).glob("*.csv"):
        assert set(before.table(path.stem)) <= set(now.table(path.stem)), path.name
    assert set(before.summary) <= set(now.summary)
    assert set(before.metrics.index) <= set(now.metrics.index)
    for rule, design in before.summary.get("design", {}).items():
        assert set(design) <= set(now.summary["design"][rule])
