"""Matching the names of columns and sensors as people spell them."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from fusion_sim.errors import InputError

TIME_NAME = re.compile(r"time|date|datum|zeit|fecha|heure|epoch|^t$", re.IGNORECASE)
_SENSOR_WORDS = (
    *("sensor", "probe", "entity", "mote", "device", "node", "logger", "channel", "station", "series"),
    *(
        "metric",
        "id",
        "address",
        "addr",
        "mac",
        "serial",
        "topic",
        "name",
        "location",
        "room",
        "site",
        "host",
    ),
)
"""What a column of sensors' names is called, the surest word first."""
_MOST_COMMAS = 8
"""In the name of one column."""


def plain_id(name: str) -> str:
    """An id without the decimals that a spreadsheet adds: "7.0" is "7"."""
    match = re.fullmatch(r"(\d+)[.,]0+", name)
    return match[1] if match else name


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


def name_list(names: Iterable[str]) -> str:
    """As `listing`, with quotes around the names that hold commas."""
    return listing(f'"{name}"' if "," in name else name for name in names)


def made_distinct(names: Iterable[str]) -> list[str]:
    """The names, with (2), (3) and so on after those that recur."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def sensor_rank(name: str) -> int | None:
    """How surely a column of this name tells sensors apart, from 0 for the surest; None if it does not say."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words = re.findall(r"[^\W_]+", spaced)
    while len(words) > 1 and words[-1] in ("id", "name", "no", "number") and words[-2] in _SENSOR_WORDS:
        words.pop()
    last = words[-1] if words else ""
    return next((rank for rank, word in enumerate(_SENSOR_WORDS) if last in (word, f"{word}id")), None)


def position_in(text: str) -> int | None:
    """The position, from 1, that "3" or "column3" stands for."""
    match = re.fullmatch(r"(?:column)?([0-9]{1,9})", fold(text))
    return int(match[1]) if match else None


def starts_with(name: str, prefix: str) -> bool:
    """Whether `name` starts so, as `fold` sees it. A number is never cut: "s1" does not start "s10"."""
    whole = fold(name)
    start = fold(prefix)
    if not start or not whole.startswith(start):
        return False
    return not (start[-1].isdecimal() and whole[len(start) : len(start) + 1].isdecimal())


def rejoined(pieces: Sequence[str], is_name: Callable[[str], bool]) -> list[str]:
    """Undoes a split at commas within names: each longest run of pieces that is a name becomes one."""
    names = []
    start = 0
    while start < len(pieces):
        ends = range(min(len(pieces), start + _MOST_COMMAS + 1), start + 1, -1)
        end = next((end for end in ends if is_name(",".join(pieces[start:end]))), start + 1)
        names.append(",".join(pieces[start:end]))
        start = end
    return names


def _by_number(names: Iterable[str]) -> dict[str, list[str]]:
    """The names that contain exactly one number, under that number."""
    groups = defaultdict(list)
    for name in names:
        numbers = re.findall(r"\d+", fold(name))
        if len(numbers) == 1:
            groups[fold(numbers[0])].append(name)
    return groups


def match_names(found: Sequence[str], wanted: Sequence[str]) -> dict[str, str]:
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
    return matches
