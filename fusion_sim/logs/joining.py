"""Putting the parts of a log on one clock, and into one set of arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.part import Part
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.repeats import Readings
from fusion_sim.logs.time.clock import STRAY, zone_of
from fusion_sim.logs.time.strays import body_of
from fusion_sim.logs.units.cells import Units


class Places:
    """Where each row is, counting the rows of all parts."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.sources = [part.source for part in parts]
        self._lines = [part.lines for part in parts]
        self._starts = np.cumsum([0, *map(len, self._lines)])

    def part(self, row: Any) -> Any:
        """The number of the part that holds a row, or each of several."""
        return np.searchsorted(self._starts, row, side="right") - 1

    def __call__(self, row: int) -> str:
        part = self.part(row)
        return f"{self.sources[part]}, line {self._lines[part][row - self._starts[part]]}"


def on_one_clock(parts: list[Part]) -> list[Part]:
    """Offsets that the headers name matter only if the files differ in them."""
    if len({part.timeline.named_offset for part in parts}) < 2:
        return parts
    if not all(part.timeline.zoned or part.timeline.named_offset is not None for part in parts):
        return parts
    return [replace(part, timeline=part.timeline.in_named_zone()) for part in parts]


def common_clock(parts: list[Part], layout: LogLayout, remarks: Remarks) -> tuple[bool, str | None]:
    """Whether the log is dated, and its zone."""
    first = parts[0]
    offsets: dict[int, int] = {}
    for part in parts:
        both = f"of {first.source} and {part.source}, only one has"
        if part.timeline.dated != first.timeline.dated:
            raise InputError(f"{both} dates. If the numbers are epoch times, give the dates' --timezone")
        if part.timeline.zoned != first.timeline.zoned:
            raise InputError(f"{both} a time zone; give the other's with --timezone")
        for offset, time in part.timeline.offsets.items():
            offsets[offset] = min(time, offsets.get(offset, time))
    if not first.timeline.zoned:
        return first.timeline.dated, None
    return True, layout.timezone or first.timezone or zone_of(offsets, remarks)


def rows_in_range(
    parts: list[Part], start: int | None, until: int | None, remarks: Remarks
) -> list[NDArray[np.bool_]]:
    """For each part, the rows that are neither strays nor outside the limits."""
    low, high = body_of(np.concatenate([part.timeline.time for part in parts]), remarks)
    masks = []
    for part in parts:
        time = part.timeline.time
        sound = (time >= low) & (time <= high)
        remarks.reject(STRAY, part.source, part.lines[~sound])
        mask = sound.copy()
        if start is not None:
            mask &= time >= start
        if until is not None:
            mask &= time < until
        remarks.skip("outside --from and --until", int(np.sum(sound & ~mask)))
        masks.append(mask)
    return masks


def input_before(parts: list[Part], start: int) -> NDArray[np.float64]:
    """The last that the log gives of each input before `start`, or NaN."""
    time = np.concatenate([part.timeline.time for part in parts])
    earlier = np.flatnonzero(time < start)
    inputs = np.concatenate([part.beside["input"] for part in parts])[
        earlier[np.argsort(time[earlier], kind="stable")]
    ]
    given = [column[~np.isnan(column)] for column in inputs.T]
    return np.array([column[-1] if len(column) else np.nan for column in given])


def flatten(
    parts: list[Part],
    indices: list[NDArray[np.int32]],
    masks: list[NDArray[np.bool_]],
    unit_names: list[str],
    remarks: Remarks,
) -> Readings:
    """An entry for each reading. `row` counts the rows of all parts, and units index `unit_names`."""
    if len({part.arrival is None for part in parts}) > 1:
        remarks.note("Some files have no arrival column; their readings arrive when they are taken.")
    arrivals = any(part.arrival is not None for part in parts)
    labels = all(part.label is not None for part in parts)
    truths = all(part.truth is not None for part in parts)
    unit_index = {name: i for i, name in enumerate(unit_names)}
    pieces: list[Readings] = []
    offset = 0
    for part, index, mask in zip(parts, indices, masks, strict=True):
        by_row: dict[str, NDArray[Any] | None] = {
            "time": part.timeline.time,
            "row": np.arange(offset, offset + len(mask)),
            "label": part.label if labels else None,
            "truth": part.truth if truths else None,
            "arrival": part.timeline.time if arrivals and part.arrival is None else part.arrival,
            **part.beside,
        }
        by_reading: Readings = {"sensor": index[part.sensor[mask]], "value": part.value[mask]}
        if len(unit_names) > 1:
            units = part.units or Units.plain(*part.value.shape)
            recoded = np.array([unit_index[name] for name in units.names], dtype=np.int32)
            by_reading["unit"] = recoded[units.value[mask]]
            by_row["truth_unit"] = recoded[units.truth] if truths else None
        width = part.value.shape[1]
        piece = {
            name: np.repeat(array[mask], width, axis=0) for name, array in by_row.items() if array is not None
        }
        pieces.append(piece | {name: array.ravel() for name, array in by_reading.items()})
        offset += len(mask)
    return {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
