"""A file's cells as text, before they are given a meaning."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.errors import InputError, suggest
from fusion_sim.logs.names import fold

TEXT = np.dtypes.StringDType()
PADDING = " \t\r\n'\"\u00a0\u202f\u3000\u200b\ufeff"
_LONGEST = 80
"""No number or time has this many characters."""
_BLOCK = 1 << 18


@dataclass(frozen=True)
class Column:
    """Row `i` holds `texts[codes[i]]`, so that a text that recurs is stored and parsed few times."""

    texts: NDArray[Any]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, cells: Sequence[str] | NDArray[Any]) -> "Column":
        codes, texts = pd.factorize(np.asarray(cells, dtype=object))
        return cls(np.strings.strip(texts.astype(TEXT), PADDING), codes.astype(np.int32))

    @classmethod
    def stack(cls, parts: Sequence["Column"]) -> "Column":
        offsets = np.cumsum([0, *(len(part.texts) for part in parts[:-1])], dtype=np.int32)
        codes = [part.codes + offset for part, offset in zip(parts, offsets, strict=True)]
        return cls(np.concatenate([part.texts for part in parts]), np.concatenate(codes))

    def cell(self, row: int | np.integer[Any]) -> str:
        return str(self.texts[int(self.codes[row])])

    def take(self, rows: NDArray[np.bool_]) -> "Column":
        """The chosen rows, without the texts that only others held."""
        codes = self.codes[rows]
        used = np.zeros(len(self.texts), dtype=bool)
        used[codes] = True
        return Column(self.texts[used], (np.cumsum(used, dtype=np.int32) - 1)[codes])

    def categories(self) -> tuple[list[str], NDArray[np.int32]]:
        """The distinct texts, and each row's index among them."""
        codes, texts = pd.factorize(self.texts.astype(object))
        return list(texts), codes.astype(np.int32)[self.codes]

    def beside(self, other: "Column") -> "Column":
        """Each cell followed by a space and the cell of `other`."""
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * len(other.texts) + other.codes)
        left, right = np.divmod(pairs, len(other.texts))
        return Column(np.strings.add(np.strings.add(self.texts[left], " "), other.texts[right]), codes)


@dataclass(frozen=True)
class TextTable:
    """The data rows of one file."""

    source: str
    names: list[str]
    columns: list[Column]
    lines: NDArray[np.int64]
    """The line of the file on which each row starts."""
    rows: int
    """All rows but the header, with those already skipped."""
    delimiter: str | None = None
    timezone: str | None = None
    """The zone that the file's own metadata names."""

    def search(self, name: str) -> int | None:
        """The index of the column called `name`, if there is one."""
        hits = [i for i, own in enumerate(self.names) if own == name]
        for key in (fold(name), f"column{name}"):
            hits = hits or [i for i, own in enumerate(self.names) if fold(own) == key]
        if len(hits) > 1:
            raise InputError(f"{self.source}: {len(hits)} columns are called {name!r}; rename all but one")
        return hits[0] if hits else None

    def find(self, name: str, option: str) -> int:
        """The index of the column that `option` names."""
        index = self.search(name)
        if index is None:
            raise InputError(f"{self.source}: no column {name!r} for {option}; {suggest(name, self.names)}")
        return index

    def take(self, rows: NDArray[np.bool_]) -> "TextTable":
        if rows.all():
            return self
        columns = [column.take(rows) for column in self.columns]
        return TextTable(
            self.source, self.names, columns, self.lines[rows], self.rows, self.delimiter, self.timezone
        )

    def quote(self, column: Column, row: int | np.integer[Any]) -> str:
        """A cell and its place, for a message."""
        return f"{column.cell(row)[:60]!r} in {self.source}, line {self.lines[row]}"


@dataclass(frozen=True)
class Alike:
    """Texts that differ only in their digits. One regular expression on `shape` parses them all."""

    shape: str
    """The text with 9 for every digit."""
    index: NDArray[np.intp]
    characters: NDArray[np.uint32]

    def integer(self, start: int, end: int) -> NDArray[np.int64]:
        """The number that the digits between two positions spell. It must fit in 63 bits."""
        total = np.zeros(len(self.index), dtype=np.int64)
        for position in range(start, end):
            if self.shape[position] == "9":
                total = total * 10 + (self.characters[:, position] - ord("0"))
        return total

    def fraction(self, start: int, end: int, unit: int) -> NDArray[np.int64]:
        """The decimals between two positions, times `unit`, to the nearest whole number."""
        end = min(end, start + 18)
        return np.rint(self.integer(start, end) / 10.0 ** (end - start) * unit).astype(np.int64)


def shape_of(text: str) -> str:
    return text.translate(_NINES)


_NINES = str.maketrans("012345678", "9" * 9)


def by_shape(texts: NDArray[Any]) -> Iterator[Alike]:
    """Groups texts by shape. An overlong text is cut and ends in "…", which no format accepts."""
    for start in range(0, len(texts), _BLOCK):
        block = texts[start : start + _BLOCK]
        lengths = np.strings.str_len(block)
        width = min(int(lengths.max()) // 2 * 2 + 2, _LONGEST)
        characters = block.astype(f"U{width}").view(np.uint32).reshape(-1, width)
        characters[lengths >= _LONGEST, -1] = ord("…")
        shapes = np.where(characters - np.uint32(ord("0")) < 10, np.uint32(ord("9")), characters)
        words = shapes.view(np.uint64)
        group = np.zeros(len(block), dtype=np.int64)
        for position in np.flatnonzero((words != words[0]).any(axis=0)):
            codes, distinct = pd.factorize(words[:, position])
            group = pd.factorize(group * len(distinct) + codes)[0]
        order = np.argsort(group, kind="stable")
        for index in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            yield Alike(str(shapes[index[0]].view(f"U{width}")[0]), index + start, characters[index])
