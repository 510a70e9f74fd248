"""Standard output and standard error, guarded so that printing can neither end a job nor command a terminal."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, NamedTuple

from fusion_sim.text import printable

_READER_LEFT = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)


class GuardedStream:
    """A text stream that never raises. With `escape`, it spells out control characters.

    Attributes
    ----------
    failure
        Why some text was lost, as on a full disk. A reader that leaves early, as `head` does, is no failure.
    unread
        Whether text has been lost, for either cause.
    """

    def __init__(self, stream: Any, escape: bool) -> None:
        self.stream = stream
        self.failure: Exception | None = None
        self.unread = False
        self._escape = escape

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        shown = printable(text) if self._escape else text
        # A legacy console cannot show α or β.
        encoding = getattr(self.stream, "encoding", None) or "utf-8"
        shown = shown.encode(encoding, "replace").decode(encoding)
        with self._forgiving():
            self.stream.write(shown)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self.stream.flush()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            self.unread = True
            if getattr(error, "errno", None) not in _READER_LEFT:
                self.failure = error
            # Python flushes once more as it exits, and would fail then.
            with suppress(OSError, ValueError):
                _discard(self.stream.fileno())


class StandardStreams(NamedTuple):
    output: GuardedStream
    errors: GuardedStream


def _discard(descriptor: int) -> None:
    """Point a file descriptor at the null device."""
    null = os.open(os.devnull, os.O_RDWR)
    if null == descriptor:
        os.set_inheritable(null, True)
    else:
        os.dup2(null, descriptor)
        os.close(null)


def _fill_closed_descriptors() -> None:
    """A closed standard descriptor would go to the next table that is opened, and so would stray output."""
    for descriptor in (0, 1, 2):
        try:
            os.fstat(descriptor)
        except OSError:
            _discard(descriptor)


@contextmanager
def guarded_streams(*, escape: bool) -> Iterator[StandardStreams]:
    """Put a `GuardedStream` in the place of `sys.stdout` and of `sys.stderr`."""
    _fill_closed_descriptors()
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        output = GuardedStream(sys.stdout or nowhere, escape)
        errors = GuardedStream(sys.stderr or nowhere, escape)
        with redirect_stdout(output), redirect_stderr(errors):
            try:
                yield StandardStreams(output=output, errors=errors)
            finally:
                output.flush()
                errors.flush()


def is_unread(stream: Any) -> bool:
    """Whether what is written to `stream` goes nowhere, so that a job with no other product can stop."""
    return isinstance(stream, GuardedStream) and stream.unread


def unescaped(stream: Any) -> Any:
    """`stream` for our own control sequences, such as a progress bar's. It still never raises."""
    while isinstance(stream, GuardedStream):
        stream = stream.stream
    return GuardedStream(stream, escape=False)
