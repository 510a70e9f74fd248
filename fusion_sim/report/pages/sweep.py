"""The page of a sweep."""

from typing import Any

from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.errors import InputError, suggest
from fusion_sim.report.content import Cell, Chart, Page, Table
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.report.figures.sweep import charts
from fusion_sim.report.pages.scores import clearly_below, having, metric_cell
from fusion_sim.report.wording import MISSING, counted, listing, metric_title, number
from fusion_sim.results.cells import brief, cell_name, cell_values
from fusion_sim.results.stored import Stored
from fusion_sim.results.summary import strict

_MOST_ROWS, _MOST_FAILURES = 40, 20


class _Errors:
    """The mean squared errors. `cells` holds `Scores` for each cell that ran, and `rules` is best first."""

    def __init__(self, table: Any, summary: dict[str, Any]) -> None:
        self.names = [
            cell_name(values) for values in cell_values(summary["vary"], summary.get("together", ()))
        ]
        self.cells: dict[int, dict[str, Any]] = {}
        ran = table.loc[table["mse"].notna(), ["cell", "rule", "mse", "mse_low", "mse_high"]]
        for cell, rule, value, low, high in ran.itertuples(index=False):
            found = strict({"value": value, "low": low, "high": high})
            self.cells.setdefault(cell, {})[rule] = {"mse": found}
        means = ran.assign(rank=ran.groupby("cell")["mse"].rank()).groupby("rule")[["rank", "mse"]].mean()
        self.ranks: dict[str, float] = means.sort_values(["rank", "mse"])["rank"].to_dict()
        self.rules = list(self.ranks)

    def of(self, cell: int, rule: str) -> dict[str, Any]:
        return self.cells[cell][rule]["mse"]

    def extremes(self, rule: str) -> tuple[int, int]:
        """The cells with the rule's lowest and highest error."""
        cells = [cell for cell, scores in self.cells.items() if rule in scores]
        cells.sort(key=lambda cell: self.of(cell, rule)["value"])
        return cells[0], cells[-1]

    def contests(self) -> list[tuple[str, bool]]:
        """For each cell with two rules besides the oracle, the best, and whether it is clearly so."""
        contests = []
        for cell, scores in self.cells.items():
            rules = [rule for rule in having(scores, "mse") if rule != "oracle"]
            if len(rules) > 1:
                first, *others = (self.of(cell, rule) for rule in rules)
                contests.append((rules[0], all(clearly_below(first, other) for other in others)))
        return contests


def ranking(result: Stored) -> Table:
    summary = result.summary
    errors, rows = _Errors(result.table("sweep"), summary), []
    for rule in errors.rules:
        row = [Cell(rule, colour=rule_colour(rule, summary["rule_names"])), Cell(f"{errors.ranks[rule]:.1f}")]
        for cell in errors.extremes(rule):
            row += [metric_cell("mse", errors.of(cell, rule)), Cell(str(cell))]
        rows.append(row)
    return Table(
        "The rules, ranked",
        ["Rule", "Mean rank", "Lowest error", "In cell", "Highest error", "In cell"],
        rows,
        f"{metric_title('mse', summary['unit'])}, with 95% intervals. Cells are numbered as in sweep.csv.",
        [
            (METRICS["mse"].title, METRICS["mse"].meaning),
            ("Mean rank", "The rule's place by error within a cell, averaged over the cells that ran it."),
        ],
    )


def _opening(summary: dict[str, Any], errors: _Errors) -> list[str]:
    varied = listing([f"{key} ({counted(len(values), 'value')})" for key, values in summary["vary"].items()])
    sentences = [f"This sweep varies {varied}, in {counted(summary['cells'], 'cell')}."]
    if summary["failed"]:
        sentences.append(f"{counted(len(summary['failed']), 'cell')} failed, and no figure here counts them.")
    if not errors.rules:
        return sentences
    leader = next((rule for rule in errors.rules if rule != "oracle"), errors.rules[0])
    if contests := errors.contests():
        winners = [rule for rule, _ in contests]
        leader = max(errors.rules, key=winners.count)
        aside = "Leaving the oracle aside, the" if "oracle" in errors.rules else "The"
        sentences.append(
            f"{aside} rule with the lowest mean squared error is {leader} in {winners.count(leader):,} of "
            f"{counted(len(contests), 'cell')}; in {contests.count((leader, True)):,} of those its 95% interval "
            "lies below all the others."
        )
    best, worst = errors.extremes(leader)
    low, high = errors.of(best, leader), errors.of(worst, leader)
    if best != worst:
        apart = "do not overlap" if clearly_below(low, high) else "do not set them apart"
        sentences.append(
            f"The error of {leader} runs from {number(low['value'])} ({errors.names[best]}) to "
            f"{number(high['value'])} ({errors.names[worst]}); the two intervals {apart}."
        )
    return sentences


def _failures(summary: dict[str, Any]) -> Table:
    failed = summary["failed"]
    shown = [(cell_name(cell["values"]), brief(cell["error"], 600)) for cell in failed[:_MOST_FAILURES]]
    caption = f"The first {len(shown)} of {len(failed):,}; sweep.csv has all." * (len(failed) > len(shown))
    return Table("Cells that failed", [], [], caption, shown)


def _by_cell(summary: dict[str, Any], errors: _Errors) -> Table:
    rows = []
    for cell, name in enumerate(errors.names[:_MOST_ROWS]):
        scores, absent = errors.cells.get(cell, {}), Cell(MISSING if cell in errors.cells else "failed")
        found = (metric_cell("mse", errors.of(cell, r)) if r in scores else absent for r in errors.rules)
        rows.append([Cell(f"Cell {cell}", name), *found])
    shown = f", in the first {len(rows)} of {summary['cells']:,} cells" * (summary["cells"] > len(rows))
    caption = f"{metric_title('mse', summary['unit'])}{shown}. sweep.csv has every metric."
    return Table("Cell by cell", ["Cell", *errors.rules], rows, caption)


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    summary, table = result.summary, result.table("sweep")
    if replication:
        raise InputError("a sweep pools its replications, so its figures cannot follow one")
    for rule in rules or ():
        if rule not in summary["rule_names"]:
            raise InputError(f"this sweep has no rule {rule!r}; {suggest(rule, summary['rule_names'])}")
    errors = _Errors(table, summary)
    blocks: list[Table | Chart] = [_failures(summary)] if summary["failed"] else []
    if errors.rules:
        blocks += [*charts(summary, table, rules or summary["rule_names"]), _by_cell(summary, errors)]
    facts = [(key, listing([brief(v) for v in values], 20)) for key, values in summary["vary"].items()]
    if summary["replications"] is not None:
        facts.append(("Replications", f"{summary['replications']:,} in each cell"))
    if summary["seed"] is not None:
        facts.append(("Seed", f"{summary['seed']}, in every cell, so that cells are paired"))
    return Page(_opening(summary, errors), blocks, facts)
