"""The CSV files of a result: their columns, and quick, exact writing."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.fusion.center import Batch
from fusion_sim.rules.base import Decisions

Columns = dict[str, Any]
"""Each is an array or list with a cell for each row, or else one value, or None, for all rows."""


class Seconds:
    """A column of nanoseconds, written as exact decimal seconds."""

    def __init__(self, ticks: Ints) -> None:
        self.ticks = ticks

    def cells(self) -> list[str]:
        whole, part = np.divmod(np.abs(self.ticks), SECOND)
        if not part.any():
            return [f"{second}.0" for second in (self.ticks // SECOND).tolist()]
        signs = np.where(self.ticks < 0, "-", "").tolist()
        parts = zip(signs, whole.tolist(), part.tolist(), strict=True)
        return [f"{sign}{second}.{f'{rest:09d}'.rstrip('0') or 0}" for sign, second, rest in parts]


def name_sets(flags: Flags | None, names: Sequence[str]) -> list[str] | None:
    """For each row of flags, the flagged names joined by `;`."""
    if flags is None:
        return None
    members = iter([names[index] for index in np.nonzero(flags)[1].tolist()])
    return [";".join(itertools.islice(members, size)) if size else "" for size in flags.sum(axis=1).tolist()]


def _components(name: str, values: Floats | None, size: int) -> Columns:
    return {f"{name}_{axis + 1}": None if values is None else values[:, axis] for axis in range(size)}


def window_columns(batch: Batch, names: Sequence[str], replication: int, origin: int) -> list[Columns]:
    """The rows of `windows.csv`, for each rule."""
    truth, heard = batch.truth, batch.used > 0
    start, end, samples = Seconds(batch.start + origin), Seconds(batch.end + origin), batch.used.sum(axis=1)
    attacked = name_sets(truth.attacked, names)

    def of_rule(rule: str, made: Decisions) -> Columns:
        size = made.estimate.shape[1] if made.estimate.ndim > 1 else 0
        return {
            "replication": replication,
            "window": batch.index,
            "start": start,
            "end": end,
            "rule": rule,
            "samples": samples,
            "truth": None if size else truth.x,
            "estimate": None if size else made.estimate,
            "variance": made.variance,
            "alarm": made.alarm,
            "isolated": name_sets(made.flagged, names),
            "attacked": attacked,
            "abstained": made.abstained,
            "statistic": None
            if made.statistic is None
            else np.where(made.statistic > -np.inf, made.statistic, np.nan),
            "threshold": None
            if made.threshold is None or made.threshold == -np.inf
            else float(made.threshold),
            "gated": None if made.reliable is None else name_sets(heard & ~made.reliable, names),
            "under_attack": truth.under_attack,
            "straddles": truth.straddles,
            **_components("truth", truth.x, size),
            **_components("estimate", made.estimate, size),
        }

    return [of_rule(rule, made) for rule, made in batch.decisions.items()]


def sensor_columns(batch: Batch, names: Sequence[str], replication: int) -> list[Columns]:
    """The rows of `sensors.csv`, for each rule."""

    def flat(values: Any) -> Any:
        return None if values is None else values.ravel()

    common = {"used": flat(batch.used), "lost": flat(batch.lost), "late": flat(batch.late)}
    common["attacked"] = flat(batch.truth.attacked)
    window, sensor = np.repeat(batch.index, len(names)), list(names) * len(batch.index)
    return [
        {
            "replication": replication,
            "window": window,
            "rule": rule,
            "sensor": sensor,
            **common,
            "flagged": flat(made.flagged),
            "reliable": flat(made.reliable),
            "attack_probability": flat(made.attack_probability),
        }
        for rule, made in batch.decisions.items()
    ]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _cells(column: Any) -> list[str] | str:
    if isinstance(column, Seconds):
        return column.cells()
    if isinstance(column, list):
        whole = "".join(column)
        return list(map(_quoted, column)) if "," in whole or '"' in whole else column
    if not isinstance(column, np.ndarray):
        return "" if column is None else _quoted(str(column))
    if column.dtype.kind == "f":
        cells = list(map(repr, column.tolist()))
        return ["" if cell == "nan" else cell for cell in cells] if np.isnan(column).any() else cells
    if len(column) and 0 <= column.min() <= column.max() < len(_SMALL):
        return _SMALL[column.astype(np.intp)].tolist()
    return list(map(str, column.tolist()))


_SMALL = np.array([str(number) for number in range(4096)], dtype=object)


class Table:
    """A UTF-8 CSV file that grows by batches. Numbers are written so that they read back exactly."""

    def __init__(self, path: Path) -> None:
        self._path, self._started = path, False

    def append(self, groups: Sequence[Columns]) -> None:
        """Write one row from each group in turn. All groups have the same columns and length."""
        made: dict[int, list[str] | str] = {}

        def rows(group: Columns) -> Iterable[str]:
            for column in group.values():
                if id(column) not in made:
                    made[id(column)] = _cells(column)
            cells = [made[id(column)] for column in group.values()]
            return map(
                ",".join,
                zip(*(itertools.repeat(c) if isinstance(c, str) else c for c in cells), strict=False),
            )

        lines = [] if self._started else [",".join(groups[0])]
        lines += itertools.chain.from_iterable(zip(*map(rows, groups), strict=True))
        with self._path.open("a", encoding="utf-8", newline="") as file:
            file.write("\n".join([*lines, ""]))
        self._started = True
