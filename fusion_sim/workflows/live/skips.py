"""The count of what a live feed could not use."""

from collections import Counter
from collections.abc import Callable


class Skips:
    """Counts by reason. The first case of each that looks like a mistake goes to `tell`, as a sentence."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.counts: Counter[str] = Counter()
        self._tell = tell
        self._told: set[str] = set()

    def count(self, reason: str, number: int, example: str | None = None) -> None:
        if not number:
            return
        self.counts[reason] += int(number)
        if example is not None:
            self.tell_once(reason, example)

    def keep_quiet(self, reason: str) -> None:
        """Only count the cases of this reason."""
        self._told.add(reason)

    def tell_once(self, reason: str, example: str) -> None:
        if reason not in self._told:
            self._told.add(reason)
            self._tell(f"Skipped: {reason} ({example}). Any more will only be counted.")
