"""Recorded readings, in one shape whatever the files looked like."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError, Options
from fusion_sim.logs.layout import LogLayout


@dataclass(frozen=True, eq=False)
class Log:
    """Flat arrays with an entry for each reading, sorted by time and then by sensor."""

    names: tuple[str, ...]
    time: NDArray[np.int64]
    """Nanoseconds. Dates count from 1970: in UTC if `timezone` is set, else on the wall clock."""
    sensor: NDArray[np.int32]
    """Indices into `names`."""
    value: NDArray[np.float64]
    """NaN where the cell holds no usable number."""
    label: NDArray[np.bool_] | None
    """True where the log marks a fault."""
    label_by_sensor: bool
    """False if a label marks a whole row of a wide log, and so does not say which sensor is at fault."""
    truth: NDArray[np.float64] | None
    """With a second axis for the components of a vector X."""
    arrival: NDArray[np.int64] | None
    dated: bool
    """Whether times are calendar dates, not plain numbers."""
    timezone: str | None
    """The zone in which to show times: an IANA name or "+HH:MM"."""
    rows: int
    """The rows of all files, the skipped ones included and the headers not."""
    skipped: dict[str, int]
    """Counts by reason: of rows, or of single readings where the reason says "reading"."""
    notes: tuple[str, ...]
    """What was assumed, ignored or found suspect. Meant to be shown to the user."""
    layout: LogLayout
    """The options given, and those settled while reading that a sibling log may not settle by itself."""
    description: tuple[str, ...] = ()
    """How the log was understood, a line each for its format, time, layout and sensors."""
    likeliest: Options = field(default_factory=dict)
    """Other options to try if a job fails, where the log looks as if it was misunderstood."""
    one_clock: bool = False
    """Whether all sensors stand in the same rows, and so have the same stamps."""
    simulated: bool = False
    """Whether it is the `samples.csv` of a run."""
    beside: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    """Each reading's `input`, `std` and `anchor`, as far as the layout names them, as (reading, column)."""

    @property
    def span(self) -> tuple[int, int]:
        """The times of the first and the last sample used."""
        # A log with arrival times lists its lost samples too, and they belong to its windows.
        used = self.time if self.arrival is not None else self.time[~np.isnan(self.value)]
        return int(used[0]), int(used[-1])

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Adds the description and the notes to an error in the work on this log, since they may be its cause."""
        details = [*self.description, *(f"Note: {note}" for note in self.notes)]
        try:
            yield
        except LogError as error:
            raise LogError(error.problem, [*error.details, *details], error.likeliest) from None
        except InputError as error:
            raise LogError(str(error), details, self.likeliest) from None
        except (OSError, MemoryError) as error:
            for line in details:
                error.add_note(line)
            raise
