"""Several delimited tables in one file, each under its own header, as one table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_sim.logs.formats.delimited import Grid, Rows, count_lines, read_rows, split_line
from fusion_sim.logs.formats.header import NoRowsError, trimmed
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.names import made_distinct
from fusion_sim.logs.table import TEXT, Column, TextTable


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    defaults: tuple[str, ...] = ()
    """What an empty cell stands for, in each of the first columns."""
    optional: int = 0
    """How many of the last cells a row may leave out."""


@dataclass(frozen=True)
class Section:
    """The whole lines between two bytes, of which the first has the number `line`."""

    header: Header
    start: int
    end: int
    line: int


@dataclass(frozen=True)
class Mark:
    """A line that is no row, and the bytes from its end to the next such line."""

    cells: list[str]
    line: int
    start: int
    end: int

    def section(self, header: Header) -> Section:
        return Section(header, self.start, self.end, self.line + 1)


def marks(data: bytes, pattern: bytes, delimiter: str) -> Iterator[Mark]:
    """The lines that start with `pattern`."""
    matches = re.finditer(rb"(?m)^(?:" + pattern + rb").*\n?", data)
    match = next(matches, None)
    line = 1
    counted = 0
    while match:
        following = next(matches, None)
        line += data.count(b"\n", counted, match.start())
        counted = match.start()
        cells = trimmed(split_line(match[0].decode().rstrip("\n"), delimiter))
        yield Mark(cells, line, match.end(), following.start() if following else len(data))
        match = following


def column_names(cells: Sequence[str]) -> tuple[str, ...]:
    return tuple(made_distinct(" ".join(cell.split()) or f"column{i}" for i, cell in enumerate(cells, 1)))


def _read_alike(file: TextFile, header: Header, sections: Sequence[Section], delimiter: str) -> Rows:
    """The rows of all sections with one header, parsed at once."""
    bodies = [file.data[section.start : section.end] for section in sections]
    numbers = [
        section.line + np.arange(count_lines(body)) for section, body in zip(sections, bodies, strict=True)
    ]
    grid = Grid(delimiter, len(header.names), header.optional)
    rows = read_rows(b"".join(bodies), 0, np.concatenate(numbers), grid, file.source, file.remarks)
    filled = np.logical_or.reduce([column.filled() for column in rows.columns])
    file.remarks.skip("empty row", int(np.sum(~filled)))
    columns = [column.take(filled) for column in rows.columns]
    for column, default in zip(columns, header.defaults, strict=False):
        column.texts[column.texts == ""] = default
    return Rows(columns, rows.lines[filled])


def _joined(pieces: Sequence[tuple[int, Column]], rows: int) -> Column:
    """A column from pieces, each after the row at which it starts. It is empty between them."""
    stacked = Column.stack([piece for _, piece in pieces])
    codes = np.full(rows, len(stacked.texts), dtype=np.int32)
    codes[np.concatenate([start + np.arange(len(piece.codes)) for start, piece in pieces])] = stacked.codes
    blank = np.array([""] * (len(stacked.codes) < rows), dtype=TEXT)
    return Column(np.concatenate([stacked.texts, blank]), codes)


def read_sections(file: TextFile, sections: Sequence[Section], delimiter: str, format: str) -> TextTable:
    """Columns are matched by name, and the rows stay in the order of the file."""
    total = count_lines(file.data)
    alike: dict[Header, list[Section]] = {}
    inside = 0
    for section in sections:
        if section.end > section.start:
            alike.setdefault(section.header, []).append(section)
            inside += count_lines(file.data[section.start : section.end])
    pieces: dict[str, list[tuple[int, Column]]] = {name: [] for header in alike for name in header.names}
    file.allowance.count_table(file.source, inside, len(pieces))
    lines = []
    count = 0
    for header, group in alike.items():
        rows = _read_alike(file, header, group, delimiter)
        for name, column in zip(header.names, rows.columns, strict=True):
            pieces[name].append((count, column))
        lines.append(rows.lines)
        count += len(rows.lines)
    if not count:
        raise NoRowsError(file.source, total, f"found no readings in this {format}")
    file.remarks.skip("title, unit or comment row", total - inside - 1)
    numbers = np.concatenate(lines)
    order = np.argsort(numbers, kind="stable")
    columns = [_joined(parts, count) for parts in pieces.values()]
    return TextTable(
        source=file.source,
        names=list(pieces),
        columns=[Column(column.texts, column.codes[order]) for column in columns],
        lines=numbers[order],
        rows=total - 1,
        delimiter=delimiter,
        format=format,
        may_hold_headers=False,
    )
