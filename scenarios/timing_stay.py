"""How fast must an attacker move to beat memory? An audit for each time that it must keep a team.

Two of the eight sensors of `collusion` are attacked. A blind attacker follows a fixed plan. A white box sees X, the
honest readings and the rule's state. All three rules remember X, but only `wary` and `guarded` remember whom to
distrust. Each figure is the worst attack found, so the true worst case is at least as bad.
"""

import math

import pandas as pd

from fusion_sim import Study, audit

STAYS = (4.0, 8.0, 16.0, 64.0, math.inf)
MEDIAN = {"kind": "median", "name": "median+memory", "memory": True}
ATTACKERS = {"damage": "a blind attacker", "white_box": "a white box"}
# A search can fall short by more on one rule than on another, so a smaller lead shows nothing.
CLEAR_LEAD = 1.25


def worst_attacks(stay, quick):
    changes = {"fusion.rules": ["wary", MEDIAN] if quick else ["wary", "guarded", MEDIAN]}
    result = audit("collusion", changes, goals=ATTACKERS, stay=stay, effort=0.05 if quick else 1.0)
    return result.table("audit").drop(columns="scenario").assign(stay=stay)


def with_slower_attacks(table):
    """An attacker who may move need not. So each stay gets the worst attack of its own audit or of a longer stay's."""
    rows = []
    for _, own in table.groupby(["rule", "goal"], sort=False):
        for stay in own["stay"]:
            allowed = own[own["stay"] >= stay]
            rows.append({**allowed.loc[allowed["mse"].idxmax()], "stay": stay})
    return pd.DataFrame(rows)


def label(stay):
    return "for good" if stay == math.inf else f"{stay:g} s"


def draw(study, table):
    stays = list(table["stay"].unique())
    axes = study.panels(columns=len(ATTACKERS), sharey=True)
    for ax, (goal, attacker) in zip(axes, ATTACKERS.items(), strict=True):
        for rule, rows in table[table["goal"] == goal].groupby("rule", sort=False):
            style = study.style(rule.removesuffix("+memory")) | {"label": rule}
            ax.plot(range(len(stays)), rows["mse"], **style)
        calm = table["calm_mse"]
        ax.axhspan(calm.min(), calm.max(), color="0.9", label="no attack", zorder=0)
        ax.set_xticks(range(len(stays)), map(label, stays))
        ax.set(title=f"Against {attacker}", xlabel="It must keep a team for (windows last 4 s)")
        ax.grid(axis="y")
    axes[0].set(ylabel="Worst mean squared error found", ylim=(0, None))
    study.legend()


def against_the_median(errors, rule):
    """`errors` is by stay and rule, for one attacker."""
    ratio = errors[rule] / errors[MEDIAN["name"]]
    ahead = ratio.index[ratio < 1 / CLEAR_LEAD]
    text = f"{rule} has {ratio.iloc[0]:.2f} times the median's error at a stay of one window"
    text += f", and {ratio.iloc[-1]:.2f} times against a pair that stays"
    if len(ahead) and ahead[0] < math.inf:
        text += f"; it is clearly ahead from {label(ahead[0])} on"
    return text


def answer(table):
    sentences = []
    for goal, attacker in ATTACKERS.items():
        errors = table[table["goal"] == goal].pivot(index="stay", columns="rule", values="mse")
        learners = [rule for rule in table["rule"].unique() if rule != MEDIAN["name"]]
        first, *others = (against_the_median(errors, rule) for rule in learners)
        sentences += [f"Against {attacker}, {first}.", *(f"There {other}." for other in others)]
    return " ".join(sentences)


with Study(__file__, __doc__) as study:
    stays = (STAYS[0], STAYS[-1]) if study.quick else STAYS
    audits = pd.concat([worst_attacks(stay, study.quick) for stay in stays], ignore_index=True)
    table = with_slower_attacks(audits)
    draw(study, table)

    errors = table.pivot(index=["goal", "rule"], columns="stay", values="mse").rename(columns=label)
    study.finish(
        table,
        answer(table),
        "The worst mean squared errors found. data.csv has each attack in words.",
        errors.to_string(float_format="{:.3f}".format),
    )
