"""What feedback makes of the plant. With a `[control]` table, only the rule that drives it has these."""

from collections.abc import Sequence

from fusion_sim import limits
from fusion_sim.analysis.metrics.base import Metric, Parts, mean_of
from fusion_sim.analysis.outcome import Outcome
from fusion_sim.text import Note

LOOP = "The plant"


class StateCost(Metric):
    name = "state_cost"
    title = "State's distance"
    meaning = (
        "The mean squared distance of X from zero, while this rule drives the plant or follows its inputs."
    )
    kind = "error"
    group = LOOP

    def measure(self, outcome: Outcome) -> Parts | None:
        x = outcome.truth.x
        if x is None or outcome.control is None:
            return None
        return mean_of((x**2).reshape(len(x), -1).sum(axis=1))


class ControlEffort(Metric):
    name = "control_effort"
    title = "Control effort"
    meaning = "The mean square of the input u, any watermark included."
    kind = "ratio"
    group = LOOP

    def measure(self, outcome: Outcome) -> Parts | None:
        return None if outcome.control is None else mean_of((outcome.control**2).sum(axis=1))


def runaway_text(times: Sequence[float], replications: int) -> str:
    """For the seconds at which X ran away."""
    where = f" in {len(times):,} of {replications:,} replications, first" if replications > 1 else ""
    return f"The loop is unstable: X ran away{where} at {min(times):,.6g} s."


def runaway_notes(times: Sequence[float], replications: int) -> list[str]:
    if not times:
        return []
    text = (
        f"{runaway_text(times, replications)} A replication ends once X passes {limits.SIGNAL_OVER_NOISE:.0e} times "
        "a sensor's error. The metrics cover the time until then, so the errors and costs are only lower bounds."
    )
    return [Note.on(StateCost.name, text)]
