"""What the reader of a text format is given."""

import io
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice

from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.remarks import Remarks
from fusion_sim.scenario.layout import LogLayout

_GLANCE_LINES = 200
_GLANCE_BYTES = 1 << 18


@dataclass(frozen=True)
class TextFile:
    data: bytes
    """UTF-8, with plain line ends."""
    source: str
    layout: LogLayout
    known: Collection[str]
    """The folded names that the options and the scenario lead one to expect."""
    remarks: Remarks
    allowance: Allowance

    def glance(self) -> list[str]:
        """The first lines that are not empty, by which a format is recognised."""
        lines = (line.decode(errors="ignore").strip() for line in io.BytesIO(self.data[:_GLANCE_BYTES]))
        return list(islice(filter(None, lines), _GLANCE_LINES))

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not empty, after its number. The empty ones are counted as skipped."""
        for number, line in enumerate(io.BytesIO(self.data), 1):
            text = line.decode().strip()
            if text:
                yield number, text
            else:
                self.remarks.skip("empty row", 1)
