"""A page sets like against like, and shows beside each number what it takes to read it."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from networks import network

import fusion_sim as fs
from fusion_sim.analysis.intervals import Estimate
from fusion_sim.cli.display import print_rules
from fusion_sim.report.content import Chart, Table
from fusion_sim.report.data import reading
from fusion_sim.report.figures.style import rule_colour, rule_marker
from fusion_sim.report.pages import run as run_page
from fusion_sim.report.pages import sweep as sweep_page
from fusion_sim.report.wording import quoted
from fusion_sim.results import about
from fusion_sim.rules.catalogue import RULES

pytestmark = pytest.mark.usefixtures("warm_sweeps")

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
BASE = {
    "duration": 1600.0,
    "fusion.design_windows": 600,
    "source.dynamics": {"kind": "gauss-markov", "time_constant": 400.0, "every": 4.0},
    "adversary": {"kind": "periodic", "period": 80.0, "duty": 0.25},
}
SMOOTH = {"kind": "bayes", "name": "smooth", "memory": True, "alpha": 0.2}


def lean():
    class Lean(fs.Metric):
        name = "lean"
        title = "Lean"

        def measure(self, outcome):
            return -1 - outcome.error

    return Lean()


@pytest.fixture(scope="module")
def result():
    rules = [{"kind": "oracle", "name": "told"}, "bayes", SMOOTH, "naive", "informed"]
    return fs.run(network({**BASE, "fusion.rules": rules}), metrics=[lean()])


@pytest.fixture(scope="module")
def swept():
    vary = {
        "fusion.rules.*.false_alarm_interval": [40.0, 10.0],
        "sensors.count": [4, 5],
        "fusion.grace": [0, 1],
    }
    scenario = network({**BASE, "fusion.rules": ["bayes", "kalman", "oracle"]})
    return fs.sweep(scenario, vary, together=["sensors.count", "fusion.grace"], metrics=[lean()], jobs=1)


def blocks(page, kind):
    return {
        getattr(block, "name", block.title): block for block in page.all_blocks if isinstance(block, kind)
    }


def sentences(page):
    return " ".join([*page.opening, *page.findings, *(fold.text for fold in page.folds)])


def test_the_findings_set_memory_and_floors_apart(result):
    text = sentences(run_page.compose(result, None, 0))
    assert re.search("by smooth, clearly ahead.* smooth has memory.* best without memory was bayes", text)
    assert re.search(r"is told, [^:]*: a floor only for the rules without memory", text)
    assert re.search(r"is informed, [^:]*: a floor for every rule", text)
    assert "where chance alone would leave" in text
    assert "times between false alarms are not equal" in text


def test_each_metric_has_its_companions_beside_it(result):
    ranking = run_page.ranking(result)
    tables = blocks(run_page.compose(result, None, 0), Table)
    assert [row[0].text for row in ranking.rows] == ["smooth", "bayes", "naive", "informed", "told"]
    assert "False-alarm rate|Calm time in alarm" in "|".join(ranking.header)
    assert "Episodes never detected|The same by chance alone" in "|".join(
        tables["Timing of detection"].header
    )
    for table in (ranking, *tables.values()):
        if any("delay" in title for title in table.header):
            assert "Time between false alarms (s)" in table.header
    assert ("The variance of naive", "It holds only while no sensor is attacked.") in tables["Error"].meanings
    assert tables["Your own metrics"].rows[0][1].text.startswith("−1")

    found = result.compare("mse", "bayes", "smooth")
    assert tables["Paired differences in error"].rows[0][1].text == f"+{found.difference:#.3g}"


def test_the_terminal_ranks_as_the_page_does(result, capsys):
    print_rules(result)
    out = capsys.readouterr().out
    assert re.search(r"smooth +yes .*\nbayes +no (.*\n){3}told \(floor\) +no ", out)
    assert "by smooth, clearly ahead of every other rule" in " ".join(out.split())
    assert out.count("95%") == 1


def test_a_value_without_an_upper_bound_reads_at_least():
    q = about.about_metric("q")
    assert quoted(q, Estimate(value=1.5, low=1.2)) == "at least 1.20"
    assert quoted(q, Estimate(value=1.5)) == "1.50 (no interval)"


def test_an_interval_over_many_decades_is_not_quoted_unless_it_is_a_shares():
    wide = Estimate(value=0.007, low=1e-7, high=527.0)
    assert quoted(about.about_metric("mse"), wide) == "0.00700 (too uncertain to rely on)"
    assert quoted(about.about_metric("miss_rate"), wide._replace(high=0.2)).endswith(" to 20.0%)")


def test_a_sweeps_bands_and_markers_lie_within_its_axes(swept):
    for metric in ("mse", "miss_rate", "detection_delay", "time_between_false_alarms", "lean"):
        for panel in swept.plot(metric).child_axes:
            bottom, top = panel.get_ylim()
            assert bottom < panel.dataLim.y0 <= panel.dataLim.y1 < top, metric


def test_harm_without_the_truth_is_the_time_undetected(result, monkeypatch):
    monkeypatch.setitem(result.summary["rules"]["bayes"]["mse"], "value", None)
    expected = result.episodes.query("rule == 'bayes'").time_undetected
    assert np.array_equal(reading.episodes(result, ["bayes"]).harm, expected, equal_nan=True)


def test_every_kind_and_setting_has_a_look_of_its_own():
    rules = {kind: about.AboutRule(kind=kind) for kind in RULES}
    rules |= {name: about.AboutRule(kind="bayes") for name in ("a", "b", "c")}
    rules |= {name: about.AboutRule() for name in "nopqrstuvwxyz"}
    assert len({rule_colour(rule, rules) for rule in rules}) == len(rules)
    assert len({rule_marker(rule, rules) for rule in ("bayes", "a", "b", "c")}) == 4
    assert rule_colour("bayes", rules) == rule_colour("bayes") == "#009e73"


def test_no_rules_name_is_spelled_out():
    package = Path(fs.__file__).parent
    for path in [*package.glob("report/**/*.py"), *package.glob("cli/*.py"), package / "study.py"]:
        assert not re.search(f"[\"']({'|'.join(RULES)})[\"']", path.read_text(encoding="utf-8")), path


def test_a_sweep_draws_the_delay_against_the_measured_false_alarms(swept):
    rows = swept.table("sweep").query("rule == 'bayes' and `sensors.count` == 5").iloc[::-1]
    panel = swept.plot("detection_delay_against_time_between_false_alarms").child_axes[1]
    (line,) = panel.lines
    assert (
        line.get_xydata().tolist() == rows[["time_between_false_alarms", "detection_delay"]].values.tolist()
    )
    across, up = (np.array(bars.get_segments()) for bars in panel.collections)
    assert across[:, :, 0].tolist() == rows.filter(regex="^time_between.*_(low|high)").values.tolist()
    assert up[:, :, 1].tolist() == rows.filter(regex="^detection_delay_").values.tolist()


def test_a_sweeps_page_says_what_is_not_alike(swept):
    page = sweep_page.compose(swept, None, 0)
    charts = blocks(page, Chart)
    assert {"time_undetected_against_time_between_false_alarms", "lean"} <= set(charts)
    assert "not equal from cell to cell" in charts["detection_delay"].caption
    assert "by chance alone" in charts["undetected_share"].caption
    assert ("Paired cells", "2 of the 6 pairs compared") in page.facts
    assert "sensors.count together with fusion.grace" in page.opening[0]


def test_a_sweep_draws_any_metrics_on_request(swept):
    assert swept.plot("lean").child_axes[0].get_ylim()[1] < 0
    assert swept.plot("lean_against_mse").child_axes[0].get_xlabel() == "Mean squared error"
    with pytest.raises(fs.InputError, match="no figure"):
        swept.plot("lean_against_nothing")
    with pytest.raises(fs.InputError, match="did you mean 'mse'"):
        fs.sweep(network(), {"seed": [1]}, plots=[("msee", "q")])


@pytest.mark.parametrize(("kind", "module", "cell"), [("run", run_page, None), ("sweep", sweep_page, 0)])
def test_a_folder_of_the_first_release_is_compared_unpaired_and_says_so(kind, module, cell, tmp_path):
    result = fs.Result(shutil.copytree(FIXTURES / kind, tmp_path / kind))
    page = module.compose(result, None, 0)
    assert "Unpaired differences in error" in blocks(page, Table)
    assert "Set aside is oracle" in sentences(page)
    assert "earlier definitions" in about.notes(result.summary)[0]
    with pytest.warns(UserWarning, match="compared unpaired"):
        assert result.compare("mse", "bayes", "scalable", cell).verdict == "not clearly apart from"
