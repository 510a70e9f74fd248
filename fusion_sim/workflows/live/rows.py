"""The table that a `FusionCenter` gives back, with the columns of `windows.csv`.

It is mostly a row or two long, and pandas would take longer over that than the rules do. So the columns are filled in
as whole blocks, and the texts that recur are kept.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from fusion_sim.arrays import Flags, Ints
from fusion_sim.fusion.batch import Batch
from fusion_sim.results.csv_writer import Seconds
from fusion_sim.results.tables import shown_statistic, shown_threshold

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # It came with pandas 3.
    create_dataframe_from_blocks = None

_COLUMNS = (
    *("window", "start", "end", "rule", "samples", "estimate", "variance"),
    *("alarm", "isolated", "abstained", "statistic", "threshold", "gated"),
)
_TEXT = ("rule", "isolated", "gated", "lossy")
_FEW_ROWS = 32


@lru_cache(maxsize=1024)
def _text_column(*texts: str) -> Any:
    return pd.Series(texts).array


@cache
def _row_numbers(rows: int) -> pd.RangeIndex:
    return pd.RangeIndex(rows)


@lru_cache(maxsize=64)
def _places(names: tuple[str, ...], whole: tuple[str, ...]) -> list[Ints]:
    """Of the columns of whole numbers, of the other numbers, and of each text."""
    groups = [whole, set(names) - {*whole, *_TEXT}, *([name] for name in _TEXT)]
    return [np.array(sorted(map(names.index, group))) for group in groups]


class Rows:
    """For the sensors and the components of X that have these names."""

    def __init__(self, sensors: Sequence[str], components: Sequence[str]) -> None:
        self._sensors = sensors
        self._size = len(components)
        by_component = [
            f"{part}_{component}" for part in ("estimate", "variance") for component in components
        ]
        self._names = (*_COLUMNS, *by_component, "lossy")
        self._place = {name: place for place, name in enumerate(self._names)}
        self._no_rows = pd.DataFrame(columns=self._names)

    def frame(self, batches: Sequence[Batch], origin: int) -> pd.DataFrame:
        """A row for each window and, within that, for each rule. `origin` is added to every time."""
        if not batches:
            return self._no_rows.copy()
        batch = Batch.join(batches)
        numbers = self._numbers(batch, origin)
        texts = self._texts(batch)
        whole = ["window", "samples", "abstained"]
        if all(made.alarm is not None for made in batch.decisions.values()):
            whole.append("alarm")

        if create_dataframe_from_blocks is None or numbers.shape[1] > _FEW_ROWS:
            columns = dict(zip(self._names, numbers, strict=True)) | texts
            return pd.DataFrame(
                columns | {name: numbers[self._place[name]].astype(np.int64) for name in whole}
            )
        of_whole, of_fractions, *of_texts = _places(self._names, tuple(whole))
        blocks = [(numbers[of_whole].astype(np.int64), of_whole), (numbers[of_fractions], of_fractions)]
        blocks += zip((_text_column(*texts[name]).copy() for name in _TEXT), of_texts, strict=True)
        index = _row_numbers(numbers.shape[1]).view()
        return create_dataframe_from_blocks(blocks, index=index, columns=self._no_rows.columns.view())

    def _numbers(self, batch: Batch, origin: int) -> Any:
        """As (column, row). What does not apply is NaN."""
        place = self._place
        numbers = np.full((len(place), len(batch), len(batch.decisions)), np.nan)
        by_rule = numbers.transpose(2, 0, 1)
        by_rule[:, place["window"]] = batch.index
        by_rule[:, place["start"]] = Seconds(batch.start + origin).numbers()
        by_rule[:, place["end"]] = Seconds(batch.end + origin).numbers()
        by_rule[:, place["samples"]] = batch.counts.used.sum(axis=1)
        for own, made in zip(by_rule, batch.decisions.values(), strict=True):
            parts = {
                "estimate": None if self._size else made.estimate,
                "variance": made.variance,
                "alarm": made.alarm,
                "abstained": made.abstained,
                "statistic": shown_statistic(made),
                "threshold": shown_threshold(made),
            }
            for name, part in parts.items():
                if part is not None:
                    own[place[name]] = part
            if self._size:
                estimates, variances = own[len(_COLUMNS) : -1].reshape(2, self._size, -1)
                estimates[:] = made.estimate.T
                variances[:] = np.nan if made.variances is None else made.variances.T
        return numbers.reshape(len(place), -1)

    def _texts(self, batch: Batch) -> dict[str, list[str]]:
        rules = len(batch.decisions)
        texts = {name: [""] * (len(batch) * rules) for name in _TEXT}
        texts["rule"] = list(batch.decisions) * len(batch)
        for number, made in enumerate(batch.decisions.values()):
            gated = None if made.reliable is None else (batch.counts.used > 0) & ~made.reliable
            for name, flags in (("isolated", made.flagged), ("gated", gated), ("lossy", made.lossy)):
                if flags is not None and np.count_nonzero(flags):
                    texts[name][number::rules] = self._named(flags)
        return texts

    def _named(self, flags: Flags) -> list[str]:
        return [";".join(compress(self._sensors, row)) for row in flags.tolist()]
