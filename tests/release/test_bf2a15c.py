"""Folders that the release bf2a15c wrote open, whole, in every later version. Never rewrite the fixtures."""

import shutil
from pathlib import Path

import pytest

import fusion_sim as fs

FIXTURES = Path(__file__).parents[1] / "fixtures" / "bf2a15c"


@pytest.mark.parametrize(("kind", "rule"), [("run", "optimal"), ("audit", "chi2")])
def test_a_result_opens_and_gets_a_report(kind, rule, tmp_path):
    result = fs.Result(shutil.copytree(FIXTURES / kind, tmp_path / kind))
    rows = result.summary["table_rows"]
    assert {name: len(result.table(name)) for name in rows} == rows
    assert rule in result.report().read_text(encoding="utf-8")


def test_an_audits_winner_still_gives_its_figure():
    for winner in fs.Result(FIXTURES / "audit").table("audit").query("rule == 'chi2'").itertuples():
        error = fs.run(FIXTURES / "audit" / winner.scenario).metrics.value["chi2", "mse"]
        assert error == pytest.approx(winner.mse)
