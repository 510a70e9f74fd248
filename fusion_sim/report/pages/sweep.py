"""The page of a sweep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from fusion_sim.errors import InputError, suggest
from fusion_sim.report.content import Cell, Chart, Fold, Page, Table
from fusion_sim.report.figures.sweep.selection import SweepFigures
from fusion_sim.report.pages.findings import SMOOTHING, floor_for, is_ahead
from fusion_sim.report.pages.pipeline import sweep_finding
from fusion_sim.report.pages.scores import metric_cell, rule_cell
from fusion_sim.report.wording import MISSING, counted, interval, metric_title, number, signed
from fusion_sim.results.cells import brief, cell_axes, cell_name, cell_values
from fusion_sim.results.scoreboard import Entry, Scoreboard
from fusion_sim.results.stored import Stored
from fusion_sim.text import listing

_MOST_ROWS = 40
_MOST_FAILURES = 20


class _Lead(NamedTuple):
    """The rule that most often has the lowest error among some rules."""

    rule: str
    contests: int
    """The cells that ran two of them or more."""
    wins: int
    """Those in which no other had less."""
    clear_wins: int

    def __str__(self) -> str:
        return (
            f"{self.rule}, in {self.wins:,} of {counted(self.contests, 'cell')}; "
            f"it is clearly ahead of all the others in {self.clear_wins:,} of those"
        )


class _Extremes(NamedTuple):
    """Where a rule has its lowest and its highest error."""

    lowest: Entry
    highest: Entry


class _Errors:
    """The mean squared errors of a sweep.

    Attributes
    ----------
    order
        For each cell that ran, its rules without the floors, the lowest error first.
    ranks
        The mean place of each of those rules.
    rivals, floors
        The rules with an error in some cell, the best first.
    """

    def __init__(self, result: Stored) -> None:
        board = Scoreboard(result)
        self.board = board
        summary = board.summary
        self.names = [
            cell_name(values) for values in cell_values(summary["vary"], summary.get("together", ()))
        ]
        self.values = board.values("mse")
        self.order = {
            cell: board.rivals("mse", cell) for cell in dict.fromkeys(cell for _, cell in self.values)
        }

        ran = board.table[board.table["mse"].notna() & ~board.table["rule"].isin(board.floors)]
        places = ran.groupby("cell")["mse"].rank()
        self.ranks: dict[str, float] = places.groupby(ran["rule"]).mean().to_dict()
        self.rivals = sorted(self.ranks, key=lambda rule: (self.ranks[rule], self._mean(rule)))
        self.floors = sorted(filter(self.entries, board.floors), key=self._mean)

    def entries(self, rule: str) -> list[Entry]:
        return [entry for entry in self.values if entry.rule == rule]

    def _mean(self, rule: str) -> float:
        return fmean(self.values[entry] for entry in self.entries(rule))

    def extremes(self, rule: str) -> _Extremes:
        entries = sorted(self.entries(rule), key=self.values.__getitem__)
        return _Extremes(lowest=entries[0], highest=entries[-1])

    def cell(self, entry: Entry) -> Cell:
        return metric_cell(self.board.metrics["mse"], self.board.estimate("mse", *entry))

    def lead(self, among: Sequence[str]) -> _Lead | None:
        contests = 0
        wins: Counter[str] = Counter()
        clear_wins: Counter[str] = Counter()
        for cell, order in self.order.items():
            rules = [rule for rule in order if rule in among]
            if len(rules) < 2:
                continue
            best, *others = rules
            least = self.values[Entry(best, cell)]
            contests += 1
            wins.update(rule for rule in rules if self.values[Entry(rule, cell)] == least)
            clear_wins[best] += all(is_ahead(self.board, "mse", best, rule, cell) for rule in others)
        if not contests:
            return None
        leader = max(among, key=wins.__getitem__)
        return _Lead(rule=leader, contests=contests, wins=wins[leader], clear_wins=clear_wins[leader])


def ranking(result: Stored) -> Table:
    errors = _Errors(result)
    board = errors.board
    rows = []
    for rule in [*errors.rivals, *errors.floors]:
        row = [rule_cell(board, rule), Cell(f"{errors.ranks[rule]:.1f}" if rule in errors.ranks else MISSING)]
        for entry in errors.extremes(rule):
            row += [errors.cell(entry), Cell(str(entry.cell))]
        rows.append(row)
    error = board.metrics["mse"]
    return Table(
        "The rules, ranked",
        ["Rule", "Mean rank", "Lowest error", "In cell", "Highest error", "In cell"],
        rows,
        f"{metric_title(error, board.summary['unit'])}, with 95% intervals. Cells are numbered as in sweep.csv.",
        [
            (error.title, error.meaning),
            ("Mean rank", "The rule's place by error in a cell, averaged over its cells. A floor has none."),
        ],
    )


def _setting(summary: Mapping[str, Any]) -> list[str]:
    vary = summary["vary"]
    varied = [
        f"{' together with '.join(keys)} ({counted(len(vary[keys[0]]), 'value')})"
        for keys in cell_axes(vary, summary.get("together", ()))
    ]
    sentences = [f"This sweep varies {listing(varied)}, in {counted(summary['cells'], 'cell')}."]
    if summary["failed"]:
        sentences.append(f"{counted(len(summary['failed']), 'cell')} failed, and no figure here counts them.")
    return sentences


def _memory(errors: _Errors, leader: str) -> list[str]:
    """If the leader has memory, the best of the rules that have none."""
    about = errors.board.rules
    sentences = []
    forgetful = [rule for rule in errors.rivals if about[rule].memory is False]
    if about[leader].memory and forgetful:
        best = errors.lead(forgetful) or forgetful[0]
        sentences += [f"But {leader} has memory, and {SMOOTHING}.", f"The best without memory is {best}."]
    varying = [rule for rule in errors.rivals if about[rule].kind and about[rule].memory is None]
    if varying:
        sentences.append(f"Only some cells give memory to {listing(varying)}, and {SMOOTHING}.")
    return sentences


def _range(errors: _Errors, rule: str) -> list[str]:
    """How far a rule's error moves from cell to cell."""
    extremes = errors.extremes(rule)
    if extremes.lowest == extremes.highest:
        return []
    if errors.values[extremes.lowest] == errors.values[extremes.highest]:
        return [f"The error of {rule} is {number(errors.values[extremes.lowest])} in every cell that ran it."]
    ends = [f"{number(errors.values[entry])} ({errors.names[entry.cell or 0]})" for entry in extremes]
    how = "paired" if errors.board.is_paired("mse", *extremes) else "unpaired"
    apart = errors.board.compare("mse", *extremes).verdict == "below"
    verdict = "sets them apart" if apart else "does not set them apart"
    return [f"The error of {rule} runs from {ends[0]} to {ends[1]}; the {how} difference {verdict}."]


def _opening(errors: _Errors) -> list[str]:
    board = errors.board
    sentences = _setting(board.summary)
    if not errors.rivals:
        return sentences
    lead = errors.lead(errors.rivals)
    leader = lead.rule if lead else errors.rivals[0]
    if lead:
        sentences.append(f"The rule with the lowest mean squared error is {lead}.")
    sentences += _memory(errors, leader)
    for floor in errors.floors:
        scope = "" if board.rules[floor].memory is None else f": a floor {floor_for(board, floor)}"
        sentences.append(f"Set aside is {floor}, which is told of the attacks{scope}.")
    return [*sentences, *_range(errors, leader), *sweep_finding(board)]


def _differences(errors: _Errors) -> list[Table]:
    """How each rule's error lies to that of the first in the ranking, over the cells."""
    board = errors.board
    best = errors.rivals[0]
    rows = []
    paired = True
    for rule in [*errors.rivals[1:], *errors.floors]:
        pairs = [(entry, Entry(best, entry.cell)) for entry in errors.entries(rule)]
        pairs = [pair for pair in pairs if pair[1] in errors.values]
        if not pairs:
            continue
        paired &= all(board.is_paired("mse", *pair) for pair in pairs)
        found = sorted((board.compare("mse", *pair) for pair in pairs), key=lambda own: own.difference)
        verdicts = Counter(own.verdict for own in found)
        counts = [verdicts["above"], verdicts["not clearly apart from"], verdicts["below"]]
        ends = [
            Cell(signed(end.difference), interval(end.low, end.high, signed)) for end in (found[0], found[-1])
        ]
        rows.append([rule_cell(board, rule), *(Cell(f"{count:,}") for count in counts), *ends])
    if not rows:
        return []
    header = [
        "Rule",
        "Cells higher",
        "Cells not apart",
        "Cells lower",
        "Least difference",
        "Greatest difference",
    ]
    error = metric_title(board.metrics["mse"], board.summary["unit"])
    caption = f"{error}, less that of {best} in the same cell, judged by the 95% interval on that difference."
    return [Table(f"{'Paired' if paired else 'Unpaired'} differences in error", header, rows, caption)]


def _failures(summary: Mapping[str, Any]) -> Table:
    failed = summary["failed"]
    shown = [(cell_name(cell["values"]), brief(cell["error"], 600)) for cell in failed[:_MOST_FAILURES]]
    caption = (
        f"The first {len(shown)} of {len(failed):,}; sweep.csv has all." if len(failed) > len(shown) else ""
    )
    return Table("Cells that failed", [], [], caption, shown)


def _by_cell(errors: _Errors) -> Table:
    summary = errors.board.summary
    rules = [*errors.rivals, *errors.floors]
    rows = []
    for cell, name in enumerate(errors.names[:_MOST_ROWS]):
        absent = Cell(MISSING if cell in errors.order else "failed")
        entries = [Entry(rule, cell) for rule in rules]
        found = [errors.cell(entry) if entry in errors.values else absent for entry in entries]
        rows.append([Cell(f"Cell {cell}", name), *found])
    shown = (
        f", in the first {len(rows)} of {summary['cells']:,} cells" if summary["cells"] > len(rows) else ""
    )
    caption = (
        f"{metric_title(errors.board.metrics['mse'], summary['unit'])}{shown}. sweep.csv has every metric."
    )
    return Table("Cell by cell", ["Cell", *rules], rows, caption)


def _facts(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    facts = [
        (key, listing([brief(value) for value in values], 20)) for key, values in summary["vary"].items()
    ]
    if summary["replications"] is not None:
        facts.append(("Replications", f"{summary['replications']:,} in each cell"))
    if summary["seed"] is not None:
        facts.append(("Seed", f"{summary['seed']}, in every cell"))
    pairs = summary.get("pairs_of_cells")
    if pairs and pairs["compared"]:
        facts.append(
            ("Paired cells", f"{pairs['paired']:,} of the {counted(pairs['compared'], 'pair')} compared")
        )
    return facts


def compose(result: Stored, rules: list[str] | None, replication: int) -> Page:
    summary = result.summary
    if replication:
        raise InputError("a sweep pools its replications, so its figures cannot follow one")
    for rule in rules or ():
        if rule not in summary["rule_names"]:
            raise InputError(f"this sweep has no rule {rule!r}; {suggest(rule, summary['rule_names'])}")
    errors = _Errors(result)
    figures = SweepFigures(errors.board, rules or summary["rule_names"])

    blocks: list[Table | Chart] = [_failures(summary)] if summary["failed"] else []
    if errors.rivals:
        blocks += _differences(errors)
    folds = []
    if errors.values:
        blocks += figures.for_the_page()
        folds.append(Fold("Every cell", [_by_cell(errors)]))
    opening = [*_opening(errors), *figures.missing()]
    return Page(opening=opening, blocks=blocks, folds=folds, facts=_facts(summary), other_chart=figures.named)
