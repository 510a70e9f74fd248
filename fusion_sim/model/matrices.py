"""Matrices as a scenario gives them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from fusion_sim.arrays import Floats
from fusion_sim.spec import Real

_ROUNDING = 1e-9
"""A covariance that was computed, and not typed, is one only to rounding."""


def as_lists(value: Any) -> Any:
    """An array or a data frame as lists of Python's numbers. Anything else stays as it is."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


Matrix = Annotated[tuple[tuple[Real, ...], ...], BeforeValidator(as_lists)]
"""A list of rows."""
if TYPE_CHECKING:
    Square = Matrix
else:
    Square = Annotated[Matrix | tuple[Real, ...] | Real, Field(union_mode="left_to_right")]
"""A matrix that may be given in short, and is `written_out` before anything reads it."""


def written_out(value: Any, size: int, key: str) -> Any:
    """The rows of a square matrix that is given as its diagonal, or as one number for all of that."""
    value = as_lists(value)
    if isinstance(value, int | float):
        value = [value] * size
    if not isinstance(value, list | tuple):
        raise ValueError(f"`{key}` must be one number, a list for the diagonal, or a list of rows")
    if any(isinstance(as_lists(row), list | tuple) for row in value):
        return value
    if len(value) != size:
        raise ValueError(f"`{key}` has {len(value)} numbers for its diagonal, but X has {size} components")
    try:
        return np.diag(TypeAdapter(list[Real]).validate_python(value)).tolist()
    except ValidationError as error:
        raise ValueError(f"`{key}` cannot hold {error.errors()[0]['input']!r}") from None


def is_flat(value: Any) -> bool:
    """Whether this is a plain list of numbers."""
    return isinstance(value, tuple) and all(isinstance(item, int | float) for item in value)


def has_shape(matrix: Sequence[Sequence[float]], rows: int, columns: int) -> bool:
    return len(matrix) == rows and all(len(row) == columns for row in matrix)


def is_covariance(matrix: Floats) -> bool:
    """Whether it is symmetric, with no negative eigenvalue."""
    is_symmetric = np.allclose(matrix, matrix.T, rtol=_ROUNDING, atol=0)
    return is_symmetric and np.linalg.eigvalsh(matrix).min() >= -_ROUNDING * np.abs(matrix).max()
