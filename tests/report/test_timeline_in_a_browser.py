"""The timeline as a reader uses it: with a real mouse, wheel and finger, in headless Chromium."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from networks import NORMAL, SMEARED, WIDE, network, schedule
from PIL import Image, ImageColor
from playwright.sync_api import expect

import fusion_sim as fs
from fusion_sim.analysis.stages import Stage
from fusion_sim.report.figures.style import STAGE_COLOURS, rule_colour

HOSTILE = ["</script><img src=x>", "$$a_1$$", "<!--<script>@{x}", "{{ 1 }}&amp"]
RULE = "$$<b>r</b>$$"
PLACE = """([name, x, y]) => {
  const model = Bokeh.documents[0].get_model_by_name(name)
  const view = Bokeh.index.find_one(model)
  const {left, top} = view.el.getBoundingClientRect()
  const down = y === null ? view.frame.bbox.vcenter : view.frame.y_scale.compute(y)
  return [left + view.frame.x_scale.compute(x), top + down]
}"""


class Reader:
    def __init__(self, page):
        self.page = page
        self.tooltip = page.get_by_role("tooltip")
        self.status = page.get_by_role("status")
        page.wait_for_selector("#timeline[data-ready]")
        self.settle()

    def settle(self):
        self.page.evaluate("async () => { for (const _ of 'abcd') await new Promise(requestAnimationFrame) }")

    def ask(self, name, path):
        self.settle()
        return self.page.evaluate(f"Bokeh.documents[0].get_model_by_name({name!r}).{path}")

    def span(self, name="time", axis=""):
        return self.ask(name, f"{axis}start"), self.ask(name, f"{axis}end")

    def place(self, panel, x, y=None):
        """Where a point of the data is on the screen."""
        self.settle()
        return self.page.evaluate(PLACE, [panel, x, y])

    def hover(self, panel, x, y=None):
        self.page.mouse.move(*self.place(panel, x, y))
        self.settle()
        return self.rows()

    def rows(self):
        expect(self.tooltip).to_be_visible()
        cells = self.tooltip.locator("span").all_text_contents()
        return dict(zip(cells[::2], cells[1::2], strict=True))

    def colour_at(self, panel, x, y):
        left, top = self.place(panel, x, y)
        picture = self.page.screenshot(clip={"x": int(left), "y": int(top), "width": 1, "height": 1})
        return Image.open(io.BytesIO(picture)).convert("RGB").getpixel((0, 0))


def numbers(text):
    return [float(found) for found in re.findall(r"-?[\d.]+", text.replace("−", "-").replace(",", ""))]


def saved(html, folder):
    (folder / "page.html").write_text(html, encoding="utf-8")
    return folder / "page.html"


@pytest.fixture(scope="module")
def result():
    """Too long for every window to be drawn, and with names that would like to be code."""
    adversary = schedule((20_000.0, 20_060.0, HOSTILE[0]), effect={"kind": "bias", "size": 30.0})
    jam = {"start": 30_000.0, "end": 30_040.0, "sensors": [HOSTILE[1]], "effect": {"kind": "jam"}}
    adversary["attacks"].append(jam)
    changes = {
        "sensors": [{"name": name, "noise": NORMAL, "compromised": WIDE} for name in HOSTILE],
        "source.unit": "$$<i>$$",
        "duration": 40_000.0,
        "adversary": adversary,
        "fusion.rules": ["scalable", {"kind": "naive", "name": RULE}],
        "fusion.design_windows": 500,
        "output.sensors": True,
    }
    return fs.run(network(changes))


@pytest.fixture(scope="module")
def path(result, tmp_path_factory):
    return saved(result.timeline().html, tmp_path_factory.mktemp("timeline"))


def test_dragging_and_the_wheel_zoom_all_panels(visit, path):
    reader = Reader(visit(path))
    mouse = reader.page.mouse
    assert reader.span() == (0, 40_000)
    assert reader.span("error", "y_range.")[1] > 7
    expect(reader.status).to_contain_text("partly in groups of up to 20 windows")

    mouse.move(*reader.place("readings", 5_000))
    mouse.down()
    reader.page.wait_for_timeout(400)  # A hand may hesitate.
    mouse.move(*reader.place("readings", 15_000), steps=4)
    mouse.up()
    assert reader.span() == pytest.approx((5_000, 15_000), abs=100)
    assert reader.span("error", "y_range.")[1] < 5
    expect(reader.status).to_contain_text(": in groups of up to 20 windows")
    panels = ["detail", "readings", "estimate_0", "error", "alarms", "sensors"]
    assert len({round(reader.place(panel, 6_000)[0]) for panel in panels}) == 1

    mouse.move(*reader.place("error", 10_000))
    mouse.wheel(0, -300)
    reader.page.wait_for_function("Bokeh.documents[0].get_model_by_name('time').start > 5500")
    assert sum(reader.span()) / 2 == pytest.approx(10_000, abs=100)
    reader.page.get_by_text("Show all").click()
    assert reader.span() == (0, 40_000)


def test_from_close_by_a_group_is_a_box_between_its_extremes(visit, path, result):
    reader = Reader(visit(path))
    reader.ask("time", "setv({start: 1000, end: 1040})")
    rows = result.windows.query("1000 <= start < 1040")
    errors = (rows.estimate - rows.truth).groupby(rows.rule)
    assert sorted(reader.ask("error_boxes", "data.top")) == sorted(errors.max())
    assert not reader.ask("points", "data.x.some((x) => x < 2000)")
    rows = reader.hover("error", 1020)
    assert numbers(rows[RULE]) == pytest.approx([errors.min()[RULE], errors.max()[RULE]], rel=1e-3)


def test_a_click_zooms_to_an_episode_and_hovering_gives_the_stored_values(visit, path, result):
    reader = Reader(visit(path))
    reader.page.get_by_role("button", name=HOSTILE[0]).click()
    start, end = reader.span()
    assert 19_900 < start < 20_000 < 20_060 < end < 20_160
    expect(reader.status).to_contain_text("every window is drawn")

    stored = result.windows.query("start == 20_010").set_index("rule")
    rows = reader.hover("estimate_0", 20_011)
    expect(reader.tooltip).to_contain_text("20,010 to 20,012 s")
    assert numbers(rows["truth"]) == pytest.approx([stored.truth[RULE]], rel=1e-3)
    band = stored.estimate[RULE] + np.array([0, -1.96, 1.96]) * stored.variance[RULE] ** 0.5
    assert numbers(rows[RULE]) == pytest.approx(band, rel=1e-3)

    means = result.table("sensor_means").query("window == 10_005")["mean"]
    rows = reader.hover("readings", 20_011)
    assert [numbers(rows[name])[0] for name in HOSTILE] == pytest.approx(means.tolist(), rel=1e-3)
    assert reader.hover("alarms", 20_011) == {"scalable": "yes"}
    assert reader.hover("sensors", 20_011, 0).items() >= {
        ("under attack", "yes"),
        ("flagged by scalable", "yes"),
    }
    assert reader.page.locator("#timeline img, #timeline b").count() == 0

    reader.page.get_by_role("button", name=HOSTILE[1]).click()
    assert reader.hover("sensors", 30_011, 1).items() >= {
        (HOSTILE[1], "none"),
        ("jammed", "yes"),
        ("silent", "yes"),
    }


def test_pointing_at_an_estimate_shows_what_each_stage_of_the_chosen_rule_did(visit, tmp_path):
    changes = {
        "duration": 200.0,
        "sensors.keep": {"compromised": 0.3},
        "sensors.compromised": SMEARED,
        "fusion.rules": ["scalable", {"kind": "optimal", "name": RULE}],
        "output.sensors": True,
    }
    result = fs.run(network(changes))
    reader = Reader(visit(saved(result.timeline().html, tmp_path)))
    stored = result.windows.query("rule == 'scalable' and isolated == attacked and gated != ''").iloc[0]
    time = stored.start + 1

    assert reader.hover("error", time)["scalable"].endswith("; gated")
    rows = reader.hover("statistic", time)
    assert numbers(rows["statistic"] + " " + rows["threshold"]) == pytest.approx(
        [stored.statistic, stored.threshold], rel=1e-3
    )
    assert reader.ask("threshold", "data.y") == pytest.approx([np.arcsinh(stored.threshold)])
    others = [name for name in result.summary["sensors"] if name != stored.gated]
    assert reader.hover("pipeline", time) == {
        "stage": "gated",
        "under attack": stored.attacked,
        "isolated": stored.isolated,
        "gated out": stored.gated,
        "fused": ", ".join(others),
    }
    assert reader.colour_at("pipeline", time - 0.5, 0) == ImageColor.getrgb(STAGE_COLOURS[Stage.GATED])

    reader.page.get_by_role("combobox").select_option(label=f"Pipeline of {RULE}")
    assert reader.hover("pipeline", time)["gated out"] == "none"
    assert reader.ask("statistic", "title.text.text") == f"{RULE} has no one statistic"


def test_a_rule_is_switched_off_and_on_and_no_band_is_clipped(visit, path, result):
    reader = Reader(visit(path))
    reader.page.get_by_role("button", name=HOSTILE[0]).click()
    assert reader.colour_at("alarms", 20_033, 0) == ImageColor.getrgb(rule_colour("scalable"))

    reader.page.get_by_role("checkbox", name="scalable").uncheck()
    assert reader.colour_at("alarms", 20_033, 0) != ImageColor.getrgb(rule_colour("scalable"))
    assert list(reader.hover("error", 20_011)) == [RULE]
    assert not reader.ask("estimate_0_0", "visible")
    assert reader.ask("band_0_1", "visible")
    rows = result.windows.query("rule == @RULE and 20_000 <= start < 20_060")
    assert reader.span("estimate_0", "y_range.")[1] > (rows.estimate + 1.96 * np.sqrt(rows.variance)).max()

    reader.page.get_by_role("checkbox", name=RULE).uncheck()
    assert list(reader.hover("estimate_0", 20_011)) == ["truth"]
    reader.page.get_by_role("checkbox", name="scalable").check()
    assert list(reader.hover("error", 20_011)) == ["scalable"]


def test_on_a_phone_taps_zoom_and_give_values(visit, path):
    reader = Reader(visit(path, width=360, has_touch=True, is_mobile=True))
    reader.page.get_by_role("button", name=HOSTILE[0]).tap()
    start, end = reader.span()
    reader.page.get_by_text("Zoom in").tap()
    assert np.ptp(reader.span()) == pytest.approx(0.4 * (end - start))

    reader.page.touchscreen.tap(*reader.place("alarms", 20_031))
    assert reader.rows() == {"scalable": "yes"}
    box = reader.tooltip.bounding_box()
    assert 0 <= box["x"] <= 360 - box["width"]
    assert reader.page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_log_keeps_its_own_clock_when_summer_time_ends(visit, tmp_path):
    times = pd.date_range("2024-10-26 12:00", periods=1440, freq="1min", tz="Europe/Paris")
    log = pd.DataFrame(np.random.default_rng(0).normal(size=(1440, 4)), columns=["s1", "s2", "s3", "s4"])
    log.loc[1080:1139, "s2"] += 20
    log.set_index(times.rename("time")).to_csv(tmp_path / "log.csv")
    changes = {"sensors.period": 60.0, "fusion.window": 120.0, "fusion.design_windows": 500}
    replay = fs.replay(network(changes), tmp_path / "log.csv", timezone="Europe/Paris")

    reader = Reader(visit(saved(replay.timeline().html, tmp_path)))
    expect(reader.status).to_contain_text("2024-10-26 12:00:00 to 2024-10-27 11:00:00")
    expect(reader.page.locator(".axis-title")).to_have_text("Clock time (Europe/Paris)")
    start, _ = reader.span()
    reader.page.get_by_role("button", name="s2, offset 2024-10-27 05:00, for 60 min").click()
    assert reader.hover("sensors", start + 1081 * 60_000, 1)["flagged by scalable"] == "yes"
    expect(reader.tooltip).to_contain_text("2024-10-27 05:00:00 to 05:02:00")


def test_a_lone_rule_without_a_variance_is_drawn_and_says_when_it_abstains(visit, tmp_path):
    adversary = schedule((20.0, 30.0, "s1", "s2", "s3", "s4"), effect={"kind": "jam"})
    changes = {"duration": 60.0, "fusion.rules": ["median"], "adversary": adversary, "output.sensors": True}
    reader = Reader(visit(saved(fs.run(network(changes)).timeline().html, tmp_path)))
    assert reader.hover("estimate_0", 25)["median"] == "0, abstained"
    expect(reader.page.locator(".key .band")).to_be_hidden()


def test_a_notebook_can_show_two_at_once(visit, tmp_path):
    short = fs.run(network({"duration": 40.0, "fusion.rules": ["naive", "median"]}))
    cells = [short.timeline(rules=rule)._repr_html_() for rule in ("naive", "median")]
    page = visit(saved("<!DOCTYPE html><meta charset=utf-8>" + "".join(cells), tmp_path))
    for frame, rule in zip(page.frames[1:], ("naive", "median"), strict=True):
        frame.wait_for_selector("#timeline[data-ready]")
        expect(frame.locator(".rules")).to_have_text(rule)
        frame.wait_for_function("innerHeight == document.body.offsetHeight")
