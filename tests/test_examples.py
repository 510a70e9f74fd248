"""The docs' examples, and every bundled scenario and script, shortened."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import typer.main

import fusion_sim as fs
from fusion_sim.cli.app import app

pytestmark = pytest.mark.usefixtures("warm_sweeps")

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCKS = {
    name: re.findall(
        r"^```(python|sh|text output|toml file=\S+)\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S
    )
    for name, path in PAGES.items()
}
SCRIPTS = [name for name in fs.examples() if name.endswith(".py")]
TESTED_ELSEWHERE = ("timing_", "packets_", "control_", "ranges_")


@pytest.mark.parametrize("name", [name for name in fs.examples() if not name.endswith(".py")])
def test_a_bundled_scenario_runs(name):
    scenario = fs.load(name)
    count = 100 if len(scenario.network.names) > 100 else 500 if scenario.source.names else 2000
    changes = {"duration": 12 * scenario.fusion.window, "fusion.design_windows": count, "replications": 1}
    result = fs.run(scenario, changes, report=name == "position")
    assert len(result.windows) == 12 * len(scenario.rules)
    assert np.isfinite(result.metrics.xs("mse", level="metric").value).all()


@pytest.mark.parametrize("name", [name for name in SCRIPTS if not name.startswith(TESTED_ELSEWHERE)])
@pytest.mark.slow
def test_a_study_script_ends_in_a_figure_and_a_finding(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(fs.examples()[name]), run_name="__main__")
    assert (tmp_path / "figure.png").stat().st_size > 10_000
    finding = (tmp_path / "finding.txt").read_text(encoding="utf-8")
    assert re.search(r"\d\.\d", finding)
    assert not re.search(r"\bnan\b", finding)


SLOW_PAGES = {"logs.md", "sweeps.md", "timing-studies.md", "tutorial.md"}
PAGES_WITH_EXAMPLES = [
    pytest.param(name, marks=pytest.mark.slow if name in SLOW_PAGES else ())
    for name, blocks in BLOCKS.items()
    if blocks
]


NUMBER = re.compile(r"\d+(?:\.\d+)?")


def reads_the_same(shown, printed):
    """Whether two lines have the same words, and numbers that differ by no more than their rounding."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    expected = [float(number) for number in NUMBER.findall(shown)]
    return [float(number) for number in NUMBER.findall(printed)] == pytest.approx(expected, rel=0.02)


def assert_shown(shown, printed):
    """A page may leave lines out, and its rules under a table's header need not be as long."""
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip(" ─"):
            assert any(reads_the_same(line, real) for real in lines), f"{line}\nis not in\n{printed}"


def run_blocks(name, blocks, cli, capsys):
    """A `text output` block must show what the block before it printed."""
    scope = {"__name__": "example"}
    printed = ""
    for language, code in blocks:
        if language == "python":
            exec(compile(code, name, "exec"), scope)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = ""
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("fusion-sim "):
                    status, out, err = cli(*shlex.split(line, comments=True)[1:])
                    assert status == 0, (line, err)
                    printed += out
        elif language == "text output":
            assert_shown(code, printed)
        else:
            Path(language.partition("=")[2]).write_text(code, encoding="utf-8")


@pytest.mark.parametrize("name", PAGES_WITH_EXAMPLES)
def test_a_pages_examples_run_in_order(name, cli, capsys):
    run_blocks(name, BLOCKS[name], cli, capsys)


def test_the_tutorials_first_run_prints_what_it_shows(cli, capsys):
    """The whole tutorial has an audit, and is slow."""
    blocks = BLOCKS["tutorial.md"]
    first_output = [language for language, _ in blocks].index("text output")
    run_blocks("tutorial.md", blocks[: first_output + 1], cli, capsys)


def prose(path):
    return re.sub(r"^```.*?^```", "", path.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.M)
    of_headings = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
    return of_headings + re.findall(r'<a (?:id|name)="([^"]+)"', prose(path))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    broken = []
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", prose(PAGES[name])):
        path = PAGES[name].parent / target if target else PAGES[name]
        if not path.exists() or (anchor and anchor not in anchors(path)):
            broken.append((target, anchor))
    assert broken == []


def test_the_key_reference_is_current():
    assert runpy.run_path(str(ROOT / "docs" / "scenario_reference.py"))["page"]() == PAGES[
        "scenario.md"
    ].read_text(encoding="utf-8")


def test_the_references_list_every_export_command_and_flag():
    listed = PAGES["python-api.md"].read_text(encoding="utf-8")
    assert [name for name in fs.__all__ if not re.search(f"`{name}[`(]", listed)] == []
    manual = "".join(
        PAGES[name].read_text(encoding="utf-8") for name in ("commands.md", "log-formats.md", "logs.md")
    )
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
        assert [
            word for word in (f"`{name}", *flags) if word not in manual and f"`{word[2:]}`" not in manual
        ] == []
