"""What a page is made of. All text is plain: the template escapes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""
    """In small print below, such as an interval."""
    colour: str = ""
    """Of a swatch before the text."""


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    meanings: Sequence[tuple[str, str]] = ()
    """Terms, each with a line that explains it."""

    def __str__(self) -> str:
        lines = [list(self.header)]
        lines += [[f"{c.text} ({c.detail})" if c.detail else c.text for c in row] for row in self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


@dataclass(frozen=True)
class Chart:
    """A figure. `name` is that of its files, and the one that `Result.plot` takes."""

    name: str
    title: str
    caption: str
    draw: Callable[["Axes"], object]
    """Draws onto the axes, or into panels that `layout.panels` cuts out of them."""
    height: float = 3.4
    """Inches."""
    margins: tuple[float, float, float, float] | None = None
    """Inches at the left, bottom, right and top, for figures that must line up. By default they are fitted."""
    telling: bool = True
    """One that would say nothing is left off the page, but `Result.plot` still draws it."""


@dataclass(frozen=True)
class Fold:
    """A part of a page that is closed until the reader opens it."""

    title: str
    blocks: Sequence[Table | Chart] = ()
    text: str = ""
    stands_in: bool = False
    """Whether it is open wherever the timeline cannot be shown."""


@dataclass(frozen=True)
class Page:
    opening: Sequence[str]
    """The sentences of the first paragraph."""
    blocks: Sequence[Table | Chart] = ()
    """What follows the ranking, in plain sight."""
    facts: Sequence[tuple[str, str]] = field(default_factory=list)
    """The settings behind the results, as (name, value)."""
    other_chart: Callable[[str], Chart | None] = lambda name: None
    """A figure that is not on the page, but that `Result.plot` can draw, by its name."""
    findings: Sequence[str] = ()
    """The few that the page leads with, after its opening."""
    lead: Sequence[Chart] = ()
    """What shows those findings, straight after them."""
    timeline: Callable[[], str] | None = None
    """Gives its HTML, which takes a pass over the tables."""
    folds: Sequence[Fold] = ()

    @property
    def all_blocks(self) -> list[Table | Chart]:
        return [*self.lead, *self.blocks, *(block for fold in self.folds for block in fold.blocks)]
