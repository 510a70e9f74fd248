"""The lines of a pipe, as soon as they are whole."""

import codecs
from collections.abc import Iterator
from io import BufferedIOBase
from typing import NamedTuple

from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.workflows.live.skips import Skips

_BLOCK = 1 << 17
"""The most bytes that are read at once. It is below the limit on a line, so only a block's first line can exceed it."""
_NOT_LINES = {
    codecs.BOM_UTF16_LE: "UTF-16; pipe it through iconv -f utf-16 -t utf-8",
    codecs.BOM_UTF16_BE: "UTF-16; pipe it through iconv -f utf-16 -t utf-8",
    b"\x1f\x8b": "compressed; pipe it through zcat",
}


class Lines(NamedTuple):
    """Consecutive lines, without their ends."""

    first: int
    """The number of the first, counted from 1."""
    texts: list[bytes]

    def cut(self, start: int, stop: int | None = None) -> "Lines":
        return Lines(first=self.first + start, texts=self.texts[start:stop])


def _blocks(source: BufferedIOBase) -> Iterator[bytes]:
    """Whatever has come, without waiting for more. Every line ends in a line feed, the last one too."""
    previous = b""
    for block in iter(lambda: source.read1(_BLOCK), b""):
        if not previous and block[:2] in _NOT_LINES:
            raise InputError(f"standard input is {_NOT_LINES[block[:2]]}")
        rest = block.removeprefix(b"\n") if previous.endswith(b"\r") else block
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        previous = block
    if previous and not previous.endswith((b"\n", b"\r")):
        yield b"\n"


def whole_lines(source: BufferedIOBase, skips: Skips) -> Iterator[Lines]:
    """A line beyond the limit is skipped, and never held in memory."""
    number = 1
    begun = b""
    for block in _blocks(source):
        *texts, begun = (begun + block).split(b"\n")
        begun = begun[: limits.LINE_BYTES + 1]
        lines = Lines(first=number, texts=texts)
        number += len(texts)
        if texts and len(texts[0]) > limits.LINE_BYTES:
            skips.count(f"a line of more than {limits.LINE_BYTES:,} bytes", 1, f"line {lines.first}")
            lines = lines.cut(1)
        if lines.texts:
            yield lines
