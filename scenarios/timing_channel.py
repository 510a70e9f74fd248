"""What does a poor network cost the defence? Loss and delay against detection.

Samples are lost at random, or delayed by an exponential time; those that miss the grace period are dropped.
The rules are designed again for each channel, so false alarms stay equally rare.
"""

import pandas as pd

from fusion_sim import Study, sweep

GRACE = 1.0
LOSS, DELAY = "sensors.channel.loss", "sensors.channel.delay.mean"
FAULTS = {
    LOSS: ((0.0, 0.2, 0.4, 0.6, 0.8), "Share of samples lost", "a loss of {:.0%}"),
    DELAY: ((0.0, 1.0, 2.0, 4.0, 8.0), f"Mean delay (s); the grace is {GRACE:g} s", "a mean delay of {:g} s"),
}
METRIC = "time_undetected"

with Study(__file__, __doc__) as study:
    changes = {
        "duration": 3220 if study.quick else 64_400,
        "sensors.channel.delay": {"kind": "exponential", "mean": 0.0},
        "adversary": {"kind": "periodic", "period": 161.0, "duty": 40 / 161, "size": 1},
        "fusion.grace": GRACE,
        "fusion.rules": ["scalable", "sequential"],
        "fusion.design_windows": 1000 if study.quick else None,
    }
    axes, parts = study.panels(1, 2, height=2.8, sharey=True), []
    finding = ["Seconds until a 40 s burst is detected, a missed one counting in full (95% intervals)."]
    for ax, (key, (values, title, phrase)) in zip(axes, FAULTS.items(), strict=True):
        table = sweep("timing", {key: values[::4] if study.quick else values}, changes).table("sweep")
        study.curves(ax, table, key, METRIC)
        ax.set_xlabel(title)
        ax.label_outer()
        for rule, rows in table.groupby("rule"):
            perfect, poor = rows.iloc[0], rows.iloc[-1]
            finding.append(
                f"{rule} with {phrase.format(poor[key])}: {study.quote(poor, METRIC)}, "
                f"{study.compare(poor, perfect, METRIC)} {study.quote(perfect, METRIC)} on a perfect channel. "
                f"It never detects {study.quote(poor, 'undetected_share')} of the bursts."
            )
        parts.append(table)
    axes[0].set_ylim(bottom=0)
    study.legend()
    study.finish(pd.concat(parts).fillna({LOSS: 0.0, DELAY: 0.0}), *finding)
