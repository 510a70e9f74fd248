"""A best-first search for the likely sets of attacked sensors.

To *expand* a set is to score it, and all of its *children*: the sets with one sensor more. The search takes the
heaviest set that it has scored, and expands it. If that is still the heaviest, it also expands its *parents*, which
scores every set with one sensor less, or one exchanged. Each set is counted once.

Attacked sensors that are neighbours can frame honest ones, and lead that climb to a wrong peak. So where any sensor
looks attacked, a beam comes first: the few heaviest sets of each size are expanded, however light they are.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import compiled, inner
from fusion_sim.inference.vector.sets import Built, Offsets, Problem, add_moments, build, place, step


class Visited(NamedTuple):
    """A row for each expanded set."""

    members: Ints
    size: Ints
    holds: Flags
    """(row, sensor)."""
    scores: Floats
    """(row, sensor + 1): the log weight of each child and, last, of the set itself. −∞ for one counted elsewhere."""
    queue: Floats
    """The same, but −∞ for the sets that the search is done with."""
    best: Floats
    """The greatest of each row of the queue."""

    @classmethod
    def empty(cls, rows: int, sensors: int, most: int) -> "Visited":
        return cls(
            members=np.zeros((rows, most), dtype=np.int64),
            size=np.zeros(rows, dtype=np.int64),
            holds=np.zeros((rows, sensors), dtype=bool),
            scores=np.full((rows, sensors + 1), -np.inf),
            queue=np.empty((rows, sensors + 1)),
            best=np.empty(rows),
        )


@inner
def _greatest(values: Floats) -> int:
    place = 0
    for position in range(len(values)):
        if values[position] > values[place]:
            place = position
    return place


@inner
def _shared(visited: Visited, row: int, members: Ints) -> int:
    count = 0
    for sensor in members:
        count += visited.holds[row, sensor]
    return count


@inner
def _is_expanded(visited: Visited, rows: int, members: Ints) -> bool:
    for row in range(rows):
        if visited.size[row] == len(members) and _shared(visited, row, members) == len(members):
            return True
    return False


@inner
def _reaches_the_same_sets(visited: Visited, row: int, members: Ints) -> bool:
    """Whether an earlier set is these `members` less one, or has just one sensor that they lack."""
    extra = visited.size[row] - len(members)
    lacking = visited.size[row] - _shared(visited, row, members)
    return (extra == -1 and lacking == 0) or (0 <= extra <= 1 and lacking == 1)


@inner
def _strike_counted(visited: Visited, new: int, members: Ints) -> None:
    """Strike from row `new` the sets that an earlier row has counted."""
    size = len(members)
    for row in range(new):
        other = visited.size[row]
        if not _reaches_the_same_sets(visited, row, members):
            continue
        if other < size:
            visited.scores[new, -1] = -np.inf  # It is a child of that one.
            continue
        # That set has one sensor that this one lacks. It is the child with that sensor, or they share that child.
        for sensor in visited.members[row, :other]:
            if not visited.holds[new, sensor]:
                visited.scores[new, sensor] = -np.inf


@inner
def _expand(
    problem: Problem, size_weights: Floats, members: Ints, visited: Visited, new: int, built: Built
) -> None:
    size = len(members)
    visited.size[new] = size
    visited.holds[new] = False
    for position, sensor in enumerate(members):
        visited.members[new, position] = sensor
        visited.holds[new, sensor] = True

    scores = visited.scores[new]
    log_weight = build(problem, members, built)
    scores[-1] = log_weight + size_weights[size]
    for sensor in range(len(problem.alpha)):
        child = log_weight + size_weights[size + 1] + step(problem, built, sensor).log_weight
        scores[sensor] = -np.inf if visited.holds[new, sensor] else child
    _strike_counted(visited, new, members)

    for column, score in enumerate(scores):
        visited.queue[new, column] = score
    visited.best[new] = scores[_greatest(scores)]


@inner
def _take(visited: Visited, row: int, column: int, trial: Ints) -> int:
    """Put the members of a scored set into `trial`, and count them."""
    size = visited.size[row]
    for position in range(size):
        trial[position] = visited.members[row, position]
    if column == visited.holds.shape[1]:
        return size
    trial[size] = column
    return size + 1


@inner
def _heaviest_child(visited: Visited, rows: int, size: int, below: float) -> tuple[int, int]:
    """The row and column of the heaviest child of this `size` that is lighter than `below`; row −1 if none is."""
    found = (-1, 0)
    heaviest = -np.inf
    for row in range(rows):
        for column in range(visited.holds.shape[1] if visited.size[row] == size - 1 else 0):
            if heaviest < visited.scores[row, column] < below:
                heaviest = visited.scores[row, column]
                found = (row, column)
    return found


@compiled
def search(
    problem: Problem,
    size_weights: Floats,
    seed: Ints,
    reach: float,
    visited: Visited,
    built: Built,
    trial: Ints,
) -> int:
    """Fill in rows of `visited`, and count them.

    It starts from the empty set and the `seed`, which has fewer than K members. It ends when the rows are full, or the
    next set is `reach` below the best in log weight. `size_weights` is the log prior of each size from 0 to K.
    """
    most = len(size_weights) - 1
    rows = 0
    for size in range(0, len(seed) + 1, max(len(seed), 1)):
        _expand(problem, size_weights, seed[:size], visited, rows, built)
        rows += 1

    # The beam takes up to half of the rows.
    suspect = visited.best[0] > max(visited.scores[0, -1], 0.0)
    for size in range(1, most if suspect else 0):
        below = np.inf
        for _ in range((len(visited.size) - 2) // (2 * (most - 1))):
            row, column = _heaviest_child(visited, rows, size, below)
            if row < 0:
                break
            below = visited.scores[row, column]
            _take(visited, row, column, trial)
            if not _is_expanded(visited, rows, trial[:size]):
                _expand(problem, size_weights, trial[:size], visited, rows, built)
                rows += 1

    best = -np.inf
    while rows < len(visited.size):
        row = _greatest(visited.best[:rows])
        best = max(best, visited.best[row])
        if not visited.best[row] - best > -reach:
            break

        # Take the heaviest set.
        column = _greatest(visited.queue[row])
        size = _take(visited, row, column, trial)
        if size < most and not _is_expanded(visited, rows, trial[:size]):
            _expand(problem, size_weights, trial[:size], visited, rows, built)
            rows += 1
            continue

        # Leave out each member in turn, by exchanging it with the last.
        for position in range(size - 1, -1, -1):
            left_out = trial[position]
            trial[position] = trial[size - 1]
            trial[size - 1] = left_out
            if rows < len(visited.size) and not _is_expanded(visited, rows, trial[: size - 1]):
                _expand(problem, size_weights, trial[: size - 1], visited, rows, built)
                rows += 1
        visited.queue[row, column] = -np.inf
        visited.best[row] = visited.queue[row, _greatest(visited.queue[row])]
    return rows


@compiled
def score_listed(problem: Problem, log_priors: Floats, visited: Visited, built: Built) -> None:
    """For sets that are given, in place of a search. They have no children."""
    for row, size in enumerate(visited.size):
        visited.scores[row, -1] = log_priors[row] + build(problem, visited.members[row, :size], built)


@compiled
def log_sum_heard(visited: Visited, rows: int, heard: Flags) -> float:
    """The log of the total weight of the sets of which some sensor was heard."""
    reference = -np.inf
    total = 0.0
    for row in range(rows):
        some_heard = False
        for sensor in visited.members[row, : visited.size[row]]:
            some_heard |= heard[sensor]
        for column, score in enumerate(visited.scores[row]):
            if score > reference - 30 and (some_heard or (column < len(heard) and heard[column])):
                if score > reference:
                    total *= math.exp(reference - score)
                    reference = score
                total += math.exp(score - reference)
    return reference + math.log(total)


@compiled
def add_offsets(
    problem: Problem,
    visited: Visited,
    rows: int,
    best: float,
    reach: float,
    built: Built,
    sums: Offsets,
    mean: Floats,
) -> float:
    """Add up the sets within `reach` of the log weight `best`, and give their total weight, relative to that."""
    total = 0.0
    for row in range(rows):
        scores = visited.scores[row]
        if scores[_greatest(scores)] - best < -reach:
            continue
        size = visited.size[row]
        members = visited.members[row]
        build(problem, members[:size], built)
        for column, score in enumerate(scores):
            if score - best >= -reach:
                is_child = column < len(problem.alpha)
                if is_child:
                    members[size] = column
                    place(built, size, column, step(problem, built, column))
                weight = math.exp(score - best)
                add_moments(built, members[: size + is_child], weight, mean, sums)
                total += weight
    return total
