"""Users' text, made safe to show and to store, and the notes that go with a result."""

import re
from collections.abc import Sequence

_INVALID = "\ud800-\udfff"
"""Python holds each byte of a file name that is not UTF-8 as one of these, and no encoding can write them."""
_CONTROLS = "\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069"
"""What a terminal obeys rather than shows, with the marks that reorder text. Tab and newline are not here."""


class Note(str):
    """A note that bears only on one `subject`, such as a metric. The terminal prints it only beside that."""

    subject: str | None = None

    @classmethod
    def on(cls, subject: str, text: str) -> "Note":
        note = cls(text)
        note.subject = subject
        return note


def subject_of(note: str) -> str | None:
    """None for a note that bears on the whole result."""
    return note.subject if isinstance(note, Note) else None


def _spelled_out(found: re.Match[str]) -> str:
    code = ord(found[0])
    if 0xDC80 <= code <= 0xDCFF:
        return f"\\x{code - 0xDC00:02x}"
    return found[0].encode("unicode_escape").decode("ascii")


def encodable(text: str) -> str:
    r"""`text` with what UTF-8 cannot hold spelled out, as in `r\xe9sum\xe9.doc`."""
    return re.sub(f"[{_INVALID}]", _spelled_out, text)


def printable(text: str) -> str:
    r"""`text` with control characters spelled out too, as in `\x1b`. Its lines are kept."""
    return re.sub(f"[{_INVALID}{_CONTROLS}]", _spelled_out, text)


def printable_line(text: str) -> str:
    """`printable`, on one line, so that a name cannot pass for a line of our own output."""
    return printable(text).replace("\n", r"\n")


def listing(names: Sequence[str], most: int = 9, before_last: str = " and ") -> str:
    """As in "a, b and c"."""
    names = [*names[: most - 1], f"{len(names) - most + 1:,} more"] if len(names) > most else list(names)
    return before_last.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
