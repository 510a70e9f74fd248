"""The security index: the fewest sensors that an attack a = H·c needs.

A *circuit* is a set of dependent rows, none of which can be left out. Its readings obey one equation, so an injection
cannot change just one of them. That bounds the search for one: a set of rows that holds just one of some circuit can
only become an injection by taking in another of that circuit. Every set that breaks no known circuit is tested by rank.

An integer program could say the same, but its relaxation spreads the attack thinly over all rows and bounds nothing.
One on H itself would need a bound on the size of an attack, which badly scaled rows can break.
"""

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fusion_sim.analysis.injections import Injection, Injections
from fusion_sim.arrays import Flags, Floats, Ints

SECONDS = 5.0
"""Of this process's time for the proof, after which the index is given as bounds."""
_MOST_LINES = 1_000
_DEEPEST = 200
"""The most sensors in a set of the search, which calls itself for each."""
_FIRST_BASES = 20
_CIRCUITS_A_LINE = 30
_POOL = 4
"""A basis is first looked for among this many times as many lines as it needs."""


class SecurityIndex(NamedTuple):
    """The index is at least `low`, and at most `high`, which the `injection` needs."""

    low: int
    high: int
    injection: Injection


def _basis_among(space: Injections, lines: Ints) -> Ints:
    """As many independent ones as there are among these lines."""
    if not len(lines):
        return lines
    triangle, order = linalg.qr(space.readings[lines].T, mode="r", pivoting=True)
    return lines[order[: np.count_nonzero(np.abs(triangle.diagonal()) > space.zero)]]


def _disjoint_bases(space: Injections, deadline: float) -> int:
    """A number of bases that share no sensor. An injection changes a sensor of each, so this is a lower bound."""
    left = space.sizes.copy()
    count = 0
    while not count or time.process_time() < deadline:
        lines = np.flatnonzero(left)
        basis = _basis_among(space, lines[: _POOL * space.rank])
        if len(basis) < space.rank:
            basis = _basis_among(space, lines)
        if len(basis) < space.rank:
            break
        copies = int(left[basis].min())
        left[basis] -= copies
        count += copies
    return max(count, 1)


class _Search:
    """A search through all the sets of lines that might be injections. A set is the bits of an integer."""

    def __init__(self, space: Injections, deadline: float) -> None:
        self._space = space
        self._deadline = deadline
        self._sizes: list[int] = space.sizes.tolist()
        lines = np.arange(len(self._sizes))
        self._residuals = np.eye(len(lines)) - space.readings @ space.readings.T
        """Row i is the residual that a change of line i leaves."""

        self._circuits: list[list[int]] = [[] for _ in lines]
        """For each line, some short circuits that hold it."""
        bases = space.bases(_FIRST_BASES, sparse_first=True)
        found = {circuit for basis in bases for circuit in self._closed(basis, np.setdiff1d(lines, basis))}
        for circuit in sorted(found, key=int.bit_count):
            for line in _members(circuit):
                if len(self._circuits[line]) < _CIRCUITS_A_LINE:
                    self._circuits[line].append(circuit)

    def _closed(self, basis: Ints, lines: Ints) -> list[int]:
        """The circuit that each of `lines` closes with the basis."""
        readings = self._space.readings
        weights = np.abs(np.linalg.solve(readings[basis].T, readings[lines].T)).T
        member = np.zeros((len(lines), len(readings)), dtype=bool)
        member[:, basis] = weights > self._space.zero * weights.max(axis=1, keepdims=True)
        member[np.arange(len(lines)), lines] = True
        return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(member, 1, bitorder="little")]

    def _injection_on(self, lines: list[int]) -> Injection | None:
        """One that changes no other lines. It is a change of these that leaves no residual."""
        changes, values, _ = np.linalg.svd(self._residuals[lines], full_matrices=False)
        if values[-1] > self._space.zero:
            return None
        return self._space.injection(changes[:, -1] @ self._space.readings[lines])

    def _broken(self, chosen: int) -> list[int]:
        """The known circuits of which the set holds just one line."""
        own = (circuit for line in _members(chosen) for circuit in self._circuits[line])
        return [circuit for circuit in own if (circuit & chosen).bit_count() == 1]

    def _learn(self, lines: list[int]) -> list[int]:
        """New circuits that these lines break, given that they are no injection."""
        basis = _basis_among(self._space, np.setdiff1d(np.arange(len(self._sizes)), lines))
        if len(basis) < self._space.rank:
            raise FloatingPointError("two tests of rank disagree")
        circuits = self._closed(basis, np.array(lines))
        for line, circuit in zip(lines, circuits, strict=True):
            self._circuits[line].append(circuit)
        return circuits

    def find(self, budget: int, chosen: int = 0, banned: int = 0) -> Injection | None:
        """An injection on the `chosen` lines and `budget` more sensors, if there is one without the `banned`."""
        if time.process_time() > self._deadline:
            raise TimeoutError
        broken = self._broken(chosen) if chosen else [2 ** len(self._sizes) - 1]
        if not broken:
            injection = self._injection_on(_members(chosen))
            if injection or not budget:
                return injection
            broken = self._learn(_members(chosen))
        if not budget:
            return None
        ways_on = min((circuit & ~(chosen | banned) for circuit in broken), key=int.bit_count)
        for line in _members(ways_on):
            if self._sizes[line] <= budget:
                injection = self.find(budget - self._sizes[line], chosen | 1 << line, banned)
                if injection:
                    return injection
            banned |= 1 << line
        return None


def _members(lines: int) -> list[int]:
    members = []
    while lines:
        members.append(lines.bit_length() - 1)
        lines ^= 1 << members[-1]
    return members


def _narrowed(space: Injections, index: SecurityIndex, deadline: float) -> SecurityIndex:
    """Raise the lower bound until it meets an injection, or until the time or the precision runs out."""
    search = _Search(space, deadline)
    with suppress(TimeoutError, FloatingPointError):
        while index.low < min(index.high, _DEEPEST):
            injection = search.find(budget=index.low)
            if injection:
                size = len(injection.sensors)
                return SecurityIndex(low=min(size, index.low), high=size, injection=injection)
            index = index._replace(low=index.low + 1)
    return index


def security_index(gain: Floats, attackable: Flags, seconds: float = SECONDS) -> SecurityIndex | None:
    """min ‖H·c‖₀ over the c that change some `attackable` sensor and no other. None if there is no such c."""
    space = Injections(gain, attackable)
    candidates = space.candidates(budget=len(gain))
    if not candidates:
        return None
    injection = space.injection(candidates[0])
    high = len(injection.sensors)
    if space.can_list:
        return SecurityIndex(low=high, high=high, injection=injection)

    deadline = time.process_time() + seconds
    index = SecurityIndex(low=min(_disjoint_bases(space, deadline), high), high=high, injection=injection)
    if index.low == high or len(space.sizes) > _MOST_LINES:
        return index
    return _narrowed(space, index, deadline)
