"""What is it worth to see the alarms? A reactive attacker against a blind one that attacks as much.

The reactive attacker hides, or hops to another sensor, when the rule that it faces alarms. Its blind twin replays
that very schedule against fresh noise: the same bursts on the same sensors, without the knowledge.
"""

import numpy as np
import pandas as pd

from fusion_sim import Attack, Reactive, Schedule, Study, run

RULES = ("scalable", "sequential")
ATTACKERS = {
    "hides": Reactive(size=1, response="hide", rest=24.0),
    "hides,\n8 s late": Reactive(size=1, response="hide", rest=24.0, delay=8.0),
    "hops": Reactive(size=1, response="hop"),
}
METRICS = ("miss_rate", "mse_attacked")


def scores(result, **labels):
    """A row laid out as in a sweep's table."""
    found = result.summary["rules"][labels["rule"]]
    ends = {"": "value", "_low": "low", "_high": "high"}
    return labels | {metric + end: found[metric][key] for metric in METRICS for end, key in ends.items()}


with Study(__file__, __doc__) as study:
    attackers = dict(list(ATTACKERS.items())[: 1 if study.quick else None])
    rows = []
    for rule in RULES:
        changes = {
            "duration": 800 if study.quick else 24_000,
            "fusion.rules": [rule],
            "fusion.design_windows": 1000 if study.quick else None,
            "output.sensors": False,
        }
        for name, attacker in attackers.items():
            seeing = run("timing", changes | {"adversary": attacker, "seed": 1})
            attacks = [
                Attack(start=episode.start, end=episode.end, sensors=episode.sensors.split(";"))
                for episode in seeing.episodes.itertuples()
            ]
            blind = run("timing", changes | {"adversary": Schedule(attacks=attacks), "seed": 2})
            labels = {"rule": rule, "attacker": name.replace("\n", " ")}
            rows += [scores(seeing, **labels, sight="reactive"), scores(blind, **labels, sight="blind")]
    table = pd.DataFrame(rows)

    axes, places = study.panels(1, 2, height=2.9), np.arange(len(attackers))
    for number, ((rule, sight), group) in enumerate(table.groupby(["rule", "sight"], sort=False)):
        group = group.assign(place=places + 0.14 * (number - 1.5))
        hollow = {"markerfacecolor": "white"} if sight == "blind" else {}
        for ax, metric in zip(axes, METRICS, strict=True):
            study.curves(ax, group, "place", metric, joined=False, label=f"{rule}, {sight}", **hollow)
            ax.set_xticks(places, attackers)
            ax.set(xlabel="On an alarm, the attacker…", xlim=(-0.5, len(places) - 0.5))
    axes[0].yaxis.set_major_formatter("{x:.0%}")
    for ax in axes:
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    study.legend()

    finding = ["Attacked windows that pass without an alarm, and the error under attack (95% intervals)."]
    for (rule, name), group in table.groupby(["rule", "attacker"], sort=False):
        seeing, blind = group.iloc[0], group.iloc[1]
        missed, error = (
            f"{study.quote(seeing, metric)}, {study.compare(seeing, blind, metric)} "
            f"its blind twin's {study.quote(blind, metric)}"
            for metric in METRICS
        )
        finding.append(f"{rule}, when the attacker {name}: misses are {missed}. The error is {error}.")
    study.finish(table, *finding)
