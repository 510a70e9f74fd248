"""Matching the names of columns and sensors as people spell them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from fusion_sim.errors import InputError
from fusion_sim.logs.remarks import Remarks


def plain_id(name: str) -> str:
    """An id without the decimals that a spreadsheet adds: "7.0" is "7"."""
    return match[1] if (match := re.fullmatch(r"(\d+)[.,]0+", name)) else name


def fold(name: str) -> str:
    """What is left of a name when case, spacing and the spelling of a whole number are ignored."""
    name = plain_id(unicodedata.normalize("NFKC", name).casefold().strip())
    if name.isdecimal():
        return name.lstrip("0") or "0"
    # A gap between digits is kept, or "s1_1" would be "s11".
    return re.sub(r"(?<!\d) | (?!\d)", "", re.sub(r"[\s_]+", " ", name))


def natural_order(name: str) -> list[tuple[str, int, str]]:
    """A sort key that puts s2 before s10."""
    return [(text, len(digits), digits) for text, digits in re.findall(r"(\D*)0*(\d*)", name.casefold())]


def listing(names: Iterable[str], limit: int = 12) -> str:
    """Names for a message."""
    names = list(names)
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def _by_number(names: Iterable[str]) -> dict[str, list[str]]:
    """The names that contain exactly one number, under that number."""
    groups = defaultdict(list)
    for name in names:
        if len(numbers := re.findall(r"\d+", fold(name))) == 1:
            groups[fold(numbers[0])].append(name)
    return groups


def match_names(found: Sequence[str], wanted: Sequence[str], remarks: Remarks) -> dict[str, str]:
    """The wanted name for each found name that has one.

    Failing a match by spelling, a bare id matches the one name that contains that number: 1 is "mote1".
    Two names never match by number alone, since "temp1" is not "humidity1".
    """
    exact = set(wanted)
    folded = defaultdict(list)
    for name in wanted:
        folded[fold(name)].append(name)
    matches = {}
    for name in found:
        options = [name] if name in exact else folded.get(fold(name), [])
        if len(options) > 1:
            raise InputError(f"{name!r} in the log could be any of the sensors {listing(options)}")
        if options:
            matches[name] = options[0]
    taken = set(matches.values())
    wanted_by_number = _by_number(wanted)
    for number, names in _by_number(found).items():
        options = wanted_by_number.get(number, [])
        if len(options) != 1 or options[0] in taken or len({fold(name) for name in names}) > 1:
            continue
        if names[0] not in matches and number in (fold(names[0]), fold(options[0])):
            matches.update(dict.fromkeys(names, options[0]))
            remarks.count("Sensors matched by their number", 1, f"{names[0]!r} taken as {options[0]!r}")
    return matches
