"""Do decoy attacks that tie up a repair crew pay off?

An operator sends a crew to each sensor that `bayes` flags, and the repair ends the attack on it. In each raid an
intruder breaks into some of seven sensors. Decoys are loud, so that they are first in the crew's queue. Liars follow
a little later, and agree on one false X. The most harmful size of lie is found on one seed, and measured on another.

A decoy also does harm by being one honest sensor fewer. To tell that from the harm of tying up the crew, each raid
with decoys is run again with a spare crew that sees to them alone.
"""

from typing import NamedTuple

import pandas as pd
import simpy
from scipy import stats

from fusion_sim import Collude, Normal, OtherNoise, Simulation, Study

SENSORS = [f"s{number}" for number in range(1, 8)]
WINDOW = 4.0
REPAIR = 32.0
HEAD_START = 2 * WINDOW
"""Of the decoys over the liars."""
RAID = 128.0
"""Seconds from one raid to the next. What has not been repaired by then ends."""
DECOY = OtherNoise(law=Normal(mean=20.0, std=10.0))
SIZES = (2.0, 2.5, 3.0, 4.0)
"""Of the lie, in standard deviations of the clean noise."""


class Raid(NamedTuple):
    liars: list[str]
    decoys: list[str]


RAIDS = {
    "1 liar": Raid(liars=["s1"], decoys=[]),
    "1 liar, 2 decoys": Raid(liars=["s1"], decoys=["s2", "s3"]),
    "2 liars, 1 decoy": Raid(liars=["s1", "s2"], decoys=["s3"]),
    "3 liars": Raid(liars=["s1", "s2", "s3"], decoys=[]),
}
LONE = "1 liar"
DECOYED = "1 liar, 2 decoys"
ALL_LIE = "3 liars"
REPAIR_ONLY = "repair only"
QUARANTINE = "quarantine until repair"


def operator(sim, defence, spared):
    """Orders a repair of each flagged sensor, unless one is on order. The `spared` go to the spare crew."""
    crew = simpy.Resource(sim.env)
    spare_crew = simpy.Resource(sim.env)
    on_order = set()

    def repair(sensor):
        if defence == QUARANTINE:
            sim.quarantine(sensor)
        with (spare_crew if sensor in spared else crew).request() as turn:
            yield turn
            yield sim.env.timeout(REPAIR)
        sim.release(sensor)
        sim.restore(sensor)
        on_order.remove(sensor)

    while True:
        decision = yield sim.decision("bayes")
        for sensor in decision.flagged:
            if sensor not in on_order:
                on_order.add(sensor)
                sim.env.process(repair(sensor))


def intruder(sim, raid, size):
    """Sets off the decoys, and then the liars, raid after raid."""
    while True:
        sim.attack(raid.decoys, DECOY)
        yield sim.env.timeout(HEAD_START)
        sim.attack(raid.liars, Collude(shift=size))
        yield sim.env.timeout(RAID - HEAD_START)
        sim.release(SENSORS)


def errors_by_raid(defence, raid, size, seed, raids, spare_crew=False):
    """The mean squared error from the start of each raid to the next."""
    changes = {
        "seed": seed,
        "duration": raids * RAID,
        "source.dynamics.every": WINDOW,
        "sensors.count": len(SENSORS),
        "sensors.period": WINDOW,
        "sensors.compromised": Normal(std=10.0),
        "adversary": {"kind": "none"},
        "fusion.window": WINDOW,
        "fusion.max_attacked": 3,
        "fusion.rules": ["bayes"],
        "fusion.design_windows": 4000,
        "output.sensors": False,
    }
    sim = Simulation("timing", changes)
    sim.env.process(operator(sim, defence, spared=RAIDS[raid].decoys if spare_crew else []))
    sim.env.process(intruder(sim, RAIDS[raid], size))
    windows = sim.run().windows
    error = (windows["estimate"] - windows["truth"]) ** 2
    return error.groupby(windows["start"] // RAID).mean()


def worst_size(defence, raid, raids):
    return max(SIZES, key=lambda size: errors_by_raid(defence, raid, size, seed=0, raids=raids).mean())


def with_interval(values, name):
    """The mean over the raids and its 95% interval, named as in a sweep's table."""
    half = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return {name: values.mean(), f"{name}_low": values.mean() - half, f"{name}_high": values.mean() + half}


def confirm(defence, sizes, raids):
    """A row for each kind of raid, with its error on a fresh seed, and its paired differences."""
    errors = {raid: errors_by_raid(defence, raid, size, seed=1, raids=raids) for raid, size in sizes.items()}
    for raid, size in sizes.items():
        row = {"defence": defence, "raid": raid, "size": size}
        row |= with_interval(errors[raid], "mse")
        row |= with_interval(errors[raid] - errors[LONE], "over_lone")
        row |= with_interval(errors[raid] - errors[ALL_LIE], "over_all_lie")
        if RAIDS[raid].decoys:
            spared = errors_by_raid(defence, raid, size, seed=1, raids=raids, spare_crew=True)
            row |= with_interval(errors[raid] - spared, "from_tie_up")
        yield row


def draw(study, table):
    panels = study.panels(1, table["defence"].nunique(), height=2.4, sharex=True, sharey=True)
    for ax, (defence, rows) in zip(panels, table.groupby("defence", sort=False), strict=True):
        margin = rows["mse_high"] - rows["mse"]
        lone = rows["raid"] == LONE
        ax.barh("raid", "mse", xerr=margin[lone], data=rows[lone], color="0.7", label="one break-in")
        ax.barh("raid", "mse", xerr=margin[~lone], data=rows[~lone], color="C1", label="three break-ins")
        ax.plot(rows["mse"] - rows["from_tie_up"], rows["raid"], "wD", mec="black", label="with a spare crew")
        ax.set(title=defence.capitalize(), xlabel="Mean squared error")
    panels[0].invert_yaxis()
    study.legend()


def change(row, name):
    """A paired difference, and whether it is clear."""
    low = row[f"{name}_low"]
    high = row[f"{name}_high"]
    doubt = ", so not clearly any" if low <= 0 <= high else ""
    return f"{row[name]:+.3f} ({low:+.3f} to {high:+.3f}{doubt})"


def best_with_decoys(rows):
    return rows.dropna(subset="from_tie_up")["mse"].idxmax()


def answer(defence, rows):
    best = rows.loc[best_with_decoys(rows)]
    pays = best["over_all_lie_low"] > 0
    loses = best["over_all_lie_high"] < 0
    outcome = "pay off" if pays else "do not pay off" if loses else "make no clear difference"
    return (
        f"Against {defence}, decoys {outcome} at an equal budget: the best raid with decoys causes an error of "
        f"{best['mse']:.2f}, and three liars {rows.loc[ALL_LIE, 'mse']:.2f}."
    )


def verdict(study, defence, rows):
    """The finding on one defence."""
    best = best_with_decoys(rows)
    at_largest = "; ".join(rows.index[rows["size"] == SIZES[-1]])
    doubt = f" The largest lie tried did most harm with {at_largest}, so a larger one may do more."
    return (
        f"Against {defence}, three liars cause an error of "
        f"{study.quote(rows.loc[ALL_LIE], 'mse')}, and the best raid with decoys ({best}) changes that by "
        f"{change(rows.loc[best], 'over_all_lie')}. A lone liar causes {study.quote(rows.loc[LONE], 'mse')}. "
        f"Two decoys, which triple its budget, change that by {change(rows.loc[DECOYED], 'over_lone')}, of which "
        f"{change(rows.loc[DECOYED], 'from_tie_up')} comes from tying up the crew."
        f"{doubt if at_largest else ''}"
    )


with Study(__file__, __doc__) as study:
    if study.quick:
        rows = list(confirm(REPAIR_ONLY, sizes=dict.fromkeys([LONE, DECOYED, ALL_LIE], 3.0), raids=16))
    else:
        rows = []
        for defence in (REPAIR_ONLY, QUARANTINE):
            sizes = {raid: worst_size(defence, raid, raids=12) for raid in RAIDS}
            rows += confirm(defence, sizes, raids=60)
    table = pd.DataFrame(rows)
    by_defence = {defence: rows.set_index("raid") for defence, rows in table.groupby("defence", sort=False)}

    draw(study, table)
    study.finish(
        table,
        " ".join(answer(defence, rows) for defence, rows in by_defence.items()),
        f"The mean squared error of bayes, with a raid every {RAID:g} s and repairs of {REPAIR:g} s. The budget is "
        "the sensors broken into in a raid (95% intervals; differences are paired by raid).",
        *(verdict(study, defence, rows) for defence, rows in by_defence.items()),
    )
