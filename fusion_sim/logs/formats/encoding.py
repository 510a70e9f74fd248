"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
import re

from fusion_sim.errors import InputError
from fusion_sim.logs.remarks import Remarks

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 reveal."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4000]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def to_utf8(data: bytes, source: str, encoding: str | None, remarks: Remarks) -> bytes:
    """The text of a file. What the file marks outranks `encoding`, which may have been saved for another."""
    encoding = marked_encoding(data) or encoding
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise InputError(
                    f"{source}: byte {error.start} is not {encoding}; check --encoding"
                ) from None
            text = data.decode(errors="replace")
            damaged = text.count("\ufffd")
            if len(text) - len(text.encode("ascii", errors="ignore")) > 2 * damaged:
                remarks.count(
                    "Bytes that are not UTF-8 in UTF-8 text", damaged, f"{source}, byte {error.start}"
                )
            else:
                remarks.note(
                    "Text that is not UTF-8 was read as cp1252. If names look wrong, give --encoding."
                )
                text = data.decode("cp1252", errors="replace")
        data = text.replace("\ufeff", "").encode()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\x1a")
    if b"\0" in data:
        # Zero bytes pad names, but a logger that loses power also leaves them after a cut number.
        data = re.sub(rb"(?<=[\d.])\0", "\ufffd".encode(), data).replace(b"\0", b"")
    return data
