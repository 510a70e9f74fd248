"""How long must an attack last to be caught? Dwell time against window length.

One sensor at a time is attacked for `dwell` seconds. Every window length is held to the same mean time between
false alarms, so that a short window gains nothing by guessing more often.
"""

import pandas as pd

from fusion_sim import Study, sweep

WINDOWS = (1, 4, 16)
DWELLS = (1, 2, 4, 8, 16, 32)
PERIOD = 129.0  # one more than a multiple of every window, so that bursts start at every phase in turn
FALSE_ALARM_INTERVAL = 400.0
METRIC = "undetected_share"

with Study(__file__, __doc__) as study:
    dwells = DWELLS[::2] if study.quick else DWELLS
    bursts = [{"kind": "periodic", "period": PERIOD, "duty": dwell / PERIOD, "size": 1} for dwell in dwells]
    parts = []
    for window in WINDOWS[1:] if study.quick else WINDOWS:
        changes = {
            "duration": PERIOD * (32 if study.quick else 480),
            "fusion.window": window,
            "fusion.alpha": window / FALSE_ALARM_INTERVAL,
            "fusion.false_alarm_interval": FALSE_ALARM_INTERVAL,
            "fusion.rules": ["scalable", "sequential"],
            "fusion.design_windows": 1000 if study.quick else None,
        }
        part = sweep("timing", {"adversary": bursts}, changes).table("sweep")
        parts.append(part.assign(window=window, dwell=[dwells[cell] for cell in part["cell"]]))
    table = pd.concat(parts)

    axes = study.panels(1, len(parts), height=2.8, sharey=True)
    for ax, (window, rows) in zip(axes, table.groupby("window"), strict=True):
        study.curves(ax, rows, "dwell", METRIC)
        ax.set(title=f"Window of {window} s", xlabel="Dwell time (s)", xscale="log", ylim=(0, 1))
        ax.set_xticks(dwells, map(str, dwells))
        ax.minorticks_off()
        ax.yaxis.set_major_formatter("{x:.0%}")
        ax.label_outer()
    study.legend()

    finding = [
        f"Share of bursts never detected, at one false alarm in {FALSE_ALARM_INTERVAL:g} s (95% intervals)."
    ]
    for (rule, dwell), rows in table[table["dwell"].isin([4, 16])].groupby(["rule", "dwell"]):
        ordered = rows.sort_values(METRIC, kind="stable")
        best, worst = ordered.iloc[0], ordered.iloc[-1]
        finding.append(
            f"{rule}, bursts of {dwell} s: {study.quote(best, METRIC)} with the {best['window']} s window, "
            f"{study.compare(best, worst, METRIC)} {study.quote(worst, METRIC)} with the {worst['window']} s window."
        )
    study.finish(table, *finding)
