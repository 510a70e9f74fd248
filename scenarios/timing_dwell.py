"""How long must an attack last to be caught? Dwell time against window length.

One sensor at a time is attacked for `dwell` seconds. Every rule and window length is designed for the same time
between false alarms, so that a short window gains nothing by guessing more often.
"""

from fusion_sim import Periodic, Study, sweep

# One more than a multiple of every window and of the source's step, so bursts start at every phase.
PERIOD = 129
INTERVAL = 400.0
RULES = [{"kind": kind, "false_alarm_interval": INTERVAL} for kind in ("scalable", "sequential")]
SHORT_DWELL = 4
LONG_DWELL = 64
UNSEEN = "time_undetected"
MISSED = "undetected_share"
BY_CHANCE = "undetected_share_by_chance"
WAIT = "time_between_false_alarms"


def simulate(windows, dwells, quick):
    bursts = [Periodic(period=PERIOD, duty=dwell / PERIOD, size=1) for dwell in dwells]
    changes = {
        "duration": PERIOD * (96 if quick else 960),
        "fusion.rules": RULES,
        "fusion.design_windows": 10_000 if quick else None,
    }
    return sweep("timing", {"fusion.window": windows, "adversary": bursts}, changes)


def draw(study, table, dwells):
    by_window = table.groupby("fusion.window")
    axes = study.panels(1, len(by_window), height=2.8, sharey=True)
    for ax, (window, rows) in zip(axes, by_window, strict=True):
        study.curves(ax, rows, "dwell", BY_CHANCE, linestyle=":", marker="", label="by chance alone")
        study.curves(ax, rows, "dwell", MISSED)
        ax.set(title=f"Window of {window} s", xlabel="Dwell time (s)", xscale="log", ylim=(-0.03, 1.02))
        ax.set_xticks(dwells, map(str, dwells))
        ax.yaxis.set_major_formatter("{x:.0%}")
        ax.minorticks_off()
        ax.label_outer()
    study.legend()


def describe(study, result, rule, rows):
    """One rule with its shortest window against its longest."""
    narrow = rows["fusion.window"].min()
    wide = rows["fusion.window"].max()
    cells = rows.set_index(["fusion.window", "dwell"])

    def versus(dwell, metric):
        row = cells.loc[narrow, dwell]
        other = cells.loc[wide, dwell]
        verdict = study.compare(row, other, metric, result)
        return f"{study.quote(row, metric)}, {verdict} {study.quote(other, metric)}"

    chance = cells[BY_CHANCE].xs(SHORT_DWELL, level="dwell")
    missed = cells[MISSED].xs(LONG_DWELL, level="dwell")
    return (
        f"{rule}, with a window of {narrow} s against one of {wide} s. "
        f"Bursts of {SHORT_DWELL} s never detected: {versus(SHORT_DWELL, MISSED)}; "
        f"chance alone would leave {chance[narrow]:.0%} and {chance[wide]:.0%}. "
        f"Seconds that a burst of {LONG_DWELL} s stays undetected: {versus(LONG_DWELL, UNSEEN)}, "
        f"counting in full the {missed[narrow]:.1%} and {missed[wide]:.1%} that are missed. "
        f"Measured seconds between false alarms: {versus(SHORT_DWELL, WAIT)}."
    )


def answer(study, result, table):
    short = table[table["dwell"] == SHORT_DWELL]
    long = table[table["dwell"] == LONG_DWELL]
    by_window = long[long["rule"] == "sequential"].sort_values("fusion.window")
    narrow = by_window.iloc[0]
    wide = by_window.iloc[-1]
    return (
        f"Over both rules and all windows, {short[MISSED].min():.0%} to {short[MISSED].max():.0%} of the bursts of "
        f"{SHORT_DWELL} s are never detected. Of those of {LONG_DWELL} s, the highest share is "
        f"{study.quote(long.loc[long[MISSED].idxmax()], MISSED)}. "
        f"With a window of {narrow['fusion.window']} s, sequential catches a long burst after {narrow[UNSEEN]:.1f} s, "
        f"{study.compare(narrow, wide, UNSEEN, result)} the {wide[UNSEEN]:.1f} s with a window of "
        f"{wide['fusion.window']} s."
    )


with Study(__file__, __doc__) as study:
    windows = (1, 16) if study.quick else (1, 4, 16)
    dwells = (SHORT_DWELL, LONG_DWELL) if study.quick else (1, 2, SHORT_DWELL, 8, 16, 32, LONG_DWELL)
    result = simulate(windows, dwells, study.quick)
    table = result.table("sweep")
    table["dwell"] = [dwells[cell % len(dwells)] for cell in table["cell"]]

    draw(study, table, dwells)
    study.finish(
        table,
        answer(study, result, table),
        f"Each rule is designed for a false alarm every {INTERVAL:g} s. "
        "Intervals are 95%, and comparisons paired. "
        f"Up to {table['inherited_share'].max():.1%} of a cell's bursts are left out, since an alarm stood already.",
        *(describe(study, result, rule, rows) for rule, rows in table.groupby("rule")),
    )
