"""The look that reports and study scripts share.

with look():
    figure = new_figure()
    figure.subplots().plot(x, y, color=rule_colour(rule), marker=rule_marker(rule))
    save(figure, "outputs/study/delay")
"""

import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from fusion_sim.analysis.stages import Stage
from fusion_sim.rules.catalogue import RULES

WIDTH = 6.8
"""Inches: the text width of a two-column paper."""
INK = "#1c1c1c"
MUTED = "#666666"
FAINT = "#dddddd"
ATTACK = "#f3dfd8"
STAGE_COLOURS = {
    Stage.FALSE_ALARM: "#f0d442",
    Stage.CALM: "#d9d9d9",
    Stage.MISSED: "#f08a4b",
    Stage.WRONG_SENSORS: "#a01a58",
    Stage.GATED: "#4d7f8f",
    Stage.RIGHT: "#a6d3c3",
}
"""Warm for a rule's mistakes."""


class _Look(NamedTuple):
    """Markers repeat what colours tell, for print in grey."""

    colour: str
    marker: str


# For the kinds of rule, in the catalogue's order: Okabe and Ito's colours, then Tol's and IBM's. They stay apart under
# each kind of colour blindness.
_BY_POSITION = [
    _Look("#0072b2", "o"),
    _Look("#d55e00", "s"),
    _Look("#009e73", "D"),
    _Look("#cc79a7", "^"),
    _Look("#e69f00", "v"),
    _Look("#808080", "*"),
    _Look("#56b4e9", "P"),
    _Look("#882255", "X"),
    _Look("#999933", "p"),
    _Look("#785ef0", "<"),
    _Look("#333333", "H"),
    _Look("#8c6d31", ">"),
    _Look("#004488", "d"),
    _Look("#648fff", "h"),
    _Look("#222255", "8"),
    _Look("#117755", "s"),
    _Look("#dc267f", "o"),
]
_BY_KIND = dict(zip(RULES, _BY_POSITION, strict=False))
_SPARE = [
    _Look("#332288", "h"),
    _Look("#117733", "<"),
    _Look("#aa4499", ">"),
    _Look("#663300", "d"),
    _Look("#44aa99", "8"),
]
"""For a user's own rules, and any further kinds. Once all are taken, they come again in other shades."""
_SHADES = [("black", 0.5), ("white", 0.5), ("black", 0.75), ("white", 0.25), ("black", 0.25)]
"""What is mixed into a kind's colour, and how much of it, for its second setting, its third and so on."""
_OTHER_MARKERS = "sv^oDXP<>"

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


def _kinds(rule: str, among: Iterable[str]) -> dict[str, str | None]:
    """The kind of each rule. Where only its name is known, a rule is taken to be named after its kind."""
    if isinstance(among, Mapping):
        return {rule: rule} | {name: about.kind for name, about in among.items()}
    return {name: name for name in (rule, *among)}


def _spare_look(rule: str, others: list[str]) -> _Look:
    """Each name has a favourite, and takes the next free one if an earlier name has that."""
    taken: list[int] = []
    for name in others[: others.index(rule) + 1]:
        if len(taken) == len(_SPARE):
            taken = []
        place = zlib.crc32(name.encode()) % len(_SPARE)
        while place in taken:
            place = (place + 1) % len(_SPARE)
        taken.append(place)
    look = _SPARE[taken[-1]]
    rounds = others.index(rule) // len(_SPARE)
    return _further_look(look, rounds - 1) if rounds else look


def mixed(colour: str, tint: str, share: float) -> str:
    """`colour`, with a `share` of `tint` mixed in."""
    return to_hex(tuple((1 - share) * np.array(to_rgb(colour)) + share * np.array(to_rgb(tint))))


def _further_look(first: _Look, number: int) -> _Look:
    """A shade of the colour, and another marker, for a kind's further settings, which count from 0."""
    tint, share = _SHADES[number % len(_SHADES)]
    markers = _OTHER_MARKERS.replace(first.marker, "")
    return _Look(colour=mixed(first.colour, tint, share), marker=markers[number % len(markers)])


def _rule_look(rule: str, among: Iterable[str]) -> _Look:
    kinds = _kinds(rule, among)
    kind = kinds[rule]
    if kind not in _BY_KIND:
        return _spare_look(rule, sorted(name for name in kinds if kinds[name] not in _BY_KIND))
    settings = sorted((name for name in kinds if kinds[name] == kind), key=lambda name: (name != kind, name))
    place = settings.index(rule)
    return _further_look(_BY_KIND[kind], place - 1) if place else _BY_KIND[kind]


def rule_colour(rule: str, among: Iterable[str] = ()) -> str:
    """A rule's colour. To keep it apart from the others, give all as `among`: their names, or `about_rules`."""
    return _rule_look(rule, among).colour


def rule_marker(rule: str, among: Iterable[str] = ()) -> str:
    """The marker that goes with `rule_colour`."""
    return _rule_look(rule, among).marker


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
        engine = figure.get_layout_engine()
        if engine:
            engine.execute(figure)
            figure.set_layout_engine(None)
        for path, metadata in zip(paths, _UNDATED.values(), strict=True):
            figure.savefig(path, metadata=metadata, dpi=_SETTINGS["figure.dpi"])
    return paths
