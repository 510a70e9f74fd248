"""Reading a result folder."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fusion_sim.errors import InputError
from fusion_sim.results.integrity import Condition, examine
from fusion_sim.results.manifest import MANIFEST, SUMMARY, Manifest, fingerprint
from fusion_sim.results.summary import read_summary, summary_damage
from fusion_sim.results.survey import DamageError
from fusion_sim.text import printable

if TYPE_CHECKING:
    import pandas as pd

_CHECKED_FIRST = 1 << 28
"""A longer table that has the right size is checked after its last piece, so that its first comes at once."""


class _Version(NamedTuple):
    """A file at one moment."""

    name: str
    size: int
    modified: int
    changed: int


class Stored:
    """A complete result folder. Tables are read, and checked, when they are asked for.

    Parameters
    ----------
    folder
        The folder that holds `summary.json`.
    """

    def __init__(self, folder: str | Path) -> None:
        self._given = Path(folder)
        self.summary: dict[str, Any] = read_summary(self._given)
        self._where = self._given.resolve()
        self._identity = self._identify()
        self._manifest = Manifest.read(self._where / MANIFEST)
        self._conditions: dict[_Version, Condition] = {}
        self._edits: dict[str, str] = {}
        self._unverified: set[str] = set()
        self._check_summary()

    @property
    def folder(self) -> Path:
        """The folder as it was given or, once the current directory has changed, in full."""
        with suppress(OSError):
            if self._given.resolve() == self._where:
                return self._given
        return self._where

    @property
    def edits(self) -> list[str]:
        """A sentence for each file that has been read, and found to be edited."""
        return [self._edits[name] for name in sorted(self._edits)]

    @property
    def unverified(self) -> list[str]:
        """The files that have been read, and that no checksum shows to be as they were written."""
        return sorted(self._unverified)

    def has(self, name: str) -> bool:
        """Whether the folder holds a table. It warns if the table was written, and is gone.

        Parameters
        ----------
        name
            The table's file without `.csv`, such as "episodes".
        """
        if (self._where / f"{name}.csv").is_file():
            return True
        if self._was_written(name):
            self._note_edit(f"{name}.csv", f"{name}.csv was part of this result, and has been removed.")
        return False

    def table(self, name: str) -> "pd.DataFrame":
        """A whole table. Names stay text, and an empty set is "".

        Parameters
        ----------
        name
            The table's file without `.csv`, such as "episodes".

        Raises
        ------
        InputError
            If the table is missing, cut short or damaged. One that was edited opens with a warning.
        """
        import pandas as pd

        # The copy joins the columns into blocks. pandas warns whoever adds one to a hundred that are not.
        return pd.concat(self.chunks(name), ignore_index=True).copy()

    def chunks(
        self, name: str, columns: Sequence[str] | None = None, rows: int = 200_000
    ) -> Iterator["pd.DataFrame"]:
        """A table in pieces, for one too large to hold. It is checked as by `table`.

        Parameters
        ----------
        name
            The table's file without `.csv`, such as "windows".
        columns
            The columns to read. By default, all.
        rows
            The rows in each piece.
        """
        from fusion_sim.results.frames import read_frames, require_numbers

        if not isinstance(rows, Integral) or rows < 1:
            raise InputError(f"rows must be a whole number, 1 or more, not {rows!r}")
        version = self._version(name)
        check_later = version.size > _CHECKED_FIRST and version.size == self._manifest.size(version.name)
        condition = self._conditions.get(version, Condition()) if check_later else self.condition(name)
        frames = read_frames(self._where / version.name, condition, columns, rows)
        # A study's table is the user's own, and so are the values that a sweep varies.
        if not condition.verified and self.summary["kind"] != "study":
            frames = require_numbers(frames, name, free=self.summary.get("vary", ()))
        with self._naming(version.name):
            yield from frames
        if self._version(name).size != version.size:
            raise InputError(f"{self.folder / version.name} changed while it was being read")
        if check_later:
            self.condition(name)

    def condition(self, name: str) -> Condition:
        """Check a table without loading it. This raises and warns as `table` does.

        Parameters
        ----------
        name
            The table's file without `.csv`.
        """
        version = self._version(name)
        if version not in self._conditions:
            with self._naming(version.name):
                self._conditions[version] = examine(self._where / version.name, self._manifest, self.summary)
        condition = self._conditions[version]
        if not condition.verified:
            self._unverified.add(version.name)
        if condition.edit:
            self._note_edit(version.name, condition.edit)
        return condition

    def _check_tables(self) -> None:
        """Check every table of ours that the folder holds."""
        self._require_unreplaced()
        for path in sorted(self._where.glob("*.csv")):
            if self._was_written(path.stem):
                self.condition(path.stem)

    def _was_written(self, name: str) -> bool:
        return f"{name}.csv" in self._manifest.fingerprints or name in self.summary.get("table_rows", ())

    def _check_summary(self) -> None:
        recorded = self._manifest.fingerprints.get(SUMMARY)
        if recorded == fingerprint(self._where / SUMMARY):
            return
        self._unverified.add(SUMMARY)
        damage = summary_damage(self.summary)
        if damage:
            raise InputError(f"{self.folder / SUMMARY} is damaged: {damage}")
        if recorded:
            self._note_edit(SUMMARY, f"{SUMMARY} has been edited or saved again since fusion-sim wrote it.")

    def _note_edit(self, file: str, sentence: str) -> None:
        if self._edits.get(file) != sentence:
            warnings.warn(printable(f"In {self.folder}, {sentence}"), stacklevel=3)
            self._edits[file] = sentence

    def _identify(self) -> bytes | None:
        path = self._where / SUMMARY
        return path.read_bytes() if path.exists() else None

    def _require_unreplaced(self) -> None:
        if self._identify() != self._identity:
            raise InputError(f"{self.folder} has been replaced or removed since it was opened")

    def _version(self, name: str) -> _Version:
        self._require_unreplaced()
        path = self._where / f"{name}.csv"
        if not path.is_file():
            raise InputError(f"{self.folder} has no {path.name}")
        status = path.stat()
        return _Version(path.name, status.st_size, modified=status.st_mtime_ns, changed=status.st_ctime_ns)

    @contextmanager
    def _naming(self, file: str) -> Iterator[None]:
        """Turn a failure to read `file` into a message that names it."""
        try:
            yield
        except DamageError as damage:
            raise InputError(
                f"{self.folder / file} is damaged: {damage}. Restore it or run the job again; "
                "pandas.read_csv reads it as it is"
            ) from None
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder / file}: cannot be read: {error}") from None
