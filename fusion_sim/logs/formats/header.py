"""Finding the column names and the first data row among titles, units and comments."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fusion_sim.errors import InputError
from fusion_sim.logs.names import TIME_NAME, fold
from fusion_sim.logs.numeric import BLANKS
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import PADDING
from fusion_sim.logs.time.parsing import CLOCK, DATE, NUMBER, kind_of
from fusion_sim.logs.units.cells import has_unit

SAMPLE = 1000
"""The rows that are examined."""
COMMENT_MARKS = ("#", "%", "//")

Row = list[str]


class NoRowsError(InputError):
    """A file has no readings, as when a logger wrote only the header."""

    def __init__(self, source: str, rows: int, problem: str) -> None:
        super().__init__(f"{source}: {problem}")
        self.rows = rows


@dataclass(frozen=True)
class Head:
    """How a table starts."""

    names: list[str]
    """One for each cell of a data row. Columns with no name are column1, column2 and so on."""
    start: int
    """The index of the first data row."""
    line: int
    """The header's line, counted from 1; 0 if there is none."""


def trimmed(row: Sequence[str]) -> Row:
    """The cells without padding, up to the last that is not empty."""
    cells = [cell.strip(PADDING) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith(COMMENT_MARKS)


def data_share(row: Row, fewest: int = 2) -> float:
    """The share of a row's filled cells that are numbers or times; 0 if it has not the `fewest` that data has."""
    count = sum(bool(kind_of(cell)) for cell in row[:50])
    if count:
        count += sum(has_unit(cell) for cell in row[:50])
    return count / sum(map(bool, row[:50])) if count >= fewest and not is_comment(row) else 0.0


def _key_column(body: list[Row]) -> tuple[int, int]:
    """The column that best tells data from other rows, and the kind of its cells."""
    counts = Counter((i, kind_of(cell)) for row in body for i, cell in enumerate(row[:50]))
    usual = [key for key, count in counts.items() if key[1] and 2 * count >= len(body)]
    return min(usual, key=lambda key: (key[1] != DATE, key[0]), default=(0, NUMBER))


def _as_names(row: Row, width: int, delimiter: str | None, sample: Row) -> Row:
    """A row read as a header, which may be commented out or be spaced differently from the data."""
    if is_comment(row):
        row = [row[0].lstrip("#%/ "), *row[1:]]
        row = row[1:] if delimiter == " " and not row[0] else row
    if len(row) == 1 and delimiter == "\t" and len(row[0].split()) == width:
        return row[0].split()
    if delimiter == " ":
        row = "\n".join(row).replace("\n(", " (").replace("\n[", " [").split("\n")
        kinds = [kind_of(cell) for cell in sample]
        if len(row) == width - 1 and CLOCK in kinds[1:] and kinds[kinds.index(CLOCK) - 1] == DATE:
            row.insert(kinds.index(CLOCK), "")
    return row


def _merit(names: Row, known: Collection[str]) -> tuple[int, bool, bool, bool]:
    """Orders the candidates for the header."""
    filled = [name for name in names if name]
    return (
        len({fold(name) for name in filled} & set(known)),
        not any(kind_of(name) in (DATE, CLOCK) or name.endswith(":") for name in filled),
        any(TIME_NAME.search(name) for name in filled),
        len(set(filled)) == len(filled),
    )


def find_head(
    rows: list[Row],
    source: str,
    delimiter: str | None,
    header: int | None,
    known: Collection[str],
    remarks: Remarks,
) -> Head:
    """Finds the header in the first rows of a file. `known` holds folded names that it is likely to have."""
    body = [row for row in rows[header or 0 :] if data_share(row)]
    if not body:
        advice = "If another character parts the cells, give --delimiter"
        advice += f"; if the table starts after line {SAMPLE:,}, --header" * (len(rows) >= SAMPLE)
        raise NoRowsError(source, len(rows), f"found no rows with a time and a number. {advice}")
    key, kind = _key_column(body)
    widths = Counter(len(row) for row in body)
    width = max(widths, key=lambda size: (widths[size], size))
    sample = next(row for row in body if len(row) == width)
    numeric = [i for i, cell in enumerate(sample) if kind_of(cell)]

    def keyed(row: Row) -> bool:
        return len(row) > key and kind_of(row[key]) == kind and not is_comment(row)

    def is_data(row: Row) -> bool:
        words = sum(not kind_of(row[i]) and row[i].casefold() not in BLANKS for i in numeric if i < len(row))
        return keyed(row) and data_share(row) > 0 and 2 * words <= len(numeric)

    first = next((i for i in range(header or 0, len(rows)) if is_data(rows[i])), header or 0)
    if header is None and rows[0][:1] == ["TOA5"]:
        header = 2
    if header is None:
        candidates = {}
        for i, row in enumerate(rows[:first]):
            names = _as_names(row, width, delimiter, sample)
            merit = _merit(names, known)
            filled = sum(map(bool, names))
            fits = len(names) == width if delimiter == " " else filled >= max(width - 1, 1) or merit[0] >= 2
            if is_comment(row) and len(names) < width:
                continue
            if len(names) > 1 and fits and not keyed(row) and (merit[0] or merit[2] or not is_comment(row)):
                candidates[i + 1] = (merit[0], merit[1], len(names) >= width, *merit[2:], -i)
        header = max(candidates, key=candidates.__getitem__, default=0)
        if len(candidates) > 1:
            remarks.note(
                f"Line {header} was taken as the header, of several that could be; --header sets another."
            )
    names = _as_names(rows[header - 1], width, delimiter, sample) if header else []
    if not header:
        remarks.note(
            "No header was used, so the columns are called column1, column2 and so on; see --header."
        )
    elif len(names) < width:
        raise InputError(
            f"{source}: line {header} names {len(names)} columns, but the rows have {width} cells. "
            "Name every column. If that line is a title, give --header 0; if cells are cut in two, --delimiter"
        )
    names = names or [""] * max(
        size for size, count in widths.items() if 10 * count >= len(body) or size == width
    )
    start = next((i for i in range(header, first) if keyed(rows[i])), first)
    remarks.skip("title, unit or comment row", sum(map(bool, rows[:start])) - bool(header))
    remarks.skip("empty row", sum(not row for row in rows[:start]))
    return Head([" ".join(name.split()) or f"column{i}" for i, name in enumerate(names, 1)], start, header)
