"""JSON Lines, and JSON lists of objects, as a table."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.logs.exports.records import is_time_name, preset_of_records
from fusion_sim.logs.formats.header import COMMENT_MARKS
from fusion_sim.logs.formats.records import Records
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.names import fold
from fusion_sim.logs.table import TextTable

_OBJECT_LINE = re.compile(r'\x1e?\{\s*".*\},?')
_DOCUMENT = re.compile(rb'\s*(?:\[\s*)*\{\s*"')
_BLANKS = re.compile(r"\s*")
_LONGEST_KEY = 1000
"""With the keys that it lies within. Each of its own members repeats it."""


class JsonReader:
    """Parses JSON within the limits. Numbers stay text, so that a time keeps all its digits."""

    def __init__(self, file: TextFile) -> None:
        self._source = file.source
        self._known = file.known
        mark = file.layout.decimal or "."
        self._decoder = json.JSONDecoder(
            parse_float=lambda text: text.replace(".", mark), parse_int=str, parse_constant=str, strict=False
        )

    def values(self, text: str) -> list[Any]:
        """The values that follow each other in `text`. Raises `JSONDecodeError` if it is damaged."""
        self.check_size(len(text))
        values = []
        end = 0
        while end < len(text):
            try:
                value, end = self._decoder.raw_decode(text, end)
            except RecursionError:
                raise self._too_deep() from None
            values.append(value)
            blanks = _BLANKS.match(text, end)
            end = blanks.end() if blanks else end
        return values

    def check_size(self, size: int) -> None:
        if size > limits.JSON_BYTES:
            raise InputError(
                f"{self._source} has more than {limits.JSON_BYTES:,} bytes of JSON in one piece, which is the "
                "limit; write one object on each line"
            )

    def objects(self, value: Any, depth: int = 1) -> Iterator[Any]:
        """A value itself, or what its lists hold."""
        if not isinstance(value, list):
            yield value
        elif depth > limits.NESTING:
            raise self._too_deep()
        else:
            for item in value:
                yield from self.objects(item, depth + 1)

    def rows(self, record: dict[str, Any]) -> Iterator[dict[str, str]]:
        """An object's cells. If it holds a batch of readings with their own times, those of a row for each."""
        batch = self._take_batch(record, "", 1)
        shared = self.cells(record)
        for reading in batch or [{}]:
            own = self.cells(reading)
            yield own | {name: cell for name, cell in shared.items() if name not in own}

    def _take_batch(self, record: dict[str, Any], path: str, depth: int) -> list[dict[str, Any]]:
        """Remove a list of objects that each have a time, or a list of times with the lists that are as long."""
        lists = {key: member for key, member in record.items() if isinstance(member, list) and member}
        for key, member in lists.items():
            # A scenario that names the places in a list was fitted with each as a sensor.
            if any(name.startswith(fold(f"{path}{other}.1")) for name in self._known for other in lists):
                break
            if all(isinstance(item, dict) and any(map(is_time_name, item)) for item in member):
                return [{f"{path}{key}": item} for item in record.pop(key)]
            if is_time_name(key):
                beside = {
                    f"{path}{name}": record.pop(name) for name in lists if len(lists[name]) == len(member)
                }
                return [dict(zip(beside, row, strict=True)) for row in zip(*beside.values(), strict=True)]
        inner = (key for key, member in record.items() if isinstance(member, dict) and depth < limits.NESTING)
        return next(
            filter(None, (self._take_batch(record[key], f"{path}{key}.", depth + 1) for key in inner)), []
        )

    def cells(self, record: dict[str, Any]) -> dict[str, str]:
        """An object's members. Nested ones are named like `payload.temp` and `temps.1`."""
        cells: dict[str, str] = {}
        self._flatten(record, "", 1, cells)
        return cells

    def _flatten(
        self, value: dict[str, Any] | list[Any], path: str, depth: int, cells: dict[str, str]
    ) -> None:
        if depth > limits.NESTING:
            raise self._too_deep()
        if len(path) > _LONGEST_KEY:
            raise InputError(f"{self._source} has a key of more than {_LONGEST_KEY:,} characters")
        for key, member in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if len(cells) > limits.LOG_FIELDS:
                return  # Enough for the table to be refused.
            if isinstance(member, str):
                cells[f"{path}{key}"] = member
            elif isinstance(member, dict | list):
                self._flatten(member, f"{path}{key}.", depth + 1, cells)
            else:
                cells[f"{path}{key}"] = "" if member is None else str(member).lower()

    def _too_deep(self) -> InputError:
        return InputError(f"{self._source} nests JSON more than {limits.NESTING} deep, which is the limit")


def _read_lines(file: TextFile) -> TextTable:
    reader = JsonReader(file)
    records = Records(file)
    for number, line in file.lines():
        if line.startswith(COMMENT_MARKS) or line in "[]":
            file.remarks.skip("title, unit or comment row", 1)
            continue
        try:
            values = reader.values(line.removesuffix(","))
        except json.JSONDecodeError:
            values = []
        if not values or not all(isinstance(value, dict) for value in values):
            file.remarks.reject("not being a JSON object", file.source, number)
            continue
        for value in values:
            for cells in reader.rows(value):
                records.add(number, cells)
    return records.table("JSON Lines")


def _read_document(file: TextFile) -> TextTable:
    """Messages call the objects lines, and count them from 1."""
    reader = JsonReader(file)
    reader.check_size(len(file.data))
    try:
        values = reader.values(file.data.decode().strip())
    except json.JSONDecodeError as error:
        raise InputError(f"{file.source}, line {error.lineno}: the JSON is damaged ({error.msg})") from None
    if len(values) == 1 and isinstance(values[0], dict):
        lists = [member for member in values[0].values() if isinstance(member, list) and member]
        tables = [member for member in lists if isinstance(member[0], dict)]
        if len(tables) > 1 or (lists and not tables):
            raise InputError(
                f"{file.source}: JSON is read as one object for each row, on its own line or in one list"
            )
        values = tables or values
    records = Records(file)
    number = 0
    for number, value in enumerate(reader.objects(values, depth=0), 1):
        if isinstance(value, dict):
            for cells in reader.rows(value):
                records.add(number, cells)
        else:
            file.remarks.reject("not being a JSON object", file.source, number)
    return records.table("JSON", number)


def read_json(file: TextFile) -> TextTable | None:
    lines = file.glance()
    objects = sum(bool(_OBJECT_LINE.fullmatch(line)) for line in lines)
    opens = _DOCUMENT.match(file.data[:1000])
    # The only line of a file may be a whole document.
    if objects and len(lines) > 1 and 2 * objects >= len(lines) and not _is_wrapped(lines):
        table = _read_lines(file)
    elif opens and (
        len(lines) == 1 or file.data[-1000:].rstrip().endswith((b"}", b"]")) or _is_wrapped(lines)
    ):
        table = _read_document(file)
    else:
        return None
    return replace(table, preset=preset_of_records(table))


def _is_wrapped(lines: list[str]) -> bool:
    """Whether the first line opens a document, as one that is printed with indents does."""
    return (lines[0].endswith(("{", "[")) and lines[0] != "[") or lines[:2] in (["[", "{"], ["[", "["])
