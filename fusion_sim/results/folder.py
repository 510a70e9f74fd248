"""Result folders that survive interruption and never cost users a file of their own.

A result is written to `_NEW`, then swapped in by renames, with the earlier files set aside in `_OLD`.
`summary.json` leaves first and arrives last. A journal names the files in transit, so that whoever next
holds the lock can undo a swap that stopped short. A manifest of sizes and checksums says what is ours.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from fusion_sim.errors import InputError

_SUMMARY = "summary.json"
_MANIFEST, _LOCK, _WORK = ".fusion-sim.json", ".fusion-sim.lock", ".fusion-sim.work"
_NEW, _OLD, _JOURNAL = f"{_WORK}/new", f"{_WORK}/old", f"{_WORK}/journal.json"
_BAD_NAMES = {
    r"\A\s*\Z": "it is empty",
    r"[/\\]": "it contains a path separator",
    r"\.\.": "it contains '..'",
    r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]": "it contains a control character or invalid text",
    r'[<>:"|?*]': 'Windows reserves the characters < > : " | ? *',
    r"\A[. ]|[. ]\Z": "it starts or ends with a dot or a space",
    r"(?i)\A(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|\Z)": "Windows reserves that name",
}


def check_name(name: str) -> None:
    """Refuse, with the reason, a name that is not a plain folder name on every system."""
    for pattern, reason in _BAD_NAMES.items():
        if re.search(pattern, name):
            raise InputError(f"the name {name!r} cannot name a folder: {reason}")
    if len(name.encode()) > 200:
        raise InputError(f"the name {name[:30]!r}… cannot name a folder: it is too long (over 200 bytes)")


def default_folder(name: str) -> Path:
    """Where the results of the scenario called `name` go."""
    check_name(name)
    return Path("outputs", name)


def write_file(path: Path, text: str) -> None:
    """Write a UTF-8 file completely or not at all."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise InputError(f"{path} is a folder, a link or a device; give the name of a plain file")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid4().hex}.tmp")
    try:
        temporary.write_bytes(text.encode())
        _sync(temporary)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def publish(folder: Path, *, update: bool = False, writes: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty directory whose files, on a clean exit, replace the result in `folder` as a unit.

    With `update`, files of the earlier result that are not written again stay. `writes` lists the files
    and subfolders (names without a suffix) to come, so that a collision is refused before the work.
    """
    with ExitStack() as stack:
        try:
            stack.callback(_remove_empty, [p for p in (folder, *folder.parents) if not p.exists()])
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(folder))
            _settle(folder)
            stack.callback(_settle, folder)
            (folder / _NEW).mkdir(parents=True)
        except OSError as error:
            reason = "it is a file, not a folder" if os.path.isfile(folder) else error.strerror
            raise InputError(f"cannot write results to {folder}: {reason}; choose another folder") from error
        if problem := _collision(folder, [*writes] if update else [*writes, _SUMMARY]):
            raise InputError(problem)
        yield folder / _NEW
        _commit(folder, update)


def recover(folder: Path) -> None:
    """Clear up after a killed run, unless `folder` is in use or cannot be changed."""
    if os.path.lexists(folder / _WORK) or os.path.lexists(folder / _LOCK):
        with suppress(InputError, OSError), _locked(folder):
            _settle(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, and remove its file afterwards."""
    path = folder / _LOCK
    for own in (path, folder / _WORK, folder / _NEW, folder / _OLD):
        if own.is_symlink():
            raise InputError(f"{own} is a link; remove it, or choose another folder")
    busy = InputError(f"another run is writing to {folder}; wait for it, or choose another folder")
    with ExitStack() as stack:
        # The previous holder may unlink the file as we lock it, and a lock on that file excludes nobody.
        with path.open("ab") as before:
            try:
                stack.enter_context(FileLock(path, timeout=0))
                if not os.path.samestat(os.fstat(before.fileno()), path.stat()):
                    raise busy
            except (Timeout, FileNotFoundError):
                raise busy from None
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot unlink an open file
                path.unlink()


def _commit(folder: Path, update: bool) -> None:
    """Swap the staged files in. `_settle` must follow, whether or not this succeeds."""
    staging = folder / _NEW
    staged = _files(staging)
    earlier = _read_listing(folder / _MANIFEST)
    manifest = (earlier if update else {}) | {name: _fingerprint(staging / name) for name in staged}
    write_file(staging / _MANIFEST, json.dumps(manifest, indent=1, sort_keys=True) + "\n")
    if problem := _collision(folder, staged if update else [*staged, _SUMMARY], folders=False):
        kept = next(path for n in count(1) if not os.path.lexists(path := folder / f"unpublished-{n}"))
        os.replace(staging, kept)
        raise InputError(f"{problem}. The finished work is kept in {kept}")
    if update and _SUMMARY not in staged and (folder / _SUMMARY).is_file():
        shutil.copy2(folder / _SUMMARY, staging / _SUMMARY, follow_symlinks=False)  # to leave and return
    incoming = _files(staging)
    outgoing = {name for name in incoming if os.path.lexists(folder / name)}
    if not update:
        outgoing |= {name for name in earlier if _matches(folder, name, earlier)}
    for name in staged:
        _sync(staging / name)
    journal = {name: manifest.get(name) or _fingerprint(staging / name) for name in incoming}
    write_file(folder / _JOURNAL, json.dumps(journal))
    for name in reversed(_summary_last(outgoing)):
        _move(folder, folder / _OLD, name)
    for name in incoming:
        _move(staging, folder, name)


def _settle(folder: Path) -> None:
    """Undo a swap that stopped short, then remove the work area. Safe to interrupt and to repeat."""
    staging, old = folder / _NEW, folder / _OLD
    incoming = _read_listing(folder / _JOURNAL)
    outgoing = _files(old)
    if any(os.path.lexists(staging / name) for name in incoming):
        for name in incoming:
            if not os.path.lexists(staging / name) and _matches(folder, name, incoming):
                _move(folder, staging, name)
        for name in outgoing:
            if not os.path.lexists(folder / name):
                _move(old, folder, name)
    for name in (*incoming, *outgoing):
        if not _obstacle(folder, name):
            _remove_empty(folder / parent for parent in Path(name).parents[:-1])
    if (folder / _WORK).exists():
        (folder / _JOURNAL).unlink(missing_ok=True)  # first, since it is read against what is staged
        shutil.rmtree(folder / _WORK)


def _collision(folder: Path, names: Iterable[str], *, folders: bool = True) -> str | None:
    """Why `names` cannot be written, if so. With `folders`, a name without a suffix is a subfolder."""
    manifest = _read_listing(folder / _MANIFEST)
    for name in names:
        path = folder / name
        if obstacle := _obstacle(folder, f"{name}/*" if folders and not path.suffix else name):
            problem = f"{obstacle} is a file or a link where the result needs a folder"
        elif not os.path.lexists(path) or (folders and not path.suffix) or _matches(folder, name, manifest):
            continue
        elif name in manifest:
            problem = f"{path} has been changed since fusion-sim wrote it"
        else:
            problem = f"{path} is in the way, and fusion-sim has no record of writing it"
        return f"{problem}; move or delete it, or choose another folder"
    return None


def _read_listing(path: Path) -> dict[str, str]:
    """The fingerprints in a manifest or journal, without names that lead elsewhere. Empty if damaged."""
    try:
        listing = json.loads(path.read_bytes()) if path.is_file() else {}
    except ValueError:
        return {}
    entries = listing.items() if isinstance(listing, dict) else ()
    return {name: mark for name, mark in entries if not Path(name).anchor and ".." not in Path(name).parts}


def _fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return f"{path.stat().st_size} bytes, sha256 {hashlib.file_digest(file, 'sha256').hexdigest()}"


def _matches(folder: Path, name: str, listing: dict[str, str]) -> bool:
    """Whether `name` is a plain file inside `folder`, and still as `listing` records it."""
    path = folder / name
    plain = os.path.isfile(path) and not path.is_symlink() and not _obstacle(folder, name)
    return plain and name in listing and listing[name] == _fingerprint(path)


def _obstacle(folder: Path, name: str) -> Path | None:
    """The link or file, if any, that stands in place of a subfolder on the way to `name`."""
    parents = (folder / parent for parent in Path(name).parents[:-1])
    return next((path for path in parents if os.path.islink(path) or os.path.isfile(path)), None)


def _move(source: Path, target: Path, name: str) -> None:
    if obstacle := _obstacle(target, name):
        raise InputError(f"{obstacle} is a file or a link where the result needs a folder; move it")
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    os.replace(source / name, target / name)


def _files(root: Path) -> list[str]:
    return _summary_last(path.relative_to(root).as_posix() for path in root.rglob("*") if not path.is_dir())


def _summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == _SUMMARY, name))


def _sync(path: Path) -> None:
    """Force a file to disk: some file systems report that they are full only now."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
