"""Which timing does the most damage to each rule, on a fixed budget? A search, confirmed on a fresh seed.

Every candidate corrupts the same share of all samples. The highest error among many noisy ones is too high, so each
rule's worst candidates are measured again, on samples that the search never saw, beside plain long bursts.

The source steps once a window here. With its usual 16 s steps, bursts that happen to start with them hurt a rule
with memory most, and the search would find that coincidence.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_sim import Periodic, Study, sweep

BUDGET = 0.5  # Sensors under attack, on average.
SENSORS = 6
K = 2
WINDOW = 4
CYCLE = 768  # Every candidate's period divides this, so none gets more of a run than another.
UNDEFENDED = "kalman"
RULES = [
    {"kind": "scalable", "name": "scalable+memory", "memory": True},
    {"kind": "bayes", "name": "bayes+memory", "memory": True},
    "sequential",
    UNDEFENDED,
]
SCOPES = {f"up to K = {K} sensors": K, "any number of sensors": SENSORS}
FRESH_SEED = 1


class Timing(NamedTuple):
    """In whole seconds, like the sample times, so that no candidate touches more samples than another."""

    burst: int
    phase: int
    size: int
    moving: bool

    def adversary(self):
        reach = None if self.moving else [f"s{number + 1}" for number in range(self.size)]
        duty = BUDGET / self.size
        return Periodic(period=self.burst / duty, duty=duty, phase=self.phase, size=self.size, sensors=reach)

    def __str__(self):
        target = f"{self.size} {'changing' if self.moving else 'fixed'} sensor{'s' * (self.size > 1)}"
        return f"{self.burst} s bursts at phase {self.phase} s on {target}"


PLAIN = Timing(burst=64, phase=0, size=1, moving=False)


def candidates(quick):
    bursts = (1, 4) if quick else (1, 2, 4, 16, 64)
    phases = (0,) if quick else (0, WINDOW // 2)
    sizes = (K, SENSORS) if quick else (1, K, 3, SENSORS)
    timings = itertools.starmap(Timing, itertools.product(bursts, phases, sizes, (False, True)))
    return [timing for timing in timings if not (timing.moving and timing.size == SENSORS)]


def simulate(timings, cycles, quick, **changes):
    """The sweep, and its table with each cell's timing."""
    changes |= {
        "duration": CYCLE * cycles,
        "source.dynamics.every": WINDOW,
        "fusion.window": WINDOW,
        "fusion.max_attacked": K,
        "fusion.rules": RULES,
        "fusion.design_windows": 2000 if quick else None,
    }
    result = sweep("timing", {"adversary": [timing.adversary() for timing in timings]}, changes)
    return result, result.table("sweep").join(pd.DataFrame(timings), on="cell")


def worst_cells(search):
    """For each rule and scope, the search's cell with the highest error."""
    return {
        (rule, scope): rows.loc[rows.loc[rows["size"] <= most, "mse"].idxmax(), "cell"]
        for rule, rows in search.groupby("rule", sort=False)
        for scope, most in SCOPES.items()
    }


def draw(study, search, confirmed):
    searched, again = study.panels(1, 2, height=3.0, sharey=True)
    envelope = search.loc[search.groupby(["rule", "size"], sort=False)["mse"].idxmax()]
    study.curves(searched, envelope, "size", "mse")
    searched.set(title="The search: the worst timing of each size", xlabel="Sensors attacked at once")
    searched.set_xticks(envelope["size"].unique())

    roles = ["plain", *SCOPES]
    shift = 0.1 * (confirmed.groupby("rule", sort=False).ngroup() - np.mean(range(len(RULES))))
    placed = confirmed.assign(place=confirmed["role"].map(roles.index) + shift)
    study.curves(again, placed, "place", "mse", joined=False)
    again.set(title="On a fresh seed", ylim=(0, None))
    again.set_xticks(range(len(roles)), ["plain bursts", f"worst on\nup to {K} sensors", "worst\nof all"])
    again.label_outer()
    study.legend()


def describe(study, result, row, plain, undefended):
    def versus(other):
        verdict = study.compare(row, other, "mse", result)
        return f"{verdict} {study.quote(other, 'mse')}"

    text = (
        f"The error is {study.quote(row, 'mse')}: {versus(plain)} under plain bursts, "
        f"a ratio of {row['mse'] / plain['mse']:.2f}"
    )
    if row["rule"] == UNDEFENDED:
        return f"{text}."
    return f"{text}; and {versus(undefended)} for {UNDEFENDED} under the same timing."


with Study(__file__, __doc__) as study:
    # Search.
    timings = candidates(study.quick)
    _, search = simulate(timings, 24, study.quick)
    worst = {key: timings[cell] for key, cell in worst_cells(search).items()}

    # Measure the winners again.
    finalists = list(dict.fromkeys([PLAIN, *worst.values()]))
    result, fresh = simulate(finalists, 48 if study.quick else 192, study.quick, seed=FRESH_SEED)
    cells = fresh.set_index(["rule", "cell"], drop=False)

    finding = [
        f"Each rule's worst of {len(timings)} timings, with {BUDGET:g} sensors attacked on average, against "
        f"{PLAIN}. Mean squared errors are from a fresh seed. Intervals are 95%, and comparisons paired."
    ]
    confirmed = [fresh[fresh["cell"] == 0].assign(role="plain")]
    for (rule, scope), timing in worst.items():
        cell = finalists.index(timing)
        row = cells.loc[rule, cell]
        errors = describe(
            study, result, row, plain=cells.loc[rule, 0], undefended=cells.loc[UNDEFENDED, cell]
        )
        finding.append(f"{rule}, on {scope}: {timing}. {errors}")
        confirmed.append(pd.DataFrame([row]).assign(role=scope))
    confirmed = pd.concat(confirmed, ignore_index=True)

    draw(study, search, confirmed)
    study.finish(pd.concat([search.assign(role="search"), confirmed]), *finding)
