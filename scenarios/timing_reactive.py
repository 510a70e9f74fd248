"""What is it worth to see the alarms? A reactive attacker against blind ones that attack as much.

The reactive attacker hides, or hops to another sensor, when the rule that it faces alarms. It has two blind rivals,
made from a rehearsal on another seed. The *replayed* one repeats the rehearsal's bursts. The *steady* one makes them
all equally long, as a blind attacker is free to. All three then meet the same source, noise and threshold.

The miss rate flatters the reactive attacker against a rule whose alarms last: it leaves at the first alarm, so the
rest of that alarm falls on windows that count as calm. The alarm rate, over all windows, has no such selection.
"""

import numpy as np
import pandas as pd

from fusion_sim import Attack, NoAdversary, Reactive, Schedule, Study, run, sweep

WINDOW = 4.0
INTERVAL = 400.0
RULES = {
    "scalable+memory": {"kind": "scalable", "memory": True},
    "sequential": {"kind": "sequential"},
}
ATTACKERS = {
    "hides": Reactive(size=1, response="hide", rest=24.0),
    "hides 8 s late": Reactive(size=1, response="hide", rest=24.0, delay=8.0),
    "hops": Reactive(size=1, response="hop"),
}
SIGHTS = {"reactive": "o", "replayed": "s", "steady": "^"}
"""Each with its marker."""
REHEARSAL_SEED = 1
METRICS = {
    "miss_rate": "Attacked windows with no alarm",
    "alarm_rate": "All windows with an alarm",
    "mse_attacked": "Error under attack",
}


def as_schedule(episodes):
    attacks = [
        Attack(start=episode.start, end=episode.end, sensors=episode.sensors.split(";"))
        for episode in episodes.itertuples()
    ]
    return Schedule(attacks=attacks)


def evened(episodes):
    """The same rests, sensors and total time, in bursts as equal as whole windows allow."""
    lengths = episodes["end"] - episodes["start"]
    rested = episodes["end"] - lengths.cumsum()
    attacked = WINDOW * np.round(np.linspace(0, lengths.sum() / WINDOW, len(episodes) + 1))
    return episodes.assign(start=rested + attacked[:-1], end=rested + attacked[1:])


def simulate(rule, attacker, quick):
    """A cell for each of `SIGHTS`, and a calm one that shows what chance alone gives."""
    changes = {
        "duration": 8000 if quick else 24_000,
        "fusion.window": WINDOW,
        "fusion.rules": [{**RULES[rule], "name": rule, "false_alarm_interval": INTERVAL}],
        "fusion.design_windows": 5000 if quick else 40_000,
        "output.sensors": False,
    }
    rehearsed = run("timing", changes | {"adversary": attacker, "seed": REHEARSAL_SEED}).episodes
    adversaries = [attacker, as_schedule(rehearsed), as_schedule(evened(rehearsed)), NoAdversary()]
    return sweep("timing", {"adversary": adversaries}, changes)


def draw_rule(study, rows, misses, alarms, error):
    attackers = rows["attacker"].unique()
    places = np.arange(len(attackers))
    for number, (sight, marker) in enumerate(SIGHTS.items()):
        points = rows[rows["sight"] == sight].assign(place=places + 0.18 * (number - 1))
        style = {"joined": False, "label": sight, "marker": marker, "color": f"C{number}"}
        for ax, metric in zip((misses, alarms, error), METRICS, strict=True):
            study.curves(ax, points, "place", metric, **style)

    by_chance = rows.loc[rows["sight"] == "calm", "alarm_rate"].iloc[0]
    for ax, level in ((misses, 1 - by_chance), (alarms, by_chance)):
        ax.axhline(level, color="grey", linestyle=":", label="by chance alone")
        ax.set_ylim(0, 1.02)
        ax.yaxis.set_major_formatter("{x:.0%}")
    error.set(xlabel="On an alarm, the attacker…", xlim=(-0.5, len(attackers) - 0.5))
    error.set_xticks(places, attackers)


def draw(study, table):
    axes = study.panels(len(METRICS), len(RULES), height=5.4, sharex=True, sharey="row")
    for column, (rule, rows) in enumerate(table.groupby("rule", sort=False)):
        draw_rule(study, rows, *axes[column :: len(RULES)])
        axes[column].set_title(rule)
    axes[-1].set_ylim(0, 1.1 * table["mse_attacked_high"].max())
    for ax in axes:
        ax.label_outer()
    study.legend()


def describe(study, result, rows):
    cells = rows.set_index("sight")
    seeing = cells.loc["reactive"]

    def versus(sight, metric):
        blind = cells.loc[sight]
        return (
            f"{study.compare(seeing, blind, metric, result)} the {sight} one's {study.quote(blind, metric)}"
        )

    sentences = [f"{seeing['rule']}, when the attacker {seeing['attacker']}."]
    for metric, title in METRICS.items():
        own = study.quote(seeing, metric)
        sentences.append(f"{title}: {own}, {versus('replayed', metric)} and {versus('steady', metric)}.")
    sentences.append(f"With no attack, {cells.loc['calm', 'alarm_rate']:.1%} of the windows have an alarm.")
    return " ".join(sentences)


def error_gains(study, result, rows):
    """The reactive attacker's error against each blind one's: the ratio, and whether the difference is clear."""
    cells = rows.set_index("sight")
    seeing = cells.loc["reactive"]
    for sight in ("replayed", "steady"):
        blind = cells.loc[sight]
        yield {
            "ratio": seeing["mse_attacked"] / blind["mse_attacked"],
            "verdict": study.compare(seeing, blind, "mse_attacked", result),
        }


def answer(table, gains):
    hiding = table.query("rule == 'sequential' and attacker == 'hides'").set_index("sight")
    misses = hiding["miss_rate"]
    alarms = hiding["alarm_rate"]
    return (
        f"An attacker that sees the alarms causes {gains['ratio'].min():.2f} to {gains['ratio'].max():.2f} times the "
        f"error of a blind one. Of {len(gains)} comparisons, it is clearly ahead in "
        f"{(gains['verdict'] == 'above').sum()}, and clearly behind in {(gains['verdict'] == 'below').sum()}. "
        f"When it hides from sequential, the miss rate is {misses['reactive']:.0%}, against {misses['replayed']:.0%} "
        f"for the replayed attacker, and the share of all windows in alarm is {alarms['reactive']:.0%}, against "
        f"{alarms['replayed']:.0%}."
    )


with Study(__file__, __doc__) as study:
    tables = []
    gains = []
    finding = ["A reactive attacker against two blind ones. Intervals are 95%, and comparisons paired."]
    for rule in RULES:
        for name in ["hides"] if study.quick else ATTACKERS:
            result = simulate(rule, ATTACKERS[name], study.quick)
            rows = result.table("sweep").assign(attacker=name, sight=[*SIGHTS, "calm"])
            finding.append(describe(study, result, rows))
            gains += error_gains(study, result, rows)
            tables.append(rows.drop(columns="adversary"))
    table = pd.concat(tables)

    draw(study, table)
    study.finish(table, answer(table, pd.DataFrame(gains)), *finding)
