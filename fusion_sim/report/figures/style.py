"""The look that reports and study scripts share.

with look():
    figure = new_figure()
    figure.subplots().plot(x, y, color=rule_colour("scalable"), marker=rule_marker("scalable"))
    save(figure, "outputs/study/delay")
"""

import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

WIDTH = 6.8
"""Inches: the text width of a two-column paper."""
INK, MUTED, FAINT, ATTACK = "#1c1c1c", "#666666", "#dddddd", "#f3dfd8"

# Okabe and Ito's colours, then Tol's. Markers repeat the distinction for print in grey.
_BUILT_IN = {
    "scalable": ("#0072b2", "o"),
    "optimal": ("#d55e00", "s"),
    "bayes": ("#009e73", "D"),
    "sequential": ("#cc79a7", "^"),
    "naive": ("#e69f00", "v"),
    "oracle": ("#808080", "*"),
    "discard": ("#56b4e9", "P"),
    "median": ("#882255", "X"),
    "trimmed": ("#999933", "p"),
}
_SPARE = [("#332288", "h"), ("#117733", "<"), ("#aa4499", ">"), ("#663300", "d"), ("#44aa99", "8")]

_SETTINGS: Any = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=["#332288", "#44aa99", "#aa4499", "#ddaa33", "#663300"]),
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in (("labelsize", 7.5), ("major.size", 2.5))
    },
    "figure.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "fusion-sim",
}
_UNDATED: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _identity(rule: str, among: Iterable[str]) -> tuple[str, str]:
    if rule in _BUILT_IN:
        return _BUILT_IN[rule]
    free: list[tuple[str, str]] = []
    for name in sorted({rule, *among} - set(_BUILT_IN)):
        free = free or list(_SPARE)
        chosen = free.pop(zlib.crc32(name.encode()) % len(free))
        if name == rule:
            break
    return chosen


def rule_colour(rule: str, among: Iterable[str] = ()) -> str:
    """A rule's colour. Give all the rules as `among` to keep up to five of your own apart."""
    return _identity(rule, among)[0]


def rule_marker(rule: str, among: Iterable[str] = ()) -> str:
    """The marker that goes with `rule_colour`."""
    return _identity(rule, among)[1]


def plain(text: str, longest: int = 60) -> str:
    """Free text as a label: on one line, cut in the middle if too long, and never read as mathematics."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return text.replace("$", r"\$")


@contextmanager
def look() -> Iterator[None]:
    """Matplotlib's settings for our figures. The caller's own come back afterwards."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(height: float = 3.4, width: float = WIDTH) -> Figure:
    """An empty figure that pyplot does not know of, so it needs no screen and no closing. Sizes are inches."""
    figure = Figure((width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def save(figure: Figure, stem: str | Path) -> list[Path]:
    """Write `stem`.png, .svg and .pdf, the same bytes every time. This fixes the figure's layout."""
    paths = [Path(f"{stem}.{suffix}") for suffix in _UNDATED]
    paths[0].parent.mkdir(parents=True, exist_ok=True)
    with look():
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        for path, metadata in zip(paths, _UNDATED.values(), strict=True):
            figure.savefig(path, metadata=metadata, dpi=_SETTINGS["figure.dpi"])
    return paths
