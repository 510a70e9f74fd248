"""Tables that lie side by side, each with its own time column, as in Time, a, Time, b."""

import re
from dataclasses import replace

import numpy as np

from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import TIME_NAME
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.table import Column, TextTable


def block_starts(names: list[str]) -> list[int]:
    """The first column, and the later ones of its name."""
    again = re.compile(rf"{re.escape(names[0])}(?: \(\d+\))?")
    return [i for i, name in enumerate(names) if again.fullmatch(name)]


def _same(one: Column, other: Column) -> bool:
    return bool((one.cells() == other.cells()).all())


def unfolded(table: TextTable, layout: LogLayout, remarks: Remarks, allowance: Allowance) -> TextTable:
    """One table, whose first column has every time. A row has the cells of the table that it comes from."""
    starts = block_starts(table.names)
    ends = [*starts[1:], len(table.names)]
    is_time = table.preset.time == 0 or TIME_NAME.search(table.names[0])
    if len(starts) == 1 or not is_time or min(np.subtract(ends, starts)) < 2:
        return table
    aligned = all(_same(table.columns[0], table.columns[start]) for start in starts[1:])
    whole_rows = any(
        (layout.sensor, layout.label, layout.truth, layout.arrival, layout.where, *layout.columns_beside)
    )
    if whole_rows or layout.time not in (None, "1", table.names[0]):
        if not aligned:
            remarks.note(
                f"The columns called {table.names[0]!r} differ, but with these options a row has one time."
            )
        return table
    names = [
        f"{name} ({starts.index(i) + 1})" if i and name == table.names[0] else name
        for i, name in enumerate(table.names)
    ]
    table = replace(
        table, names=names, preset=replace(table.preset, ignored=table.preset.ignored | set(starts[1:]))
    )
    if aligned:
        return table
    count = len(table.lines)
    allowance.count_cells(table.source, count * len(starts) * len(names))
    columns = []
    for block, (start, end) in enumerate(zip(starts, ends, strict=True)):
        before = Column.blank(block * count)
        after = Column.blank((len(starts) - block - 1) * count)
        columns += [Column.stack([before, column, after]) for column in table.columns[start:end]]
    columns[0] = Column.stack([table.columns[start] for start in starts])
    table = replace(table, columns=columns, lines=np.tile(table.lines, len(starts)))
    return table.take(np.logical_or.reduce([column.filled() for column in columns]))
