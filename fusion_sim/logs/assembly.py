"""From the parts that the files contribute to one `Log`."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.doubts import check_files_apart, file_for_each, first_doubt, without_conflicts
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.formats.files import stem
from fusion_sim.logs.gathering import Gathering
from fusion_sim.logs.joining import Places, common_clock, flatten, input_before, on_one_clock, rows_in_range
from fusion_sim.logs.layout import BESIDE, LogLayout
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing, match_names, name_list
from fusion_sim.logs.part import Part
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.repeats import ConflictError, Readings, settle
from fusion_sim.logs.selection import check_one_quantity, index_sensors
from fusion_sim.logs.sentinels import note_sentinels
from fusion_sim.logs.survey import describe
from fusion_sim.logs.time.clock import parse_limit
from fusion_sim.logs.units.conversion import Written, to_common_units
from fusion_sim.logs.units.known import PLAIN


def assemble(gathering: Gathering, start: str | float | None, until: str | float | None) -> Log:
    """Reads the files, and joins their readings from `start` up to `until`."""
    parts = on_one_clock(gathering.parts())
    layout = gathering.layout
    remarks = gathering.remarks
    files = listing(map(str, gathering.files), 3)
    names, indices = index_sensors(parts, gathering.wanted, remarks)
    _check_found(parts, gathering, files)
    surveys = [survey for survey in gathering.surveys.values() if survey.span]
    if not gathering.wanted:
        check_one_quantity({name: kind for part in parts for name, kind in part.quantities.items()}, parts)

    # The rows within the limits, as flat arrays.
    dated, zone = common_clock(parts, layout, remarks)
    first = None if start is None else parse_limit(start, "--from", dated, zone, layout)
    end = None if until is None else parse_limit(until, "--until", dated, zone, layout)
    masks = rows_in_range(parts, first, end, remarks)
    if not any(mask.any() for mask in masks):
        times = np.concatenate([part.timeline.time for part in parts])
        raise InputError(
            f"no readings lie between --from and --until; the log runs {_stretch(times, dated, zone)}"
        )
    unit_names = list(
        dict.fromkeys([PLAIN, *(name for part in parts if part.units for name in part.units.names)])
    )
    readings = flatten(parts, indices, masks, unit_names, remarks)
    by_sensor = "label" in readings and not any(part.wide and len(part.names) > 1 for part in parts)
    places = Places(parts)

    # One value for each sensor and time, in one unit.
    note_sentinels(readings["value"], readings["sensor"], names, remarks)
    if "truth" in readings:
        truth = readings["truth"][np.diff(readings["row"], prepend=-1) > 0]
        note_sentinels(truth, np.zeros(len(truth), dtype=np.int32), ["the truth column"], remarks)
    units = _convert(readings, names, unit_names, layout, places, remarks)
    if not gathering.wanted:
        check_one_quantity({name: unit for name, unit in units.items() if unit != PLAIN}, parts)
    all_wide = all(part.wide for part in parts)
    one_clock = all_wide and all(len(part.names) == len(names) for part in parts)
    if "input" in readings and first is not None:
        opening = readings["time"] == readings["time"].min()
        for column, before in zip(readings["input"].T, input_before(parts, first), strict=True):
            if np.isnan(column[opening]).all():
                column[opening] = before
    del parts
    try:
        settle(readings, layout.repeats, places, remarks)
    except ConflictError as error:
        across_files = len(set(map(places.part, error.rows))) > 1
        raise LogError(str(error), likeliest=without_conflicts(surveys, across_files)) from None
    if all_wide and len(surveys) > 1 and layout.repeats is None:
        check_files_apart(surveys, readings["sensor"], places.part(readings["row"]), places.sources)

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

    likeliest = first_doubt(surveys)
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
            f"Sensors ({len(names):,}{in_units}): {name_list(names)}",
            f"Span: {_stretch(readings['time'], dated, zone)}",
        ),
        likeliest=likeliest,
        one_clock=one_clock,
        simulated=remarks.simulated,
        beside={key: readings[key] for key in BESIDE if key in readings},
    )


def _stretch(times: NDArray[np.int64], dated: bool, zone: str | None) -> str:
    ends = [int(times.min()), int(times.max())]
    if not dated:
        return "from {:.15g} to {:.15g} s".format(*(end / 1e9 for end in ends))
    if zone is None:
        return "from {} to {}, with no time zone".format(*map(pd.Timestamp, ends))
    return "from {} to {}".format(*(pd.Timestamp(end, tz="UTC").tz_convert(zone) for end in ends))


def _check_found(parts: list[Part], gathering: Gathering, files: str) -> None:
    """Stops if there are no readings, or none of a sensor that the options name."""
    wanted = gathering.wanted
    if not any(part.lines.size for part in parts):
        sought = f" of the sensors {listing(wanted[-1])}" if wanted else ""
        surveys = list(gathering.surveys.values())
        likeliest = first_doubt(surveys)
        if wanted and not likeliest and match_names(list(map(stem, gathering.files)), wanted[-1]):
            likeliest = file_for_each(surveys)
        raise LogError(f"found no readings{sought} in {files}", likeliest=likeliest)
    present = {name for part in parts for name in part.names}
    absent = [name for name in gathering.layout.sensors or () if name not in present]
    if gathering.expected is None and absent:
        mixed = any(map(str.isdecimal, absent)) and any(map(str.isdecimal, present)) and parts[0].wide
        hint = ". The other numbers are in sensors' names; for positions, write column2, column3 and so on"
        raise InputError(f"--sensors: the log has no {listing(absent)}{hint if mixed else ''}")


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
