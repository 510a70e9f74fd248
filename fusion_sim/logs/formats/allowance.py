"""The limits on the size of a job's logs. A small compressed file can hold more than any memory does."""

from fusion_sim import limits
from fusion_sim.errors import InputError


class Allowance:
    """What each file takes of the limits. A file that is counted again replaces its earlier count."""

    def __init__(self) -> None:
        self._bytes = _Account(limits.LOG_BYTES, "bytes once decompressed")
        self._cells = _Account(limits.LOG_CELLS, "cells")

    @property
    def bytes(self) -> int:
        """What the files hold, once decompressed."""
        return self._bytes.total

    def count_bytes(self, source: str, number: int) -> None:
        self._bytes.enter(source, number)

    def count_cells(self, source: str, number: int) -> None:
        self._cells.enter(source, number)

    def count_table(self, source: str, rows: int, fields: int) -> None:
        """For a table whose rows name their own columns. Every row counts as having them all."""
        if fields > limits.LOG_FIELDS:
            raise InputError(f"{source} names more than {limits.LOG_FIELDS:,} columns, which is the limit")
        self.count_cells(source, rows * fields)


class _Account:
    def __init__(self, limit: int, unit: str) -> None:
        self._limit = limit
        self._unit = unit
        self._by_source: dict[str, int] = {}
        self.total = 0

    def enter(self, source: str, number: int) -> None:
        self.total += number - self._by_source.get(source, 0)
        self._by_source[source] = number
        if self.total > self._limit:
            subject = f"{source} holds" if number > self._limit else f"with {source}, the logs hold"
            raise InputError(
                f"{subject} more than {self._limit:,} {self._unit}, which is the limit for one job; "
                "give fewer files, or a shorter stretch of the log"
            )
