"""What study scripts share: two options, the look of the reports, and a safe way to save a finding."""

import argparse
import textwrap
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self

from fusion_sim.analysis.comparisons import from_intervals
from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.errors import InputError
from fusion_sim.report.wording import metric_title, quoted
from fusion_sim.results.about import about_metric
from fusion_sim.results.folder import default_folder, publish
from fusion_sim.results.scoreboard import estimate_in
from fusion_sim.results.summary import stamped, write_summary
from fusion_sim.terminal import guarded_streams
from fusion_sim.text import encodable, printable, printable_line

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from fusion_sim.workflows.result import Result

_FIGURES = ("figure.png", "figure.svg", "figure.pdf")
_FILES = (*_FIGURES, "data.csv", "finding.txt")
_LEGEND_CHARACTERS = 110
"""About this many fit across a figure."""
_HANDLE_CHARACTERS = 8
"""The room that a legend entry takes beside its label."""
_ROUNDING = 1e-9


class Study:
    """The frame of a script that takes `--quick` and `--out DIR`, and ends in a figure and a finding.

    The files appear together when the block ends, or not at all. If only the figure cannot be saved, the data
    and the finding appear without it, and the exit status is 1. Bad input exits with status 2.

    Parameters
    ----------
    script
        The script's path. Its stem names the study, and the default folder under `outputs/`.
    about
        What `--help` says about the script.
    data
        If the script can take a folder of data, what `--help` says about that.

    Attributes
    ----------
    quick
        Whether a rough run of a few seconds was asked for.
    out
        The result folder.
    data
        The folder of data, if one was given.

    Examples
    --------
    ::

        with Study(__file__, __doc__) as study:
            table = ...                      # a smaller one if study.quick
            (ax,) = study.panels()
            study.curves(ax, table, "fusion.window", "mse")
            study.finish(table, "The finding, computed from the table.")
    """

    def __init__(self, script: str, about: str | None = None, data: str | None = None) -> None:
        self._name = encodable(Path(script).stem)
        self._parser = argparse.ArgumentParser(description=about)
        self._parser.add_argument("--quick", action="store_true", help="a rough run of a few seconds")
        self._parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: outputs/{self._name}")
        if data:
            self._parser.add_argument("data", nargs="?", type=Path, metavar="FOLDER", help=data)
        with guarded_streams(escape=True):
            arguments = self._parser.parse_args()
        self.data: Path | None = arguments.data if data else None
        self.quick: bool = arguments.quick
        self.out: Path = arguments.out or default_folder(self._name)
        self._finding: list[str] = []
        self._figure_failure: BaseException | None = None

    def __enter__(self) -> Self:
        from fusion_sim.report.figures.style import look

        with ExitStack() as stack:
            # The script's own lines are its own affair, but a closed pipe must not end it.
            stack.enter_context(guarded_streams(escape=False))
            try:
                self._staging = stack.enter_context(publish(self.out, writes=_FILES))
            except InputError as error:
                self._stop(2, str(error))
            stack.enter_context(look())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        try:
            # Leaving this block without an error publishes the files.
            with self._stack:
                if error is not None and error is not self._figure_failure:
                    raise error
                if not self._finding:
                    raise RuntimeError("the study ended without a finding; call `finish`")
        except InputError as problem:
            self._stop(2, str(problem))
        except OSError as problem:
            if problem is error:
                raise
            self._stop(1, str(problem))

        with guarded_streams(escape=True):
            for paragraph in self._finding:
                print(paragraph if "\n" in paragraph else textwrap.fill(paragraph, 100), end="\n\n")
            if self._figure_failure is None:
                print(printable_line(f"Figure: {self.out / _FIGURES[0]}"))
            else:
                print(printable_line(f"The data and the finding are complete, in {self.out}"))
        if isinstance(self._figure_failure, Exception):
            self._stop(1, f"the figure could not be saved: {self._figure_failure!r}")

    def _stop(self, status: int, problem: str) -> NoReturn:
        with guarded_streams(escape=False):
            self._parser.exit(status, f"error: {printable(problem)}\n")

    def panels(self, rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> list["Axes"]:
        """Start `figure`, and give its axes row by row.

        Parameters
        ----------
        rows, columns
            The grid of panels.
        height
            The figure's height in inches.
        **options
            Passed to `Figure.subplots`, such as `sharey`.
        """
        from fusion_sim.report.figures.style import new_figure

        self.figure = new_figure(height)
        return list(self.figure.subplots(rows, columns, squeeze=False, **options).flat)

    @staticmethod
    def style(rule: str, among: Iterable[str] = ()) -> dict[str, Any]:
        """A rule's colour, marker and label, as options for `Axes.plot`.

        Parameters
        ----------
        rule
            The rule's name.
        among
            The names of all the figure's rules, to keep apart up to five that have names of your own.
        """
        from fusion_sim.report.figures.style import plain, rule_colour, rule_marker

        names = list(among)
        return {"color": rule_colour(rule, names), "marker": rule_marker(rule, names), "label": plain(rule)}

    def curves(self, ax: "Axes", table: "pd.DataFrame", x: str, metric: str | Metric, **style: Any) -> None:
        """Draw each rule's curve, in the band of its 95% interval.

        Parameters
        ----------
        ax
            The axes to draw onto.
        table
            A table laid out as a sweep's.
        x
            The column along the horizontal axis.
        metric
            The metric to draw, or its name. The table also has its `_low` and `_high` columns.
        **style
            Options for `Axes.plot`, in the place of each rule's own.
        """
        from fusion_sim.report.figures.curves import draw_curve
        from fusion_sim.report.figures.style import plain

        about = about_metric(metric)
        for rule, rows in table[table[about.name].notna()].groupby("rule", sort=False):
            draw_curve(ax, rows[x], rows, about.name, **{**self.style(rule, table["rule"]), **style})
        ax.set_ylabel(plain(metric_title(about)))

    def legend(self) -> None:
        """One legend above the figure, with each label of its panels once."""
        entries: dict[str, Any] = {}
        for ax in self.figure.axes:
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
        widths = [len(label) + _HANDLE_CHARACTERS for label in entries]
        fits_one_row = sum(widths) <= _LEGEND_CHARACTERS
        columns = max(len(widths) if fits_one_row else _LEGEND_CHARACTERS // max(widths), 1)
        self.figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)

    @staticmethod
    def quote(row: Any, metric: str | Metric) -> str:
        """A metric and its 95% interval as text.

        Parameters
        ----------
        row
            A row of a sweep's table.
        metric
            The metric's name. For one of your own, give the object itself to have a share read as a percentage.
        """
        about = about_metric(metric)
        return quoted(about, estimate_in(row, about.name))

    @staticmethod
    def compare(row: Any, other: Any, metric: str | Metric, result: "Result | None" = None) -> str:
        """Whether `row` is "above", "below" or "not clearly apart from" `other`, by the interval on their difference.

        Parameters
        ----------
        row, other
            Rows of a sweep's table.
        metric
            The metric, or its name.
        result
            The sweep that both come from. With it the difference is paired wherever the cells are, and the rows
            need their `cell` and `rule`. Without it they are taken to be independent.
        """
        name = about_metric(metric).name
        first = estimate_in(row, name)
        second = estimate_in(other, name)
        if first.value is None or second.value is None:
            return "not clearly apart from"
        unpaired = from_intervals(first, second)
        if result is None:
            return unpaired.verdict

        try:
            found = result.compare(name, row["rule"], other["rule"], row["cell"], other["cell"])
        except KeyError:
            raise InputError("to be compared within a result, rows need their `cell` and `rule`") from None
        rounding = _ROUNDING * (abs(first.value) + abs(second.value))
        if abs(found.difference - unpaired.difference) > rounding:
            raise InputError(
                f"these rows do not hold the {name} of that result; are they from another sweep?"
            )
        return found.verdict

    def finish(self, table: "pd.DataFrame", *finding: str) -> None:
        """Save the data, the finding and the figure.

        Parameters
        ----------
        table
            The numbers behind the figure, saved as `data.csv`.
        *finding
            The paragraphs of `finding.txt`, which are also printed.
        """
        self._finding = [encodable(paragraph) for paragraph in finding]
        if self.quick:
            self._finding.append("These are the rough figures of --quick.")
        table.to_csv(self._staging / "data.csv", index=False, lineterminator="\n", errors="backslashreplace")
        (self._staging / "finding.txt").write_text("\n\n".join(self._finding) + "\n", "utf-8", newline="")
        write_summary(self._staging, stamped("study", {"name": self._name, "quick": self.quick}))
        self._save_figure()

    def _save_figure(self) -> None:
        """Save all the figure's files or none. A failure ends the block, and `__exit__` publishes the rest."""
        from fusion_sim.report.figures.style import save

        try:
            save(self.figure, self._staging / "figure")
        except BaseException as error:
            self._figure_failure = error
            for name in _FIGURES:
                (self._staging / name).unlink(missing_ok=True)
            raise
