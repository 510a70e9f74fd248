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

    axes = study.panels(2, len(parts), height=4.2, sharex=True, sharey="row")
    for number, (window, rows) in enumerate(table.groupby("window")):
        missed, delay = axes[number :: len(parts)]
        study.curves(missed, rows, "dwell", METRIC)
        study.curves(delay, rows, "dwell", "detection_delay")
        missed.set(title=f"Window of {window} s", ylim=(0, 1))
        missed.yaxis.set_major_formatter("{x:.0%}")
        delay.set(xlabel="Dwell time (s)", xscale="log")
    for ax in axes:
        ax.set_xticks(dwells, map(str, dwells))
        ax.set_ylim(bottom=0)
        ax.minorticks_off()
        ax.label_outer()
    study.legend()

    finding = [
        f"Share of bursts never detected, at one false alarm in {FALSE_ALARM_INTERVAL:g} s (95% intervals)."
    ]
    for (rule, dwell), rows in table[table["dwell"].isin([4, 16])].groupby(["rule", "dwell"]):
        short, long = rows.iloc[0], rows.iloc[-1]
        finding.append(
            f"{rule}, bursts of {dwell} s: {study.quote(short, METRIC)} with a window of {short['window']} s, "
            f"{study.compare(short, long, METRIC)} {study.quote(long, METRIC)} with one of {long['window']} s. "
            f"The rest are detected after {study.quote(short, 'detection_delay')} s and "
            f"{study.quote(long, 'detection_delay')} s."
        )
    study.finish(table, *finding)
