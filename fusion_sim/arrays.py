"""Names for array types, and small array operations that several layers share."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The aliases say what an array holds. NumPy's stubs lose the dtype in most arithmetic, so none is pinned.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[Any] | Any
Rows: TypeAlias = NDArray[Any] | slice

LOG_ZERO = -1e290
"""Stands for log 0 where −∞ would give 0·∞ or ∞ − ∞. Many of them can be added without overflow."""
TINY = 1e-300
"""Stands for 0 in a divisor, or under a logarithm."""
FAR = 1e120
"""Stands for an infinite X. It is beyond any reading, and its square is finite."""
LARGEST_EXPONENT = 700.0
"""e^±this is about as far as a double goes before it overflows or turns subnormal."""
_RULED_OUT = -1e14
"""A log-likelihood below this counts as log 0, since rounding would swallow any difference from it."""


def log(values: ArrayLike) -> Floats:
    """The natural logarithm, with log 0 = −∞ and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def finite_or_zero(values: Floats) -> Floats:
    """The values, with 0 for any that is not finite: a safe shift for a sum in the log domain."""
    return np.where(np.isfinite(values), values, 0.0)


def log_sum(terms: Floats) -> Floats:
    """log Σ exp(terms) over the first axis; several times faster than SciPy's on small arrays."""
    shift = finite_or_zero(terms.max(axis=0))
    return log(np.exp(terms - shift).sum(axis=0)) + shift


def log_ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The difference of two log-likelihoods; +∞ where the second model is ruled out."""
    if denominator.min(initial=0.0) >= _RULED_OUT:
        return numerator - denominator
    ruled_out = denominator < _RULED_OUT
    return np.where(ruled_out, np.inf, numerator - np.where(ruled_out, 0.0, denominator))


def median(values: Floats) -> Floats:
    """The median over the first axis of the values that are not NaN; NaN where there is none."""
    ordered = np.sort(values, axis=0)  # NaN sorts last.
    count = len(ordered) - np.isnan(ordered).sum(axis=0, keepdims=True)
    lower = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=0)
    upper = np.take_along_axis(ordered, count // 2, axis=0)
    return (lower[0] + upper[0]) / 2


def row_numbers(rows: Rows, count: int) -> Ints:
    """`rows` written out, if it is a slice of `count` rows."""
    return np.arange(count)[rows] if isinstance(rows, slice) else np.ascontiguousarray(rows)


def slices(count: int, size: int) -> Iterator[slice]:
    """Cut `count` items into consecutive slices of `size`. The last may be shorter."""
    for start in range(0, count, size):
        yield slice(start, start + size)


class Expanded(NamedTuple):
    """Some ranges, written out one after the other."""

    members: Ints
    owners: Ints
    """For each member, the index of the range that it came from."""


def expand(starts: Ints, counts: Ints) -> Expanded:
    """Every member of the ranges [start, start + count)."""
    owners = np.repeat(np.arange(len(counts)), counts)
    first_positions = np.cumsum(counts) - counts
    members = np.arange(len(owners)) + (starts - first_positions)[owners]
    return Expanded(members=members, owners=owners)


def last_true(flags: Flags) -> Ints:
    """For each position along the first axis, the latest one so far that is set; −1 before the first."""
    other_axes = (1,) * (flags.ndim - 1)
    positions = np.arange(len(flags)).reshape(-1, *other_axes)
    return np.maximum.accumulate(np.where(flags, positions, -1), axis=0)


def known_sum(values: Floats) -> Floats:
    """Over the last axis, without those that are NaN. It is NaN if all are."""
    total = values.sum(axis=-1)
    unknown = np.isnan(total)
    if unknown.any():
        rest = values[unknown]
        total[unknown] = np.where(np.isnan(rest).all(axis=-1), np.nan, np.nansum(rest, axis=-1))
    return total


def carried(values: Floats, fresh: Flags, before: Any) -> Floats:
    """Down the first axis, the latest of `values` that is `fresh`; `before` until there is one."""
    latest = last_true(fresh)
    return np.where(latest >= 0, np.take_along_axis(values, latest, axis=0), before)


@lru_cache(maxsize=8)
def _column_keys(count: int) -> Ints:
    """A fixed random number for each of `count` columns."""
    return np.random.default_rng(0).integers(1, 2**63, count)


def set_keys(flags: Flags) -> Ints:
    """A 64-bit fingerprint of each row of flags: the wrapped sum of its columns' keys, so 0 if none is set."""
    return np.einsum("wl,l->w", flags, _column_keys(flags.shape[1]))
