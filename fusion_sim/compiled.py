"""Hot loops are plain loops, compiled by numba when they are first called, and then kept on disk.

A compiled function neither makes an array nor returns one, even inside a tuple: its caller gives it the arrays to
fill. It can then do without numba's reference counting, which would cost more than many of the steps do.

Of `fastmath`, only `fused` uses one harmless part. So infinities and NaN keep their meaning, and sums keep their order.
"""

import gc
import hashlib
import pickle
import signal
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKSUM_BYTES = 4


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


class _Cache(FunctionCache):
    """The machine code of one function: a file for each set of argument types, which starts with its checksum.

    Damage to numba's own files would end every later job. Here, one that cannot be read, written or verified only
    costs a compilation. So a full disk, a power cut and two writers at once are all harmless.
    """

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()
        return Path(self.cache_path) / f"{self._impl.filename_base}.{digest[:12]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        key = self._index_key(sig, target_context.codegen())
        with suppress(Exception):
            content = self._path(key).read_bytes()
            pickled = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] != _checksum(pickled):
                return None
            # numba would load its whole library here, in a fifth of a short job. Our code needs at most its runtime.
            if b"NRT_" in pickled:
                rtsys.initialize(target_context)
            saved_key, code = pickle.loads(pickled)
            return self._impl.rebuild(target_context, code) if saved_key == key else None
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            key = self._index_key(sig, data.codegen)
            pickled = dumps((key, self._impl.reduce(data)))
            with suppress(OSError):
                self._path(key).write_bytes(_checksum(pickled) + pickled)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


class _Deferral:
    """A handler of Ctrl-C that passes it on only when it is asked to."""

    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler = handler
        self._pressed = False

    def __call__(self, *_: Any) -> None:
        self._pressed = True

    def pass_on(self) -> None:
        if self._pressed:
            self._pressed = False
            self.handler(signal.SIGINT, None)


@contextmanager
def _deferring_ctrl_c() -> Iterator[None]:
    """LLVM calls back into Python, and drops an exception that is raised there. So Ctrl-C waits for a step's end."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    deferral = handler if isinstance(handler, _Deferral) else _Deferral(handler)
    signal.signal(signal.SIGINT, deferral)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deferral.pass_on()


def _load_or_compile(jitted: Any, arguments: tuple[Any, ...]) -> Any:
    """What numba is to do when a function meets new types of arguments."""
    # A counter that starts at 0 would get one version for that very number, and another for any integer.
    arguments = tuple(map(numba.types.unliteral, arguments))

    # The compiler makes millions of objects. Looking for garbage among them would take a sixth of its time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _deferring_ctrl_c():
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
    jitted: Any = _jit(function, _nrt=counts_references)
    # If no folder can be written to, neither the package's nor the user's cache, each process compiles its own.
    with suppress(RuntimeError):
        jitted._cache = _Cache(function)
    return cast(Function, jitted)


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
