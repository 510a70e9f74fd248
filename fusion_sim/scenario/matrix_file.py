"""A matrix from a CSV file, as spreadsheets, NumPy, pandas and MATLAB save one."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.logs.formats.encoding import marked_encoding, to_utf8
from fusion_sim.logs.remarks import Remarks

_MATRIX_KEY = re.compile(r"(^|\.)(gains|cov|transition|dynamics\.noise|dynamics\.input|control\.gain)$")
"""The dotted keys at which text is the name of a file."""
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_NUMBERED = re.compile(r"(.*[^0-9])([0-9]{1,9})")
_STARTS_WITH_A_NUMBER = re.compile(r'[\s"]*[-+.0-9]')
_NOT_A_NAME = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*|[-+.,0-9\s%]+", re.IGNORECASE)
"""What stands where a number went wrong."""
_SUMMARY = re.compile(
    r"\W*((grand|sub)\W*)?(tota|sum|som|gesamt|ergebnis|average|mean|mittel|moyenne|Σ)", re.IGNORECASE
)
_SHOWN = 0.01
"""A spreadsheet saves its numbers as they are shown, so a sum can be off by this share of its terms."""
_LONGEST_NUMBER = 100


class _Line(NamedTuple):
    number: int
    cells: list[str]


def _is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST_NUMBER and _NUMBER.fullmatch(cell) is not None


def _is_name(cell: str) -> bool:
    return bool(cell) and not _is_number(cell) and not _NOT_A_NAME.fullmatch(cell)


def _text(path: Path) -> str:
    if not os.path.isfile(path):
        raise InputError("no such file")
    if path.stat().st_size > limits.MATRIX_BYTES:
        raise InputError(f"above the limit of {limits.MATRIX_BYTES // 10**6} MB for a matrix")
    raw = path.read_bytes()
    if b"\0" in raw and not marked_encoding(raw):
        raise InputError("not a text file; save the matrix as CSV, in UTF-8")
    return to_utf8(raw, "its text", encoding=None, remarks=Remarks()).decode()


def _lines(text: str) -> list[_Line]:
    """The lines with something in them, without comments or the empty columns at either side."""
    # It loads pandas, which most scenarios do without.
    from fusion_sim.logs.formats.delimited import detect_delimiter, split_line

    if text.count("\n") > 2 * limits.SENSORS + 10:
        raise InputError(f"above the limit of {limits.SENSORS:,} rows")
    texts = text.replace("\N{MINUS SIGN}", "-").split("\n")
    kept = {
        number: line
        for number, line in enumerate(texts, start=1)
        if line.strip(' \t,;|"') and not re.match(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|%|sep=.)', line)
    }
    if not kept:
        raise InputError("the file holds no numbers")
    *earlier, last = kept.values()
    surely_rows = [*filter(_STARTS_WITH_A_NUMBER.match, earlier), last]
    delimiter = detect_delimiter(surely_rows, fewest=1)
    lines = []
    numbers = 0

    # NumPy writes the header as a comment.
    above = texts[min(kept) - 2] if min(kept) > 1 else ""
    commented = above.removeprefix("#").strip()
    if above.startswith("#") and all(_is_name(cell.strip()) for cell in commented.split(delimiter)):
        kept = {min(kept) - 1: commented, **kept}
    for number, line in kept.items():
        cells = [cell.strip() for cell in split_line(line, delimiter)]
        while cells and not cells[-1]:
            cells.pop()
        numbers += len(cells)
        if numbers > limits.MATRIX_CELLS:
            raise InputError(f"above the limit of {limits.MATRIX_CELLS:,} cells")
        if cells:
            lines.append(_Line(number, cells))
    margin = min((next(n for n, cell in enumerate(line.cells) if cell) for line in lines), default=0)
    return [_Line(line.number, line.cells[margin:]) for line in lines]


def _is_heading(cells: list[str]) -> bool:
    """Whether a line is a title or a header. The empty corner of a data frame marks one, whatever follows."""
    return all(map(_is_name, cells)) or (
        not cells[0] and (all(map(_is_name, cells[1:])) or _counts(cells[1:]))
    )


def _comes_just_before(label: str, other: str) -> bool:
    """As m1 does before m2."""
    numbered = _NUMBERED.fullmatch(label)
    return numbered is not None and other == f"{numbered[1]}{int(numbered[2]) + 1:0{len(numbered[2])}}"


def _counts(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, 2 and so on, as pandas numbers what has no names."""
    return cells == [str(number) for number in range(len(cells))]


def _numbers(rows: list[_Line]) -> list[list[float]]:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"line {row.number} has {len(row.cells)} numbers, but line {rows[0].number} has {width}"
            )
        for cell in row.cells:
            if not _is_number(cell):
                found = f"{cell[:20]!r} is not a number" if cell else "a cell is empty; write 0 for zero"
                raise InputError(f"line {row.number}: {found}")
    joined = ["".join(row.cells) for row in rows]
    if any("," in text for text in joined) and any("." in text for text in joined):
        raise InputError("its numbers have both points and commas; save them without thousands separators")
    later_whole = (cell.lstrip("-").isdecimal() for row in rows[1:] for cell in row.cells)
    if _counts(rows[0].cells) and rows[1:] and not any(later_whole):
        raise InputError(
            f"line {rows[0].number} may be the numbers of the columns; remove it, or write it as 0.0, 1.0, …"
        )
    return [[float(cell.replace(",", ".")) for cell in row.cells] for row in rows]


def _check_order(labels: list[str], components: Sequence[str], what: str) -> None:
    """Refuse labels that put a component of X in another place than `source.names` does."""
    places = {name: place for place, name in enumerate(components)}
    for place, label in enumerate(labels):
        if places.get(label, place) != place:
            raise InputError(
                f"{label!r} is {what} {place + 1}, but number {places[label] + 1} in source.names"
            )


def _check_no_total(rows: list[_Line], labels: list[str], matrix: list[list[float]]) -> None:
    """Refuse a spreadsheet's summary row: one that is named like it, and is the sum or the mean of those above."""
    for place, (row, label) in enumerate(zip(rows, labels, strict=True)):
        above = np.array(matrix[:place])
        if place < 2 or not _SUMMARY.match(label):
            continue
        leeway = _SHOWN * np.abs(above).sum(axis=0)
        if any(
            (np.abs(summary - matrix[place]) <= leeway).all() for summary in (above.sum(0), above.mean(0))
        ):
            raise InputError(
                f"line {row.number}, {label[:40]!r}, sums up the rows above it. Remove it, or rename it if it really "
                "is a row of the matrix"
            )


def _matrix(lines: list[_Line], components: Sequence[str], square: bool) -> list[list[float]]:
    top = next((place for place, line in enumerate(lines) if not _is_heading(line.cells)), None)
    if top is None:
        raise InputError("the file holds no numbers")
    while top and _comes_just_before(lines[top - 1].cells[0], lines[top].cells[0]):
        top -= 1  # A row whose numbers went wrong is no header.
    header = lines[top - 1].cells if top else []
    rows = lines[top:]
    labels = [row.cells[0] for row in rows]
    has_corner = header[:1] == [""]
    if has_corner or all(map(_is_name, labels)):
        rows = [_Line(row.number, row.cells[1:]) for row in rows]
        _check_order(labels if square else [], components, "row")
        header = header[1:] if len(header) > len(rows[0].cells) else header
    matrix = _numbers(rows)
    _check_no_total(rows, labels, matrix)
    if len(header) >= len(matrix[0]):
        _check_order(header, components, "column")
    return matrix


def read_matrix(path: Path, components: Sequence[str] = (), square: bool = False) -> list[list[float]]:
    """The rows of numbers in a file. Names above the columns or before the rows are passed over.

    Those that are `components` of X must stand in their places: above the columns and, if `square`, before the rows.
    """
    try:
        return _matrix(_lines(_text(path)), components, square)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def names_a_file(key: str, value: Any) -> bool:
    """Whether the value at this dotted key stands for the matrix in a file."""
    return isinstance(value, str | Path) and _MATRIX_KEY.search(key) is not None


def with_matrices(data: Any, folder: Path, components: Sequence[str], key: str = "") -> Any:
    """A scenario's data, or changes to it, with its matrix in place of each file's name. Paths start at `folder`."""
    if names_a_file(key, data):
        try:
            names = () if key.endswith("input") else components
            return read_matrix(folder / data, names, square=not key.endswith(("gains", "gain")))
        except InputError as error:
            raise InputError(f"{key.removeprefix('.')}: {error}") from None
    if isinstance(data, Mapping):
        return {name: with_matrices(item, folder, components, f"{key}.{name}") for name, item in data.items()}
    if isinstance(data, list | tuple) and any(isinstance(item, Mapping) for item in data):
        return [with_matrices(item, folder, components, f"{key}.{place}") for place, item in enumerate(data)]
    return data
