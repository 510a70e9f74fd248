"""What was seen in each file, and how it was understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fusion_sim.logs.errors import Options
from fusion_sim.logs.table import TextTable

_SHOWN_COLUMNS = 40
_SHOWN_CHARACTERS = 60
_SHOWN_KINDS = 3


@dataclass
class Survey:
    """Filled in as a file is read, so that an error can show as much as was known."""

    source: str
    view: list[str] = field(default_factory=list)
    """The file's columns, or else its first lines, to be shown."""
    format: str = ""
    time: str = ""
    example_time: str = ""
    layout: str = ""
    span: tuple[int, int] | None = None
    """Its first and last time, if it gave any readings."""
    sensors: frozenset[str] = frozenset()
    offered: dict[str, int | None] = field(default_factory=dict)
    """The names that --sensors could choose, each with its position from 1 if it is a column's."""
    value: str | None = None
    """The column that looks most like readings, if the file could be that of one sensor."""
    likeliest: Options = field(default_factory=dict)
    """Other options, if the file looks misunderstood."""
    spare: bool = False
    """Whether some column was not used."""
    resolved: dict[str, str] = field(default_factory=dict)
    """The whole names of the label and truth columns."""

    def see(self, table: TextTable) -> None:
        self.format = table.format
        self.view = [f"The columns of {table.source}, each with a cell:"]
        names = table.names[:_SHOWN_COLUMNS]
        width = min(max(map(len, names)), _SHOWN_CHARACTERS)
        for position, (name, column) in enumerate(zip(names, table.columns, strict=False), 1):
            cell = column.cell(column.filled().argmax()) if len(table.lines) else ""
            self.view.append(f"{position:4}  {name[:200]:{width}}  {cell[:_SHOWN_CHARACTERS]}".rstrip())
        if len(table.names) > len(names):
            self.view.append(f"      and {len(table.names) - len(names):,} more")


def describe(surveys: Sequence[Survey]) -> list[str]:
    """A line each for the format, the time and the layout, as far as they are known."""
    surveys = [survey for survey in surveys if survey.span] or surveys
    examples = {survey.time: survey.example_time for survey in reversed(surveys)}
    aspects = {
        "Format": [survey.format for survey in surveys],
        "Time": [survey.time and survey.time + examples[survey.time] for survey in surveys],
        "Layout": [survey.layout for survey in surveys],
    }
    lines = []
    for aspect, texts in aspects.items():
        kinds = list(dict.fromkeys(filter(None, texts)))
        more = [f"and {len(kinds) - _SHOWN_KINDS:,} more"] if len(kinds) > _SHOWN_KINDS else []
        if kinds:
            lines.append(f"{aspect}: {' | '.join(kinds[:_SHOWN_KINDS] + more)}")
    return lines


def named(table: TextTable, columns: Sequence[int]) -> str:
    return " and ".join(repr(table.names[i]) for i in columns)
