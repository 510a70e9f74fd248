import json
from pathlib import Path

import pytest

import fusion_sim as fs

QUICK = [
    "--set",
    "duration=200",
    "--set",
    "fusion.design_windows=500",
    "--set",
    'fusion.rules=["scalable", "naive"]',
]


def test_run_prints_a_table_and_the_report_can_be_drawn_later(cli):
    status, out, err = cli("run", "case1", *QUICK, "--seed", 3, "--replications", 2, "--no-report")
    result = fs.Result("outputs/case1")
    assert (status, result.summary["seed"], len(result.windows)) == (0, 3, 800)
    assert f"{result.metrics.value['naive', 'mse']:.3g}" in out
    assert "Simulating" in err
    assert not Path("outputs/case1/report.html").exists()
    status, out, _ = cli("report", "outputs/case1")
    assert status == 0
    assert Path(out.removeprefix("Report: ").strip()).is_file()


def test_frontier_json_is_one_object_also_when_infeasible(cli):
    status, out, _ = cli("frontier", "case2", "--alpha", 0.2, "--beta", 0.8, "--json")
    point = json.loads(out)
    assert (status, point["feasible"]) == (0, True)
    assert (
        point["cost"] / point["attack_free_cost"]
        == pytest.approx(point["q"])
        == pytest.approx(1.0399, rel=0.01)
    )
    status, out, _ = cli("frontier", "case2", "--alpha", 0.2, "--beta", 0.5, "--json")
    point = json.loads(out)
    assert (status, point["feasible"], point["q"]) == (0, False, None)
    assert point["beta_min"] == pytest.approx(0.6658, abs=0.005)
    assert not Path("outputs").exists()


def test_examples_are_listed_and_copied_but_never_over_a_file(cli):
    assert "switching" in cli("examples")[1]
    assert cli("examples", "switching")[0] == 0
    assert "T = 36" in cli("check", "switching.toml")[1]
    Path("switching.toml").write_text("mine")
    assert cli("examples", "switching")[0] == 2
    assert Path("switching.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml"], "missing.toml: no such file"),
        (["run", "case1", "--set", "fusion.alfa=0.1"], "did you mean 'alpha'"),
        (["run", "case1", "--set", "duration"], "expected KEY=VALUE"),
        (["run", "case1", "--set", "duration=nan"], "finite"),
        (["run", "case1", "--seed", "-1"], "seed"),
        (["run", "case1", "--set", "name=../../escape"], "name"),
        (["run", "case2", "--set", "fusion.beta=0.1", "--set", "fusion.design_windows=500"], "β*(α) = 0.7"),
        (["frontier", "case1", "--alpha", "2"], "alpha must be"),
        (["frontier", "case1", "--beta", "much"], "expected numbers"),
        (["replay", "case1", "missing.csv"], "missing.csv"),
        (["report", "."], "no summary.json"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, arguments, message):
    status, _, err = cli(*arguments)
    assert status == 2
    assert message in err
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_a_failed_run_leaves_the_earlier_result_and_the_users_files(cli):
    Path("mine").mkdir()
    Path("mine/notes.txt").write_text("keep")
    assert cli("run", "case2", *QUICK, "--no-report", "--out", "mine")[0] == 0
    before = {path: path.read_bytes() for path in Path("mine").iterdir()}
    assert cli("run", "case2", *QUICK, "--set", "sensors.keep.clean=1", "--out", "mine")[0] == 2
    assert {path: path.read_bytes() for path in Path("mine").iterdir()} == before
    assert before[Path("mine/notes.txt")] == b"keep"


def test_a_result_notices_that_its_folder_was_replaced(tmp_path):
    changes = {"duration": 10.0, "fusion.rules": ["naive"]}
    first = fs.run("case1", changes, out=tmp_path, report=False)
    fs.run("case1", {**changes, "seed": 9}, out=tmp_path, report=False)
    with pytest.raises(fs.InputError, match="replaced"):
        first.table("windows")
