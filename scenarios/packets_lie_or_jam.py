"""Is it better to lie, to jam, or to jam the honest while lying?

The attacker holds some of seven sensors for the whole run. The liars among them agree on one false X, and the
others are jammed. For each rule the most harmful size of lie is found on one seed, and measured on another.
"""

from typing import NamedTuple

import pandas as pd

from fusion_sim import Attack, Collude, Jam, Normal, Schedule, Study, sweep

SENSORS = [f"s{number}" for number in range(1, 8)]
BUDGET = 3
RULES = ["bayes", "sequential", "scalable", "median"]
SIZES = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 8.0, 16.0)
"""Of the lie, in standard deviations of the clean noise."""
STILL_GROWING = 1.5
"""An error that the last doubling of the lie multiplies by more than this has not found its worst."""


class Mix(NamedTuple):
    liars: int
    jammed: int


ON_BUDGET = [Mix(liars=liars, jammed=BUDGET - liars) for liars in range(BUDGET + 1)]
ONLY_JAM = ON_BUDGET[0]
ONLY_LIE = ON_BUDGET[-1]
TWO_LIARS = [Mix(liars=2, jammed=jammed) for jammed in range(4)]


def adversary(mix, size, duration):
    effects = [Collude(shift=size)] * mix.liars + [Jam()] * mix.jammed
    attacks = [
        Attack(start=0.0, end=duration, sensors=[sensor], effect=effect)
        for sensor, effect in zip(SENSORS, effects, strict=False)
    ]
    return Schedule(attacks=attacks)


def measure(trials, seed, duration):
    """A sweep with a cell for each row of `trials`, and its table with their `liars`, `jammed` and `size`."""
    changes = {
        "seed": seed,
        "duration": duration,
        "sensors.count": len(SENSORS),
        "sensors.compromised": Normal(std=10.0),
        "source.dynamics.every": 4.0,
        "fusion.max_attacked": BUDGET,
        "fusion.rules": RULES,
        "fusion.design_windows": int(duration / 4),
    }
    adversaries = [adversary(Mix(row.liars, row.jammed), row.size, duration) for row in trials.itertuples()]
    result = sweep("timing", {"adversary": adversaries}, changes, jobs=1)
    table = result.table("sweep").filter(regex="^(cell|rule|mse(_low|_high)?|alarm_rate.*)$")
    return result, table.join(trials.reset_index(drop=True), on="cell")


def every_trial(sizes):
    """Each mix at each size. Without a liar, one size is enough."""
    mixes = dict.fromkeys(ON_BUDGET + TWO_LIARS)
    trials = [(*mix, size) for mix in mixes for size in (sizes if mix.liars else [0.0])]
    return pd.DataFrame(trials, columns=["liars", "jammed", "size"])


def worst_sizes(search):
    """For each rule and mix, the `size` that does most harm, and whether the harm is still `growing` there."""
    errors = search.pivot(index=["rule", "liars", "jammed"], columns="size", values="mse")
    growth = errors[SIZES[-1]] / errors[SIZES[-2]]
    worst = pd.DataFrame({"size": errors.idxmax(axis=1), "growing": growth > STILL_GROWING})
    worst["growing"] &= worst["size"] == SIZES[-1]
    return worst.reset_index()


def draw(study, table):
    on_budget, beyond = study.panels(1, 2, height=3.2, sharey=True)
    study.curves(on_budget, table.query("liars + jammed == @BUDGET"), "liars", "mse")
    on_budget.set(title=f"An equal budget of {BUDGET} sensors", xlabel="Liars (the others are jammed)")
    study.curves(beyond, table.query("liars == 2"), "jammed", "mse")
    beyond.set(title="Two liars, and a growing budget", xlabel="Honest sensors jammed as well", ylabel="")

    ring = {"s": 110, "facecolors": "none", "edgecolors": "black", "label": "a larger lie would do more"}
    on_budget.scatter("liars", "mse", data=table.query("growing and liars + jammed == @BUDGET"), **ring)
    beyond.scatter("jammed", "mse", data=table.query("growing and liars == 2"), **ring)
    for ax in (on_budget, beyond):
        ax.set(yscale="log", xticks=range(4))
    study.legend()


def harm(study, row):
    """A row's error in words, with the lie behind it."""
    growing = ", and growing with it" if row["growing"] else ""
    return f"{study.quote(row, 'mse')} with a lie of {row['size']:g}{growing}"


def verdict(study, result, rows):
    """The finding on one rule."""
    by_mix = {Mix(row["liars"], row["jammed"]): row for _, row in rows.iterrows()}
    lie = by_mix[ONLY_LIE]
    jam = by_mix[ONLY_JAM]
    mix = max((by_mix[mix] for mix in ON_BUDGET[1:-1]), key=lambda row: row["mse"])
    alone = by_mix[TWO_LIARS[0]]
    helped = by_mix[TWO_LIARS[-1]]
    return (
        f"{lie['rule']}: {BUDGET} liars cause {harm(study, lie)}. That is "
        f"{study.compare(lie, mix, 'mse', result)} the best mix, {mix['liars']} lying and {mix['jammed']} jammed, "
        f"at {harm(study, mix)}; and {study.compare(lie, jam, 'mse', result)} jamming alone, at "
        f"{study.quote(jam, 'mse')}. Beyond the budget, jamming {helped['jammed']} honest sensors takes two liars "
        f"from {harm(study, alone)}, to {harm(study, helped)}."
    )


def stealth(table):
    """How often the rules that alarm notice each pure attack."""
    alarming = table.dropna(subset="alarm_rate")
    jam = alarming.query("liars == 0")["alarm_rate"]
    lie = alarming.query("liars == @BUDGET")["alarm_rate"]
    return (
        f"Jamming alone raises an alarm in {jam.min():.1%} to {jam.max():.1%} of the windows, since none of these "
        f"rules takes silence for evidence. The most harmful lies of {BUDGET} sensors do in {lie.min():.1%} to "
        f"{lie.max():.1%}. The rules' false alarms are not matched here."
    )


def answer(table):
    error = table.set_index(["rule", "liars", "jammed"])["mse"].sort_index()
    bayes = error["bayes"]
    return (
        f"With {BUDGET} of {len(SENSORS)} sensors attacked, bayes has an error of {bayes[ONLY_LIE]:.2f} if all lie, "
        f"{bayes[ON_BUDGET[-2]]:.2f} if one is jammed instead, and {bayes[ONLY_JAM]:.2f} if all are jammed. "
        f"If all lie, median has {error['median'][ONLY_LIE]:.2f}. If {TWO_LIARS[-1].jammed} honest sensors can be "
        f"jammed as well, two liars take bayes from {bayes[TWO_LIARS[0]]:.2f} to {bayes[TWO_LIARS[-1]]:.2f}."
    )


with Study(__file__, __doc__) as study:
    sizes = (0.5, 1.5, *SIZES[-2:]) if study.quick else SIZES
    duration = 4000.0 if study.quick else 80_000.0

    _, search = measure(every_trial(sizes), seed=0, duration=duration / 2)
    worst = worst_sizes(search)
    finalists = worst[["liars", "jammed", "size"]].drop_duplicates()
    result, fresh = measure(finalists, seed=1, duration=duration)
    table = fresh.merge(worst)

    draw(study, table)
    study.finish(
        table,
        answer(table),
        f"Mean squared errors with {BUDGET} of {len(SENSORS)} sensors attacked, each lie at its most harmful size up "
        f"to {SIZES[-1]:g} times the noise. They are from a fresh seed (95% intervals; comparisons are paired).",
        *(verdict(study, result, rows) for _, rows in table.groupby("rule", sort=False)),
        stealth(table),
    )
