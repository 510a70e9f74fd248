"""Does it pay to straddle a window's edge? The phase of an attack against the windows.

Each burst lasts exactly one window. At phase 0 it fills one window; otherwise it splits its evidence over two.
Errors are compared too, so both rules have memory.
"""

from fusion_sim import Periodic, Study, sweep

WINDOW = 8
PERIOD = 13 * WINDOW  # An odd number of windows, so that no phase is tied to the source's 16 s steps.
INTERVAL = 800.0
RULES = [
    {"kind": "scalable", "name": "scalable+memory", "memory": True, "false_alarm_interval": INTERVAL},
    {"kind": "sequential", "false_alarm_interval": INTERVAL},
]
PHASE = "adversary.phase"
MISSED = "undetected_share"
BY_CHANCE = "undetected_share_by_chance"
WAIT = "time_between_false_alarms"


def simulate(quick):
    changes = {
        "duration": PERIOD * (1000 if quick else 6000),
        "adversary": Periodic(period=PERIOD, duty=WINDOW / PERIOD, size=1),
        "fusion.window": WINDOW,
        "fusion.rules": RULES,
        "fusion.design_windows": 5000 if quick else None,
    }
    phases = (0, WINDOW // 2) if quick else range(WINDOW)
    return sweep("timing", {PHASE: phases}, changes)


def draw(study, table):
    missed, error = study.panels(1, 2, height=2.8)
    study.curves(missed, table, PHASE, BY_CHANCE, linestyle=":", marker="", label="by chance alone")
    study.curves(missed, table, PHASE, MISSED)
    study.curves(error, table, PHASE, "mse")
    missed.yaxis.set_major_formatter("{x:.0%}")
    missed.set_ylim(0, 1.02)
    error.set_ylim(0, 1.2 * table["mse"].max())
    for ax in (missed, error):
        ax.set_xlabel("Start of the burst after a window's edge (s)")
    study.legend()


def describe(study, result, rule, rows):
    """Bursts that an edge cuts in half, against those that fill one window."""
    aligned = rows[rows[PHASE] == 0].iloc[0]
    split = rows[rows[PHASE] == WINDOW // 2].iloc[0]

    def versus(metric):
        verdict = study.compare(split, aligned, metric, result)
        return f"{study.quote(split, metric)}, {verdict} {study.quote(aligned, metric)}"

    return (
        f"{rule}. Never detected: {versus(MISSED)}; chance alone would leave {split[BY_CHANCE]:.0%} and "
        f"{aligned[BY_CHANCE]:.0%}. "
        f"Mean squared error: {versus('mse')}; a ratio of {split['mse'] / aligned['mse']:.2f}. "
        f"Every phase meets the same threshold, with a false alarm every {study.quote(aligned, WAIT)} s."
    )


def answer(study, result, table):
    rows = table[table["rule"] == "sequential"].set_index(PHASE)
    aligned = rows.loc[0]
    split = rows.loc[WINDOW // 2]
    return (
        f"When an edge cuts the bursts in half, sequential misses {split[MISSED]:.0%} of them, "
        f"{study.compare(split, aligned, MISSED, result)} the {aligned[MISSED]:.0%} when they fill one window. "
        f"Its mean squared error changes by {split['mse'] / aligned['mse'] - 1:+.0%}."
    )


with Study(__file__, __doc__) as study:
    result = simulate(study.quick)
    table = result.table("sweep")

    draw(study, table)
    study.finish(
        table,
        answer(study, result, table),
        f"Bursts of {WINDOW} s that a window's edge cuts in half, against those that fill one window. "
        "Intervals are 95%, and comparisons paired. "
        f"Up to {table['inherited_share'].max():.1%} of a cell's bursts are left out, since an alarm stood already.",
        *(describe(study, result, rule, rows) for rule, rows in table.groupby("rule")),
    )
