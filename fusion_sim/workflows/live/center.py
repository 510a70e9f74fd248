"""A fusion center to feed from your own code."""

import warnings
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError, suggest
from fusion_sim.fusion.own import checked_own
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import match_names
from fusion_sim.logs.time.clock import STRAY
from fusion_sim.logs.time.zones import NEVER
from fusion_sim.model.plant import checked_input
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.spec import LARGEST
from fusion_sim.text import printable_line
from fusion_sim.workflows.design import Design, blind_rules
from fusion_sim.workflows.live.intake import FARTHEST, LATE, Intake, Stamped
from fusion_sim.workflows.live.items import EXACT_SECONDS, Sort, Times, read_times, read_values, stamp_plainly
from fusion_sim.workflows.live.rows import Rows
from fusion_sim.workflows.live.skips import Skips
from fusion_sim.workflows.live.wall_clock import WallClock

_NO_TIME = "a time that is no finite number of seconds, date or duration"
_NO_SENSOR = "an unknown sensor"
_NO_NUMBER = "a reading that is not a number"
_HUGE = "a reading that is infinite or beyond 1e100"
_EARLY = "a time before the start"


class FusionCenter:
    """Runs a scenario's rules, all but the oracles, on samples that you supply.

    A time is a number of seconds, a date or a duration, as Python, NumPy or pandas holds it, or as text. Dates count
    as seconds since 1970; one with no zone is in the scenario's `log.timezone`, or else in UTC. A duration counts from
    `start` if that is a date, and from zero otherwise. `log.hold`, `log.repeats` and `log.missing` apply too.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    start
        The time at which window 0 begins. With None it goes as in a replay: window 0 begins at the first reading, and
        the windows of a long gap between samples are left out. So it does if the times are dates and `start` is 0.
    """

    def __init__(self, scenario: ScenarioLike, start: Any = 0.0) -> None:
        self._scenario = load(scenario)
        self._layout = self._scenario.log or LogLayout()
        self._names = self._scenario.network.names
        self._rows = Rows(self._names, self._scenario.source.components)
        self._singles: list[tuple[float, str, float]] = []
        self._position = {name: index for index, name in enumerate(self._names)}
        self._wall_clock = WallClock(self._layout.timezone) if self._layout.timezone else None
        self._warnings: list[str] = []
        self._skips = Skips(self._warnings.append)
        self._skips.keep_quiet(LATE)

        self._dates_seen: set[int] = set()
        self._zero_of_durations = 0
        self._start = None if start is None else self._one_time(start, "start")
        if self._dates_seen and self._start is not None:
            self._zero_of_durations = self._start
        design = Design(self._scenario, blind_rules(self._scenario))
        self._rules = design.rules
        self._weighs_readings = all(
            rule.weighs_readings or rule.context.network.x_shape for rule in self._rules
        )
        for note in design.unused_subsets():
            warnings.warn(note, stacklevel=2)
        self._intake = Intake(self._scenario, self._rules, self._layout, self._start, self._skips)
        self._has_begun = False

    @property
    def late(self) -> int:
        """How many samples came after all their windows had been decided."""
        self._take_singles()
        return self._skips.counts[LATE]

    @late.setter
    def late(self, count: int) -> None:
        self._take_singles()
        self._skips.counts[LATE] = count

    @property
    def skipped(self) -> dict[str, int]:
        """How many samples were not used, by reason. Repeats are counted when their windows are decided."""
        self._take_singles()
        counts = self._skips.counts.copy()
        counts[STRAY] += len(self._intake.strays().time)
        return dict(+counts)

    def add(self, time: Any, sensor: Any, value: Any, std: Any = None, anchor: Any = None) -> None:
        """Take in a sample, or arrays of them, in any order.

        One that cannot be used is counted in `skipped`, with a warning for the first of its kind.

        Parameters
        ----------
        time
            When it was taken.
        sensor
            The sensor's name.
        value
            The reading; NaN or None for a lost sample.
        std
            The standard deviation of its clean noise, in place of the scenario's. For a scalar X, give it from the
            first window on.
        anchor
            A range's own `to`. The numbers of one anchor are on the last axis.

        Raises
        ------
        InputError
            If the arrays do not fit together. Also if every sample has a bad time, name or size, and the center has
            had no other: then the mistake is likely to be in the set-up.
        """
        has_own = std is not None or anchor is not None
        if not has_own and self._is_plain(time, sensor, value):
            self._singles.append((time, sensor, value))
            self._has_begun = True
            return
        self._take_singles()
        if std is not None and not self._weighs_readings:
            self._design_for_own_std()
        if has_own or not self._add_plain_arrays(time, sensor, value):
            self._add_any(time, sensor, value, std, anchor)
            self._warn(depth=1)

    def _design_for_own_std(self) -> None:
        """Most rules take another way with a scalar X then."""
        if self._intake.has_decided:
            raise InputError(
                "for a scalar X, give `std` from the first window on; the rules are designed for that"
            )
        self._rules = Design(self._scenario, blind_rules(self._scenario), own_std=True).rules
        self._intake.use(self._rules)
        self._weighs_readings = True

    def _is_plain(self, time: Any, sensor: Any, value: Any) -> bool:
        """Whether this is one sample with nothing to parse or to warn of. Such are taken in together, later."""
        return (
            isinstance(time, int | float)
            and isinstance(value, float)
            and isinstance(sensor, str)
            and sensor in self._position
            and self._earliest <= time * SECOND < FARTHEST
            and not abs(value) > LARGEST
        )

    @property
    def _earliest(self) -> int:
        """The first nanosecond of a plain sample. If some numbers stand for no reading, no sample is plain."""
        if self._layout.missing:
            return FARTHEST
        return 1 - FARTHEST if self._start is None else self._start

    def _take_singles(self) -> None:
        if self._singles:
            time, sensor, value = zip(*self._singles, strict=True)
            self._singles = []
            if not self._add_plain_arrays(np.array(time), sensor, np.array(value)):
                self._add_any(time, sensor, value)

    def _add_plain_arrays(self, time: Any, sensor: Any, value: Any) -> bool:
        """The short way for numbers and known names. Gives False, and does nothing, if there is anything else."""
        if type(value) is not np.ndarray or value.dtype != float or not value.size:
            return False
        if not (isinstance(time, int | float) or (type(time) is np.ndarray and time.dtype.kind in "if")):
            return False
        try:
            names = np.asarray(sensor)
            position = np.array([self._position[name] for name in names.ravel().tolist()], dtype=np.int32)
            parts = (np.asarray(time, dtype=float), position.reshape(names.shape), value)
            if not parts[0].shape == names.shape == value.shape:
                parts = np.broadcast_arrays(*parts)  # type: ignore[assignment]
        except (KeyError, TypeError, ValueError, OverflowError):
            return False
        seconds, position, value = (part.flatten() for part in parts)
        stamp = np.empty(len(seconds), dtype=np.int64)
        if not (len(stamp) and stamp_plainly(seconds, value, self._earliest, stamp)):
            return False
        self._has_begun = True
        self._intake.add(Stamped(stamp, position, value, arrival=stamp))
        return True

    def _add_any(self, time: Any, sensor: Any, value: Any, std: Any = None, anchor: Any = None) -> None:
        given = np.asarray(sensor, dtype=object)
        parts = (*self._times(time), self._positions(given), *read_values(value, self._layout))
        try:
            shape = np.broadcast(*parts).shape
        except ValueError:
            shapes = ", ".join(str(np.shape(part)) for part in parts[1:4])
            raise InputError(f"the times, sensors and values have shapes that do not fit: {shapes}") from None
        stamp, sort, position, reading, unreadable = (np.full(shape, part).ravel() for part in parts)
        std = None if std is None else self._beside(std, shape, "std", ()).ravel()
        if anchor is not None:
            size = np.shape(anchor)[-1:] or (1,)
            anchor = self._beside(anchor, shape, "anchor", size).reshape(len(stamp), -1)
        checked = checked_own(self._scenario.network, position, reading, std, anchor)
        self._start_with_dates()

        problems = {
            _NO_TIME: sort == Sort.UNREADABLE,
            STRAY: sort == Sort.TOO_FAR,
            _NO_SENSOR: position < 0,
            _EARLY: np.zeros(len(stamp), dtype=bool) if self._start is None else stamp < self._start,
            _HUGE: np.abs(reading) > LARGEST,
        }
        usable = ~reduce(np.logical_or, problems.values())
        if len(stamp) and not (usable.any() or self._has_begun or problems[STRAY].any()):
            reason = next(reason for reason, rows in problems.items() if rows[0])
            raise InputError(f"{reason}: {self._example(reason, 0, shape, time, given, value)}")
        self._has_begun |= bool(usable.any())
        samples = Stamped(time=stamp, sensor=position, value=checked.value, arrival=stamp, own=checked.own)
        self._intake.add(samples.take(usable))

        # Each sample is counted for its first problem.
        uncounted = np.ones(len(stamp), dtype=bool)
        for reason, rows in {**problems, _NO_NUMBER: unreadable, **checked.problems}.items():
            new = np.flatnonzero(rows & uncounted)
            if len(new):
                self._skips.count(reason, len(new), self._example(reason, new[0], shape, time, given, value))
                uncounted[new] = False

    def _beside(self, given: Any, shape: tuple[int, ...], name: str, size: tuple[int, ...]) -> Floats:
        """Numbers of this `size` for each sample. What is no number counts as missing."""
        numbers = read_values(given, self._layout).value
        try:
            return np.broadcast_to(numbers, shape + size)
        except ValueError:
            raise InputError(
                f"`{name}` has the shape {numbers.shape}, which does not fit {shape + size}"
            ) from None

    def control(self, time: Any, u: Any) -> None:
        """Tell the rules the plant's input. Give the inputs in order, before the windows that they act on are decided.

        Parameters
        ----------
        time
            u acts on what X does after this, until the next. So u in x′ = A·x + B·u has the time of x.
        u
            A number for each column of `source.dynamics.input`.
        """
        value = checked_input(u, self._scenario.source.dynamics.input_count)
        stamp = self._one_time(time, "time")
        self._start_with_dates()
        self._intake.set_input(stamp, value.copy())
        self._warn(depth=1)

    def advance(self, now: Any) -> pd.DataFrame:
        """Decide the windows whose grace period is over, and give a row for each window and rule.

        Parameters
        ----------
        now
            The present time. If it is just the stamp of a stray sample, nothing is decided.
        """
        self._take_singles()
        time = self._one_time(now, "now")
        self._start_with_dates()
        return self._decide([] if self._intake.is_stray(time) else self._intake.due(time))

    def flush(self) -> pd.DataFrame:
        """Decide all windows up to the last that holds a sample, without waiting. Strays far ahead are left aside."""
        self._take_singles()
        spans = self._intake.remaining()
        strays = self._intake.strays()
        if len(strays.time):
            self._skips.tell_once(STRAY, self._intake.describe(strays))
        return self._decide(spans)

    def _times(self, given: Any) -> Times:
        """On the center's one clock."""
        time, sort = (np.array(part) for part in read_times(given, self._layout))
        if (sort <= Sort.SECONDS).all():
            return Times(time, sort)
        time[sort == Sort.DURATION] += self._zero_of_durations
        wall = sort == Sort.WALL_DATE
        if self._wall_clock and wall.any():
            time[wall] = self._wall_clock.to_utc(time[wall])
        sort[(sort > Sort.TOO_FAR) & (np.abs(time) >= FARTHEST)] = Sort.TOO_FAR
        sort[time == NEVER] = Sort.UNREADABLE

        was_mixed = len(self._dates_seen) > 1
        self._dates_seen |= set(np.unique(sort[sort >= Sort.WALL_DATE]).tolist())
        if len(self._dates_seen) > 1 and not (was_mixed or self._wall_clock):
            self._warnings.append(
                "Some dates have a time zone, and the others are taken as UTC; see log.timezone."
            )
        return Times(time, sort)

    def _one_time(self, given: Any, name: str) -> int:
        if isinstance(given, int | float) and abs(given) < EXACT_SECONDS:
            return round(given * 1e9)
        time, sort = self._times(given)
        if time.size != 1 or sort.item() <= Sort.TOO_FAR:
            raise InputError(
                f"`{name}` must be one date or duration, or a finite number of seconds below 4e9, not {given!r:.80}"
            )
        return int(time.item())

    def _start_with_dates(self) -> None:
        """Nobody means the windows of dated samples to begin in 1970."""
        if self._dates_seen and self._start == 0 and not self._has_begun:
            self._start = None
            self._intake = Intake(self._scenario, self._rules, self._layout, None, self._skips)

    def _positions(self, sensors: Any) -> Ints:
        """−1 for an unknown one. Names are matched as a log's are."""
        names = list(map(_name, sensors.ravel()))
        unknown = [name for name in dict.fromkeys(names) if name not in self._position]
        positions = self._position
        if unknown:
            positions = positions | {name: self._match(name) for name in unknown}
        return np.array([positions[name] for name in names], dtype=np.int32).reshape(sensors.shape)

    def _match(self, name: str) -> int:
        try:
            matches = match_names([name], self._names)
        except InputError:
            return -1
        return self._position[matches[name]] if matches else -1

    def _example(self, reason: str, row: int, shape: tuple[int, ...], *given: Any) -> str:
        """One sample as it was given, for a message."""
        time, sensor, value = (_item(part, shape, row) for part in given)
        text = f"time {time!s:.60}, sensor {_name(sensor)!r:.60}, value {value!s:.60}"
        if reason == _NO_SENSOR:
            text += f"; there is no sensor {_name(sensor)!r:.60}; {suggest(_name(sensor)[:60], self._names)}"
        if reason == _EARLY and self._start is not None:
            text += f"; the start is at {self._start / SECOND:.15g} s"
        return printable_line(text)

    def _warn(self, depth: int) -> None:
        """This comes after the work of a call, and blames the line that is `depth` calls above."""
        while self._warnings:
            warnings.warn(self._warnings.pop(0), stacklevel=2 + depth)

    def _decide(self, spans: list[range]) -> pd.DataFrame:
        count = sum(map(len, spans))
        most = limits.DECISIONS_A_CALL // len(self._rules)
        if count > most:
            raise InputError(
                f"that would decide {count:,} windows at once, above the limit of {most:,} for these rules; "
                "set `start` near your first sample or to None, or advance in smaller steps"
            )
        self._has_begun |= bool(count)
        batches = list(self._intake.decide(spans))
        self._warn(depth=2)
        return self._rows.frame(batches, self._intake.origin or 0)


def _name(sensor: Any) -> str:
    return sensor.decode(errors="replace") if isinstance(sensor, bytes) else str(sensor)


def _item(given: Any, shape: tuple[int, ...], row: int) -> Any:
    """The item of an argument that belongs to a sample."""
    array = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
    return np.broadcast_to(array, shape).flat[row]
