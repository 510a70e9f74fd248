"""What study scripts share: two options, the look of the reports, and a safe way to save a finding."""

import argparse
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fusion_sim.errors import InputError
from fusion_sim.report.wording import metric_interval, metric_title, metric_value
from fusion_sim.results.folder import default_folder, publish
from fusion_sim.results.summary import stamped, write_summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FILES = ("figure.png", "figure.svg", "figure.pdf", "data.csv", "finding.txt")


class Study:
    """The frame of a script that takes `--quick` and `--out DIR`, and ends in a figure and a finding.

        with Study(__file__, __doc__) as study:
            table = ...                      # a smaller one if study.quick
            (ax,) = study.panels()
            study.curves(ax, table, "fusion.window", "mse")
            study.finish(table, "The finding, computed from the table.")

    The files appear together when the block ends, or not at all. Bad input exits with status 2.
    """

    def __init__(self, script: str, about: str | None = None) -> None:
        self._name = Path(script).stem
        self._parser = parser = argparse.ArgumentParser(description=about)
        parser.add_argument("--quick", action="store_true", help="a rough run of a few seconds")
        parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: outputs/{self._name}")
        arguments = parser.parse_args()
        self.quick: bool = arguments.quick
        self.out: Path = arguments.out or default_folder(self._name)
        self._finding: list[str] = []

    def __enter__(self) -> Self:
        from fusion_sim.report.figures.style import look

        self._stack = ExitStack()
        try:
            self._staging = self._stack.enter_context(publish(self.out, writes=_FILES))
        except InputError as error:
            self._parser.exit(2, f"error: {error}\n")
        self._stack.enter_context(look())
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        try:
            with self._stack:
                if error:
                    raise error
                if not self._finding:
                    raise RuntimeError("the study ended without a finding; call `finish`")
        except InputError as problem:
            self._parser.exit(2, f"error: {problem}\n")
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="replace")
        for paragraph in self._finding:
            print(paragraph if "\n" in paragraph else textwrap.fill(paragraph, 100), end="\n\n")
        print(f"Figure: {self.out / _FILES[0]}")

    def panels(self, rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any) -> list["Axes"]:
        """Start `figure`, `height` inches high, and give its axes row by row. `options` go to `subplots`."""
        from fusion_sim.report.figures.style import new_figure

        self.figure = new_figure(height)
        return list(self.figure.subplots(rows, columns, squeeze=False, **options).flat)

    @staticmethod
    def style(rule: str) -> dict[str, Any]:
        """A rule's colour, marker and label, as options for `Axes.plot`."""
        from fusion_sim.report.figures.style import plain, rule_colour, rule_marker

        return {"color": rule_colour(rule), "marker": rule_marker(rule), "label": plain(rule)}

    def curves(self, ax: "Axes", table: "pd.DataFrame", x: str, metric: str, **style: Any) -> None:
        """Each rule's `metric` against the column `x`, with its interval, from a table laid out as a sweep's."""
        from fusion_sim.report.figures.curves import draw_curve

        for rule, rows in table[table[metric].notna()].groupby("rule", sort=False):
            draw_curve(ax, rows[x], rows, metric, **{**self.style(rule), **style})
        ax.set_ylabel(metric_title(metric))

    def legend(self) -> None:
        """One legend above the figure, with each label of its panels once."""
        entries: dict[str, Any] = {}
        for ax in self.figure.axes:
            handles, labels = ax.get_legend_handles_labels()
            entries |= {k: v for k, v in zip(labels, handles, strict=True) if k not in entries}
        columns = max(110 // (max(map(len, entries), default=0) + 8), 1)
        self.figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)

    @staticmethod
    def quote(row: Any, metric: str) -> str:
        """A metric and its 95% interval as text, from a row of a sweep's table."""
        found = {"value": row[metric], "low": row[f"{metric}_low"], "high": row[f"{metric}_high"]}
        return f"{metric_value(metric, row[metric])} ({metric_interval(metric, found)})"

    @staticmethod
    def compare(row: Any, other: Any, metric: str) -> str:
        """Whether `row` is "above", "below" or "not clearly apart from" `other`, by their intervals."""
        if row[f"{metric}_low"] > other[f"{metric}_high"]:
            return "above"
        return "below" if row[f"{metric}_high"] < other[f"{metric}_low"] else "not clearly apart from"

    def finish(self, table: "pd.DataFrame", *finding: str) -> None:
        """Save the figure, `table` as data.csv, and the finding's paragraphs, which are also printed."""
        from fusion_sim.report.figures.style import save

        self._finding = [*finding, *["These are the rough figures of --quick."] * self.quick]
        save(self.figure, self._staging / "figure")
        table.to_csv(self._staging / "data.csv", index=False, lineterminator="\n")
        (self._staging / "finding.txt").write_text("\n\n".join(self._finding) + "\n", "utf-8", newline="")
        write_summary(self._staging, stamped("study", {"name": self._name, "quick": self.quick}))
