"""A table from rows that name their own cells."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fusion_sim.logs.formats.delimited import count_lines
from fusion_sim.logs.formats.header import NoRowsError
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.table import PADDING, TEXT, Column, TextTable
from fusion_sim.text import encodable


@dataclass
class _Field:
    """The cells under one name. Each distinct text is kept once."""

    texts: dict[str, int] = field(default_factory=dict)
    rows: "array[int]" = field(default_factory=lambda: array("i"))
    codes: "array[int]" = field(default_factory=lambda: array("i"))

    def column(self, rows: int) -> Column:
        codes = np.full(rows, len(self.texts), dtype=np.int32)
        codes[np.asarray(self.rows)] = self.codes
        texts = [text if text.isascii() else encodable(text) for text in self.texts]
        texts += [""] * (len(self.rows) < rows)
        return Column(np.strings.strip(np.array(texts, dtype=TEXT), PADDING), codes)


class Records:
    """Collects rows, within the file's allowance. A row is empty in the columns that it does not name."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._fields: dict[str, _Field] = {}
        self._lines = array("q")

    def add(self, line: int, cells: Mapping[str, str]) -> None:
        row = len(self._lines)
        new = [name for name in cells if name not in self._fields]
        self._file.allowance.count_table(self._file.source, row + 1, len(self._fields) + len(new))
        for name in new:
            self._fields[name] = _Field()
        for name, text in cells.items():
            found = self._fields[name]
            found.rows.append(row)
            found.codes.append(found.texts.setdefault(text, len(found.texts)))
        self._lines.append(line)

    def table(self, format: str, rows: int | None = None) -> TextTable:
        """`rows` counts the skipped ones too; by default, every line is one."""
        rows = count_lines(self._file.data) if rows is None else rows
        rows += len(self._lines) - len(set(self._lines))  # A line can hold several.
        if not self._fields:
            raise NoRowsError(self._file.source, rows, f"found no readings in this {format}")
        names = [" ".join(encodable(name).split()) for name in self._fields]
        return TextTable(
            source=self._file.source,
            names=[name or f"column{i}" for i, name in enumerate(names, 1)],
            columns=[found.column(len(self._lines)) for found in self._fields.values()],
            lines=np.array(self._lines, dtype=np.int64),
            rows=rows,
            format=format,
            may_hold_headers=False,
        )
