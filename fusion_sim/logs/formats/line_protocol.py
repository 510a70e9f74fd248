"""InfluxDB's line protocol, as in `air,probe=p1 temp=20.1 1710374400000000000`, as a table like that of a query."""

import re

from fusion_sim.logs.formats.records import Records
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.table import TextTable

_WORD = r"(?:[^ ,=\\]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^ ,"]++'
_PAIR = re.compile(rf"({_WORD})=({_VALUE})")
_TAG = re.compile(rf",({_WORD})=({_WORD})")
_POINT = re.compile(
    rf"(?P<measurement>{_WORD})(?P<tags>(?:,{_WORD}={_WORD})*+) "
    rf"(?P<fields>(?:,?{_WORD}=(?:{_VALUE}))++) (?P<time>-?\d+)"
)


def _plain(word: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", word) if "\\" in word else word


def read_line_protocol(file: TextFile) -> TextTable | None:
    """A row for each field of each point."""
    lines = [line for line in file.glance() if not line.startswith("#")]
    if 2 * sum(bool(_POINT.fullmatch(line)) for line in lines) <= len(lines):
        return None
    records = Records(file)
    for number, line in file.lines():
        point = _POINT.fullmatch(line)
        if line.startswith(("#", "CREATE DATABASE")):
            file.remarks.skip("title, unit or comment row", 1)
        elif not point:
            file.remarks.reject("not being a point with a time", file.source, number)
        else:
            tags = {_plain(tag): _plain(value) for tag, value in _TAG.findall(point["tags"])}
            for field, value in _PAIR.findall(point["fields"]):
                cells = {
                    "_time": point["time"],
                    "_value": value[:-1] if re.fullmatch(r"-?\d+[iu]", value) else value,
                    "_field": _plain(field),
                    "_measurement": _plain(point["measurement"]),
                }
                records.add(number, cells | tags)
    return records.table("line protocol")
