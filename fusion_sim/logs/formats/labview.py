"""A LabVIEW measurement file (.lvm): a file header, then segments of rows that may each have a header."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.formats.sections import Header, Section, column_names, marks, read_sections
from fusion_sim.logs.formats.side_by_side import block_starts
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.names import listing
from fusion_sim.logs.numeric import parse_numbers
from fusion_sim.logs.table import TEXT, Column, Preset, TextTable
from fusion_sim.logs.time.parsing import DATE, parse_times

_START = re.compile(rb'\s*"?LabVIEW Measurement')
_SEPARATOR = re.compile(rb'(?m)^"?(?:Writer_Version|Separator|X_Value)"?([\t,;])')
_KEYED_LINE = rb'"?[A-Za-z*]'
"""A row starts with a number, or with the separator if it has no X."""


@dataclass(frozen=True)
class _Segment:
    section: Section
    keys: dict[str, list[str]]
    """The cells of each header line that is in force, after its key. Most have one for each column but the first."""

    def first(self, key: str) -> str:
        return next(filter(None, self.keys.get(key, ())), "")


def _unescaped(name: str) -> str:
    r"""LabVIEW writes a separator within a text as its code, such as \2C."""
    return re.sub(r"\\(09|0A|0D|2C|5C)", lambda code: chr(int(code[1], 16)), name)


def _segments(file: TextFile, delimiter: str) -> list[_Segment]:
    segments = []
    keys: dict[str, list[str]] = {}
    header = None
    special = False
    for mark in marks(file.data, _KEYED_LINE, delimiter):
        key = mark.cells[0]
        if key in ("***Start_Special***", "***End_Special***"):
            special = key == "***Start_Special***"
        elif key == "X_Value":
            names = column_names([_unescaped(cell) for cell in mark.cells])
            header = Header(names, optional=int(names[-1] == "Comment"))
        elif not special:
            keys[key] = mark.cells[1:]
        if header and not special and file.data[mark.start : mark.end].strip(b"\t,; \n"):
            segments.append(_Segment(mark.section(header), dict(keys)))
    return segments


def _numbers(texts: list[str], decimal: str) -> Floats:
    return parse_numbers(np.array(texts, dtype=TEXT), decimal)[0]


def _implied_x(file: TextFile, segments: list[_Segment], segment: Ints, decimal: str) -> Floats:
    """X = X0 + i · Delta_X, for the i-th row of each segment."""
    for key in ("X0", "Delta_X"):
        if any(len(set(filter(None, each.keys.get(key, ())))) != 1 for each in segments):
            raise InputError(
                f"{file.source} has no X column, nor one {key} for all channels; save it with X columns"
            )
    start = _numbers([each.first("X0") for each in segments], decimal)
    step = _numbers([each.first("Delta_X") for each in segments], decimal)
    file.remarks.note(f"There is no X column, so the rows were taken to be Delta_X = {step[0]:g} s apart.")
    row = np.arange(len(segment)) - np.searchsorted(segment, segment)
    return start[segment] + row * step[segment]


def _shifts(file: TextFile, segments: list[_Segment], segment: Ints, x: Floats) -> Floats:
    """What to add to each segment's X. Where X starts again, the headers' dates say how much later that is."""
    firsts = x[np.minimum(np.searchsorted(segment, np.arange(len(segments))), len(x) - 1)]
    if not (np.diff(firsts) <= 0).any():
        return np.zeros(len(segments))
    texts = np.array([f"{each.first('Date')} {each.first('Time')}" for each in segments], dtype=TEXT)
    stamps = parse_times(texts, file.source, ".", None, file.layout.date_order)
    if (stamps.kind != DATE).any() or (np.diff(stamps.time) <= 0).any():
        return np.zeros(len(segments))
    file.remarks.note("X starts again within the file, so each segment was placed by the time in its header.")
    return (stamps.time - stamps.time[0]) / SECOND - (firsts - firsts[0])


def _with_times(file: TextFile, table: TextTable, segments: list[_Segment], decimal: str) -> TextTable:
    implied = not table.columns[0].filled().any()
    if not implied and len(segments) == 1:
        return table
    segment = np.searchsorted([each.section.line for each in segments], table.lines, side="right") - 1
    xs = {
        i: parse_numbers(table.columns[i].texts, decimal)[0][table.columns[i].codes]
        for i in block_starts(table.names)
    }
    if implied:
        xs = {0: _implied_x(file, segments, segment, decimal)}
    shifts = _shifts(file, segments, segment, xs[0])
    if not implied and not shifts.any():
        return table
    spelled = {i: np.strings.mod("%.9f", x + shifts[segment]) for i, x in xs.items()}
    return table.with_columns(
        {
            i: Column.of(np.where(texts == "nan", "", np.strings.replace(texts, ".", decimal)))
            for i, texts in spelled.items()
        }
    )


def _units(file: TextFile, segments: list[_Segment]) -> dict[str, str]:
    """Each channel's unit. Where every channel has its own X column, the unit is written above that."""
    units: dict[str, str] = {}
    for each in segments:
        names = each.section.header.names
        channels = [name for name in names if not name.startswith("X_Value") and name != "Comment"]
        labels = list(filter(None, each.keys.get("Y_Unit_Label", ())))
        for name, label in zip(channels, labels, strict=True) if len(labels) == len(channels) else ():
            if units.setdefault(name, label) != label:
                raise InputError(
                    f"{file.source}, line {each.section.line}: the unit of {name!r} changes from {units[name]!r} "
                    f"to {label!r}. Split the file there"
                )
    return units


def read_labview(file: TextFile) -> TextTable | None:
    separator = _SEPARATOR.search(file.data[: 1 << 16])
    if not separator or not (_START.match(file.data[:100]) or file.data.startswith(b"X_Value")):
        return None
    delimiter = file.layout.delimiter or separator[1].decode()
    segments = _segments(file, delimiter)
    table = read_sections(file, [each.section for each in segments], delimiter, "LabVIEW measurement file")
    dimensions = {each.first("X_Dimension") or "Time" for each in segments} - {"Time"}
    if dimensions:
        raise InputError(f"{file.source}: X is {listing(sorted(dimensions))}, not time")
    stated = segments[0].first("Decimal_Separator")
    decimal = stated if stated in (".", ",") else None
    units = _units(file, segments)
    preset = Preset(
        time=0,
        ignored=frozenset(i for i, name in enumerate(table.names) if name == "Comment"),
        quantities={table.names.index(name): unit for name, unit in units.items()},
    )
    table = _with_times(
        file, table, segments, decimal or ("," if "," in segments[0].first("Delta_X") else ".")
    )
    return replace(table, decimal=decimal, preset=preset)
