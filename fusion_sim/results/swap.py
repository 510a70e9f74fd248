"""Replacing the files of a folder as a unit. The caller holds the folder's lock.

A result is written to `_NEW`, then swapped in by renames, with the earlier files set aside in `_OLD`.
`summary.json` leaves first and arrives last. A journal names the files in transit, so that whoever next
holds the lock can undo a swap that stopped short. Finished work that cannot be swapped in is kept beside.
"""

import errno
import os
import shutil
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from fusion_sim.errors import InputError
from fusion_sim.results.landmarks import landmarks
from fusion_sim.results.manifest import MANIFEST, SUMMARY, Manifest, collision, fingerprint, obstacle
from fusion_sim.text import printable

WORK = ".fusion-sim.work"
_NEW = f"{WORK}/new"
_OLD = f"{WORK}/old"
_JOURNAL = f"{WORK}/journal.json"
_KEEP = f"{WORK}/keep"
"""While this file exists, what is staged is finished work, which `settle` must not delete."""


def begin(folder: Path) -> Path:
    """Make the empty directory in which the new files are staged."""
    (folder / _NEW).mkdir(parents=True)
    return folder / _NEW


def commit(folder: Path, update: bool) -> None:
    """Swap the staged files in. `settle` must follow, whether or not this succeeds."""
    # Files that the disk does not take are not finished work, so a failure here keeps nothing.
    for name in _files(folder / _NEW):
        sync(folder / _NEW / name)
    try:
        _swap(folder, update)
    except BaseException as error:
        # An update holds only a report, which can be drawn again.
        kept = None if update else _keep(folder)
        if kept is None:
            raise
        where = f"The finished work is kept in {kept}"
        if isinstance(error, InputError):
            raise InputError(f"{error}. {where}") from None
        if isinstance(error, OSError):
            raise OSError(printable(f"cannot put the results in place: {error}. {where}")) from error
        warnings.warn(printable(where), stacklevel=1)
        raise


def _swap(folder: Path, update: bool) -> None:
    staging = folder / _NEW
    staged = _files(staging)

    # List what the folder will hold.
    manifest = Manifest.read(folder / MANIFEST) if update else Manifest()
    for name in staged:
        manifest.fingerprints[name] = fingerprint(staging / name)
        if name.endswith(".csv"):
            manifest.landmarks[name] = landmarks(staging / name)
    manifest.write(staging / MANIFEST)
    sync(staging / MANIFEST)

    # The user may have put a file in the way during the work.
    problem = collision(folder, staged if update else [*staged, SUMMARY], folders=False)
    if problem:
        raise InputError(problem)

    # Decide what moves. Even in an update the summary leaves and returns, since it marks a whole result.
    if update and SUMMARY not in staged and (folder / SUMMARY).is_file():
        shutil.copy2(folder / SUMMARY, staging / SUMMARY, follow_symlinks=False)
    incoming = _files(staging)
    outgoing = {name for name in incoming if os.path.lexists(folder / name)}
    if not update:
        earlier = Manifest.read(folder / MANIFEST)
        outgoing |= {name for name in earlier.fingerprints.keys() - outgoing if earlier.owns(folder, name)}

    journal = Manifest()
    for name in incoming:
        journal.fingerprints[name] = (
            manifest.fingerprints[name] if name in staged else fingerprint(staging / name)
        )
    journal.write(folder / _JOURNAL)
    sync(folder / _JOURNAL)

    for name in reversed(_summary_last(outgoing)):
        _move(folder, folder / _OLD, name)
    for name in incoming:
        _move(staging, folder, name)


def _keep(folder: Path) -> Path | None:
    """Undo a swap that failed, and give the place where the new files now are. None if all had arrived."""
    try:
        (folder / _KEEP).touch()
    except OSError:  # The disk is full, or has turned read-only.
        with suppress(OSError, InputError):
            _undo(folder)
            return _set_aside(folder)
        return None
    try:
        return settle(folder)
    except (OSError, InputError):
        return folder / _NEW


def settle(folder: Path) -> Path | None:
    """Undo a swap that stopped short, then remove the work area. Safe to interrupt and to repeat.

    Gives the folder in which finished work was set aside, if any was.
    """
    for own in (folder / WORK, folder / _NEW, folder / _OLD):
        if own.is_symlink():
            raise InputError(f"{own} is a link; remove it, or choose another folder")
    if not (folder / WORK).exists():
        return None
    _undo(folder)
    kept = _set_aside(folder) if (folder / _KEEP).exists() else None
    (folder / _JOURNAL).unlink(missing_ok=True)  # First, since it is read against what is staged.
    shutil.rmtree(folder / WORK)
    return kept


def _undo(folder: Path) -> None:
    """If some file has not arrived, move the others back, and restore the earlier ones."""
    staging = folder / _NEW
    journal = Manifest.read(folder / _JOURNAL)
    incoming = _summary_last(journal.fingerprints)
    outgoing = _files(folder / _OLD)
    if any(os.path.lexists(staging / name) for name in incoming):
        for name in incoming:
            if not os.path.lexists(staging / name) and journal.owns(folder, name):
                _move(folder, staging, name)
        for name in outgoing:
            if not os.path.lexists(folder / name):
                _move(folder / _OLD, folder, name)
    for name in (*incoming, *outgoing):
        if not obstacle(folder, name):
            remove_empty(folder / parent for parent in Path(name).parents[:-1])


def _set_aside(folder: Path) -> Path | None:
    """Turn what is staged, if anything, into a result folder of its own."""
    if not _files(folder / _NEW):
        return None
    number = 1
    while os.path.lexists(folder / f"unpublished-{number}"):
        number += 1
    kept = folder / f"unpublished-{number}"
    os.replace(folder / _NEW, kept)
    return kept


def _move(source: Path, target: Path, name: str) -> None:
    in_the_way = obstacle(target, name)
    if in_the_way:
        raise InputError(f"{in_the_way} is a file or a link where the result needs a folder; move it")
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    os.replace(source / name, target / name)


def _files(root: Path) -> list[str]:
    return _summary_last(path.relative_to(root).as_posix() for path in root.rglob("*") if not path.is_dir())


def _summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == SUMMARY, name))


def sync(path: Path) -> None:
    """Force a file to disk, where that can be done: some file systems report that they are full only now."""
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise


def remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
