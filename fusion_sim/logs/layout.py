"""How a sensor log is laid out: the `[log]` table of a scenario."""

import csv
import io
import re
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from fusion_sim import limits
from fusion_sim.spec import Spec

DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d", "excel"]
Repeats = Literal["mean", "keep", "drop"]
Name = Annotated[str, Field(min_length=1)]

BESIDE = ("input", "std", "anchor")
"""The keys that name columns of further numbers in a reading's row."""
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": " ", "comma": ",", "semicolon": ";"}


def zone_named(name: str) -> tzinfo:
    """The time zone with an IANA name such as "Europe/Paris", or a fixed offset such as "-05:00"."""
    if name.upper() == "UTC":
        return timezone(timedelta(0))
    match = re.fullmatch(r"([+-])([01]\d|2[0-3]):([0-5]\d)", name)
    if match:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"unknown time zone {name!r}; give a name such as Europe/Paris or an offset such as -05:00"
        ) from None


def split_names(text: str) -> list[str]:
    """The names between commas. One in double quotes keeps its own commas."""
    try:
        names = next(csv.reader([text], skipinitialspace=True, strict=True), [text])
    except csv.Error:
        names = text.split(",")
    return [name.strip() for name in names]


def join_names(names: Sequence[str]) -> str:
    """The text that `split_names` splits into these names."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


class LogLayout(Spec):
    """Options for reading logs. Whatever is left out is detected, or refused as ambiguous.

    A column is given by its name, its position from 1, or a prefix that no other column has.
    """

    time: Name | None = Field(
        None, description='The time column, two as "Date,Time", or 0 to count the rows. Default: the first.'
    )
    sensor: Name | None = Field(None, description="The column that names each row's sensor, in a long log.")
    value: Name | None = Field(
        None, description="The column of readings. Without `sensor`, each file is a sensor named after it."
    )
    sensors: Annotated[tuple[Name, ...], Field(min_length=1)] | None = Field(
        None, description="The sensors to keep. Default: all."
    )
    label: Name | None = Field(None, description="A column that is nonzero or true on faulty readings.")
    truth: Name | None = Field(None, description="A column with the true or reference value.")
    input: Name | None = Field(None, description="The columns with the plant's known input u, for `replay`.")
    std: Name | None = Field(None, description="A column with each reading's own standard deviation.")
    anchor: Name | None = Field(None, description="The columns with each range's own anchor, between commas.")
    arrival: Name | None = Field(None, description="A column with the time at which each reading arrived.")
    where: dict[str, str] | None = Field(
        None, description="Keep only the rows that have these values in these columns."
    )
    missing: tuple[str, ...] | None = Field(None, description='Values that mean "no reading", such as -999.')
    repeats: Repeats | None = Field(
        None, description="What to do with a sensor's different readings at one time. Default: mean, if few."
    )
    hold: Annotated[float, Field(gt=0, le=limits.LONGEST_TIME)] | None = Field(
        None, description="For sensors that report only on change: the seconds for which a reading stands."
    )
    date_order: DateOrder | None = Field(None, description="The order of day, month and year in 01/02/03.")
    timezone: str | None = Field(
        None, description="The zone of times that state none, and of reports: Europe/Paris, UTC or -05:00."
    )
    time_unit: TimeUnit | None = Field(
        None, description="The unit of a numeric time; `excel` is a spreadsheet's day number. Default: s."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    delimiter: str | None = Field(None, description="The character between cells, or `tab` or `space`.")
    encoding: str | None = Field(None, description="The text encoding, such as cp1251 or shift_jis.")
    header: Annotated[int, Field(ge=0)] | None = Field(
        None, description="The line that holds the column names, counted from 1; 0 if there is none."
    )
    sheet: Name | None = Field(None, description="The sheet of a workbook, by name or counted from 1.")
    units: tuple[Name, ...] | None = Field(
        None, description="The units to convert cells such as 950 mV to. Default: each quantity's commonest."
    )

    @field_validator(
        "time", "sensor", "value", "sensors", "label", "truth", "input", "std", "anchor", "arrival", "where", "missing",
        "sheet", "units",
        mode="before",
    )  # fmt: skip
    @classmethod
    def _numbers_as_text(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: _as_text(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return tuple(_as_text(item) for item in value)
        return _as_text(value)

    @field_validator("input", "anchor", "truth", mode="before")
    @classmethod
    def _list_as_text(cls, value: Any) -> Any:
        return join_names(value) if isinstance(value, list | tuple) else value

    @field_validator("sensors", "missing", "units", mode="before")
    @classmethod
    def _one_as_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int | float) else value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            zone_named(name)
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = _DELIMITER_WORDS.get(text.lower(), text)
        if len(text) != 1 or not text.isascii() or text.isalnum() or text in '"\r\n\0':
            raise ValueError("expected one punctuation character, `tab` or `space`")
        return text

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except LookupError:
                raise ValueError(f"unknown encoding {name!r}; try utf-8, cp1252 or shift_jis") from None
        return name

    @property
    def columns_beside(self) -> list[str]:
        return [name for key in BESIDE if getattr(self, key) for name in split_names(getattr(self, key))]
