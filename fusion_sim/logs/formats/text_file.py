"""What the reader of a text format is given."""

import io
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.remarks import Remarks

_GLANCE_LINES = 200
_GLANCE_BYTES = 1 << 18


class Gap(NamedTuple):
    """So many `lines` of the source are left out, `after` the first few."""

    after: int
    lines: int

    def numbered(self, line: Any) -> Any:
        """Where a line stands in the source. It may be an array of them."""
        return line + self.lines * (line > self.after)


NO_GAP = Gap(after=0, lines=0)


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
    gap: Gap = NO_GAP

    def glance(self) -> list[str]:
        """The first lines that are not empty, by which a format is recognised."""
        lines = (line.decode(errors="ignore").strip() for line in io.BytesIO(self.data[:_GLANCE_BYTES]))
        return list(islice(filter(None, lines), _GLANCE_LINES))

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not empty, after its number. The empty ones are counted as skipped."""
        for number, line in enumerate(io.BytesIO(self.data), 1):
            text = line.decode().strip()
            if text:
                yield self.gap.numbered(number), text
            else:
                self.remarks.skip("empty row", 1)
