"""The security index: the fewest sensors that an attack a = H·c needs.

A *circuit* is a set of dependent rows, none of which can be left out. Its readings obey one equation, so an injection
cannot change just one of them. With z_i = 1 for each changed row, that is the integer program

    minimise Σ z_i    subject to    Σ z_i ≥ 1    and    z_i ≤ Σ_{j ∈ C, j ≠ i} z_j  for each circuit C and i ∈ C.

Any choice of circuits gives a lower bound, and those that a solution breaks are added until it passes a test of rank.
No gain enters the program, so it needs no bound on the size of an attack, and no scaling can mislead the solver.
"""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from fusion_sim.analysis.injections import Injection, Injections
from fusion_sim.arrays import Flags, Floats, Ints

SECONDS = 3.0
"""For the proof, after which the index is given as bounds."""
_MOST_LINES = 1_000
_MOST_TERMS = 300_000
"""Of the program. The solver could not even read a larger one in its time."""
_FIRST_BASES = 10
_POOL = 4
"""A basis is first looked for among this many times as many lines as it needs."""
_SOLVER_ROUNDING = 1e-4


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
    while not count or time.monotonic() < deadline:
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


class _Program:
    """The integer program, with the circuits that are known so far."""

    def __init__(self, space: Injections) -> None:
        self._space = space
        self._rows: set[tuple[int, tuple[int, ...]]] = set()
        """Each is a line, and a circuit that holds it."""
        self.terms = 0

    def _circuits(self, basis: Ints, lines: Ints) -> Flags:
        """For each of `lines`, the circuit that it closes with the basis, as (line, flag for every line)."""
        readings = self._space.readings
        weights = np.abs(np.linalg.solve(readings[basis].T, readings[lines].T)).T
        member = np.zeros((len(lines), len(readings)), dtype=bool)
        # In doubt a line is counted in, which can only weaken the bound.
        member[:, basis] = weights > 1e-3 * self._space.zero * weights.max(axis=1, keepdims=True)
        member[np.arange(len(lines)), lines] = True
        return member

    def _add(self, line: int, circuit: Flags) -> None:
        row = (line, tuple(np.flatnonzero(circuit).tolist()))
        if row not in self._rows:
            self._rows.add(row)
            self.terms += len(row[1])

    def add_short_circuits(self, bases: list[Ints]) -> None:
        """Give each line the shortest circuit that holds it, among those of each basis."""
        lines = np.arange(len(self._space.sizes))
        for basis in bases:
            circuits = self._circuits(basis, np.setdiff1d(lines, basis))
            circuits = circuits[np.argsort(circuits.sum(axis=1), kind="stable")]
            for line in np.flatnonzero(circuits.any(axis=0)).tolist():
                if self.terms < _MOST_TERMS / 2:
                    self._add(line, circuits[np.argmax(circuits[:, line])])

    def exclude(self, chosen: Ints, basis: Ints) -> None:
        """Add the circuits that these lines break, given a basis without them."""
        for line, circuit in zip(chosen.tolist(), self._circuits(basis, chosen), strict=True):
            self._add(line, circuit)

    def solve(self, seconds: float) -> optimize.OptimizeResult:
        sizes = self._space.sizes
        rows = sorted(self._rows)
        matrix = sparse.lil_array((len(rows) + 1, len(sizes)))
        for number, (line, circuit) in enumerate(rows):
            matrix.rows[number] = list(circuit)
            matrix.data[number] = [-1.0 if member == line else 1.0 for member in circuit]
        matrix[len(rows), :] = 1.0
        return optimize.milp(
            sizes,
            integrality=np.ones(len(sizes)),
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(sparse.csr_matrix(matrix), lb=[0] * len(rows) + [1]),
            options={"time_limit": seconds, "mip_rel_gap": 0.0},
        )


def _narrowed(space: Injections, index: SecurityIndex, deadline: float) -> SecurityIndex:
    """Raise the lower bound until it meets an injection, or the time is up."""
    program = _Program(space)
    program.add_short_circuits(list(space.bases(_FIRST_BASES)))
    while index.low < index.high and program.terms < _MOST_TERMS and time.monotonic() < deadline:
        solution = program.solve(max(deadline - time.monotonic(), 0.0))
        bound = solution.mip_dual_bound
        if bound is not None and math.isfinite(bound):
            index = index._replace(low=min(max(index.low, math.ceil(bound - _SOLVER_ROUNDING)), index.high))
        if not solution.success:
            break
        chosen = solution.x > 0.5
        basis = _basis_among(space, np.flatnonzero(~chosen))
        if len(basis) < space.rank:
            injection = space.injection(np.linalg.svd(space.readings[basis])[2][-1])
            if len(injection.sensors) < index.high:
                high = len(injection.sensors)
                index = SecurityIndex(low=min(index.low, high), high=high, injection=injection)
            break
        program.exclude(np.flatnonzero(chosen), basis)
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

    deadline = time.monotonic() + seconds
    index = SecurityIndex(low=min(_disjoint_bases(space, deadline), high), high=high, injection=injection)
    if index.low == high or len(space.sizes) > _MOST_LINES:
        return index
    return _narrowed(space, index, deadline)
