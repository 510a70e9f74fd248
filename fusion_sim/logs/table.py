"""A file's cells as text, before they are given a meaning."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.errors import InputError, suggest
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.layout import split_names
from fusion_sim.logs.names import fold, listing, position_in, rejoined, starts_with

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

    @classmethod
    def blank(cls, rows: int) -> "Column":
        return cls(np.array([""], dtype=TEXT), np.zeros(rows, dtype=np.int32))

    def filled(self) -> NDArray[np.bool_]:
        """Which rows are not empty."""
        return (self.texts != "")[self.codes]

    def varies(self) -> bool:
        return bool((self.texts != self.texts[0]).any())

    def spread(self, count: int = 25) -> list[str]:
        """Some of the texts that are not empty, from all over the column."""
        texts = self.texts[np.linspace(0, len(self.texts) - 1, min(count, len(self.texts))).astype(int)]
        return [text for text in texts.tolist() if text]

    def cells(self, rows: NDArray[Any] | slice = slice(None)) -> NDArray[Any]:
        """The text of each of some rows."""
        # Early releases of NumPy 2 fail on long texts unless the indices have the native width.
        return self.texts[self.codes[rows].astype(np.intp)]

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
        texts = np.strings.add(np.strings.add(self.texts[left], " "), other.texts[right])
        return Column(np.strings.strip(texts), codes)


def joined(columns: Sequence[Column]) -> Column:
    """Each row's cells, with spaces between them."""
    return reduce(Column.beside, columns)


def count_distinct(columns: Sequence[Column]) -> int:
    """How many different rows these columns have."""
    return len(joined(columns).categories()[0]) if columns else 1


@dataclass(frozen=True)
class Preset:
    """What the tool that wrote a file means by its columns, which are given by index. Options outrank it."""

    time: int | None = None
    sensor: tuple[int, ...] = ()
    """The columns that together name each row's sensor."""
    value: int | None = None
    ignored: frozenset[int] = frozenset()
    """The tool's own bookkeeping, which is no sensor even if it holds numbers."""
    quantities: Mapping[int, str] = field(default_factory=dict)
    """What each column measures, where the file says."""
    epoch: bool = False
    """Whether a numeric time counts from 1970, so that its size shows its unit."""
    needs_time: bool = False
    """Whether the columns are in no order, so that the first is no likelier to be the time."""
    unbroken: bool = False
    """Whether the rows were written one after another, so that each day follows the one before."""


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
    decimal: str | None = None
    """The decimal mark that the file itself states."""
    format: str = "delimited text"
    preset: Preset = Preset()
    may_hold_headers: bool = True
    """False where the format marks its headers, so that none is left among the rows."""

    def search(self, name: str) -> int | None:
        """The index of the column called `name`, if there is one."""
        hits = [i for i, own in enumerate(self.names) if own == name]
        for key in (fold(name), f"column{name}"):
            hits = hits or [i for i, own in enumerate(self.names) if fold(own) == key]
        if len(hits) > 1:
            raise InputError(f"{self.source}: {len(hits)} columns are called {name!r}; rename all but one")
        return hits[0] if hits else None

    def starting_with(self, prefix: str) -> list[int]:
        return [i for i, name in enumerate(self.names) if starts_with(name, prefix)]

    def find(self, name: str, option: str) -> int:
        """The index of the column that the layout key `option` gives by name, position or unique prefix."""
        index = self.search(name)
        if index is not None:
            return index
        missing = f"{self.source}: no column {name!r} for --{option}"
        position = position_in(name)
        if position is not None:
            if not 1 <= position <= len(self.names):
                raise InputError(f"{missing}; the positions run from 1 to {len(self.names)}")
            return position - 1
        hits = self.starting_with(name)
        if len(hits) == 1:
            return hits[0]
        if hits:
            names = listing(repr(self.names[i]) for i in hits)
            raise InputError(f"{self.source}: --{option} {name!r} could be {names}; give more of the name")
        close = get_close_matches(name, self.names, n=1)
        likeliest = {option: close[0]} if close and option != "where" else {}
        raise LogError(f"{missing}; {suggest(name, self.names)}", likeliest=likeliest)

    def find_several(self, names: str, option: str) -> tuple[int, ...]:
        """As `find`, for one column or for several between commas. A name may hold commas itself."""
        pieces = split_names(names)
        if self.search(names) is not None:
            pieces = [names]
        elif any(self.search(piece) is None for piece in pieces):
            pieces = rejoined(pieces, lambda text: bool(self.starting_with(text)))
        return tuple(self.find(piece, option) for piece in pieces)

    def reference_to(self, index: int) -> str:
        """How an option can name a column: by its name, or by position where that would not do."""
        name = self.names[index]
        plain = name and name.isprintable() and "=" not in name and self.names.count(name) == 1
        return name if plain else f"column{index + 1}"

    def take(self, rows: NDArray[np.bool_]) -> "TextTable":
        if rows.all():
            return self
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])

    def with_columns(self, changed: Mapping[int, Column]) -> "TextTable":
        return replace(self, columns=[changed.get(i, column) for i, column in enumerate(self.columns)])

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
