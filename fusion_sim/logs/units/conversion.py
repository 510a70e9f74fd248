"""Bringing all readings of a quantity to one unit."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.units.known import MULTIPLES, PLAIN, Unit, unit_named

_DAMAGED_SHARE = 0.05
"""Up to this share of a sensor's cells may have a unit that does not fit, as where a line was cut short."""


@dataclass(frozen=True)
class Written:
    """Readings as they were written. `sensor` indexes `sensors`, and `unit` indexes `units`."""

    value: Floats
    sensor: NDArray[np.int32]
    unit: NDArray[np.int32]
    sensors: Sequence[str]
    units: Sequence[str]
    place: Callable[[int], str]
    """The file and line of a reading."""


@dataclass(frozen=True)
class _Group:
    """One sensor's readings in one unit."""

    spelling: str
    unit: Unit
    index: NDArray[np.intp]


def _counts_thousands(written: Written, wanted: Sequence[str]) -> bool:
    """Whether K stands for thousands, not kelvin: it does if plain numbers rise to where it takes over."""
    if PLAIN in wanted:
        return True
    size = np.abs(written.value)
    multiples = [code for code, name in enumerate(written.units) if name in MULTIPLES]
    short = size[np.isin(written.unit, multiples) & ~np.isnan(size)]
    plain = size[(written.unit == 0) & ~np.isnan(size)]
    if not short.size or "K" in wanted:
        return False
    if not plain.size:
        return {"K", "Mil"} <= set(written.units) or {"Mil", "Bil"} <= set(written.units)
    return bool(1 <= short.min() < 10 and 100 <= plain.max() <= 1000)


def _groups(written: Written, thousands: bool) -> dict[str, list[_Group]]:
    units = [
        Unit(PLAIN, Fraction(MULTIPLES[name])) if thousands and name in MULTIPLES else unit_named(name)
        for name in written.units
    ]
    read = np.flatnonzero(~np.isnan(written.value))
    keys = written.sensor[read].astype(np.int64) * len(units) + written.unit[read]
    groups: dict[str, list[_Group]] = {}
    for key, index in pd.Series(read).groupby(keys).indices.items():
        sensor, code = divmod(int(key), len(units))
        group = _Group(written.units[code], units[code], read[index])
        groups.setdefault(written.sensors[sensor], []).append(group)
    return groups


def _of_one_quantity(written: Written, sensor: str, groups: list[_Group], remarks: Remarks) -> list[_Group]:
    """A sensor's groups of its commonest quantity. Its other readings become missing, if they are few."""
    counts: Counter[str] = Counter()
    for group in groups:
        counts[group.unit.quantity] += len(group.index)
    quantity, count = counts.most_common(1)[0]
    kept = [group for group in groups if group.unit.quantity == quantity]
    for group in groups:
        if group.unit.quantity == quantity:
            continue
        example = f"{_cell(written, group)} in {written.place(int(group.index[0]))}"
        if quantity != PLAIN and counts.total() - count > max(1, _DAMAGED_SHARE * counts.total()):
            raise InputError(
                f"{sensor!r} has readings such as {_cell(written, kept[0])}, and {example} does not convert to "
                "that. Choose one quantity with --where, --from or --until, or export the log without units"
            )
        reason = "cells that are not numbers" if quantity == PLAIN else "cells without their sensor's unit"
        remarks.spoil(reason, len(group.index), example)
        written.value[group.index] = np.nan
    return kept


def _cell(written: Written, group: _Group) -> str:
    number = f"{written.value[group.index[0]]:.15g}"
    return repr(number if group.spelling == PLAIN else f"{number} {group.spelling}")


def _targets(groups: Sequence[_Group], wanted: Sequence[str]) -> dict[str, str]:
    """For each quantity, the unit that was asked for, or else its commonest."""
    counts: Counter[tuple[str, str]] = Counter()
    for group in groups:
        counts[group.unit.quantity, group.spelling] += len(group.index)
    targets = {PLAIN: PLAIN} | {unit_named(name).quantity: name for name in wanted}
    for (quantity, spelling), _ in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        targets.setdefault(quantity, spelling)
    return targets


def to_common_units(written: Written, wanted: Sequence[str], remarks: Remarks) -> dict[str, str]:
    """Converts `written.value` in place, and gives the unit of each sensor that was written with one.

    `wanted` are the units to convert to. A quantity that has none among them keeps its commonest.
    """
    thousands = _counts_thousands(written, wanted)
    by_sensor = {
        sensor: _of_one_quantity(written, sensor, groups, remarks)
        for sensor, groups in _groups(written, thousands).items()
    }
    targets = _targets([group for groups in by_sensor.values() for group in groups], wanted)
    units = {}
    for sensor, groups in by_sensor.items():
        for group in groups:
            target = targets[group.unit.quantity]
            if group.spelling != PLAIN:
                units[sensor] = target
            if group.spelling == target == "K" and not wanted:
                remarks.note("K was read as kelvin. If it stands for thousands, give --units 1.")
            if group.unit != unit_named(target):
                example = f"{_cell(written, group)} in {written.place(int(group.index[0]))}"
                into = "plain numbers" if target == PLAIN else target
                remarks.count(
                    f"Readings converted from {group.spelling} to {into}", len(group.index), example
                )
                written.value[group.index] = group.unit.convert(
                    written.value[group.index], unit_named(target)
                )
    return units
