"""A fusion center to feed from your own code."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fusion_sim.arrays import Ints
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError, suggest
from fusion_sim.fusion.center import Center, Truth
from fusion_sim.fusion.windowing import Samples, Windower
from fusion_sim.results.tables import Seconds, window_columns
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.simulation.blocks import batch_length
from fusion_sim.spec import LARGEST
from fusion_sim.workflows.design import Design, blind_rules
from fusion_sim.workflows.run import replication_streams

if TYPE_CHECKING:
    import pandas as pd

_MOST_WINDOWS = 10**7
_COLUMNS = [
    "window",
    "start",
    "end",
    "rule",
    "samples",
    "estimate",
    "variance",
    "alarm",
    "isolated",
    "abstained",
]
_COLUMNS += ["statistic", "threshold", "gated"]


def _nanoseconds(seconds: Any) -> Ints:
    seconds = np.asarray(seconds, dtype=float)
    if not (np.abs(seconds) < 4e9).all():
        raise InputError("a time must be a finite number of seconds, below 4e9")
    # A double holds nanoseconds only up to a few million seconds, and microseconds beyond.
    fine, coarse = (np.rint(seconds * unit).astype(np.int64) for unit in (1e9, 1e6))
    return np.where(np.abs(seconds) < 2e6, fine, coarse * 1000)


class FusionCenter:
    """Runs a scenario's rules, all but `oracle`, on samples that you supply. Window 0 begins at `start`."""

    def __init__(self, scenario: ScenarioLike, start: float = 0.0) -> None:
        loaded = load(scenario)
        self._names, self._calendar, self._batch = loaded.network.names, loaded.calendar, batch_length(loaded)
        self._index = {name: index for index, name in enumerate(self._names)}
        self._center = Center(
            Design(loaded, blind_rules(loaded)).rules,
            self._calendar,
            replication_streams(loaded, 0) / "rules",
        )
        self._windower = Windower(self._calendar, len(self._names))
        self._origin, self._decided, self._latest = int(_nanoseconds(start)), 0, -1
        self.late = 0
        """How many samples came after all their windows had been decided."""

    def add(self, time: Any, sensor: Any, value: Any) -> None:
        """Take in a sample, or arrays of them, in any order. `time` is when it was taken; NaN is a lost sample."""
        time, sensor, value = (
            part.ravel()
            for part in np.broadcast_arrays(
                _nanoseconds(time) - self._origin, sensor, np.asarray(value, float)
            )
        )
        try:
            index = np.array([self._index[str(name)] for name in sensor], dtype=np.int32)
        except KeyError as error:
            raise InputError(f"there is no sensor {error}; {suggest(error.args[0], self._names)}") from None
        if (np.abs(value) > LARGEST).any():
            raise InputError(f"a reading must be NaN or below {LARGEST:g} in size")
        if (time < 0).any():
            raise InputError(f"a sample was taken before the start, {self._origin / SECOND} s")
        current = time >= self._calendar.start(self._decided)
        self.late += int(np.count_nonzero(~current))
        self._latest = int(time.max(initial=self._latest))
        self._windower.add(
            Samples(time, index, value, time, np.zeros(len(time), dtype=np.int8)).take(current)
        )

    def advance(self, now: float) -> "pd.DataFrame":
        """Decide the windows whose grace period is over by `now`: a row for each window and rule."""
        return self._decide(
            int(self._calendar.ended(_nanoseconds(now) - self._origin - self._calendar.grace))
        )

    def flush(self) -> "pd.DataFrame":
        """Decide all windows up to the last that holds a sample, without waiting."""
        return self._decide(int(self._calendar.starts.index(np.int64(self._latest))) + 1)

    def _decide(self, stop: int) -> "pd.DataFrame":
        import pandas as pd

        if stop - self._decided > _MOST_WINDOWS:
            raise InputError(
                f"that would decide {stop - self._decided:,} windows at once; set `start` near your first sample"
            )
        frames = []
        while self._decided < stop:
            first, self._decided = self._decided, min(self._decided + self._batch, stop)
            batch = self._center.decide(self._windower.close(first, self._decided), Truth())
            for group in window_columns(batch, self._names, 0, self._origin):
                kept = {
                    key: value
                    for key, value in group.items()
                    if key in _COLUMNS or key.startswith("estimate")
                }
                frames.append(pd.DataFrame({key: _plain(key, value) for key, value in kept.items()}))
        if not frames:
            return pd.DataFrame(columns=_COLUMNS)
        return pd.concat(frames).sort_values("window", kind="stable", ignore_index=True)


def _plain(name: str, column: Any) -> Any:
    if isinstance(column, Seconds):
        return column.ticks / SECOND
    if column is None:
        return "" if name in ("isolated", "gated") else np.nan
    return column.astype(int) if isinstance(column, np.ndarray) and column.dtype.kind == "b" else column
