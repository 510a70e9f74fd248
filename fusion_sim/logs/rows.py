"""Leaving out the rows of a table that hold no wanted reading."""

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError, suggest
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import fold
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import TextTable


class SecondHeaderError(InputError):
    """The columns change partway through a table."""


def _repeated_headers(table: TextTable) -> NDArray[np.bool_]:
    """The headers that joining files leaves among the data."""
    own, any_name = np.zeros((2, len(table.lines)), dtype=np.int32)
    keys = {fold(name) for name in table.names}
    initials = [letter for key in keys if key[:1].isalpha() for letter in (key[0], key[0].upper())]
    for name, column in zip(table.names, table.columns, strict=True):
        words = np.flatnonzero(np.isin(column.texts.astype("U1"), initials))
        folded = [fold(text) for text in column.texts[words].tolist()]
        for count, names in ((own, {fold(name)}), (any_name, keys)):
            hits = [word for word, key in zip(words, folded, strict=True) if key in names]
            if hits:
                count += np.isin(column.codes, hits)
    header = (any_name >= 2) | ((own == 1) & (sum(key[:1].isalpha() for key in keys) == 1))
    wrong = header & (own < sum(name[:1].isalpha() and not name.startswith("column") for name in table.names))
    if wrong.any():
        raise SecondHeaderError(
            f"{table.source}, line {table.lines[wrong.argmax()]}: a second header with other columns, or in "
            "another order. Split the file there"
        )
    return header


def without_filler(table: TextTable, remarks: Remarks) -> TextTable:
    """Drops the empty rows and the repeated headers."""
    empty = np.ones(len(table.lines), dtype=bool)
    for column in table.columns:
        empty &= ~column.filled()
    header = _repeated_headers(table) if table.may_hold_headers else np.zeros_like(empty)
    remarks.skip("empty row", int(empty.sum()))
    remarks.skip("repeated header", int(header.sum()))
    return table.take(~empty & ~header)


def filtered(table: TextTable, layout: LogLayout, remarks: Remarks) -> TextTable:
    """The rows that --where keeps."""
    for name, value in (layout.where or {}).items():
        index = table.find(name, "where")
        texts, codes = table.columns[index].categories()
        keep = np.array([fold(text) == fold(value) for text in texts], dtype=bool)[codes]
        if len(keep) and not keep.any():
            remarks.note(
                f"No row of {table.source} has {table.names[index]}={value}; {suggest(value, texts)}"
            )
        remarks.skip("left out by --where", int(np.sum(~keep)))
        table = table.take(keep)
    return table
