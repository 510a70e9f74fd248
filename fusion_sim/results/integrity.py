"""Whether a stored table is as we wrote it, edited on purpose, or damaged.

An accident leaves the beginning of our own bytes, or bytes that no program would save. An edit leaves a
well-formed table that differs in some other way. A table that has lost only its last rows could be either,
and counts as damaged, since reading it short is the worse mistake.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

from fusion_sim.results.landmarks import is_only_the_beginning
from fusion_sim.results.manifest import Manifest, fingerprint
from fusion_sim.results.summary import written_rows
from fusion_sim.results.survey import DamageError, Dialect, Survey, survey

_SPREADSHEET_ROWS = (2**16 - 1, 2**20 - 1)
"""Old and new spreadsheets drop what lies beyond this many rows below the header."""


class Condition(NamedTuple):
    """The state of a table that can be read."""

    verified: bool = False
    """Whether its checksum shows it to be exactly as it was written."""
    edit: str | None = None
    """If it is known to have been edited, a sentence that says so."""
    dialect: Dialect = Dialect()


def examine(path: Path, manifest: Manifest, summary: dict[str, Any]) -> Condition:
    """The condition of the table at `path`. Raises `DamageError` if it must not be read."""
    size = manifest.size(path.name)
    if size == path.stat().st_size and manifest.fingerprints[path.name] == fingerprint(path):
        return Condition(verified=True)

    expected = written_rows(summary, path.stem)
    rules = summary.get("rules")
    found = survey(path, list(rules) if isinstance(rules, dict) else [])
    rows = f"{found.rows:,} rows" if expected is None else f"{found.rows:,} of the {expected:,} rows written"
    if _is_cut_short(path, found, manifest, expected):
        where = "" if found.ends_with_newline else " before the end of a line"
        raise DamageError(f"it is cut short{where}, and holds {rows}")
    if expected is not None and found.rows < expected and found.rows in _SPREADSHEET_ROWS:
        raise DamageError(f"it is cut short at a spreadsheet's last row, and holds {rows}")

    if size is None and not found.resaved and expected in (None, found.rows):
        return Condition(dialect=found.dialect)
    edit = f"{path.name} has been edited or saved again since fusion-sim wrote it"
    if expected not in (None, found.rows):
        edit += f", and holds {found.rows:,} rows where {expected:,} were written"
    return Condition(
        edit=f"{edit}. The numbers in summary.json are those of the original.", dialect=found.dialect
    )


def _is_cut_short(path: Path, found: Survey, manifest: Manifest, expected: int | None) -> bool:
    """Whether a well-formed table is, for all that can be told, the beginning of the one that we wrote."""
    size = manifest.size(path.name)
    if found.resaved or (size is not None and path.stat().st_size >= size):
        return False
    if path.name in manifest.landmarks:
        return is_only_the_beginning(path, manifest.landmarks[path.name])

    # The manifest is lost, or is the first release's, so the rows must speak for themselves.
    if not found.ends_with_newline:
        only_the_newline_is_lost = size == path.stat().st_size + 1
        return found.in_order and not only_the_newline_is_lost
    if expected is not None:
        return found.in_order and found.rows < expected
    return found.in_order and size is not None and not _is_rounded(path, found)


def _is_rounded(path: Path, found: Survey) -> bool:
    """We write numbers in full, so rows without a single long one have been through another program."""
    with path.open("rb") as file:
        return found.rows > 0 and not re.search(rb"\d{15}", file.read(1 << 20))
