"""How often each kind of 95% interval covers its truth, over many seeds of one design.

Six sensors meet a Markov attacker, and X has memory, so windows depend on each other. Intervals leave out the design's
own error, so one design serves all the seeds of a scenario. The truth is a long run of that design.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fusion_sim as fs
from fusion_sim.analysis.comparisons import Difference, Measured, difference
from fusion_sim.analysis.intervals import Estimate
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.sweep.pairing import are_paired
from fusion_sim.workflows.sweep.scored import Scored

SEEDS = 400
DURATION = 12_000.0
TRUTH_DURATION = 200 * DURATION
"""Its error is 7% of a seed's, which costs an interval less than a tenth of a point."""
RULES = ("scalable", "sequential")
METRICS = (
    *(
        "mse",
        "variance_ratio",
        "miss_rate",
        "false_alarm_rate",
        "undetected_share",
        "undetected_share_by_chance",
    ),
    *("detection_delay", "time_undetected", "recovery_time", "time_between_false_alarms", "q"),
)
BASE = {
    "adversary": {"kind": "markov", "mean_on": 20.0, "mean_off": 60.0, "size": 1},
    "fusion.rules": RULES[:1],
    "fusion.design_windows": 20_000,
}
OTHER_CELLS = {
    "2% loss": {"sensors.channel.loss": 0.02},
    "80% loss": {"sensors.channel.loss": 0.8},
    "window 8": {"fusion.window": 8.0},
    "7 sensors": {"sensors.count": 7},
}


class Cell(NamedTuple):
    """One scenario's results, as a sweep keeps them."""

    truth: Scored
    seeds: list[Scored]


def run_cell(changes: dict[str, Any]) -> Cell:
    scenario = fs.load("timing", {**BASE, **changes})
    design = Design(scenario, scenario.rules)

    def scored(seed: int, duration: float) -> Scored:
        run = change(scenario, {"seed": seed, "duration": duration})
        return Scored.of(run, simulate(run, design=design), METRICS)

    return Cell(truth=scored(0, TRUTH_DURATION), seeds=[scored(seed + 1, DURATION) for seed in range(SEEDS)])


def measured(scored: Scored, metric: str, rule: str) -> Measured:
    return Measured.from_data(scored.measured[metric][rule])


def covered(intervals: list[Estimate] | list[Difference], truth: float) -> str:
    """The percentage of the intervals that hold the truth. A missing end is no bound."""
    hits = [
        (one.low is None or one.low <= truth) and (one.high is None or truth <= one.high) for one in intervals
    ]
    unbounded = sum(one.high is None or one.low is None for one in intervals)
    return f"{100 * np.mean(hits):.1f}" + (f" ({unbounded} of {len(intervals)} open)" if unbounded else "")


def own_coverage(cell: Cell, metric: str, rule: str) -> str:
    estimates = [measured(scored, metric, rule).estimate for scored in cell.seeds]
    given = [estimate for estimate in estimates if estimate.value is not None]
    return covered(given, measured(cell.truth, metric, rule).estimate.value)


def difference_coverage(cell: Cell, other_cell: Cell, metric: str, other_rule: str = RULES[0]) -> str:
    """Of the first rule in `cell`, less `other_rule` in `other_cell`."""

    def gap(one: Scored, other: Scored) -> Difference | None:
        paired = are_paired(one.draws, other.draws)
        return difference(measured(one, metric, RULES[0]), measured(other, metric, other_rule), paired)

    given = list(filter(None, map(gap, cell.seeds, other_cell.seeds)))
    return covered(given, gap(cell.truth, other_cell.truth).difference) if given else "no value"


def main() -> None:
    print(f"{SEEDS} seeds, so each share is good to ±{196 * (0.95 * 0.05 / SEEDS) ** 0.5:.1f} points.")
    base = run_cell({"fusion.rules": RULES})
    within = {rule: [own_coverage(base, metric, rule) for metric in METRICS] for rule in RULES}
    within["their difference"] = [difference_coverage(base, base, metric, RULES[1]) for metric in METRICS]
    print(pd.DataFrame(within, index=METRICS).to_string(), flush=True)

    cells = {name: run_cell(changes) for name, changes in OTHER_CELLS.items()}
    cells["another seed"] = base._replace(seeds=[*base.seeds[1:], base.seeds[0]])
    between = {}
    for name, cell in cells.items():
        pairing = "paired" if are_paired(cell.seeds[0].draws, base.seeds[0].draws) else "unpaired"
        between[name, pairing] = [difference_coverage(cell, base, metric) for metric in METRICS]
    print(f"\n{RULES[0]} in another cell, less {RULES[0]} above:")
    print(pd.DataFrame(between, index=METRICS).to_string())


if __name__ == "__main__":
    main()
