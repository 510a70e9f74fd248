"""How often each kind of 95% interval covers its truth, over many seeds of one design.

The truth is a run a thousand times as long. Six sensors meet a Markov attacker, and X has memory, so windows depend on
each other. Intervals leave out the design's own error, so one design serves all seeds.
"""

import numpy as np

import fusion_sim as fs
from fusion_sim.analysis.comparisons import difference
from fusion_sim.scenario.editing import change
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate

SEEDS = 400
DURATION = 12_000.0
RULES = ("scalable", "sequential")
METRICS = (
    *("mse", "variance_ratio", "miss_rate", "false_alarm_rate", "undetected_share"),
    *("detection_delay", "time_undetected", "time_between_false_alarms", "undetected_share_by_chance", "q"),
)
CHANGES = {
    "adversary": {"kind": "markov", "mean_on": 20.0, "mean_off": 60.0, "size": 1},
    "fusion.rules": RULES,
    "fusion.design_windows": 20_000,
}


def covered(intervals: list, truth: float) -> str:
    """The share of the intervals that hold the truth. A missing end is no bound."""
    hits = [
        (one.low is None or one.low <= truth) and (one.high is None or truth <= one.high) for one in intervals
    ]
    unbounded = sum(one.high is None or one.low is None for one in intervals)
    return f"{np.mean(hits):.1%}" + (f" ({unbounded} of {len(intervals)} open)" if unbounded else "")


def main() -> None:
    scenario = fs.load("timing", CHANGES)
    design = Design(scenario, scenario.rules)

    def scores(seed: int, duration: float) -> dict:
        return simulate(change(scenario, {"seed": seed, "duration": duration}), design=design).scores

    truth = scores(0, 1000 * DURATION)
    runs = [scores(seed + 1, DURATION) for seed in range(SEEDS)]
    print(f"{SEEDS} seeds, so each share is good to ±{196 * (0.95 * 0.05 / SEEDS) ** 0.5:.1f}%")
    print(f"{'':28}" + "".join(f"{title:28}" for title in (*RULES, "paired difference")))
    for metric in METRICS:
        cells = []
        for rule in RULES:
            estimates = [run[rule][metric].estimate for run in runs]
            given = [estimate for estimate in estimates if estimate.value is not None]
            cells.append(covered(given, truth[rule][metric].estimate.value))
        gaps = [difference(*(run[rule][metric] for rule in RULES)) for run in [truth, *runs]]
        cells.append(covered([gap for gap in gaps[1:] if gap], gaps[0].difference))
        print(f"{metric:28}" + "".join(f"{cell:28}" for cell in cells))


if __name__ == "__main__":
    main()
