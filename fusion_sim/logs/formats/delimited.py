"""Delimited text as a table."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.logs.formats.header import COMMENT_MARKS, SAMPLE, data_share, find_head, is_comment, trimmed
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import Column, TextTable

_BLOCK = 1 << 23
_NEWLINE, _QUOTE, _TAB, _SPACE = b'\n"\t '
_LINES_IN_A_CELL = 20
_DECLARED = re.compile(r'"?sep=([^\w"])"?[,;\t]*', re.IGNORECASE | re.ASCII)
"""A first line that tells a spreadsheet the delimiter."""
_IN_QUOTES = re.compile(r'"[^"]*"')
_WORDS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}


@dataclass(frozen=True)
class Grid:
    """How a table's lines divide into cells."""

    delimiter: str
    width: int
    optional: int = 0
    """How many of the last cells a row may leave out as a matter of course."""


@dataclass(frozen=True)
class Rows:
    columns: list[Column]
    lines: NDArray[np.int64]


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip(" ")
    elif '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _declared_delimiter(lines: list[str]) -> str | None:
    """The delimiter that a first line names, unless a spreadsheet has saved the rows with another since."""
    match = _DECLARED.fullmatch(lines[0]) if lines else None
    if not match or not match[1].isascii():
        return None
    used = 2 * sum(match[1] in line for line in lines) > len(lines)
    resaved = any(mark != match[1] and mark in lines[-1] for mark in "\t;")
    return match[1] if used and not resaved else None


def _share_when_split(line: str, mark: str, fewest: int) -> float:
    """The share of data among a line's cells. A mark that stands only inside quotes does not split it."""
    if len(split_line(_IN_QUOTES.sub('""', line), mark)) < 2:
        return 0.0
    return data_share(trimmed(split_line(line, mark)), fewest)


def detect_delimiter(lines: list[str], fewest: int = 2) -> str:
    """The mark that splits most lines into data, with the `fewest` numbers or times each."""
    lines = lines[:: len(lines) // 100 + 1]
    shares = {mark: [_share_when_split(line, mark, fewest) for line in lines] for mark in "\t;|, "}
    rows = {mark: sum(map(bool, share)) for mark, share in shares.items()}
    # Commas and spaces also occur inside numbers and dates, so the other delimiters come first.
    for mark in "\t;|":
        if 2 * rows[mark] > max(rows.values()):
            return mark
    return "," if 2 * rows[","] > rows[" "] and 1.5 * sum(shares[","]) >= sum(shares[" "]) else " "


def _blocks(data: bytes, start: int) -> Iterator[bytes]:
    """Runs of whole lines, cut where no quoted cell is open if such a place is near."""
    while start < len(data):
        end = data.find(b"\n", start + _BLOCK) + 1 or len(data)
        quotes = data.count(b'"', start, end)
        for _ in range(_LINES_IN_A_CELL):
            if quotes % 2 == 0:
                break
            previous = end
            end = data.find(b"\n", previous) + 1 or len(data)
            quotes += data.count(b'"', previous, end)
        block = data[start:end]
        yield block if block.endswith(b"\n") else block + b"\n"
        start = end


def _quoted(codes: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Which bytes follow an odd number of quotes on their line."""
    odd = np.logical_xor.accumulate(codes == _QUOTE)
    ends = np.flatnonzero(codes == _NEWLINE)
    return odd ^ np.repeat(np.append(False, odd[ends[:-1]]), np.diff(ends, prepend=-1))


def _spaces_to_tabs(block: bytes) -> bytes:
    """One tab for each run of blanks between cells."""
    codes = np.frombuffer(block, np.uint8)
    blank = ((codes == _SPACE) | (codes == _TAB)) & ~_quoted(codes)
    filled = ~blank & (codes != _NEWLINE)
    keep = ~blank | np.append(False, filled[:-1])
    return np.where(blank, np.uint8(_TAB), codes)[keep].tobytes().replace(b"\t\n", b"\n")


def _cell_counts(block: bytes, delimiter: str) -> NDArray[np.int64]:
    """The cells on each line; 0 for a line that may be a comment or has an open quote."""
    codes = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE)
    between = codes == ord(delimiter)
    odd = np.isin(codes[np.append(0, ends[:-1] + 1)], [ord(mark[0]) for mark in COMMENT_MARKS])
    if b'"' in block:
        quoted = _quoted(codes)
        between &= ~quoted
        odd |= quoted[ends]
    return np.where(odd, 0, np.diff(np.searchsorted(np.flatnonzero(between), ends), prepend=0) + 1)


def _parse_regular(block: bytes, delimiter: str, shape: tuple[int, int]) -> NDArray[np.object_] | None:
    """The cells of lines of equal length, or None if stray quotes make them parse to another shape."""
    try:
        cells = pd.read_csv(
            io.BytesIO(block),
            sep=delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        ).to_numpy()
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    return cells if cells.shape == shape else None


def _split_odd_line(lines: list[bytes], row: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """The cells of a row, and the lines that it takes: several if a quoted cell holds line breaks."""
    line = lines[row].decode()
    if line.count('"') % 2 and not line.startswith(COMMENT_MARKS):
        for end in range(row + 1, min(row + _LINES_IN_A_CELL, len(lines))):
            rest = lines[end].decode()
            if data_share(trimmed(rest.split(delimiter))) and rest.count(delimiter) >= width - 1:
                break
            if rest.count('"') % 2:
                cells = split_line(b" ".join(lines[row : end + 1]).decode(), delimiter)
                if len(cells) == width:
                    return cells, end + 1 - row
                break
    return split_line(line, delimiter), 1


def _parse_block(
    block: bytes, numbers: NDArray[np.int64], grid: Grid, source: str, remarks: Remarks
) -> tuple[NDArray[np.object_], NDArray[np.int64]]:
    """The cells and line numbers of a block's rows. Only the irregular lines are split in Python."""
    delimiter = grid.delimiter
    width = grid.width
    least = width - grid.optional
    spaced = delimiter == " "
    if spaced:
        block = _spaces_to_tabs(block)
        delimiter = "\t"
    counts = _cell_counts(block, delimiter)
    usual = max(least, int(np.bincount(counts).argmax()))
    regular = counts == usual
    lines = [] if regular.all() else block.split(b"\n")
    cells = np.full((len(counts), max(usual, width)), "", dtype=object)
    bulk = b"\n".join(np.array(lines[:-1], dtype=object)[regular]) if lines else block
    parsed = _parse_regular(bulk, delimiter, (int(regular.sum()), usual))
    if parsed is not None:
        cells[regular, :usual] = parsed
    else:
        regular[:] = False
        lines = block.split(b"\n")
    overlong = np.zeros(len(counts), dtype=bool)
    for extra in map(Column.of, cells[:, width:].T):
        overlong |= extra.filled()
    keep = np.ones(len(counts), dtype=bool)
    for row in np.flatnonzero(~regular).tolist():
        if not keep[row]:
            continue
        split, taken = _split_odd_line(lines, row, delimiter, width)
        keep[row + 1 : row + taken] = False
        overlong[row + 1 : row + taken] = False
        remarks.skip("continuation of a quoted cell", taken - 1)
        filled = trimmed(split)
        if is_comment(filled):
            remarks.skip("title, unit or comment row", 1)
            keep[row] = False
        elif len(filled) > width:
            overlong[row] = True
        elif filled and len(split) < least and (spaced or len(split) == 1):
            remarks.reject("too few cells", source, numbers[row])
            keep[row] = False
        else:
            cells[row, : len(filled)] = filled
            if len(split) < least and data_share(filled):
                what = "Short rows, whose last cells were read as empty"
                remarks.count(what, 1, f"{source}, line {numbers[row]}")
    remarks.reject("more cells than columns", source, numbers[overlong])
    keep &= ~overlong
    return cells[keep, :width], numbers[keep]


def _sample_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """A row for each line. One with a line break in a quoted cell is whole on its first line."""
    rows = [trimmed(split_line(line, delimiter)) for line in lines]
    opening = None
    for i, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        if opening is not None and i - opening < _LINES_IN_A_CELL:
            inside, _, after = " ".join(lines[opening + 1 : i + 1]).partition('"')
            if after[:1] in ("", delimiter) and not data_share(trimmed(inside.split(delimiter))):
                joined = trimmed(split_line(" ".join(lines[opening : i + 1]), delimiter))
                rows[opening : i + 1] = [joined] + [[]] * (i - opening)
                opening = None
                continue
        opening = i
    return rows


def read_rows(
    data: bytes, start: int, numbers: NDArray[np.int64], grid: Grid, source: str, remarks: Remarks
) -> Rows:
    """The rows from the byte `start` on. `numbers` has the place in the file of each line from there."""
    parts: list[list[Column]] = [[] for _ in range(grid.width)]
    lines = []
    done = 0
    for block in _blocks(data, start):
        count = block.count(b"\n")
        cells, kept = _parse_block(block, numbers[done : done + count], grid, source, remarks)
        for part, column in zip(parts, cells.T, strict=True):
            part.append(Column.of(column))
        lines.append(kept)
        done += count
    return Rows([Column.stack(parts.pop(0)) for _ in range(grid.width)], np.concatenate(lines))


def count_lines(data: bytes) -> int:
    return data.count(b"\n") + (not data.endswith(b"\n"))


def read_delimited(file: TextFile) -> TextTable:
    """The one table in a text."""
    data = file.data
    source = file.source
    header = file.layout.header
    top = list(islice(io.BytesIO(data), SAMPLE + (header or 0)))
    lines = [line.decode().rstrip("\n") for line in top]
    delimiter = file.layout.delimiter or _declared_delimiter(lines) or detect_delimiter(lines)
    head = find_head(_sample_rows(lines, delimiter), source, delimiter, header, file.known, file.remarks)
    file.allowance.count_cells(source, data.count(b"\n") * len(head.names))
    total = count_lines(data)
    start = sum(map(len, top[: head.start]))
    numbers = file.gap.numbered(np.arange(head.start + 1, total + 1))
    rows = read_rows(data, start, numbers, Grid(delimiter, len(head.names)), source, file.remarks)
    return TextTable(
        source=source,
        names=head.names,
        columns=rows.columns,
        lines=rows.lines,
        rows=total - bool(head.line),
        delimiter=delimiter,
        format=f"text with {_WORDS.get(delimiter, repr(delimiter))} between cells",
    )
