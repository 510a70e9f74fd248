"""Reading sensor logs: files in, one `Log` out."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from fusion_sim.errors import InputError
from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.formats.files import list_files, measure, open_table, stem
from fusion_sim.logs.formats.header import NoRowsError
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import fold, listing, natural_order
from fusion_sim.logs.part import Part, read_part, select
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.repeats import Readings, settle
from fusion_sim.logs.time.clock import STRAY, parse_limit, zone_of
from fusion_sim.logs.time.parsing import AmbiguousDatesError
from fusion_sim.logs.time.strays import body_of
from fusion_sim.scenario.editing import explain
from fusion_sim.scenario.layout import LogLayout

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_DETECT = LogLayout()
_LONGEST_HEAD = 30


def layout_with(base: LogLayout | None, options: Mapping[str, Any]) -> LogLayout:
    """A remembered layout with the given options in place of its own."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return LogLayout.model_validate({**(base.model_dump(exclude_none=True) if base else {}), **given})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def read_logs(
    paths: Paths,
    layout: LogLayout = _DETECT,
    *,
    expected: Sequence[str] | None = None,
    start: str | float | None = None,
    until: str | float | None = None,
) -> Log:
    """Reads files and folders as one log. Raises `InputError` for what is unreadable or ambiguous.

    `expected` names the sensors to look for, in the order in which to index them. `start` and the exclusive
    `until` are in the log's own clock.
    """
    remarks = Remarks()
    files = list_files([paths] if isinstance(paths, str | os.PathLike) else paths, remarks)
    wanted = [list(dict.fromkeys(names)) for names in (layout.sensors, expected) if names is not None]
    parts, rows, layout, remarks = _read_parts(files, layout, wanted, remarks)
    names, indices = _index_sensors(parts, wanted, remarks)
    if not any(part.lines.size for part in parts):
        sought = f" of the sensors {listing(wanted[-1])}" if wanted else ""
        raise _nothing(f"found no readings{sought} in {listing(map(str, files), 3)}", remarks)
    present = {name for part in parts for name in part.names}
    absent = [name for name in layout.sensors or () if name not in present]
    if expected is None and absent:
        raise _nothing(f"--sensors: the log has no {listing(absent)}", remarks)

    dated, zone = _common_clock(parts, layout, remarks)
    first = None if start is None else parse_limit(start, "--from", dated, zone, layout)
    end = None if until is None else parse_limit(until, "--until", dated, zone, layout)
    masks = _rows_in_range(parts, first, end, remarks)
    if not any(mask.any() for mask in masks):
        raise InputError("no readings lie between --from and --until")
    readings = _flatten(parts, indices, masks, remarks)
    by_sensor = "label" in readings and not any(part.wide and len(part.names) > 1 for part in parts)
    sources = [(part.source, part.lines) for part in parts]
    del parts

    def place(row: int) -> str:
        for source, lines in sources:
            if row < len(lines):
                return f"{source}, line {lines[row]}"
            row -= len(lines)
        raise IndexError(row)

    settle(readings, layout.repeats, place, remarks)
    heard = np.bincount(readings["sensor"][~np.isnan(readings["value"])], minlength=len(names))
    if not heard.any():
        raise _nothing(f"none of the readings in {listing(map(str, files), 3)} is a number", remarks)
    silent = [name for name, count in zip(names, heard, strict=True) if not count]
    if silent:
        remarks.note(f"Sensors with no readings: {listing(silent)}.")
    if "arrival" in readings:
        early = readings["row"][readings["arrival"] < readings["time"]]
        if early.size:
            remarks.count("Readings that arrive before they are taken", early.size, place(int(early[0])))
    return Log(
        names=tuple(names),
        time=readings["time"],
        sensor=readings["sensor"],
        value=readings["value"],
        label=readings.get("label"),
        label_by_sensor=by_sensor,
        truth=readings.get("truth"),
        arrival=readings.get("arrival"),
        dated=dated,
        timezone=zone,
        rows=rows,
        skipped=dict(remarks.skipped),
        notes=remarks.notes,
        layout=layout,
        description=(f"Sensors ({len(names)}): {listing(names)}",),
    )


def _nothing(problem: str, remarks: Remarks) -> InputError:
    """An error for a log that yields nothing, with the notes that may explain why."""
    return InputError(" ".join([f"{problem}.", *remarks.notes[:5]]))


def _read_parts(
    files: list[Path], layout: LogLayout, wanted: list[list[str]], remarks: Remarks
) -> tuple[list[Part], int, LogLayout, Remarks]:
    """Reads every file. One whose dates are ambiguous waits for the others to settle their order."""
    stems = {stem(file): stem(file) for file in files}
    if layout.value is not None and layout.sensor is None:
        stems = select(list(stems), wanted, remarks)
        unused = [file.name for file in files if stem(file) not in stems]
        if unused:
            remarks.note(f"Files of other sensors, not read: {listing(unused)}.")
        files = [file for file in files if stem(file) in stems]
    options = (layout.sensor, layout.value, layout.label, layout.truth, *(layout.time or "").split(","))
    known = {fold(name) for name in (*options, *(name for names in wanted for name in names)) if name}
    parts: dict[Path, Part] = {}
    rows = 0
    allowance = Allowance()
    for file in files:
        measure(file, allowance)

    def read(file: Path) -> None:
        nonlocal rows
        table = open_table(file, layout, known, remarks, allowance)
        part = read_part(table, stems[stem(file)], layout, wanted, remarks)
        if part:
            parts[file] = part
        rows += table.rows

    waiting: dict[Path, str] = {}
    for file in files:
        before = deepcopy(remarks)
        try:
            read(file)
        except AmbiguousDatesError as error:
            remarks = before
            waiting[file] = str(error)
        except NoRowsError as error:
            # A long file in which nothing was recognised is a misreading, not an idle logger.
            if len(files) == 1 or error.rows > _LONGEST_HEAD:
                raise
            rows += error.rows
            remarks.skip("row of a file with no readings", error.rows)
            remarks.count("Files in which no row has a time and a number", 1, str(file))
    orders = {part.timeline.date_order for part in parts.values()} - {None}
    if len(orders) == 1:
        layout = layout.model_copy(update={"date_order": orders.pop()})
    for file, message in waiting.items():
        if layout.date_order is None:
            raise InputError(message)
        remarks.note(f"Ambiguous dates were read as {layout.date_order}, like those of the other files.")
        read(file)
    return [parts[file] for file in files if file in parts], rows, layout, remarks


def _index_sensors(
    parts: list[Part], wanted: list[list[str]], remarks: Remarks
) -> tuple[list[str], list[NDArray[np.int32]]]:
    """The log's sensors, and for each part the indices of its own among them."""
    if wanted:
        stand_ins: dict[str, str] = {}
        for own, name in (pair for part in parts for pair in part.spellings):
            loose = fold(own) != fold(name) and not fold(own).isdecimal()
            if loose and fold(stand_ins.setdefault(name, own)) != fold(own):
                raise InputError(f"both {stand_ins[name]!r} and {own!r} could be the sensor {name!r}")
        index = {name: i for i, name in enumerate(wanted[-1])}
        return wanted[-1], [np.array([index[name] for name in part.names], dtype=np.int32) for part in parts]
    spellings: dict[str, set[str]] = {}
    for part in parts:
        for name in part.names:
            spellings.setdefault(fold(name), set()).add(name)
    for group in spellings.values():
        if len(group) > 1:
            remarks.note(f"Taken as one sensor: {listing(map(repr, sorted(group)))}.")
    names = [min(group, key=lambda name: (len(name), name)) for group in spellings.values()]
    if not all(part.wide for part in parts):
        names.sort(key=natural_order)
    index = {fold(name): i for i, name in enumerate(names)}
    return names, [np.array([index[fold(name)] for name in part.names], dtype=np.int32) for part in parts]


def _common_clock(parts: list[Part], layout: LogLayout, remarks: Remarks) -> tuple[bool, str | None]:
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


def _rows_in_range(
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


def _flatten(
    parts: list[Part], indices: list[NDArray[np.int32]], masks: list[NDArray[np.bool_]], remarks: Remarks
) -> Readings:
    """An entry for each reading. `row` counts the rows of all parts."""
    if len({part.arrival is None for part in parts}) > 1:
        remarks.note("Some files have no arrival column; their readings arrive when they are taken.")
    arrivals = any(part.arrival is not None for part in parts)
    pieces: list[Readings] = []
    offset = 0
    for part, index, mask in zip(parts, indices, masks, strict=True):
        by_row = {
            "time": part.timeline.time,
            "row": np.arange(offset, offset + len(mask)),
            "label": part.label,
            "truth": part.truth,
            "arrival": part.timeline.time if arrivals and part.arrival is None else part.arrival,
        }
        width = part.value.shape[1]
        piece = {name: np.repeat(array[mask], width) for name, array in by_row.items() if array is not None}
        pieces.append(
            {**piece, "sensor": index[part.sensor[mask]].ravel(), "value": part.value[mask].ravel()}
        )
        offset += len(mask)
    return {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
