import html
import re
import shutil
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from networks import NORMAL, WIDE, network, schedule

import fusion_sim as fs
from fusion_sim.report.pages import images

pytestmark = pytest.mark.usefixtures("warm_sweeps")

NAMES = ["<b>x</b>", "$a_1", "a$b$^^"]
SCRIPT = '<script>console.error("run")</script>'


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    sensors = [{"name": name, "noise": NORMAL, "compromised": WIDE} for name in NAMES]
    changes = {
        "sensors": sensors,
        "description": SCRIPT,
        "source.unit": "$<i>",
        "duration": 400.0,
        "replications": 2,
    }
    changes |= {"fusion.rules": ["scalable", "naive"], "fusion.design_windows": 500, "output.samples": True}
    scenario = network(
        {**changes, "adversary": schedule((101.0, 200.0, NAMES[0]), (300.0, 340.0, *NAMES[1:]))}
    )
    results = {"run": fs.run(scenario, out=folder / "run")}
    log = folder / "run" / "samples.csv"
    results["replay"] = fs.replay(scenario, log, {"fusion.rules": ["bayes"]}, out=folder / "replay")
    results["frontier"] = fs.frontier(
        scenario, alpha=[0.1, 1], beta=[0.05, 0.6, 0.8], out=folder / "frontier"
    )
    vary = {"fusion.window": [2.0, 4.0], "description": ["=1+1", SCRIPT]}
    results["sweep"] = fs.sweep(scenario, vary, jobs=1, out=folder / "sweep")
    return results


def page(result):
    """Without its own scripts, which hold nothing that a user wrote but as JSON with no `<`."""
    text = (result.folder / "report.html").read_text(encoding="utf-8")
    return re.sub(
        r'<script(>\n.*?| type="module">.*?| type="application/json"[^<]*)</script>', "", text, flags=re.S
    )


@pytest.mark.parametrize("kind", ["run", "replay", "frontier", "sweep"])
def test_every_page_keeps_text_as_text_and_has_its_figures_as_files(pages, kind):
    text = page(pages[kind])
    assert not re.search("<script|<b>|<i>", text)
    names = re.findall(r'<figure id="(.+?)">', text)
    assert names
    assert {path.name for path in (pages[kind].folder / "figures").iterdir()} == {
        f"{name}.{suffix}" for name in names for suffix in ("png", "svg", "pdf")
    }
    assert "<table" in pages[kind]._repr_html_()


def test_the_page_gives_the_summarys_numbers_and_the_users_words(pages):
    opening = re.search(r'class="findings">\s*<li>(.*?)</li>', page(pages["run"]))[1]
    assert f"{pages['run'].metrics.value['scalable', 'mse']:#.3g}" in opening
    assert SCRIPT in html.unescape(page(pages["run"]))
    assert "'=1+1" in set(pages["sweep"].table("sweep").description)


def test_a_report_is_drawn_again_to_the_byte_in_another_process(pages, tmp_path):
    copy = shutil.copytree(pages["run"].folder, tmp_path / "copy")
    (copy / "report.html").unlink()
    subprocess.run([sys.executable, "-m", "fusion_sim", "report", copy], check=True, capture_output=True)
    for path in (path for path in pages["run"].folder.rglob("*") if path.is_file()):
        assert (copy / path.relative_to(pages["run"].folder)).read_bytes() == path.read_bytes()


def lines(ax):
    return [line for axes in (ax, *ax.child_axes) for line in axes.lines]


def test_a_figure_goes_onto_the_users_axes_and_leaves_their_settings(pages):
    before, ax = dict(matplotlib.rcParams), Figure().subplots()
    assert pages["run"].plot("estimates", ax, rules=["naive"], replication=1) is ax
    expected = pages["run"].windows.query("rule == 'naive' and replication == 1").estimate.to_numpy()
    assert any(np.array_equal(line.get_ydata(), expected) for line in lines(ax))
    assert dict(matplotlib.rcParams) == before
    with pytest.raises(fs.InputError, match="it has stages, errors, estimates"):
        pages["run"].plot("eror")


def test_a_figure_that_says_nothing_is_left_off_the_page_but_can_be_drawn(pages):
    assert 'id="switches"' not in page(pages["run"])
    assert "too few for intervals" in pages["run"].plot("switches").child_axes[0].get_title("left")
    # The errors in these cells differ by the window. Their miss rates do not, by more than their intervals.
    assert 'id="mse_map"' in page(pages["sweep"])
    assert 'id="miss_rate_map"' not in page(pages["sweep"])
    assert pages["sweep"].plot("miss_rate_map").child_axes


def test_the_figures_in_a_page_shrink_to_fit(pages, monkeypatch):
    figures = pages["run"].folder / "figures"
    whole = images.embedded(figures, ["errors"])["errors"]
    monkeypatch.setattr(images, "_MOST_CHARACTERS", len(whole) // 2)
    assert len(images.embedded(figures, ["errors"])["errors"]) <= len(whole) // 2


def test_thinning_keeps_a_single_spike():
    adversary = schedule((77_777.0, 77_778.0, "s1"), effect={"kind": "bias", "size": 1e4})
    result = fs.run(network({"adversary": adversary, "duration": 100_000.0, "fusion.rules": ["naive"]}))
    drawn = max((np.asarray(line.get_ydata()) for line in lines(result.plot("errors"))), key=len)
    assert len(drawn) < 5000
    assert np.nanmax(drawn) == (result.windows.estimate - result.windows.truth).max() > 1000


@pytest.mark.parametrize(
    "changes",
    [
        {"duration": 2.0},
        {"adversary": {"kind": "none"}, "sensors.compromised": None},
        {"sensors.channel.loss": 1.0},
        {"fusion.hop": 0.5, "fusion.alpha": 1.0},
        {"sensors.count": 500, "fusion.rules": ["median"]},
    ],
    ids=["one window", "nothing to attack", "nothing arrives", "sliding", "many sensors"],
)
def test_odd_runs_still_get_a_page_without_nan(changes):
    result = fs.run(network({"duration": 60.0, "fusion.design_windows": 200, **changes}), report=True)
    assert not re.search(r"\bnan\b|\bNone\b", re.sub(r'src="[^"]*"', "", page(result)))


@pytest.mark.parametrize("width", [360, 960])
@pytest.mark.parametrize("kind", ["run", "replay", "frontier", "sweep"])
def test_in_a_browser_all_fits_the_width_and_loads(pages, kind, width, visit):
    shown = visit(pages[kind].folder / "report.html", width)
    if kind in ("run", "replay"):
        shown.wait_for_selector("#timeline[data-ready]")
    shown.evaluate("document.querySelectorAll('details').forEach((fold) => (fold.open = true))")
    assert shown.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0
    assert shown.evaluate("[...document.images].every((image) => image.naturalWidth)")
    assert shown.locator("[src]:not([src^='data:']), [href]:not([href^='data:'], [href^='#'])").count() == 0


@pytest.mark.parametrize("kind", ["run", "replay"])
def test_a_page_leads_with_a_few_findings_the_timeline_and_one_table(pages, kind, visit):
    shown = visit(pages[kind].folder / "report.html")
    shown.wait_for_selector("#timeline[data-ready]")
    assert shown.locator(".findings li").count() in (3, 4)
    assert shown.locator("table:visible").count() == 1
    assert shown.locator("img:visible").count() == shown.locator("#stages").count() == (kind == "run")

    shown.emulate_media(media="print")
    assert not shown.locator("#timeline").is_visible()
    assert shown.evaluate("[...document.images].every((image) => image.checkVisibility())")


def test_without_scripts_the_still_figures_stand_in(pages, visit):
    shown = visit(pages["run"].folder / "report.html", java_script_enabled=False)
    assert not shown.locator("#timeline").is_visible()
    assert shown.locator("#errors img").is_visible()
