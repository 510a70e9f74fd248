"""Result folders that survive interruption, and never cost users a file of their own."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from fusion_sim.errors import InputError
from fusion_sim.results import swap
from fusion_sim.results.lock import LOCK, locked
from fusion_sim.results.manifest import SUMMARY, collision
from fusion_sim.text import printable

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
    """Write a UTF-8 file completely or not at all. If only the last rename fails, the text is kept beside it."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise InputError(f"{path} is a folder, a link or a device; give the name of a plain file")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid4().hex}.tmp")
    try:
        temporary.write_bytes(text.encode())
        swap.sync(temporary)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    try:
        os.replace(temporary, path)
    except OSError as error:
        message = f"cannot replace {path}: {error.strerror}. The finished file is kept as {temporary}"
        raise OSError(printable(message)) from error


@contextmanager
def publish(folder: Path, *, update: bool = False, writes: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty directory whose files, on a clean exit, replace the result in `folder` as a unit.

    With `update`, files of the earlier result that are not written again stay. `writes` lists the files
    and subfolders (names without a suffix) to come, so that a collision is refused before the work.
    """
    folder = folder.absolute()  # The work may change the current directory.
    with ExitStack() as stack:
        try:
            created = [path for path in (folder, *folder.parents) if not path.exists()]
            stack.callback(swap.remove_empty, created)
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder))
            swap.settle(folder)
            stack.callback(_clear_up, folder)
            staging = swap.begin(folder)
        except OSError as error:
            reason = "it is a file, not a folder" if os.path.isfile(folder) else error.strerror
            raise InputError(f"cannot write results to {folder}: {reason}; choose another folder") from error
        problem = collision(folder, [*writes] if update else [*writes, SUMMARY])
        if problem:
            raise InputError(problem)
        yield staging
        swap.commit(folder, update)


def _clear_up(folder: Path) -> None:
    """What cannot be cleared now is left to the next run, and must not hide how this one ended."""
    with suppress(InputError, OSError):
        swap.settle(folder)


def recover(folder: Path) -> None:
    """Clear up after a killed run, unless `folder` is in use or cannot be changed."""
    if os.path.lexists(folder / swap.WORK) or os.path.lexists(folder / LOCK):
        with suppress(InputError, OSError), locked(folder):
            swap.settle(folder)
