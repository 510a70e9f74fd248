"""A stored table as DataFrames."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fusion_sim.results.integrity import Condition
from fusion_sim.results.survey import DamageError

_TEXT = {
    "rule",
    "other",
    "metric",
    "sensor",
    "sensors",
    "isolated",
    "gated",
    "lossy",
    "time",
    "start_time",
    "end_time",
}
"""Columns of names, sets of names and dates, which stay text even if they look like numbers."""
_FOREIGN_BLANKS = ["NA", "NaN", "nan"]
"""How R and MATLAB save an empty cell among numbers."""


def _text_columns(table: str) -> set[str]:
    """Four names mean text in one table, and a number in another."""
    if table == "windows":
        return _TEXT | {"attacked", "jammed"}
    if table == "episodes":
        return _TEXT - {"isolated"}
    if table == "samples":
        return _TEXT - {"time"}
    return _TEXT


def _exact_numbers() -> dict[str, Any]:
    """From 3.1 on, pandas reads numbers exactly by default, and the option is deprecated."""
    version = tuple(map(int, pd.__version__.split(".")[:2]))
    return {"float_precision": "round_trip"} if version < (3, 1) else {}


def read_frames(
    path: Path, condition: Condition, columns: Sequence[str] | None, rows: int
) -> Iterator[pd.DataFrame]:
    """The table's `columns`, `rows` at a time. Raises `ValueError` if pandas cannot read them."""
    dialect = condition.dialect
    spelling = {"encoding": dialect.encoding, "sep": dialect.delimiter, "decimal": dialect.decimal}
    header = pd.read_csv(path, nrows=0, **spelling).columns
    text = _text_columns(path.stem).intersection(header)
    blanks = ["", *_FOREIGN_BLANKS] if condition.edit else [""]
    with pd.read_csv(
        path,
        usecols=columns,
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values={column: blanks for column in header if column not in text},
        chunksize=rows,
        **spelling,
        **_exact_numbers(),
    ) as reader:
        while True:
            # Text among numbers gets a better message from `require_numbers`.
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                chunk = next(reader, None)
            if chunk is None:
                return
            yield _without_empty_rows(chunk) if condition.edit and columns is None else chunk


def _without_empty_rows(chunk: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet saves a row that was cleared as a line of commas."""
    return chunk[(chunk.notna() & (chunk != "")).any(axis=1)]


def require_numbers(
    chunks: Iterator[pd.DataFrame], table: str, free: Collection[str]
) -> Iterator[pd.DataFrame]:
    """Pass `chunks` on, unless a column of numbers has text in it. The `free` columns may hold anything.

    A column counts as one of numbers if most of its cells are, so new tables and columns need no listing.
    """
    exempt = _text_columns(table).union(free)
    numbers: Counter[str] = Counter()
    words: Counter[str] = Counter()
    first_word: dict[str, str] = {}
    for chunk in chunks:
        for column in chunk.columns.difference(list(exempt)):
            cells = chunk[column].dropna()
            odd = cells[pd.to_numeric(cells, errors="coerce").isna()]
            numbers[column] += len(cells) - len(odd)
            words[column] += len(odd)
            if len(odd):
                first_word.setdefault(column, f"row {odd.index[0] + 1:,} has {str(odd.iloc[0])[:40]!r}")
            if 0 < words[column] <= numbers[column]:
                raise DamageError(f"{first_word[column]} for {column}, where a number belongs")
        yield chunk
