"""The CSV of Home Assistant's history. It can start with thousands of states such as "on", so its header must tell."""

import re

from fusion_sim.logs.formats.sections import Header, column_names, marks, read_sections
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.table import TextTable

_HEADER = rb'"?entity_id"?([,;\t])"?state"?[,;\t]"?last_changed\b'
_ALWAYS_WRITTEN = 3
"""The columns after these are attributes, which only some entities have."""


def read_history(file: TextFile) -> TextTable | None:
    first = re.match(_HEADER, file.data[:100])
    if not first:
        return None
    delimiter = file.layout.delimiter or first[1].decode()
    sections = [
        mark.section(Header(column_names(mark.cells), optional=len(mark.cells) - _ALWAYS_WRITTEN))
        for mark in marks(file.data, _HEADER, delimiter)
    ]
    return read_sections(file, sections, delimiter, "history CSV")
