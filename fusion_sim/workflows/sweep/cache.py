"""Finished cells, kept so that a sweep can resume, under keys that no other scenario or code shares."""

import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy

from fusion_sim.errors import InputError
from fusion_sim.results.folder import write_file
from fusion_sim.text import printable


def digest(data: Any) -> str | None:
    """A digest of plain data. None if it holds other objects, since nothing can vouch for what they do."""
    try:
        return hashlib.sha256(json.dumps(data).encode()).hexdigest()
    except TypeError:
        return None


class Cache:
    """The `.cells/` of a result folder whose lock is held. With no `folder`, or no key, nothing is kept."""

    def __init__(self, folder: Path | None, code: str) -> None:
        self._folder = None if folder is None else folder.absolute() / ".cells"
        self._code = (code, np.__version__, scipy.__version__, numba.__version__)
        self._warned = False
        if self._folder and (self._folder.is_symlink() or self._folder.is_file()):
            raise InputError(f"{self._folder} is a file or a link; remove it, or choose another folder")

    def _path(self, key: str | None) -> Path | None:
        if self._folder is None or key is None:
            return None
        return self._folder / f"{digest([key, self._code])}.json"

    def get(self, key: str | None) -> dict[str, Any] | None:
        """What was put under `key`, unless it is missing or damaged."""
        path = self._path(key)
        if path is None:
            return None
        try:
            seal, content = json.loads(path.read_bytes())
        except (OSError, ValueError, TypeError, RecursionError):
            return None
        return content if seal == digest([path.name, content]) else None

    def put(self, key: str | None, content: dict[str, Any]) -> None:
        """Keep `content` if that can be done. The sweep itself does not depend on it."""
        path = self._path(key)
        if path is None:
            return
        seal = digest([path.name, content])
        try:
            write_file(path, json.dumps([seal, content]))
        except (OSError, InputError) as error:
            if not self._warned:
                message = f"A finished cell could not be kept, so a resumed sweep would run it again: {error}"
                warnings.warn(printable(message), stacklevel=2)
            self._warned = True
