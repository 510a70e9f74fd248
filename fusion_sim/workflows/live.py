"""A fusion center to feed from your own code."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_sim import limits
from fusion_sim.arrays import Ints
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError, suggest
from fusion_sim.fusion.center import Center
from fusion_sim.fusion.samples import Samples
from fusion_sim.results.csv_writer import Columns, Seconds
from fusion_sim.results.tables import window_columns
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.simulation.replication import batch_length, replication_streams
from fusion_sim.spec import LARGEST
from fusion_sim.workflows.design import Design, blind_rules

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    *("window", "start", "end", "rule", "samples", "estimate", "variance"),
    *("alarm", "isolated", "abstained", "statistic", "threshold", "gated"),
)
_TEXT = ("rule", "isolated", "gated")


def _nanoseconds(seconds: ArrayLike) -> Ints:
    seconds = np.asarray(seconds, dtype=float)
    if not (np.abs(seconds) < 4e9).all():
        raise InputError("a time must be a finite number of seconds, below 4e9")
    # A double holds nanoseconds only up to a few million seconds, and microseconds beyond.
    fine = np.rint(seconds * 1e9).astype(np.int64)
    coarse = np.rint(seconds * 1e6).astype(np.int64) * 1000
    return np.where(np.abs(seconds) < 2e6, fine, coarse)


class FusionCenter:
    """Runs a scenario's rules, all but the oracles, on samples that you supply.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    start
        The time, in seconds, at which window 0 begins.

    Attributes
    ----------
    late : int
        How many samples came after all their windows had been decided.
    """

    def __init__(self, scenario: ScenarioLike, start: float = 0.0) -> None:
        loaded = load(scenario)
        rules = Design(loaded, blind_rules(loaded)).rules
        self._names = loaded.network.names
        self._position = {name: index for index, name in enumerate(self._names)}
        self._calendar = loaded.calendar
        self._center = Center(
            rules,
            loaded.calendar,
            sensors=len(self._names),
            streams=replication_streams(loaded, 0) / "rules",
            batch_length=batch_length(loaded),
        )
        self._most_windows = limits.DECISIONS_A_CALL // len(rules)
        self._origin = int(_nanoseconds(start))
        self._latest = -1
        self.late = 0

    def add(self, time: Any, sensor: Any, value: Any) -> None:
        """Take in a sample, or arrays of them, in any order.

        Parameters
        ----------
        time
            When it was taken, in seconds.
        sensor
            The sensor's name.
        value
            The reading; NaN for a lost sample.
        """
        parts = np.broadcast_arrays(_nanoseconds(time) - self._origin, sensor, np.asarray(value, float))
        time, sensor, value = (part.ravel() for part in parts)
        try:
            position = np.array([self._position[str(name)] for name in sensor], dtype=np.int32)
        except KeyError as error:
            raise InputError(f"there is no sensor {error}; {suggest(error.args[0], self._names)}") from None
        if (np.abs(value) > LARGEST).any():
            raise InputError(f"a reading must be NaN or below {LARGEST:g} in size")
        if (time < 0).any():
            raise InputError(f"a sample was taken before the start, {self._origin / SECOND} s")

        current = time >= self._calendar.start(self._center.next_window)
        self.late += int(np.count_nonzero(~current))
        self._latest = int(time.max(initial=self._latest))
        samples = Samples(
            time=time, sensor=position, value=value, arrival=time, state=np.zeros(len(time), np.int8)
        )
        self._center.windower.add(samples.take(current))

    def advance(self, now: float) -> "pd.DataFrame":
        """Decide the windows whose grace period is over, and give a row for each window and rule.

        Parameters
        ----------
        now
            The present time, in seconds.
        """
        return self._decide(self._calendar.due(int(_nanoseconds(now)) - self._origin))

    def flush(self) -> "pd.DataFrame":
        """Decide all windows up to the last that holds a sample, without waiting."""
        return self._decide(int(self._calendar.starts.index(self._latest)) + 1)

    def _decide(self, stop: int) -> "pd.DataFrame":
        import pandas as pd

        count = stop - self._center.next_window
        if count > self._most_windows:
            raise InputError(
                f"that would decide {count:,} windows at once, above the limit of {self._most_windows:,} for these "
                "rules; set `start` near your first sample, or advance in smaller steps"
            )
        batches = []
        for decided in self._center.decide_until(stop):
            batches.append(_rows(window_columns(decided.batch, self._names, 0, self._origin)))
        if not batches:
            return self._no_rows.copy()
        columns = {name: np.concatenate([rows[name] for rows in batches]) for name in batches[0]}
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def _no_rows(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(columns=list(_COLUMNS))


def _rows(by_rule: list[Columns]) -> Columns:
    """The columns of a batch, with a row for each window and, within that, for each rule."""
    windows = len(by_rule[0]["window"])
    names = [name for name in by_rule[0] if name in _COLUMNS or name.startswith("estimate")]
    return {
        name: np.array([_plain(name, columns[name], windows) for columns in by_rule]).T.ravel()
        for name in names
    }


def _plain(name: str, column: Any, windows: int) -> Any:
    """A column as `Result.windows` would have it."""
    if isinstance(column, Seconds):
        return column.ticks / SECOND
    if name in _TEXT:
        return np.array(column if isinstance(column, list) else [column or ""] * windows, dtype=object)
    if not isinstance(column, np.ndarray):
        return np.full(windows, np.nan if column is None else column)
    return column.astype(int) if column.dtype.kind == "b" else column
