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

    def skip(self, reason: str, number: int) -> None:
        """Counts rows that are left out as a matter of course."""
        if number:
            self.skipped[reason] += int(number)

    def reject(self, reason: str, source: str, lines: ArrayLike) -> None:
        """Counts rows that are left out because something is wrong with them, and says where."""
        lines = np.atleast_1d(lines)
        if lines.size:
            self.skip(reason, lines.size)
            self.count(f"Rows skipped for {reason}", lines.size, f"{source}, line {lines[0]}")

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The notes that count nothing."""
        listed = (f"{what}: {name_list(names)}." for what, names in self._lists.items())
        return tuple(map(encodable, (*self._notes, *listed)))

    @property
    def notes(self) -> tuple[str, ...]:
        counted = (f"{what}: {n:,} (first: {self._first[what]})." for what, n in self._counts.items())
        return (*self.assumptions, *map(encodable, counted))
