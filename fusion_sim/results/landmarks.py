"""Short checksums along a table, which tell later whether a shorter file is just its beginning.

A checksum of the whole shows that a file has changed, but not how. These cover stretches that grow by a
tenth each, so a few hundred serve any size, and they check nine tenths of whatever is left of the file.
"""

import os
import zlib
from pathlib import Path

_FIRST_STRETCH = 16
_BLOCK = 1 << 20
_LONGEST_ROW = 1 << 16


def _stretches(path: Path) -> str:
    """The checksum up to the end of each whole stretch, as eight hexadecimal digits."""
    marks: list[str] = []
    checksum = 0
    with path.open("rb") as file:
        while True:
            left = max(file.tell() // 10, _FIRST_STRETCH)
            while left:
                block = file.read(min(left, _BLOCK))
                if not block:
                    return "".join(marks)
                checksum = zlib.crc32(block, checksum)
                left -= len(block)
            marks.append(f"{checksum:08x}")


def _last_row(path: Path) -> str:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - _LONGEST_ROW, 0))
        row = file.read().rstrip(b"\n").rpartition(b"\n")[2]
    return f"{zlib.crc32(row):08x}"


def landmarks(path: Path) -> str:
    return f"{_stretches(path)} {_last_row(path)}"


def is_only_the_beginning(path: Path, recorded: str) -> bool:
    """Whether the file starts as the one with the `recorded` landmarks did, and lacks its last row."""
    stretches, _, last_row = recorded.partition(" ")
    return _last_row(path) != last_row and stretches.startswith(_stretches(path))
