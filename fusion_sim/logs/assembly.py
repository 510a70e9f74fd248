"""From the parts that the files contribute to one `Log`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError, Options
from fusion_sim.logs.formats.files import stem
from fusion_sim.logs.gathering import Gathering
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing, match_names
from fusion_sim.logs.part import Part, Units
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.repeats import ConflictError, Readings, settle
from fusion_sim.logs.selection import check_one_quantity, index_sensors
from fusion_sim.logs.sentinels import note_sentinels
from fusion_sim.logs.survey import describe
from fusion_sim.logs.time.clock import STRAY, parse_limit, zone_of
from fusion_sim.logs.time.strays import body_of
from fusion_sim.logs.units.conversion import Written, to_common_units
from fusion_sim.logs.units.known import PLAIN
from fusion_sim.scenario.layout import LogLayout


class _Places:
    """Where each row is, counting the rows of all parts."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self._sources = [part.source for part in parts]
        self._lines = [part.lines for part in parts]
        self._starts = np.cumsum([0, *map(len, self._lines)])

    def part(self, row: int) -> int:
        return int(np.searchsorted(self._starts, row, side="right")) - 1

    def __call__(self, row: int) -> str:
        part = self.part(row)
        return f"{self._sources[part]}, line {self._lines[part][row - self._starts[part]]}"


def assemble(gathering: Gathering, start: str | float | None, until: str | float | None) -> Log:
    """Reads the files, and joins their readings from `start` up to `until`."""
    parts = _on_one_clock(gathering.parts())
    layout = gathering.layout
    remarks = gathering.remarks
    files = listing(map(str, gathering.files), 3)
    names, indices = index_sensors(parts, gathering.wanted, remarks)
    _check_found(parts, gathering, files)
    if not gathering.wanted:
        check_one_quantity({name: kind for part in parts for name, kind in part.quantities.items()}, parts)

    # The rows within the limits, as flat arrays.
    dated, zone = _common_clock(parts, layout, remarks)
    first = None if start is None else parse_limit(start, "--from", dated, zone, layout)
    end = None if until is None else parse_limit(until, "--until", dated, zone, layout)
    masks = _rows_in_range(parts, first, end, remarks)
    if not any(mask.any() for mask in masks):
        times = np.concatenate([part.timeline.time for part in parts])
        raise InputError(
            f"no readings lie between --from and --until; the log runs {_stretch(times, dated, zone)}"
        )
    unit_names = list(
        dict.fromkeys([PLAIN, *(name for part in parts if part.units for name in part.units.names)])
    )
    readings = _flatten(parts, indices, masks, unit_names, remarks)
    by_sensor = "label" in readings and not any(part.wide and len(part.names) > 1 for part in parts)
    places = _Places(parts)

    # One value for each sensor and time, in one unit.
    note_sentinels(readings["value"], readings["sensor"], names, remarks)
    if "truth" in readings:
        truth = readings["truth"][np.diff(readings["row"], prepend=-1) > 0]
        note_sentinels(truth, np.zeros(len(truth), dtype=np.int32), ["the truth column"], remarks)
    units = _convert(readings, names, unit_names, layout, places, remarks)
    if not gathering.wanted:
        check_one_quantity({name: unit for name, unit in units.items() if unit != PLAIN}, parts)
    del parts
    try:
        settle(readings, layout.repeats, places, remarks)
    except ConflictError as error:
        across_files = len(set(map(places.part, error.rows))) > 1
        raise LogError(str(error), likeliest=_without_conflicts(gathering, across_files)) from None

    heard = np.bincount(readings["sensor"][~np.isnan(readings["value"])], minlength=len(names))
    if not heard.any():
        raise InputError(f"none of the readings in {files} is a number")
    silent = [name for name, count in zip(names, heard, strict=True) if not count]
    if silent:
        remarks.note(f"Sensors with no readings: {listing(silent)}.")
    if "arrival" in readings:
        early = readings["row"][readings["arrival"] < readings["time"]]
        if early.size:
            remarks.count("Readings that arrive before they are taken", early.size, places(int(early[0])))

    surveys = list(gathering.surveys.values())
    settled = {role: name for role, name in surveys[0].resolved.items() if role in readings}
    unit_list = tuple(dict.fromkeys([*(layout.units or ()), *units.values()]))
    in_units = f", in {listing(dict.fromkeys(units.values()))}" if set(units.values()) - {PLAIN} else ""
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
        rows=gathering.rows,
        skipped=dict(remarks.skipped),
        notes=remarks.notes,
        layout=layout.model_copy(update={**settled, "units": unit_list or None}),
        description=(
            *describe(surveys),
            f"Sensors ({len(names):,}{in_units}): {listing(names)}",
            f"Span: {_stretch(readings['time'], dated, zone)}",
        ),
        likeliest=_second_guess(gathering) or _file_for_each(gathering, len(names)),
    )


def _stretch(times: NDArray[np.int64], dated: bool, zone: str | None) -> str:
    ends = [int(times.min()), int(times.max())]
    if not dated:
        return "from {:.15g} to {:.15g} s".format(*(end / 1e9 for end in ends))
    if zone is None:
        return "from {} to {}, with no time zone".format(*map(pd.Timestamp, ends))
    return "from {} to {}".format(*(pd.Timestamp(end, tz="UTC").tz_convert(zone) for end in ends))


def _second_guess(gathering: Gathering) -> Options:
    return next((survey.likeliest for survey in gathering.surveys.values() if survey.likeliest), {})


def _file_for_each(gathering: Gathering, sensors: int = 1) -> Options:
    """The option that takes each file for a sensor, if several wide files gave no more than one."""
    value = next((survey.value for survey in gathering.surveys.values() if survey.value), None)
    return {"value": value} if value and len(gathering.files) > 1 and sensors == 1 else {}


def _without_conflicts(gathering: Gathering, across_files: bool) -> Options:
    """The likeliest options for a log that has many readings for one sensor and time."""
    guess = _second_guess(gathering)
    if guess or across_files:
        return guess or _file_for_each(gathering)
    # Keeping them all would hide the cause, if that lies in a column that was not understood.
    return {} if any(survey.spare for survey in gathering.surveys.values()) else {"repeats": "keep"}


def _check_found(parts: list[Part], gathering: Gathering, files: str) -> None:
    """Stops if there are no readings, or none of a sensor that the options name."""
    wanted = gathering.wanted
    if not any(part.lines.size for part in parts):
        sought = f" of the sensors {listing(wanted[-1])}" if wanted else ""
        likeliest = _second_guess(gathering)
        if wanted and not likeliest and match_names(list(map(stem, gathering.files)), wanted[-1], Remarks()):
            likeliest = _file_for_each(gathering)
        raise LogError(f"found no readings{sought} in {files}", likeliest=likeliest)
    present = {name for part in parts for name in part.names}
    absent = [name for name in gathering.layout.sensors or () if name not in present]
    if gathering.expected is None and absent:
        mixed = any(map(str.isdecimal, absent)) and any(map(str.isdecimal, present)) and parts[0].wide
        hint = ". The other numbers are in sensors' names; for positions, write column2, column3 and so on"
        raise InputError(f"--sensors: the log has no {listing(absent)}{hint if mixed else ''}")


def _on_one_clock(parts: list[Part]) -> list[Part]:
    """Offsets that the headers name matter only if the files differ in them."""
    if len({part.timeline.named_offset for part in parts}) < 2:
        return parts
    if not all(part.timeline.zoned or part.timeline.named_offset is not None for part in parts):
        return parts
    return [replace(part, timeline=part.timeline.in_named_zone()) for part in parts]


def _convert(
    readings: Readings,
    names: list[str],
    unit_names: list[str],
    layout: LogLayout,
    place: Callable[[int], str],
    remarks: Remarks,
) -> dict[str, str]:
    """Brings the readings and the truth to common units, and gives each sensor's."""
    if "unit" not in readings:
        return {}

    def written(key: str, sensor: NDArray[np.int32], sensors: list[str], unit: NDArray[np.int32]) -> Written:
        return Written(
            readings[key], sensor, unit, sensors, unit_names, lambda i: place(int(readings["row"][i]))
        )

    wanted = layout.units or ()
    units = to_common_units(
        written("value", readings["sensor"], names, readings.pop("unit")), wanted, remarks
    )
    if "truth_unit" in readings:
        truth = written("truth", np.zeros_like(readings["sensor"]), ["the truth"], readings.pop("truth_unit"))
        to_common_units(truth, [*units.values(), *wanted], remarks)
    return units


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
        }
        by_reading: Readings = {"sensor": index[part.sensor[mask]], "value": part.value[mask]}
        if len(unit_names) > 1:
            units = part.units or Units(
                [PLAIN], np.zeros(part.value.shape, np.int32), np.zeros(len(mask), np.int32)
            )
            recoded = np.array([unit_index[name] for name in units.names], dtype=np.int32)
            by_reading["unit"] = recoded[units.value[mask]]
            by_row["truth_unit"] = recoded[units.truth] if truths else None
        width = part.value.shape[1]
        piece = {name: np.repeat(array[mask], width) for name, array in by_row.items() if array is not None}
        pieces.append(piece | {name: array.ravel() for name, array in by_reading.items()})
        offset += len(mask)
    return {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
