"""An xlsx sheet as a table."""

import io
import warnings
from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import numpy as np

from fusion_sim.errors import InputError, missing_extra, suggest
from fusion_sim.logs.formats.header import SAMPLE, Row, data_share, find_head, is_comment, trimmed
from fusion_sim.logs.names import fold, listing
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import Column, Table
from fusion_sim.scenario.layout import LogLayout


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
    return "" if cell is None else str(cell)


def _rows(sheet: Any, decimal: str, limit: int | None = None) -> list[Row]:
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(values_only=True), limit)
    return [trimmed([_text(cell, decimal) for cell in row]) for row in rows]


def _choose_sheet(sheets: list[Any], name: str | None, source: str) -> Any:
    if name is not None:
        for key in (lambda i: fold(sheets[i].title), lambda i: str(i + 1)):
            if hits := [sheet for i, sheet in enumerate(sheets) if key(i) == fold(name)]:
                return hits[0]
        raise InputError(f"{source}: no sheet {name!r}; {suggest(name, (sheet.title for sheet in sheets))}")
    tables = [sheet for sheet in sheets if any(map(data_share, _rows(sheet, ".", SAMPLE)))]
    if len(tables) > 1:
        raise InputError(f"{source}: choose one of {listing(sheet.title for sheet in tables)} with --sheet")
    return (tables or sheets)[0]


def read_workbook(
    data: bytes, source: str, layout: LogLayout, known: Collection[str], remarks: Remarks
) -> Table:
    """The table on the chosen sheet, or on the only sheet that has one."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("formats", f"Reading {source}") from None
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows = _rows(_choose_sheet(book.worksheets, layout.sheet, source), layout.decimal or ".")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip or XML parser does
        raise InputError(f"{source} is not a readable xlsx workbook: {error}") from None
    margin = min(
        (next(i for i, cell in enumerate(row) if cell) for row in rows if data_share(row)), default=0
    )
    rows = [row if any(row[:margin]) else row[margin:] for row in rows]
    head = find_head(rows[: SAMPLE + (layout.header or 0)], source, None, layout.header, known, remarks)
    lines = [i + 1 for i in range(head.start, len(rows)) if not is_comment(rows[i])]
    remarks.skip("title, unit or comment row", len(rows) - head.start - len(lines))
    body = [rows[line - 1] for line in lines]
    if beside := [line for line in lines if len(rows[line - 1]) > len(head.names)]:
        remarks.count("Rows with unused cells beside the table", len(beside), f"{source}, line {beside[0]}")
    columns = [Column.of([row[i] if i < len(row) else "" for row in body]) for i in range(len(head.names))]
    return Table(source, head.names, columns, np.array(lines), len(rows) - bool(head.line))
