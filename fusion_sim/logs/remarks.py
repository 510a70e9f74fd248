"""The account of what reading skipped and assumed."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fusion_sim.logs.names import name_list
from fusion_sim.text import encodable


@dataclass
class Remarks:
    """Collects counts and notes over all files, so that a thousand files do not give a thousand notes."""

    skipped: Counter[str] = field(default_factory=Counter)
    """Rows, by the reason for leaving them out."""
    spoilt: Counter[str] = field(default_factory=Counter)
    """Cells, by the reason for reading them as missing."""
    examples: dict[str, str] = field(default_factory=dict)
    """The first case of each of those reasons that looks like a mistake."""
    simulated: bool = False
    """Whether the log is the `samples.csv` of a run."""
    _notes: dict[str, None] = field(default_factory=dict)
    _lists: dict[str, dict[str, None]] = field(default_factory=dict)
    _counts: Counter[str] = field(default_factory=Counter)
    _first: dict[str, str] = field(default_factory=dict)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def collect(self, what: str, names: Iterable[str]) -> None:
        """Adds to a note that lists names."""
        for name in names:
            self._lists.setdefault(what, {})[name] = None

    def count(self, what: str, number: int, first: str) -> None:
        """Adds to a note that gives a total and the first example."""
        self._counts[what] += number
        self._first.setdefault(what, first)

    def skip(self, reason: str, number: int, example: str | None = None) -> None:
        """Counts rows that are left out. Without an `example`, that is a matter of course."""
        if number:
            self.skipped[reason] += int(number)
        if number and example:
            self.examples.setdefault(reason, example)

    def spoil(self, reason: str, number: int, example: str) -> None:
        """Counts cells that hold something, but no reading."""
        self.spoilt[reason] += number
        self.examples.setdefault(reason, example)
        self.count(f"{reason[0].upper()}{reason[1:]}, read as missing", number, example)

    def reject(self, reason: str, source: str, lines: ArrayLike) -> None:
        """Counts rows that are left out because something is wrong with them, and says where."""
        lines = np.atleast_1d(lines)
        if lines.size:
            example = f"{source}, line {lines[0]}"
            self.skip(reason, lines.size, example)
            self.count(f"Rows skipped for {reason}", lines.size, example)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The notes that count nothing."""
        listed = (f"{what}: {name_list(names)}." for what, names in self._lists.items())
        return tuple(map(encodable, (*self._notes, *listed)))

    @property
    def notes(self) -> tuple[str, ...]:
        counted = (f"{what}: {n:,} (first: {self._first[what]})." for what, n in self._counts.items())
        return (*self.assumptions, *map(encodable, counted))
