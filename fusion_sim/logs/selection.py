"""Which sensors a log has, and which of them were asked for."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError, Options
from fusion_sim.logs.names import (
    fold,
    listing,
    match_names,
    natural_order,
    position_in,
    rejoined,
    starts_with,
)
from fusion_sim.logs.part import Part
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.survey import Survey


def _sensors_for(entry: str, survey: Survey, by_position: bool) -> list[str]:
    """The names in one file that an entry of --sensors could stand for."""
    position = position_in(entry)
    if position is None:
        starting = [name for name in survey.offered if starts_with(name, entry)]
        return [name for name in starting if fold(name) == fold(entry)] or starting
    if not by_position and entry.isdecimal():
        return []
    return [name for name, own in survey.offered.items() if own == position]


def spelled_out(
    entries: Sequence[str], surveys: Sequence[Survey], expected: Sequence[str] | None
) -> tuple[str, ...]:
    """The entries of --sensors, with whole names in place of positions and prefixes.

    An entry that is a sensor's name in any file, or in the scenario, is only ever that name.
    """
    offered = list(dict.fromkeys(name for survey in surveys for name in survey.offered))
    unique = list(dict.fromkeys(entries))
    found = set(match_names(offered, unique).values())
    found |= set(match_names(unique, expected or ()))
    if found >= set(entries):
        return tuple(entries)
    # Bare numbers are all ids or all positions.
    by_position = not any(entry.isdecimal() for entry in found)
    names = []
    for entry in rejoined(entries, lambda text: any(starts_with(name, text) for name in offered)):
        hits = [] if entry in found else [_sensors_for(entry, survey, by_position) for survey in surveys]
        ambiguous = next((hit for hit in hits if len(hit) > 1), None)
        if ambiguous and expected is None:
            raise LogError(
                f"--sensors {entry!r} could be {listing(map(repr, ambiguous))}; give more of the name, or each",
                likeliest={"sensors": ambiguous} if len(entries) == 1 else {},
            )
        names += [hit[0] for hit in hits if len(hit) == 1] or [entry]
    return tuple(dict.fromkeys(names))


def index_sensors(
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


def _choosing(names: list[str], parts: Sequence[Part]) -> Options:
    """The options that keep these sensors. Where each file has one of them, the file can name it."""
    own = [[name for name in part.names if name in names] for part in parts]
    if len(parts) > 1 and all(part.wide for part in parts) and all(len(found) == 1 for found in own):
        start = names[0].partition(",")[0]
        if len(names) == 1:
            return {"value": names[0]}
        if len(names) == len(parts) and all(starts_with(name, start) for name in names):
            return {"value": start}
    return {"sensors": names}


def check_one_quantity(quantities: Mapping[str, str], parts: Sequence[Part]) -> None:
    """Stops where the files say that their sensors measure different things. `quantities` has each one's."""
    counts = Counter(quantities.values())
    if len(counts) < 2:
        return
    groups = {kind: [name for name, own in quantities.items() if own == kind] for kind in counts}
    kinds = listing(f"{kind} in {names[0]!r}" for kind, names in groups.items())
    raise LogError(
        f"the log holds different quantities: {kinds}. Choose the sensors with --sensors or --value",
        likeliest=_choosing(groups[counts.most_common(1)[0][0]], parts),
    )
