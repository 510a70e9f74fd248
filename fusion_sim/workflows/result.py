"""What a job gives back: its folder, its tables as DataFrames, and its figures."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusion_sim.results.folder import publish
from fusion_sim.results.stored import Stored
from fusion_sim.results.summary import write_summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Progress = Callable[[str, float], None]
"""Called with what is being done, and the share of it that is finished."""


def silent(stage: str, share: float) -> None:
    """The `Progress` that shows nothing."""


class Result(Stored):
    """A run, replay, sweep or frontier. `Result(folder)` opens a stored one."""

    @property
    def windows(self) -> "pd.DataFrame":
        """A row for each replication, window and rule."""
        return self.table("windows")

    @property
    def sensors(self) -> "pd.DataFrame":
        """The same, by sensor."""
        return self.table("sensors")

    @property
    def episodes(self) -> "pd.DataFrame":
        """A row for each attack episode and rule."""
        return self.table("episodes")

    @property
    def metrics(self) -> "pd.DataFrame":
        """`value`, `low`, `high` and `count`, indexed by rule and metric."""
        import pandas as pd

        rows = [
            {"rule": rule, "metric": name, **found}
            for rule, metrics in self.summary.get("rules", {}).items()
            for name, found in metrics.items()
        ]
        frame = pd.DataFrame(rows, columns=["rule", "metric", "value", "low", "high", "count"])
        return frame.set_index(["rule", "metric"]).astype(float)

    def report(self) -> Path:
        """Draw `report.html` and `figures/` again from the stored files, and give the page's path."""
        from fusion_sim.report.pages.page import write_report

        with publish(self.folder, update=True, writes=["report.html", "figures"]) as staging:
            write_report(self, staging)
        return self.folder / "report.html"

    def plot(
        self, name: str, ax: "Axes | None" = None, *, rules: Iterable[str] | None = None, replication: int = 0
    ) -> "Axes":
        """Draw the report's figure `name` onto `ax`, or else onto a new figure, and give the axes.

        `rules` picks the rules to show, and `replication` the one that a time series follows.
        """
        from fusion_sim.report.pages.page import plot

        chosen = None if rules is None else [rules] if isinstance(rules, str) else list(rules)
        return plot(self, name, ax, chosen, replication)

    def __repr__(self) -> str:
        from fusion_sim.report.pages.page import ranking

        return f"{self.summary['kind']} {self.summary['name']!r} in {self.folder}\n{ranking(self)}"

    def _repr_html_(self) -> str:
        from fusion_sim.report.pages.page import ranking, table_html

        return table_html(ranking(self))


def produce(
    out: str | Path | None,
    report: bool | None,
    writes: Iterable[str],
    work: Callable[[Path], dict[str, Any]],
    progress: Progress,
) -> Result:
    """Let `work` fill a staging folder and give its summary, draw the report, and publish all of it at once.

    Without `out` the result lives in a temporary folder for as long as the object does. By default there is a
    report only if there is an `out`.
    """
    folder = Path(tempfile.mkdtemp(prefix="fusion-sim-") if out is None else out)
    report = out is not None if report is None else report
    try:
        with publish(folder, writes=[*writes, *(["report.html", "figures"] if report else [])]) as staging:
            write_summary(staging, work(staging))
            if report:
                from fusion_sim.report.pages.page import write_report

                progress("Drawing the report", 0.0)
                write_report(Stored(staging), staging)
        result = Result(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
