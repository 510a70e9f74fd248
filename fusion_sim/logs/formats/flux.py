"""The CSV in which InfluxDB answers a Flux query: tables one after another, with annotations or without."""

import re

from fusion_sim.errors import InputError
from fusion_sim.logs.formats.sections import Header, column_names, marks, read_sections
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.table import TextTable

_HEADER = rb'(?:"")?[,;\t]? *"?result"? *([,;\t]) *"?table"? *[,;\t]'
_OTHER_MARKS = rb'"?#default\b|[,;\t]?error[,;\t]reference\b'


def read_flux(file: TextFile) -> TextTable | None:
    first = re.search(rb"(?m)^" + _HEADER, file.data[: 1 << 16])
    if not first:
        return None
    delimiter = file.layout.delimiter or first[1].decode()
    sections = []
    defaults: tuple[str, ...] = ()
    for mark in marks(file.data, _HEADER + b"|" + _OTHER_MARKS, delimiter):
        if mark.cells[0].startswith("#default"):
            defaults = ("", *mark.cells[1:])
        elif mark.cells[-1] == "reference":
            said = file.data[mark.start : mark.end][:200].decode(errors="ignore").strip(",\n")
            raise InputError(f"{file.source}, line {mark.line}: the query ended in an error, {said!r}")
        else:
            sections.append(mark.section(Header(column_names(mark.cells), defaults)))
            defaults = ()
    return read_sections(file, sections, delimiter, "Flux CSV")
