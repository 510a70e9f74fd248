"""An xlsx sheet as a table."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import islice
from types import ModuleType
from typing import Any

import numpy as np

from fusion_sim.errors import InputError, missing_extra, suggest
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.formats.header import SAMPLE, Row, data_share, find_head, is_comment, trimmed
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import fold, listing
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import Column, TextTable

_SHEET_ROWS = 1 << 20
"""The most that the xlsx format allows."""


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        # An exponent shows that the mark in 1.234 is a decimal one.
        return (f"{cell!r}e0" if f"{cell!r}"[-4:-3] == "." and abs(cell) < 1000 else repr(cell)).replace(
            ".", decimal
        )
    if isinstance(cell, datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)


def _rows(sheet: Any, decimal: str, source: str, allowance: Allowance) -> list[Row]:
    """A sheet stores no empty cells, so a small one can span any number. They are counted as they come."""
    sheet.reset_dimensions()
    rows: list[Row] = []
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row)
        allowance.count_cells(source, cells)
        if len(rows) == _SHEET_ROWS:
            raise InputError(f"{source} has more than the {_SHEET_ROWS:,} rows that a sheet can hold")
        rows.append(_texts(row, decimal))
    return rows


def _texts(row: Any, decimal: str) -> Row:
    return trimmed(["" if cell is None else _text(cell, decimal) for cell in row])


def _has_data(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return any(data_share(_texts(row, ".")) for row in islice(sheet.iter_rows(values_only=True), SAMPLE))


def _choose_sheet(sheets: list[Any], name: str | None, source: str) -> Any:
    if name is not None:
        for key in (lambda i: fold(sheets[i].title), lambda i: str(i + 1)):
            hits = [sheet for i, sheet in enumerate(sheets) if key(i) == fold(name)]
            if hits:
                return hits[0]
        raise InputError(f"{source}: no sheet {name!r}; {suggest(name, (sheet.title for sheet in sheets))}")
    tables = [sheet for sheet in sheets if _has_data(sheet)]
    if len(tables) > 1:
        problem = f"{source}: choose one of {listing(sheet.title for sheet in tables)} with --sheet"
        raise LogError(problem, likeliest={"sheet": tables[0].title})
    return (tables or sheets)[0]


def _openpyxl(source: str) -> ModuleType:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("formats", f"Reading {source}") from None
    return openpyxl


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises whatever its zip or XML parser does.
        raise InputError(f"{source} is not a readable xlsx workbook: {error}") from None


def measure_workbook(data: bytes, source: str, allowance: Allowance) -> None:
    """Count the sizes that the archive declares. `zipfile` never unpacks more than that."""
    _openpyxl(source)  # Without it, the size does not matter.
    with _naming(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        allowance.count_bytes(source, sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(f"{source} is a zip archive, but not an xlsx workbook; unpack it first")


def read_workbook(
    data: bytes,
    source: str,
    layout: LogLayout,
    known: Collection[str],
    remarks: Remarks,
    allowance: Allowance,
) -> TextTable:
    """The table on the chosen sheet, or on the only sheet that has one."""
    measure_workbook(data, source, allowance)
    with _naming(source), warnings.catch_warnings(action="ignore", category=UserWarning):
        book = _openpyxl(source).load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, layout.sheet, source)
        rows = _rows(sheet, layout.decimal or ".", source, allowance)
    margin = min(
        (next(i for i, cell in enumerate(row) if cell) for row in rows if data_share(row)), default=0
    )
    rows = [row if any(row[:margin]) else row[margin:] for row in rows]
    head = find_head(rows[: SAMPLE + (layout.header or 0)], source, None, layout.header, known, remarks)
    lines = [i + 1 for i in range(head.start, len(rows)) if not is_comment(rows[i])]
    remarks.skip("title, unit or comment row", len(rows) - head.start - len(lines))
    body = [rows[line - 1] for line in lines]
    allowance.count_cells(source, len(body) * len(head.names))
    beside = [line for line in lines if len(rows[line - 1]) > len(head.names)]
    if beside:
        remarks.count("Rows with unused cells beside the table", len(beside), f"{source}, line {beside[0]}")
    columns = [Column.of([row[i] if i < len(row) else "" for row in body]) for i in range(len(head.names))]
    count = len(rows) - bool(head.line)
    return TextTable(source, head.names, columns, np.array(lines), count, format="xlsx workbook")
