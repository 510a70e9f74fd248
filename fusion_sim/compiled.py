"""Hot loops are plain loops, compiled by numba when they are first called, and then kept on disk.

A compiled function neither makes an array nor returns one, even inside a tuple: its caller gives it the arrays to
fill. It can then do without numba's reference counting, which would cost more than many of the steps do.

Of `fastmath`, only `fused` uses one harmless part. So infinities and NaN keep their meaning, and sums keep their order.
"""

import gc
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_watchers: list[Callable[[Any], None]] = []


@cache
def _source_of(file: str) -> bytes:
    return Path(file).read_bytes()


def _fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the function's file, and with the compiled functions, constants and records that it imports.

    numba builds those into the machine code, but looks only at the function's own file to see if that is stale.
    """
    digest = hashlib.sha256(_source_of(__file__) + _source_of(function.__code__.co_filename))
    for value in function.__globals__.values():
        if is_jitted(value):
            digest.update(value.py_func.__qualname__.encode())
        elif isinstance(value, int | float | tuple):
            digest.update(repr(value).encode())
        elif isinstance(value, type) and issubclass(value, tuple):
            digest.update(repr(getattr(value, "_fields", ())).encode())
    return digest.hexdigest()[:12]


def _load_or_compile(jitted: Any, arguments: tuple[Any, ...]) -> Any:
    """What numba is to do when a function meets new types of arguments."""
    for watcher in tuple(_watchers):
        watcher(jitted)
    # A counter that starts at 0 would get one version for that very number, and another for any integer.
    arguments = tuple(map(numba.types.unliteral, arguments))

    # The compiler makes millions of objects. Looking for garbage among them would take a sixth of its time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return type(jitted).compile(jitted, arguments)
    finally:
        if collecting:
            gc.enable()


def _jit(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_fingerprint(function)}"  # numba names the cached file after this.
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", **options}
    jitted: Any = numba.njit(function, **options)
    jitted.compile = partial(_load_or_compile, jitted)
    return cast(Function, jitted)


def compiled(function: Function, counts_references: bool = False) -> Function:
    """A loop that Python calls. One that takes a random generator, or calls BLAS, needs to count references."""
    try:
        return _jit(function, cache=True, _nrt=counts_references)
    except RuntimeError:
        # No folder can be written to, neither the package's nor the user's cache. Each process compiles its own.
        return _jit(function, _nrt=counts_references)


def of_fixed_types(loop: Function) -> Function:
    """A `compiled` loop whose arguments always have the same types, with every array contiguous.

    numba would work those out in each call, which for a few records costs many times what one window does.
    """
    jitted: Any = loop
    machine_code = None

    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is None:
            machine_code = jitted.compile(tuple(map(numba.typeof, arguments)))
        return machine_code(*arguments)

    return cast(Function, call)


@contextmanager
def watching_loops(watcher: Callable[[Any], None]) -> Iterator[None]:
    """Call `watcher` with each compiled function that this process comes to need, before it is sought on disk."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def awaits_compilation(loop: Any) -> bool:
    """Whether a `compiled` loop has a place on disk, and is not there yet."""
    folder = loop.stats.cache_path if is_jitted(loop) else None
    return folder is not None and not any(Path(folder).glob(f"*.{loop.__qualname__}-*.nbc"))


def inner(function: Function) -> Function:
    """A step that only compiled functions call."""
    return _jit(function, no_cpython_wrapper=True)


def fused(function: Function) -> Function:
    """An `inner` step in which a·b + c may be one instruction, which rounds once instead of twice."""
    return _jit(function, no_cpython_wrapper=True, fastmath={"contract"})


def inline(function: Function) -> Function:
    """An `inner` step that is copied into its callers.

    That suits one that calls large steps, since numba compiles those again for each function above them. It also
    suits a hot one that is too long for LLVM to copy by itself.
    """
    return _jit(function, no_cpython_wrapper=True, inline="always")
