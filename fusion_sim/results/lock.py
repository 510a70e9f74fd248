"""One writer at a time in a result folder."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from fusion_sim.errors import InputError

LOCK = ".fusion-sim.lock"
_CLAIM = ".fusion-sim.claim"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, and remove its file afterwards."""
    path = folder / LOCK
    if path.is_symlink():
        raise InputError(f"{path} is a link; remove it, or choose another folder")
    with ExitStack() as stack:
        with path.open("ab") as opened:
            if _can_be_locked(opened):
                stack.enter_context(_system_lock(path, opened))
            else:
                stack.enter_context(_claim(folder))
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot unlink an open file.
                path.unlink()


def _can_be_locked(file: BinaryIO) -> bool:
    """Whether the file system has locks. Some that clusters share do not."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        fcntl.flock(file, fcntl.LOCK_UN)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True


@contextmanager
def _system_lock(path: Path, opened: BinaryIO) -> Iterator[None]:
    """A lock that ends with its process. `opened` is the file that `path` named just before."""
    busy = InputError(f"another run is writing to {path.parent}; wait for it, or choose another folder")
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=0))
            # The previous holder may unlink the file as we lock it, and a lock on that file excludes nobody.
            if not os.path.samestat(os.fstat(opened.fileno()), path.stat()):
                raise busy
        except (Timeout, FileNotFoundError):
            raise busy from None
        yield


@contextmanager
def _claim(folder: Path) -> Iterator[None]:
    """A file that only one run can create. If its run is killed, only the user can know that it is stale."""
    path = folder / _CLAIM
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"another run is writing to {folder}, or was killed there. This file system has no locks to tell "
            f"which; if no run is under way, delete {path}"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
