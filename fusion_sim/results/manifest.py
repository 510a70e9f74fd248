"""The hidden list of what we wrote into a folder, by which our files are told from the user's."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

SUMMARY = "summary.json"
MANIFEST = ".fusion-sim.json"
_LANDMARKS = "/landmarks"
"""No file inside a folder has this name, so every release passes over it in the list of files."""


@dataclass
class Manifest:
    """By each file's name, its `fingerprint` and, for a table, its `landmarks`."""

    fingerprints: dict[str, str] = field(default_factory=dict)
    landmarks: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Self:
        """The manifest at `path`, without names that lead elsewhere. Empty if it is missing or damaged."""
        try:
            stored = json.loads(path.read_bytes()) if path.is_file() else {}
        except (ValueError, RecursionError):
            return cls()
        if not isinstance(stored, dict):
            return cls()
        return cls(fingerprints=_by_file(stored), landmarks=_by_file(stored.get(_LANDMARKS)))

    def write(self, path: Path) -> None:
        text = json.dumps({**self.fingerprints, _LANDMARKS: self.landmarks}, indent=1, sort_keys=True)
        path.write_text(text + "\n", encoding="utf-8", newline="")

    def size(self, name: str) -> int | None:
        """How many bytes the file `name` had, if that is recorded."""
        digits = self.fingerprints.get(name, "").partition(" ")[0]
        return int(digits) if digits.isdecimal() else None

    def owns(self, folder: Path, name: str) -> bool:
        """Whether `name` is a plain file inside `folder`, and still as it is recorded."""
        path = folder / name
        if not os.path.isfile(path) or path.is_symlink() or obstacle(folder, name):
            return False
        return self.size(name) == path.stat().st_size and self.fingerprints[name] == fingerprint(path)


def _by_file(entries: object) -> dict[str, str]:
    if not isinstance(entries, dict):
        return {}
    return {
        name: mark
        for name, mark in entries.items()
        if isinstance(mark, str) and not Path(name).anchor and ".." not in Path(name).parts
    }


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return f"{path.stat().st_size} bytes, sha256 {hashlib.file_digest(file, 'sha256').hexdigest()}"


def obstacle(folder: Path, name: str) -> Path | None:
    """The link or file, if any, that stands in place of a subfolder on the way to `name`."""
    for parent in Path(name).parents[:-1]:
        if os.path.islink(folder / parent) or os.path.isfile(folder / parent):
            return folder / parent
    return None


def collision(folder: Path, names: Iterable[str], *, folders: bool = True) -> str | None:
    """Why `names` cannot be written, if so. With `folders`, a name without a suffix is a subfolder."""
    manifest = Manifest.read(folder / MANIFEST)
    for name in names:
        path = folder / name
        is_folder = folders and not path.suffix
        in_the_way = obstacle(folder, f"{name}/*" if is_folder else name)
        if in_the_way:
            problem = f"{in_the_way} is a file or a link where the result needs a folder"
        elif is_folder or not os.path.lexists(path) or manifest.owns(folder, name):
            continue
        elif name in manifest.fingerprints:
            problem = f"{path} has been changed since fusion-sim wrote it"
        else:
            problem = f"{path} is in the way, and fusion-sim has no record of writing it"
        return f"{problem}; move or delete it, or choose another folder"
    return None
