"""Finished cells, kept so that a sweep can resume, under keys that no other scenario or code shares."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from fusion_sim.errors import InputError
from fusion_sim.results.folder import write_file
from fusion_sim.version import __version__

_NO_ARITHMETIC = ("bundled", "cli", "report")


def digest(data: Any) -> str | None:
    """A digest of plain data. None if it holds other objects, since nothing can vouch for what they do."""
    try:
        return hashlib.sha256(json.dumps(data).encode()).hexdigest()
    except TypeError:
        return None


def code_identity() -> str:
    """The version, and a digest of the source that can affect a number."""
    package, source = Path(__file__).parents[2], hashlib.sha256()
    for parts in sorted(path.relative_to(package).parts for path in package.rglob("[!.]*.py")):
        if parts[0] not in _NO_ARITHMETIC and not parts[-2:][0].startswith("."):
            source.update(repr((parts, package.joinpath(*parts).read_text(encoding="utf-8"))).encode())
    return f"{__version__} (source {source.hexdigest()[:16]})"


class Cache:
    """The `.cells/` of a result folder whose lock is held. With no `folder`, or no key, nothing is kept."""

    def __init__(self, folder: Path | None, code: str) -> None:
        self._folder, self._code = folder and folder / ".cells", (code, np.__version__, scipy.__version__)
        if self._folder and (self._folder.is_symlink() or self._folder.is_file()):
            raise InputError(f"{self._folder} is a file or a link; remove it, or choose another folder")

    def _path(self, key: str | None) -> Path | None:
        return self._folder / f"{digest([key, self._code])}.json" if self._folder and key else None

    def get(self, key: str | None) -> dict[str, Any] | None:
        """What was put under `key`, unless it is missing or damaged."""
        if path := self._path(key):
            try:
                seal, content = json.loads(path.read_bytes())
            except (OSError, ValueError, TypeError):
                return None
            if seal == digest([path.name, content]):
                return content
        return None

    def put(self, key: str | None, content: dict[str, Any]) -> None:
        if path := self._path(key):
            write_file(path, json.dumps([digest([path.name, content]), content]))
