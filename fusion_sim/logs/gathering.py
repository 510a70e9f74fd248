"""Reading every file of a log, again if one file settles what another left open."""

from collections.abc import Collection, Sequence
from copy import deepcopy
from pathlib import Path

from fusion_sim.errors import InputError
from fusion_sim.logs.formats.allowance import Allowance
from fusion_sim.logs.formats.files import first_lines, load, measure, open_table, stem
from fusion_sim.logs.formats.header import NoRowsError
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.names import listing
from fusion_sim.logs.part import Part, Query, read_part
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.selection import spelled_out
from fusion_sim.logs.sensors import select
from fusion_sim.logs.survey import Survey
from fusion_sim.logs.time.parsing import AmbiguousDatesError

_LONGEST_HEAD = 30


class Gathering:
    """The files of a log as they are read. After an error, it holds what was known by then.

    Attributes
    ----------
    layout
        The options, with those that reading has settled.
    surveys
        One for each file that was opened, with the latest last.
    rows
        The rows of all files, the skipped ones included.
    """

    def __init__(
        self,
        files: list[Path],
        layout: LogLayout,
        expected: Sequence[str] | None,
        optional: Collection[str],
        remarks: Remarks,
        piped: dict[Path, bytes],
    ) -> None:
        """`piped` keeps what came from pipes, which can be read only once."""
        self.files = files
        self.layout = layout
        self.expected = expected
        self.remarks = deepcopy(remarks)
        self.surveys: dict[Path, Survey] = {}
        self.rows = 0
        self.allowance = Allowance()
        self._optional = optional
        self._piped = piped

    @property
    def wanted(self) -> list[list[str]]:
        return [
            list(dict.fromkeys(names)) for names in (self.layout.sensors, self.expected) if names is not None
        ]

    def parts(self) -> list[Part]:
        before = deepcopy(self.remarks)
        parts = self._read_all()
        if self.layout.sensors is None:
            return parts
        sensors = spelled_out(self.layout.sensors, list(self.surveys.values()), self.expected)
        if sensors == self.layout.sensors:
            return parts
        del parts
        self.layout = self.layout.model_copy(update={"sensors": sensors})
        self.remarks = before
        self.rows = 0
        return self._read_all()

    def _sensors_of_files(self) -> dict[Path, str]:
        """The files to read, each with the sensor that it is if there is a file for each."""
        stems = {stem(file): stem(file) for file in self.files}
        if self.layout.value is not None and self.layout.sensor is None:
            stems = select(list(stems), self.wanted, self.remarks)
            unused = [file.name for file in self.files if stem(file) not in stems]
            if unused:
                self.remarks.note(f"Files of other sensors, not read: {listing(unused)}.")
        return {file: stems[stem(file)] for file in self.files if stem(file) in stems}

    def _read_all(self) -> list[Part]:
        """A file whose dates are ambiguous waits for the others to settle their order."""
        sensors = self._sensors_of_files()
        for file in sensors:
            measure(file, self.allowance)
        parts: dict[Path, Part | None] = {}
        waiting = []
        for file, sensor in sensors.items():
            before = deepcopy(self.remarks)
            try:
                parts[file] = self._read(file, sensor)
            except AmbiguousDatesError:
                if len(sensors) == 1:
                    raise
                self.remarks = before
                waiting.append(file)
            except NoRowsError as error:
                # A long file in which nothing was recognised is a misreading, not an idle logger.
                if len(sensors) == 1 or error.rows > _LONGEST_HEAD:
                    raise
                self.rows += error.rows
                self.remarks.skip("row of a file with no readings", error.rows)
                self.remarks.count("Files in which no row has a time and a number", 1, str(file))
        orders = {part.timeline.date_order for part in parts.values() if part} - {None}
        if len(orders) == 1:
            self.layout = self.layout.model_copy(update={"date_order": orders.pop()})
        for file in waiting:
            parts[file] = self._read(file, sensors[file])
            self.remarks.note(
                f"Ambiguous dates were read as {self.layout.date_order}, like those of the other files."
            )
        return list(filter(None, map(parts.get, sensors)))

    def _read(self, file: Path, sensor: str) -> Part | None:
        query = Query(self.layout, self.wanted, self._optional)
        survey = Survey(str(file))
        self.surveys.pop(file, None)
        self.surveys[file] = survey
        data = self._piped[file] if file in self._piped else load(file, self.allowance)
        if not file.is_file():
            self._piped[file] = data
        try:
            table = open_table(
                data, survey.source, self.layout, query.known_names, self.remarks, self.allowance
            )
        except InputError:
            survey.view = first_lines(data, survey.source)
            raise
        del data
        survey.see(table)
        part = read_part(table, sensor, query, survey, self.remarks)
        self.rows += table.rows
        return part
