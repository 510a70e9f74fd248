import html
import json
import os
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
    return (result.folder / "report.html").read_text(encoding="utf-8")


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
    opening = re.search(r'class="opening">(.*?)</p>', page(pages["run"]))[1]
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
    with pytest.raises(fs.InputError, match="it has comparison, errors"):
        pages["run"].plot("eror")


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


PROBE = """<!DOCTYPE html><iframe src="report.html" style="width:WIDTHpx;height:800px"></iframe><pre></pre><script>
onload = () => { const view = frames[0], root = view.document.documentElement;
  document.querySelector("pre").textContent = JSON.stringify({
    overflow: root.scrollWidth - root.clientWidth,
    requests: view.performance.getEntriesByType("resource").length,
    addresses: [...root.querySelectorAll("[src], [href]")].filter(e => !(e.src || e.href).startsWith("data:")).length,
    broken: [...view.document.images].filter(image => !image.naturalWidth).length }); };
</script>"""


@pytest.mark.parametrize("width", [360, 960])
@pytest.mark.parametrize("kind", ["run", "replay", "frontier", "sweep"])
def test_in_a_browser(pages, kind, width, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not on PATH")
    shutil.copy(pages[kind].folder / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE.replace("WIDTH", str(width)), encoding="utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += [
        "disable-component-update",
        "disable-sync",
        "allow-file-access-from-files",
        "enable-logging=stderr",
    ]
    flags += ["dump-dom", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in shown.stderr
    found = json.loads(re.search(r"<pre>(.*?)</pre>", shown.stdout)[1])
    assert found == {"overflow": 0, "requests": 0, "addresses": 0, "broken": 0}
