"""Does moving from sensor to sensor help an attacker? Rotation speed against error.

Two sensors are under attack at all times, and the attack moves on to the next two after each stay. Every rule has
memory of X, so `sequential` can gain only by remembering who is attacked. `kalman` has no defence, and `informed`
is told the truth.
"""

from fusion_sim import Study, sweep

# Odd, so that the moves fall at every phase of the windows and of the source's steps.
STAYS = (1, 3, 5, 9, 17, 33, 65, 129, 257)
STAY = "adversary.period"
RULES = [
    {"kind": "scalable", "name": "scalable+memory", "memory": True},
    {"kind": "bayes", "name": "bayes+memory", "memory": True},
    "sequential",
    "kalman",
    "informed",
]


def simulate(quick):
    changes = {
        "duration": 16_000 if quick else 160_000,
        "adversary.duty": 1.0,
        "fusion.rules": RULES,
        "fusion.design_windows": 5000 if quick else None,
    }
    stays = (STAYS[0], STAYS[-1]) if quick else STAYS
    return sweep("timing", {STAY: stays}, changes)


def draw(study, table):
    (ax,) = study.panels()
    study.curves(ax, table, STAY, "mse")
    stays = table[STAY].unique()
    ax.set(xlabel="Stay on each pair (s); windows last 4 s", xscale="log", ylim=(0, None))
    ax.set_xticks(stays, [f"{stay:g}" for stay in stays])
    ax.minorticks_off()
    study.legend()


def versus(study, result, row, other):
    verdict = study.compare(row, other, "mse", result)
    ratio = row["mse"] / other["mse"]
    return f"{study.quote(row, 'mse')}, {verdict} {study.quote(other, 'mse')}; a ratio of {ratio:.2f}"


def answer(study, result, fast, slow):
    ratio = fast["mse"] / slow["mse"]

    def against_rival(rows):
        return study.compare(rows.loc["sequential"], rows.loc["bayes+memory"], "mse", result)

    return (
        f"Moving every {STAYS[0]} s, not every {STAYS[-1]} s, multiplies the error by {ratio['sequential']:.2f} for "
        f"sequential, by {ratio['bayes+memory']:.2f} for bayes+memory, and by {ratio['kalman']:.2f} for kalman. "
        f"The error of sequential is {against_rival(slow)} that of bayes+memory when the attack is slow, and "
        f"{against_rival(fast)} it when the attack is fast."
    )


with Study(__file__, __doc__) as study:
    result = simulate(study.quick)
    table = result.table("sweep")
    fast = table[table[STAY] == STAYS[0]].set_index("rule", drop=False)
    slow = table[table[STAY] == STAYS[-1]].set_index("rule", drop=False)

    finding = [
        answer(study, result, fast, slow),
        f"Mean squared error when the attack moves every {STAYS[0]} s, against every {STAYS[-1]} s. "
        "Intervals are 95%, and comparisons paired.",
    ]
    for rule in fast.index:
        finding.append(f"{rule}: {versus(study, result, fast.loc[rule], slow.loc[rule])}.")
    for speed, rows in (("fast", fast), ("slow", slow)):
        for rival in ("bayes+memory", "kalman"):
            comparison = versus(study, result, rows.loc["sequential"], rows.loc[rival])
            finding.append(f"sequential against {rival}, when the attack is {speed}: {comparison}.")

    draw(study, table)
    study.finish(table, *finding)
