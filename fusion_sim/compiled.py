"""Hot loops are plain loops, compiled by numba when they are first called, and then kept on disk.

Nothing here uses `fastmath`, so infinities and NaN keep their meaning, and sums keep their order.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _source_of(file: str) -> bytes:
    return Path(file).read_bytes()


def _fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the function's file, and with the compiled functions and the constants that it imports.

    numba builds those into the machine code, but looks only at the function's own file to see if that is stale.
    """
    digest = hashlib.sha256(_source_of(function.__code__.co_filename))
    for value in function.__globals__.values():
        if is_jitted(value):
            digest.update(value.py_func.__qualname__.encode())
        elif isinstance(value, int | float):
            digest.update(repr(value).encode())
    return digest.hexdigest()[:12]


def compiled(function: Function) -> Function:
    """A loop that Python calls."""
    function.__qualname__ += f"_{_fingerprint(function)}"  # numba names the cached file after this.
    try:
        return cast(Function, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:
        # No folder can be written to, neither the package's nor the user's cache. Each process compiles its own.
        return cast(Function, numba.njit(function, error_model="numpy"))


def _step(function: Function, inline: bool) -> Function:
    function.__qualname__ += f"_{_fingerprint(function)}"
    options: dict[str, Any] = {
        "_nrt": False,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        "forceinline": inline,
    }
    return cast(Function, numba.njit(function, error_model="numpy", **options))


def inner(function: Function) -> Function:
    """A step that only compiled functions call.

    It does without numba's reference counting, which would cost more than many such steps do. So it must neither
    make an array nor return one, not even inside a tuple.
    """
    return _step(function, inline=False)


def inline(function: Function) -> Function:
    """An `inner` step that is copied into each caller, since a call would cost as much as its work."""
    return _step(function, inline=True)
