"""Quick, exact writing of CSV files."""

import itertools
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.compiled import compiled

Columns = dict[str, Any]
"""Each is an array or list with a cell for each row, or else one value, or None, for all rows."""

_END = ord("\n")
"""No name holds one."""
_COMMA = ord(",")


class Seconds:
    """A column of nanoseconds, written as exact decimal seconds."""

    def __init__(self, ticks: Ints) -> None:
        self.ticks = ticks

    def numbers(self) -> Floats:
        """The doubles that its `text` reads back as. NumPy would round an epoch time before it divides."""
        return np.array([tick / SECOND for tick in self.ticks.tolist()])

    def text(self) -> bytes:
        whole, part = np.divmod(np.abs(self.ticks), SECOND)
        if not part.any():
            return _of_floats((self.ticks // SECOND).astype(float))
        signs = np.where(self.ticks < 0, "-", "").tolist()
        decimals = [f"{nanoseconds:09d}".rstrip("0") or "0" for nanoseconds in part.tolist()]
        return "".join(map("{}{}.{}\n".format, signs, whole.tolist(), decimals)).encode()


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _of_numbers(numbers: list[Any]) -> bytes:
    """pydantic's JSON writer finds the same shortest digits as `repr`, four times as fast."""
    return to_json(numbers)[1:-1].replace(b",", b"\n") + b"\n"


def _of_floats(column: Floats) -> bytes:
    """As `repr` writes them, with NaN as an empty cell. JSON differs in writing exponents."""
    text = _of_numbers(column.tolist())
    size = np.abs(column)
    unusual = np.flatnonzero(((size < 1e-4) | (size >= 1e15)) & (size != 0))
    if len(unusual):
        ends = np.append(-1, np.flatnonzero(np.frombuffer(text, np.uint8) == _END))
        starts = [0, *ends[unusual + 1].tolist()]
        stops = [*(ends[unusual] + 1).tolist(), len(text)]
        written = [*(repr(number).encode() for number in column[unusual].tolist()), b""]
        text = b"".join(
            text[start:stop] + cell for start, stop, cell in zip(starts, stops, written, strict=True)
        )
    return text.replace(b"NaN", b"") if np.isnan(size).any() else text


def _text(column: Any, rows: int) -> bytes:
    """A column, with a line for each cell."""
    if isinstance(column, Seconds):
        return column.text()
    if isinstance(column, list):
        text = "\n".join(column)
        return (("\n".join(map(_quoted, column)) if "," in text or '"' in text else text) + "\n").encode()
    if not isinstance(column, np.ndarray):
        return ("\n" if column is None else _quoted(str(column)) + "\n").encode() * rows
    if column.dtype.kind == "f":
        return _of_floats(column)
    if column.min() >= 0 and column.max() < 10:
        digits = np.full((rows, 2), _END, dtype=np.uint8)
        digits[:, 0] = column + ord("0")
        return digits.tobytes()
    return _of_numbers(column.tolist())


@compiled
def _interleave(columns: Ints, places: Ints, rows: int, table: Ints) -> None:
    """Fill `table` with the bytes of so many rows. `places`, as (group, column), says where each is in `columns`."""
    written = np.uint64(0)
    for _ in range(rows):
        for group in places:
            for column in range(len(group)):
                place = np.uint64(group[column])
                while columns[place] != _END:
                    table[written] = columns[place]
                    written += np.uint64(1)
                    place += np.uint64(1)
                group[column] = place + np.uint64(1)
                table[written] = _COMMA if column + 1 < len(group) else _END
                written += np.uint64(1)


def _length(columns: Iterable[Any]) -> int:
    cells = (column.ticks if isinstance(column, Seconds) else column for column in columns)
    (length,) = {len(column) for column in cells if isinstance(column, list | np.ndarray)}
    return length


def _table(groups: Sequence[Columns]) -> bytes:
    # Groups share many columns, and each is turned into text once.
    columns = {id(column): column for group in groups for column in group.values()}
    rows = _length(columns.values())
    if not rows:
        return b""
    texts = {key: _text(column, rows) for key, column in columns.items()}
    starts = dict(zip(texts, itertools.accumulate(map(len, texts.values()), initial=0), strict=False))
    places = np.array([[starts[id(column)] for column in group.values()] for group in groups])
    table = np.empty(
        sum(len(texts[id(column)]) for group in groups for column in group.values()), dtype=np.uint8
    )
    _interleave(np.frombuffer(b"".join(texts.values()), np.uint8), places, rows, table)
    return table.tobytes()


class CsvWriter:
    """A UTF-8 CSV file that grows by batches. Numbers are written so that they read back exactly."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._started = False

    def append(self, groups: Sequence[Columns]) -> None:
        """Write one row from each group in turn. All groups have the same columns and length."""
        header = "" if self._started else ",".join(map(_quoted, groups[0])) + "\n"
        text = header.encode() + _table(groups)
        with self._path.open("ab") as file:
            file.write(text)
        self._started = True

    def append_file(self, path: Path) -> None:
        """Add the rows that another writer wrote to `path`, if it wrote any."""
        if not path.exists():
            return
        with path.open("rb") as rows, self._path.open("ab") as file:
            if self._started:
                rows.readline()
            shutil.copyfileobj(rows, file)
        self._started = True
