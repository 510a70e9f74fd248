"""What a serial monitor shows of a board's output, as in `18:00:00.012 -> T1: 20.1 C | T2: 20.3 C`."""

import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from fusion_sim.logs.exports.records import is_time_name, preset_of_records
from fusion_sim.logs.formats.delimited import detect_delimiter, split_line
from fusion_sim.logs.formats.header import trimmed
from fusion_sim.logs.formats.json_lines import JsonReader
from fusion_sim.logs.formats.records import Records
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.names import made_distinct, position_in
from fusion_sim.logs.numeric import is_number
from fusion_sim.logs.table import TextTable
from fusion_sim.logs.units.cells import has_unit
from fusion_sim.logs.units.known import is_known

_STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_STAMPED = re.compile(rf"({_STAMP}) *-?>\s*(.*)|\[({_STAMP})\]\s*(.*)")
_LABELLED = re.compile(r"[:=]\s{0,20}([-+]?(?:\.?\d(?:[.,:/-]?\d)*+(?:[eE][-+]?\d+)?|(?i:nan|inf|ovf)\b))")
"""The number after a label. It runs on through 20,5 and 12:00, so that no part of those passes for all."""
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_BREAK = re.compile(r"[,;|\t]|\s\s|\s[-/]\s")
_TIME = "time"
_ARROW = "->"
"""The arrow counts as a column, as it does when the line is split at spaces."""
_LONGEST_LINE = 10_000
_BANNER_SHARE = 0.01
"""A label on fewer of the lines than this, or on only one, belongs to a message."""

Cells = dict[str, str]


@dataclass(frozen=True)
class _Line:
    stamp: str
    """Empty if there is none."""
    text: str


def _parted(line: str) -> _Line:
    match = _STAMPED.fullmatch(line)
    if not match:
        return _Line("", line)
    return _Line(match[1], match[2]) if match[1] else _Line(match[3], match[4])


def _is_plain_reading(cell: str) -> bool:
    return is_number(cell) or cell.casefold() in ("nan", "inf", "-inf", "ovf")


def _is_reading(cell: str) -> bool:
    return _is_plain_reading(cell) or has_unit(cell)


def _unit_and_label(between: str) -> tuple[str, str]:
    """The text between two labelled numbers, as the unit of the one and the label of the next."""
    pieces = _BREAK.split(between.rstrip())
    if len(pieces) > 1:
        return _unit(pieces[0]), pieces[-1].strip()
    words = between.split()
    if len(words) > 2 and is_known(words[0] + words[1]):
        return f"{words[0]} {words[1]}", " ".join(words[2:])
    if len(words) > 1 and (not between[0].isspace() or is_known(words[0])):
        return words[0], " ".join(words[1:])
    return "", between.strip()


def _unit(text: str) -> str:
    """The unit at the start of the text after a number."""
    words = [word.rstrip(".") for word in _BREAK.split(text)[0].split()]
    if is_known("".join(words[:2])):
        return " ".join(words[:2])
    return words[0] if words and has_unit(f"1 {words[0]}") else ""


def _labelled(text: str) -> Cells:
    """The numbers that follow a label and a colon or equals sign, each with its unit. A lone label may have several."""
    pieces = _LABELLED.split(text)
    numbers = pieces[1::2]
    if not numbers:
        return {}
    labels = [_BREAK.split(pieces[0].rstrip())[-1].strip()]
    listed = re.split(r"[,;|\s]+", (numbers[0] + pieces[-1]).strip(",;| "))
    if len(numbers) == 1 and len(listed) > 1 and all(map(_is_plain_reading, listed)):
        return {f"{labels[0]} {i}": cell for i, cell in enumerate(listed, 1)}
    units = []
    for between in pieces[2:-1:2]:
        unit, label = _unit_and_label(between)
        units.append(unit)
        labels.append(label)
    units.append(_unit(pieces[-1]))
    cells = [
        f"{number} {unit}" if is_number(number) else number
        for number, unit in zip(numbers, units, strict=True)
    ]
    return dict(zip(made_distinct(labels), cells, strict=True))


def _is_labelled(text: str) -> bool:
    """Whether a line starts with a label and its number."""
    match = _LABELLED.search(text)
    return bool(match and text[0].isalpha() and not _BREAK.search(text[: match.start()].rstrip()))


class _Plain:
    """Numbers between delimiters, perhaps after a line of names."""

    def __init__(self, texts: list[str], delimiter: str | None) -> None:
        self._delimiter = delimiter or detect_delimiter(texts)
        rows = [self._split(text) for text in texts]
        widths = Counter(len(row) for row in rows if any(map(_is_reading, row)))
        self._width = max(widths, key=widths.__getitem__, default=0)
        first = next((i for i, row in enumerate(rows) if self._is_row(row)), 0)
        titles = [row for row in rows[:first] if len(row) == self._width > 1 and not any(map(is_number, row))]
        # A message such as "Starting up..." can have as many words as a row.
        self.named = bool(titles) and not titles[-1][-1].endswith((".", "!", ":"))
        numbered = [f"column{i}" for i in range(3, self._width + 3)]
        self._names = made_distinct(titles[-1]) if self.named else numbered

    def _split(self, text: str) -> list[str]:
        return trimmed(split_line(text, self._delimiter))

    def _is_row(self, row: list[str]) -> bool:
        return len(row) == self._width and any(map(_is_reading, row))

    def cells(self, text: str) -> Cells:
        row = self._split(text)
        return dict(zip(self._names, row, strict=True)) if self._is_row(row) else {}


def _json_cells(file: TextFile) -> Callable[[str], Cells]:
    reader = JsonReader(file)

    def cells(text: str) -> Cells:
        try:
            values = reader.values(text)
        except json.JSONDecodeError:
            return {}
        return reader.cells(values[0]) if len(values) == 1 and isinstance(values[0], dict) else {}

    return cells


def _is_asked_by_word(file: TextFile, lines: list[str]) -> bool:
    """Whether the options or the scenario give positions at which a split at spaces finds the numbers."""
    positions = {position_in(name) or 0 for name in file.known} - {0, 1}
    rows = [line.split() for line in lines]
    hits = sum(
        all(i <= len(words) and is_number(words[i - 1]) and "," not in words[i - 1] for i in positions)
        for words in rows
    )
    return bool(positions) and 2 * hits > len(rows)


def _parser(file: TextFile, glance: list[str]) -> Callable[[str], Cells] | None:
    """What gives the cells of a line, or None if this is no monitor's output."""
    # The later lines are past the board's greeting.
    later = glance[len(glance) // 2 :]
    lines = [_parted(line) for line in later]
    texts = [line.text for line in lines if line.text]
    stamped = 2 * sum(bool(line.stamp) for line in lines) > len(lines)
    labelled = sum(map(_is_labelled, texts))
    if not stamped and not labelled > 0.8 * len(later) > 1:
        return None
    by_word = _is_asked_by_word(file, later)
    if 2 * sum(text.startswith("{") for text in texts) > len(texts):
        return _json_cells(file)
    if labelled > sum(_is_reading(re.split(r"[,;|\s]", text)[0]) for text in texts):
        return None if by_word else _labelled
    plain = _Plain([line.text for line in map(_parted, glance) if line.stamp], file.layout.delimiter)
    return None if by_word and plain.named else plain.cells


def _note_bare_numbers(file: TextFile, text: str) -> None:
    """Points out the numbers of a typical line that no label claims."""
    cells = _labelled(text)
    taken = " ".join([*cells, *cells.values()])
    if cells and len(_NUMBER.findall(text)) > len(_NUMBER.findall(taken)):
        file.remarks.note(f"Numbers with no label of their own were not read, as in {text[:100]!r}.")


def read_serial_monitor(file: TextFile) -> TextTable | None:
    glance = [line for line in file.glance() if len(line) < _LONGEST_LINE and _NUMBER.search(line)]
    parse = None if file.layout.delimiter == " " else _parser(file, glance)
    if parse is None:
        return None
    if parse is _labelled:
        _note_bare_numbers(file, next(filter(_is_labelled, (_parted(line).text for line in glance[::-1]))))
    stamped = any(_parted(line).stamp for line in glance)
    records = Records(file)
    for number, text in file.lines():
        line = _parted(text)
        cells = parse(line.text) if len(text) < _LONGEST_LINE and bool(line.stamp) == stamped else {}
        if not cells:
            file.remarks.reject("being a message or a broken line", file.source, number)
        elif stamped:
            own = {f"{name} (2)" if name.casefold() == _TIME else name: cell for name, cell in cells.items()}
            records.add(number, {_TIME: line.stamp, _ARROW: _ARROW} | own)
        else:
            records.add(number, cells)
    table = records.table("serial monitor output")
    preset = preset_of_records(table)
    rare = max(1, _BANNER_SHARE * len(table.lines) / len(table.names)) if len(table.lines) > 10 else 0
    ignored = {i for i, column in enumerate(table.columns) if column.filled().sum() <= rare}
    ignored |= {i for i, name in enumerate(table.names) if is_time_name(name.removesuffix(" (2)"))}
    time = 0 if stamped else preset.time
    return replace(table, preset=replace(preset, time=time, ignored=frozenset(ignored), unbroken=True))
