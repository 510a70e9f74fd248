"""What a page says of a plant with inputs."""

from fusion_sim.analysis.metrics.loop import runaway_text
from fusion_sim.report.pages.findings import quote
from fusion_sim.results.scoreboard import Scoreboard


def loop_findings(board: Scoreboard) -> list[str]:
    summary = board.summary
    if summary.get("runaways"):
        ended = "The run ends there, so its errors and costs are only lower bounds."
        return [f"{runaway_text(summary['runaways'], summary['replications'])} {ended}"]
    if not (summary.get("inputs") and board.having("state_cost")):
        return []
    rule = board.having("state_cost")[0]
    fed_back = f"With {rule} in the loop, the" if summary["driver"] else "The"
    return [
        f"{fed_back} mean square of X is {quote(board, 'state_cost', rule)}, "
        f"and that of the input {quote(board, 'control_effort', rule)}."
    ]
