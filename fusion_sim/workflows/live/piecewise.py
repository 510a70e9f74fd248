"""The log reader, applied to a feed a few lines at a time.

The reader works out much from the table as a whole, which a line or two may not show. So each piece is read behind a
*preamble*: the header, and one row that was understood. If that row then reads differently, the piece was
misunderstood. It is halved until the lines that are to blame are found, and only they are lost.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.fusion.own import checked_own
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.formats.files import first_lines, open_table
from fusion_sim.logs.formats.header import SAMPLE, NoRowsError
from fusion_sim.logs.formats.text_file import NO_GAP, Gap
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import TIME_NAME, listing
from fusion_sim.logs.part import Part, Query, read_part
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.rows import SecondHeaderError
from fusion_sim.logs.survey import Survey, describe
from fusion_sim.logs.time.clock import EPOCH_FROM, STRAY, zone_of
from fusion_sim.logs.time.parsing import DAY, MINUTE, AmbiguousDatesError
from fusion_sim.logs.time.zones import NEVER
from fusion_sim.logs.units.conversion import Written, to_common_units
from fusion_sim.model.network import Network
from fusion_sim.workflows.live.intake import FARTHEST, Stamped
from fusion_sim.workflows.live.lines import Lines
from fusion_sim.workflows.live.skips import Skips
from fusion_sim.workflows.live.wall_clock import WallClock

SOURCE = "standard input"
_PATIENT_LINES = 10
"""If so many lines are not understood, the user is told why, though more are waited for."""
_YEAR = 365 * DAY


class _Read(NamedTuple):
    """What the reader made of some lines."""

    part: Part
    header_lines: int
    survey: Survey
    remarks: Remarks


class PiecewiseReader:
    """Gives the samples of a network's sensors. `tell` is shown how the feed was understood.

    Attributes
    ----------
    dated, zone
        As those of a `Log`, once there are samples.
    has_arrivals
        Whether the feed has a column of arrival times.
    """

    def __init__(
        self, layout: LogLayout, network: Network, skips: Skips, tell: Callable[[str], None]
    ) -> None:
        names = network.names
        self._network = network
        self._names = list(names)
        self._position = {name: index for index, name in enumerate(names)}
        self._wanted = [list(layout.sensors), self._names] if layout.sensors else [self._names]
        # A fit on a file for each sensor names no column of sensors, but a feed must have one.
        sensor = layout.sensor or (layout.value and "sensor")
        # The reader resolves a clock change from the rows around it, which a piece lacks.
        self._layout = layout.model_copy(
            update={"sensor": sensor, "label": None, "truth": None, "timezone": None}
        )
        self._skips = skips
        self._tell = tell
        self.dated = False
        self.zone = layout.timezone
        self.has_arrivals = False
        self._wall_clocks = [WallClock(self.zone), WallClock(self.zone)] if self.zone else []
        self._head: list[bytes] = []
        self._preamble: list[bytes] = []
        self._anchor: _Read | None = None

    @property
    def simulated(self) -> bool:
        """Whether the feed is the `samples.csv` of a run."""
        return self._anchor is not None and self._anchor.remarks.simulated

    def read(self, lines: Lines) -> Iterator[Stamped]:
        """The samples of the next lines. The first few wait until they show how the feed is laid out."""
        if self._anchor:
            yield from self._read_piece(lines)
            return
        before = len(self._head)
        self._head += lines.texts
        if len(self._head) > SAMPLE or sum(map(len, self._head)) > 4 * limits.LINE_BYTES:
            yield from self.finish()
            return
        try:
            yield from self._understand(is_final=False)
        except _NotUnderstoodError as error:
            if before < _PATIENT_LINES <= len(self._head):
                self._tell(f"Nothing is understood so far: {error.problem}")

    def finish(self) -> Iterator[Stamped]:
        """The samples that still wait. Raises `InputError` if the feed was never understood."""
        if self._anchor is None and any(self._head):
            yield from self._understand(is_final=True)

    def _understand(self, is_final: bool) -> Iterator[Stamped]:
        """Settle on the first lines: all of them, or fewer if a later one spoils the whole."""
        head = Lines(first=1, texts=self._head)
        errors = []
        for halvings in range(len(head.texts).bit_length()):
            texts = head.texts[: len(head.texts) >> halvings]
            try:
                found = self._parse(texts)
            except InputError as error:
                errors.append(error)
                continue
            if not _is_telling(found.part.timeline.time):
                if errors:
                    break
                if not is_final:
                    return
            self._settle_on(texts, found)
            self._head = []
            yield self._samples(found, rows=found.part.lines > 0, before=Remarks())
            yield from self._read_piece(head.cut(len(texts)))
            return
        is_idle = len(head.texts) == 1 and TIME_NAME.search(head.texts[0].decode(errors="replace"))
        # A logger that has written just its header has done nothing wrong.
        if not (is_idle and isinstance(errors[0], NoRowsError)):
            raise self._explained(errors[0])

    def _settle_on(self, texts: list[bytes], found: _Read) -> None:
        part = found.part
        timeline = part.timeline
        if not found.survey.example_time:
            raise InputError("a stream needs a column of times; it cannot count rows")
        middle = np.argsort(timeline.time)[len(timeline.time) // 2]
        settled = {"date_order": self._layout.date_order or timeline.date_order}
        self._layout = self._layout.model_copy(update=settled)
        self._preamble = [*texts[: found.header_lines], texts[part.lines[middle] - 1]]
        try:
            self._anchor = self._parse(self._preamble)
        except InputError:
            self._anchor = None
        if self._anchor is None or self._anchor.part.timeline.time[-1] != timeline.time[middle]:
            self._preamble = texts
            self._anchor = self._parse(texts)

        self.dated = timeline.dated or bool(self.zone and timeline.time[middle] > EPOCH_FROM * SECOND)
        if timeline.zoned and self.zone is None:
            self.zone = part.timezone or zone_of(timeline.offsets, Remarks())
        self.has_arrivals = part.arrival is not None
        for line in describe([found.survey]):
            self._tell(line)
        for note in found.remarks.assumptions:
            self._tell(f"Note: {note}")

    def _read_piece(self, lines: Lines) -> Iterator[Stamped]:
        assert self._anchor is not None
        if not lines.texts:
            return
        gap = Gap(after=len(self._preamble), lines=lines.first - len(self._preamble) - 1)
        try:
            found = self._parse([*self._preamble, *lines.texts], gap=gap)
            own = found.part.lines > len(self._preamble)
            if not _reads_alike(self._anchor.part, found.part, ~own):
                raise InputError("it is not like the lines before")
        except InputError as error:
            if len(lines.texts) > 1:
                half = len(lines.texts) // 2
                yield from self._read_piece(lines.cut(0, half))
                yield from self._read_piece(lines.cut(half))
                return
            problem = getattr(error, "problem", str(error))
            if isinstance(error, SecondHeaderError | AmbiguousDatesError):
                raise InputError(problem) from None  # All that follows would be misread.
            self._skips.count("a line that cannot be read", 1, f"line {lines.first}: {problem}")
        else:
            yield self._samples(found, rows=own, before=self._anchor.remarks)

    def _parse(self, texts: list[bytes], survey: Survey | None = None, gap: Gap = NO_GAP) -> _Read:
        query = Query(self._layout, self._wanted, optional=())
        survey = survey or Survey(SOURCE)
        remarks = Remarks()
        data = b"\n".join([*texts, b""])
        table = open_table(data, SOURCE, self._layout, query.known_names, remarks, Allowance(), gap)
        survey.see(table)
        part = read_part(table, SOURCE, query, survey, remarks)
        if part is None or not len(part.lines):
            raise InputError(f"found no readings of the sensors {listing(self._names)} in {SOURCE}")
        return _Read(part=part, header_lines=int(table.lines[0]) - 1, survey=survey, remarks=remarks)

    def _explained(self, error: InputError) -> LogError:
        """The error of the first lines, with what the reader saw in them."""
        survey = Survey(SOURCE, view=first_lines(b"\n".join(self._head), SOURCE))
        with suppress(InputError):
            self._parse(self._head, survey)
        likeliest = getattr(error, "likeliest", None) or survey.likeliest
        return _NotUnderstoodError(
            getattr(error, "problem", str(error)), [*survey.view, *describe([survey])], likeliest
        )

    def _samples(self, found: _Read, rows: Flags, before: Remarks) -> Stamped:
        """The samples of some `rows`. `before` has the remarks on the others."""
        part = found.part
        remarks = found.remarks
        value = self._in_common_units(part, remarks)[rows]
        lines = part.lines[rows]
        for reason, number in (remarks.skipped + remarks.spoilt - before.skipped - before.spoilt).items():
            self._skips.count(reason, number, remarks.examples.get(reason))

        time, arrival = self._on_one_clock(part, rows)
        lost = (time == NEVER) | (arrival == NEVER)
        far = ~lost & (np.maximum(np.abs(time), np.abs(arrival)) >= FARTHEST)
        for reason, which in (("a time that a clock change skips", lost), (STRAY, far)):
            if which.any():
                self._skips.count(reason, which.sum(), f"line {lines[which][0]}")

        row, cell = np.nonzero(_worth_keeping(value) & (~lost & ~far)[:, None])
        positions = np.array([self._position[name] for name in part.names], dtype=np.int32)
        sensor = positions[part.sensor[np.flatnonzero(rows)[row], cell]]
        beside = {key: own[rows][row] for key, own in part.beside.items()}
        std = beside["std"][:, 0] if "std" in beside else None
        checked = checked_own(self._network, sensor, value[row, cell], std, beside.get("anchor"))
        for reason, which in checked.problems.items():
            if which.any():
                self._skips.count(reason, which.sum(), f"line {lines[row[which.argmax()]]}")
        return Stamped(time[row], sensor, checked.value, arrival[row], checked.own)

    def _on_one_clock(self, part: Part, rows: Flags) -> list[Ints]:
        """The rows' times and their arrivals."""
        timeline = part.timeline
        columns = [timeline.time[rows], (timeline.time if part.arrival is None else part.arrival)[rows]]
        if not self._wall_clocks or timeline.zoned or not timeline.dated:
            return columns
        if timeline.named_offset is not None:
            return [column - timeline.named_offset * MINUTE for column in columns]
        return [clock.to_utc(column) for clock, column in zip(self._wall_clocks, columns, strict=True)]

    def _in_common_units(self, part: Part, remarks: Remarks) -> Floats:
        """The units are the layout's, or else the first that the feed used."""
        if part.units is None:
            return part.value
        written = Written(
            value=part.value.flatten(),
            sensor=part.sensor.ravel(),
            unit=part.units.value.ravel(),
            sensors=part.names,
            units=part.units.names,
            place=lambda reading: f"line {part.lines[reading // part.value.shape[1]]}",
        )
        units = to_common_units(written, self._layout.units or (), remarks)
        if units and not self._layout.units:
            self._layout = self._layout.model_copy(update={"units": tuple(set(units.values()))})
        return written.value.reshape(part.value.shape)


class _NotUnderstoodError(LogError):
    """The first lines of a feed give no samples."""


def _worth_keeping(values: Floats) -> Flags:
    """Of (row, cell): the readings, and one blank of a row that has none, which still tells the time."""
    kept = ~np.isnan(values)
    kept[:, 0] |= ~kept.any(axis=1)
    return kept


def _is_telling(times: Ints) -> bool:
    """Whether one wrong stamp cannot be behind the reader's choice of clock. Nothing is due before a second anyway."""
    stamps = np.unique(times).astype(float)
    near = np.abs(stamps - stamps[len(stamps) // 2]) < _YEAR
    return len(stamps) > 1 and 2 * int(near.sum()) > len(stamps)


def _reads_alike(anchor: Part, part: Part, rows: Flags) -> bool:
    """Whether the `rows` of `part` give what the preamble gave on its own."""
    before, now = (values[~np.isnan(values)] for values in (anchor.value, part.value[rows]))
    same_times = np.array_equal(anchor.timeline.time, part.timeline.time[rows])
    return same_times and anchor.wide == part.wide and np.array_equal(before, now)
