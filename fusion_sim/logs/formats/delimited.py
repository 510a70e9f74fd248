"""Delimited text as a table."""

import csv
import io
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.formats.header import COMMENT_MARKS, SAMPLE, data_share, find_head, is_comment, trimmed
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import Column, TextTable
from fusion_sim.scenario.layout import LogLayout

_BLOCK = 1 << 23
_NEWLINE, _QUOTE, _TAB, _SPACE = b'\n"\t '
_LINES_IN_A_CELL = 20


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip(" ")
    elif '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _detect_delimiter(lines: list[str]) -> str:
    lines = lines[:: len(lines) // 100 + 1]
    shares = {mark: [data_share(trimmed(_split(line, mark))) for line in lines] for mark in "\t;|, "}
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
                cells = _split(b" ".join(lines[row : end + 1]).decode(), delimiter)
                if len(cells) == width:
                    return cells, end + 1 - row
                break
    return _split(line, delimiter), 1


def _parse_block(
    block: bytes, first_line: int, delimiter: str, width: int, source: str, remarks: Remarks
) -> tuple[NDArray[np.object_], NDArray[np.int64]]:
    """The cells and line numbers of a block's rows. Only the irregular lines are split in Python."""
    spaced = delimiter == " "
    if spaced:
        block = _spaces_to_tabs(block)
        delimiter = "\t"
    counts = _cell_counts(block, delimiter)
    usual = max(width, int(np.bincount(counts).argmax()))
    regular = counts == usual
    lines = [] if regular.all() else block.split(b"\n")
    cells = np.full((len(counts), usual), "", dtype=object)
    bulk = b"\n".join(np.array(lines[:-1], dtype=object)[regular]) if lines else block
    parsed = _parse_regular(bulk, delimiter, (int(regular.sum()), usual))
    if parsed is not None:
        cells[regular] = parsed
    else:
        regular[:] = False
        lines = block.split(b"\n")
    overlong = np.zeros(len(counts), dtype=bool)
    for extra in map(Column.of, cells[:, width:].T):
        overlong |= (extra.texts != "")[extra.codes]
    keep = np.ones(len(counts), dtype=bool)
    for row in np.flatnonzero(~regular).tolist():
        if not keep[row]:
            continue
        split, taken = _split_odd_line(lines, row, delimiter, width)
        keep[row + 1 : row + taken] = overlong[row + 1 : row + taken] = False
        remarks.skip("continuation of a quoted cell", taken - 1)
        filled = trimmed(split)
        if is_comment(filled):
            remarks.skip("title, unit or comment row", 1)
            keep[row] = False
        elif len(filled) > width:
            overlong[row] = True
        elif filled and len(split) < width and (spaced or len(split) == 1):
            remarks.reject("too few cells", source, first_line + row)
            keep[row] = False
        else:
            cells[row, : len(filled)] = filled
            if len(split) < width and data_share(filled):
                what = "Short rows, whose last cells were read as empty"
                remarks.count(what, 1, f"{source}, line {first_line + row}")
    remarks.reject("more cells than columns", source, first_line + np.flatnonzero(overlong))
    keep &= ~overlong
    return cells[keep, :width], first_line + np.flatnonzero(keep)


def _sample_rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """A row for each line. One with a line break in a quoted cell is whole on its first line."""
    rows = [trimmed(_split(line, delimiter)) for line in lines]
    opening = None
    for i, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        if opening is not None and i - opening < _LINES_IN_A_CELL:
            inside, _, after = " ".join(lines[opening + 1 : i + 1]).partition('"')
            if after[:1] in ("", delimiter) and not data_share(trimmed(inside.split(delimiter))):
                joined = trimmed(_split(" ".join(lines[opening : i + 1]), delimiter))
                rows[opening : i + 1] = [joined] + [[]] * (i - opening)
                opening = None
                continue
        opening = i
    return rows


def read_delimited(
    data: bytes,
    source: str,
    layout: LogLayout,
    known: Collection[str],
    remarks: Remarks,
    allowance: Allowance,
) -> TextTable:
    """The table in UTF-8 text."""
    top = list(islice(io.BytesIO(data), SAMPLE + (layout.header or 0)))
    lines = [line.decode().rstrip("\n") for line in top]
    delimiter = layout.delimiter or _detect_delimiter(lines)
    head = find_head(_sample_rows(lines, delimiter), source, delimiter, layout.header, known, remarks)
    allowance.count_cells(source, data.count(b"\n") * len(head.names))
    parts: list[list[Column]] = [[] for _ in head.names]
    numbers = []
    line = head.start + 1
    for block in _blocks(data, sum(map(len, top[: head.start]))):
        cells, kept = _parse_block(block, line, delimiter, len(head.names), source, remarks)
        for part, column in zip(parts, cells.T, strict=True):
            part.append(Column.of(column))
        numbers.append(kept)
        line += block.count(b"\n")
    columns = [Column.stack(parts.pop(0)) for _ in head.names]
    return TextTable(
        source, head.names, columns, np.concatenate(numbers), line - 1 - bool(head.line), delimiter
    )
