"""Which timing does the most damage to each rule, on a fixed budget? A search, confirmed on fresh seeds.

Every candidate corrupts the same share of all samples. The highest error among many noisy ones is too high, so
each rule's worst candidate is measured again, on seeds that the search never saw, beside plain long bursts.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from fusion_sim import Periodic, Study, sweep

BUDGET = 0.5  # sensors under attack, on average
RULES = ["scalable", "bayes", "sequential", "naive"]
# Whole seconds, like the sample times, so that no candidate touches more samples than another.
BURSTS, PHASES, SIZES = (1, 2, 4, 16, 64), (0, 2), (1, 2)


def adversary(burst, phase, size, moving):
    reach = None if moving else [f"s{number + 1}" for number in range(size)]
    return Periodic(period=burst * size / BUDGET, duty=BUDGET / size, phase=phase, size=size, sensors=reach)


def describe(burst, phase, size, moving):
    target = f"{size} {'changing' if moving else 'fixed'} sensor{'s' * (size > 1)}"
    return f"{burst} s bursts at phase {phase} s on {target}"


def mean(values):
    """The mean of independent values, and its 95% interval."""
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return np.mean(values) + np.array([0, -half, half])


with Study(__file__, __doc__) as study:
    bursts = BURSTS[2::2] if study.quick else BURSTS
    phases = PHASES[:1] if study.quick else PHASES
    candidates = list(itertools.product(bursts, phases, SIZES, (False, True)))
    plain = (BURSTS[-1], 0, 1, False)
    changes = {
        "duration": 512 if study.quick else 12_288,
        "fusion.rules": RULES,
        "fusion.design_windows": 500 if study.quick else 10_000,
    }

    def measure(timings, seeds):
        vary = {"seed": seeds, "adversary": [adversary(*timing) for timing in timings]}
        table = sweep("timing", vary, changes).table("sweep")
        table = table[["seed", "rule", "mse", "mse_low", "mse_high"]].assign(
            candidate=table["cell"] % len(timings)
        )
        named = pd.DataFrame(timings, columns=["burst", "phase", "size", "moving"])
        return table.join(named.assign(timing=[describe(*timing) for timing in timings]), on="candidate")

    search = measure(candidates, [0])
    worst = search.loc[search.groupby("rule", sort=False)["mse"].idxmax()]
    finalists = list(dict.fromkeys([plain, *(candidates[number] for number in worst["candidate"])]))
    fresh = measure(finalists, range(1, 4 if study.quick else 9))
    errors = fresh.pivot(index="seed", columns=["rule", "timing"], values="mse")

    searched, confirmed = study.panels(1, 2, height=3.0)
    envelope = search.loc[search.groupby(["rule", "burst"], sort=False)["mse"].idxmax()]
    study.curves(searched, envelope, "burst", "mse")
    searched.set(
        title="The search: the worst at each length", xlabel="Burst (s)", xscale="log", ylim=(0, None)
    )
    searched.set_xticks(bursts, map(str, bursts))
    searched.minorticks_off()

    finding = [
        f"The worst of {len(candidates)} timings, with {BUDGET:g} sensors attacked on average, against "
        f"{describe(*plain)}. Errors are from {len(errors)} fresh seeds (95% intervals; ratios are paired)."
    ]
    for place, found in enumerate(worst.itertuples()):
        own, base = errors[found.rule, found.timing], errors[found.rule, describe(*plain)]
        error, (ratio, low, high) = mean(own), np.exp(mean(np.log(own / base)))
        confirmed.errorbar(place, ratio, [[ratio - low], [high - ratio]], **study.style(found.rule))
        finding.append(
            f"{found.rule}: {found.timing}. The error is {error[0]:.3g} ({error[1]:.3g} to {error[2]:.3g}), "
            f"where the search saw {found.mse:.3g}. That is {ratio:.2f} ({low:.2f} to {high:.2f}) times the error "
            f"of the plain bursts, so a gain is {'confirmed' if low > 1 else 'not confirmed'}."
        )
    confirmed.axhline(1, color="grey", linewidth=0.6)
    confirmed.set(title="The worst of all, on fresh seeds", ylabel="Error over that of plain long bursts")
    confirmed.set_xticks(range(len(worst)), worst["rule"])
    confirmed.margins(x=0.15)
    study.legend()
    stages = [search.assign(stage="search"), fresh.assign(stage="confirmation")]
    study.finish(pd.concat(stages).drop(columns="candidate"), *finding)
