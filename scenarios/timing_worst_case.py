"""On a fixed budget, is it worse to hold few sensors for long, or many briefly? An audit for each way to spend it.

Each audit searches for the worst blind attack, and confirms it on fresh seeds. So each figure is a lower bound on the
worst case. Three sensors at once are half of all, and more than the rules expect. No rule withstands that: where a
ramp wins, only the length of a run limits the error.

The source steps once a window here. With its usual 16 s steps, bursts that happen to start with them hurt a rule
with memory most, and the search would find that coincidence.
"""

import pandas as pd
from matplotlib.ticker import LogLocator

from fusion_sim import Study, audit

BUDGET = 0.5  # Sensors under attack, on average.
MEDIAN = {"kind": "median", "name": "median+memory", "memory": True}
RULES = ["wary", "guarded", "sequential", MEDIAN]


def worst_damage(sensors, quick):
    changes = {"source.dynamics.every": 4.0, "fusion.rules": [MEDIAN] if quick else RULES}
    budget = {"attacked": sensors, "duty": BUDGET / sensors}
    result = audit("timing", changes, **budget, goals="damage", effort=0.05 if quick else 1.0)
    return result.table("audit").drop(columns="scenario").assign(sensors=sensors)


def draw(study, table):
    (ax,) = study.panels()
    for place, (rule, rows) in enumerate(table.groupby("rule", sort=False)):
        endless = rows.loc[rows["unbounded"] == 1, "sensors"] + 0.06 * (place - 1.5)
        style = study.style(rule.removesuffix("+memory")) | {"label": rule}
        ax.plot(rows["sensors"], rows["mse"].where(rows["unbounded"] == 0), **style)
        ax.plot(endless, [0.96] * len(endless), linestyle="", transform=ax.get_xaxis_transform(), **style)
    bounded = table[table["unbounded"] == 0]
    low = bounded["mse"].min() / 2
    high = 2 * bounded["mse"].max()
    ax.set(yscale="log", ylim=(low, 2 * high))  # The top is for "unbounded", and has no ticks.
    ticks = [tick for tick in LogLocator(subs=(1, 2, 5)).tick_values(low, high) if low < tick < high]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    ax.fill_between([0, 1], 0.92, 1, color="0.94", transform=ax.transAxes, zorder=0)
    ax.text(0.01, 0.96, "unbounded", va="center", transform=ax.transAxes)
    counts = table["sensors"].unique()
    ax.set_xticks(counts, [f"{count}\n{BUDGET / count:.0%} of the time" for count in counts])
    ax.set(
        xlabel="Sensors attacked at once, of six",
        ylabel="Worst mean squared error found",
        xlim=(counts[0] - 0.5, counts[-1] + 0.5),
    )
    study.legend()


def describe(study, row):
    error = "has no bound" if row["unbounded"] else f"of the worst attack found is {study.quote(row, 'mse')}"
    return f"{row['rule']}, with {row['sensors']} at once: the error {error}. {row['attack']}"


def listed(values):
    *first, last = map(str, values)
    return f"{', '.join(first)} and {last}"


def brief(row):
    """The lower end of one attack's interval is one of the worst case too. The upper end is not."""
    return "unbounded" if row["unbounded"] else f"at least {row['mse_low']:.2g}"


def answer(table):
    counts = listed(table["sensors"].unique())
    errors = table.apply(brief, axis=1)
    by_rule = errors.groupby(table["rule"], sort=False).agg(listed)
    found = "; ".join(f"{worst} for {rule}" for rule, worst in by_rule.items())
    return f"With {counts} sensors attacked at once, the worst mean squared errors under a blind attack are {found}."


with Study(__file__, __doc__) as study:
    counts = (2, 3) if study.quick else (1, 2, 3)
    table = pd.concat([worst_damage(count, study.quick) for count in counts], ignore_index=True)
    draw(study, table)
    study.finish(
        table,
        answer(table),
        f"Each rule's worst attack, with {BUDGET:g} sensors attacked on average. "
        "A 95% interval is that of one attack's error; a worse attack may exist.",
        *(describe(study, row) for _, row in table.sort_values("rule", kind="stable").iterrows()),
    )
