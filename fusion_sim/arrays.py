"""Names for array types, and small array operations that several layers share."""

from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# The aliases say what an array holds. NumPy's stubs lose the dtype in most arithmetic, so none is pinned.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Flags: TypeAlias = NDArray[Any] | Any
Rows: TypeAlias = NDArray[Any] | slice


def log(values: Any) -> Floats:
    """The natural logarithm, with log 0 = −∞ and no warning."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def finite_or_zero(values: Floats) -> Floats:
    """A safe shift for a log-domain sum."""
    return np.where(np.isfinite(values), values, 0.0)


def log_sum(terms: Floats) -> Floats:
    """log Σ exp over the first axis; several times faster than SciPy's on small arrays."""
    top = finite_or_zero(terms.max(axis=0))
    return log(np.exp(terms - top).sum(axis=0)) + top


def log_ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The difference of two log-likelihoods; +∞ where the second model is ruled out.

    Below −1e14 it counts as ruled out, since rounding would swallow the difference.
    """
    impossible = denominator < -1e14
    return np.where(impossible, np.inf, numerator - np.where(impossible, 0.0, denominator))


def median(values: Floats) -> Floats:
    """The median over the first axis of the values that are not NaN; NaN where there is none."""
    ordered = np.sort(values, axis=0)
    count = (ordered == ordered).sum(axis=0, keepdims=True)
    low = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=0)
    return ((low + np.take_along_axis(ordered, count // 2, axis=0)) / 2)[0]


def expand(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Every member of the ranges [start, start + count), and the index of the range that it came from."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owner)) + (starts - (np.cumsum(counts) - counts))[owner], owner


def last_true(flags: Flags) -> Ints:
    """For each position along the first axis, the latest one so far that is set; −1 before the first."""
    index = np.arange(len(flags)).reshape(-1, *[1] * (flags.ndim - 1))
    return np.maximum.accumulate(np.where(flags, index, -1), axis=0)


@lru_cache(maxsize=8)
def _tags(count: int) -> Ints:
    return np.random.default_rng(0).integers(1, 2**63, count)


def set_keys(flags: Flags) -> Ints:
    """A 64-bit fingerprint of each row of flags; 0 for a row with none set."""
    return np.einsum("wl,l->w", flags, _tags(flags.shape[1]))
