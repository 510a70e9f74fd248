"""What does a poor network cost the defence? Loss and delay against detection.

Samples are lost at random, or delayed by an exponential time; those that miss the grace period are dropped.
The rules are designed again for each channel, for the same time between false alarms.
"""

from typing import NamedTuple

import pandas as pd

from fusion_sim import Periodic, Study, sweep

GRACE = 1.0
BURST = 40
# One more than a multiple of the window and of the source's step, so bursts start at every phase.
PERIOD = 161
INTERVAL = 400.0
RULES = [{"kind": kind, "false_alarm_interval": INTERVAL} for kind in ("scalable", "sequential")]
UNSEEN = "time_undetected"
MISSED = "undetected_share"
BY_CHANCE = "undetected_share_by_chance"


class Fault(NamedTuple):
    key: str
    values: tuple[float, ...]
    axis: str
    phrase: str


FAULTS = (
    Fault(
        key="sensors.channel.loss",
        values=(0.0, 0.2, 0.4, 0.6, 0.8),
        axis="Share of samples lost",
        phrase="a loss of {:.0%}",
    ),
    Fault(
        key="sensors.channel.delay.mean",
        values=(0.0, 1.0, 2.0, 4.0, 8.0),
        axis=f"Mean delay (s); the grace is {GRACE:g} s",
        phrase="a mean delay of {:g} s",
    ),
)


def simulate(fault, quick):
    changes = {
        "duration": PERIOD * (64 if quick else 1280),
        "sensors.channel.delay": {"kind": "exponential", "mean": 0.0},
        "adversary": Periodic(period=PERIOD, duty=BURST / PERIOD, size=1),
        "fusion.grace": GRACE,
        "fusion.rules": RULES,
        "fusion.design_windows": 5000 if quick else None,
    }
    values = (fault.values[0], fault.values[-1]) if quick else fault.values
    return sweep("timing", {fault.key: values}, changes)


def draw(study, fault, table, unseen, missed):
    study.curves(unseen, table, fault.key, UNSEEN)
    study.curves(missed, table, fault.key, BY_CHANCE, linestyle=":", marker="", label="by chance alone")
    study.curves(missed, table, fault.key, MISSED)
    missed.set(xlabel=fault.axis, ylim=(-0.03, 1.02))
    missed.yaxis.set_major_formatter("{x:.0%}")
    unseen.label_outer()
    missed.label_outer()


def describe(study, result, fault, rule, rows):
    """The poorest channel against a perfect one."""
    perfect = rows.iloc[0]
    poor = rows.iloc[-1]

    def versus(metric):
        verdict = study.compare(poor, perfect, metric, result)
        return f"{study.quote(poor, metric)}, {verdict} {study.quote(perfect, metric)}"

    return (
        f"{rule}, with {fault.phrase.format(poor[fault.key])}. Seconds undetected: {versus(UNSEEN)}. "
        f"Never detected: {versus(MISSED)}; chance alone would leave {poor[BY_CHANCE]:.0%} and "
        f"{perfect[BY_CHANCE]:.0%}. Measured seconds between false alarms: {versus('time_between_false_alarms')}."
    )


def answer(tables):
    """`tables` has a sweep's table for each of `FAULTS`."""
    unseen = [table.loc[table["rule"] == "sequential", UNSEEN] for table in tables]
    poorest = [
        f"{seconds.iloc[-1]:.1f} s with {fault.phrase.format(fault.values[-1])}"
        for fault, seconds in zip(FAULTS, unseen, strict=True)
    ]
    return (
        f"With sequential, a burst of {BURST} s stays undetected for {unseen[0].iloc[0]:.1f} s on a perfect channel, "
        f"for {', and for '.join(poorest)}."
    )


with Study(__file__, __doc__) as study:
    axes = study.panels(2, len(FAULTS), height=4.4, sharex="col", sharey="row")
    tables = []
    finding = []
    for column, fault in enumerate(FAULTS):
        result = simulate(fault, study.quick)
        table = result.table("sweep")
        draw(study, fault, table, *axes[column :: len(FAULTS)])
        finding += [describe(study, result, fault, rule, rows) for rule, rows in table.groupby("rule")]
        tables.append(table)
    axes[0].set_ylim(bottom=0)
    study.legend()

    table = pd.concat(tables).fillna({fault.key: 0.0 for fault in FAULTS})
    study.finish(
        table,
        answer(tables),
        f"Bursts of {BURST} s on a poor channel, against a perfect one. A missed burst counts in full. "
        "Intervals are 95%, and comparisons paired. "
        f"Up to {table['inherited_share'].max():.1%} of a cell's bursts are left out, since an alarm stood already.",
        *finding,
    )
