"""The CSV of a Grafana panel: a quoted header that starts with "Time", perhaps again for each series."""

import re
from dataclasses import replace

from fusion_sim.logs.formats.delimited import read_delimited
from fusion_sim.logs.formats.sections import Header, column_names, marks, read_sections
from fusion_sim.logs.formats.text_file import TextFile
from fusion_sim.logs.names import made_distinct
from fusion_sim.logs.table import Preset, TextTable

_START = re.compile(rb'(?:sep=.\n+)?"Time"([,;\t])"|sep=(.)\n+"?(?:Time|Series)\b')


def read_grafana(file: TextFile) -> TextTable | None:
    """Other tools write such a header too, so nothing is assumed that a plain table would contradict."""
    start = _START.match(file.data[:100])
    if not start:
        return None
    delimiter = file.layout.delimiter or (start[1] or start[2]).decode(errors="replace")
    headers = list(marks(file.data, rb'"Time"[,;\t]"', delimiter))
    if len({tuple(mark.cells) for mark in headers}) > 1:
        sections = [mark.section(Header(column_names(mark.cells))) for mark in headers]
        table = read_sections(file, sections, delimiter, "text with several tables")
    else:
        table = read_delimited(file)
        if len(headers) == 1:
            # Series have the same name unless the query gives them an alias.
            table = replace(table, names=made_distinct(table.names))
    return replace(table, preset=Preset(epoch=True))
