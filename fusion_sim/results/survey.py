"""What a CSV file looks like, found without keeping it in memory."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_BLOCK = 1 << 20
_LONGEST_CELL = 1 << 30
_FRACTION = re.compile(r"-?\d+([.,])\d+([eE][-+]?\d+)?")
_COUNTERS = ("window", "episode", "cell")


class DamageError(Exception):
    """What is wrong with a table, in words that can follow its name."""


class Dialect(NamedTuple):
    """How a table is spelled. The defaults are ours; a spreadsheet may have saved it otherwise."""

    encoding: str = "utf-8"
    delimiter: str = ","
    decimal: str = "."


@dataclass
class Survey:
    dialect: Dialect
    resaved: bool
    """Whether the header shows that another program wrote the file."""
    rows: int = 0
    in_order: bool = True
    """Whether the rows, as far as they go, could be those that we wrote, with none left out or moved."""
    ends_with_newline: bool = True


def count_rows(path: Path) -> int:
    """The finished lines below a table's header, at about the speed of the disk."""
    lines = 0
    in_quotes = False
    with path.open("rb") as file:
        for block in iter(lambda: file.read(_BLOCK), b""):
            pieces = block.split(b'"')
            lines += sum(outside.count(b"\n") for outside in pieces[int(in_quotes) :: 2])
            in_quotes ^= len(pieces) % 2 == 0
    return max(lines - 1, 0)


def survey(path: Path, rules: Sequence[str]) -> Survey:
    """Read every row of a table that may have been changed. `rules` take turns in the rows that we write.

    Raises `DamageError` for what no editor or spreadsheet would have saved.
    """
    found = _survey_of_header(path)
    reader = csv.reader(_lines(path, found), delimiter=found.dialect.delimiter, strict=True)
    marks: set[str] = set()
    try:
        with _long_cells():
            header = next(reader, [])
            if not header or any(re.fullmatch(r"-?\d+\.\d+|0", name) for name in header):
                raise DamageError("it has no header")
            order = _Order(header, rules)
            for row in reader:
                if not any(map(str.strip, row)):
                    continue
                if len(row) != len(header):
                    raise DamageError(f"line {reader.line_num:,} has {len(row)} cells, not {len(header)}")
                if "." not in marks:
                    marks.update(number[1] for number in map(_FRACTION.fullmatch, row) if number)
                found.in_order = found.in_order and order.admits(row)
                found.rows += 1
    except UnicodeError:
        raise DamageError("it is not UTF-8 text (in a spreadsheet, save it as CSV UTF-8)") from None
    except csv.Error as error:
        raise DamageError(f"the quotes at line {reader.line_num:,} are broken ({error})") from None
    if marks == {","}:
        found.dialect = found.dialect._replace(decimal=",")
        found.resaved = True
    return found


def _survey_of_header(path: Path) -> Survey:
    """What the first line tells."""
    with path.open("rb") as file:
        header = file.readline(_BLOCK)
    if not header.strip():
        raise DamageError("it is empty")
    wide = header.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    delimiter = max(",;\t", key=lambda mark: header.count(mark.encode()))
    # R quotes every name, and pandas puts its index under an empty one.
    foreign_start = header.startswith((codecs.BOM_UTF8, b'"', b","))
    return Survey(
        dialect=Dialect(encoding="utf-16" if wide else "utf-8-sig", delimiter=delimiter),
        resaved=wide or foreign_start or delimiter != "," or b"\r" in header,
    )


def _lines(path: Path, found: Survey) -> Iterator[str]:
    """The file's lines. `found` is told whether the last one is finished."""
    with path.open(encoding=found.dialect.encoding, newline="") as file:
        for number, line in enumerate(file, 1):
            if "\0" in line:
                raise DamageError(f"line {number:,} holds zero bytes, as a crash or a broken copy leaves")
            found.ends_with_newline = line.endswith(("\n", "\r"))
            yield line


@contextmanager
def _long_cells() -> Iterator[None]:
    """A cell can name every sensor."""
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


class _Order:
    """The order in which we write rows: the rules in turn, under a counter that rises in steps of one."""

    def __init__(self, header: list[str], rules: Sequence[str]) -> None:
        self._counter = next((header.index(name) for name in _COUNTERS if name in header), None)
        self._rule = header.index("rule") if "rule" in header and rules else None
        self._rules = rules
        self._rows = 0
        self._count = -1

    def admits(self, row: list[str]) -> bool:
        if self._counter is None:
            return True
        if self._rule is not None and row[self._rule] != self._rules[self._rows % len(self._rules)]:
            return False
        if not row[self._counter].isdecimal():
            return False
        previous = self._count
        self._count = int(row[self._counter])
        self._rows += 1
        # Each replication counts from zero again.
        return self._count in (0, previous, previous + 1)
