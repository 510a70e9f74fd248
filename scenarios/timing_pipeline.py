"""What does the scalable pipeline give up against the optimal rule, and what does it save?

Both rules get the same α. `optimal` is also allowed the β that `scalable` reaches under the paper's attack, so what
is left between them is q. The network grows under that attack. Then, on six sensors, the attack's timing leaves the
paper's model: bursts on a pair get shorter, one liar hops faster, and a burst of one window slides across an edge.
"""

import time
from collections import Counter
from typing import NamedTuple

import pandas as pd

import fusion_sim as fs

PAIR = ["scalable", "optimal"]
COUNT = "sensors.count"
COUNTS = (4, 6, 9, 12, 15)
"""With two attacked, the last has 120 subsets, and `optimal` takes no more than 128."""
LARGE_COUNTS = (60, 250, 1000)
SIX = 6
BURST_PERIOD = 32
TIMED_WINDOWS = 8192
METRICS = {"q": "Degradation q", "mse": "Mean squared error", "misidentification_rate": "Wrong subsets"}


class Axis(NamedTuple):
    """One way in which the attack's timing changes, from the easy end to the hard one."""

    name: str
    label: str
    values: tuple[float, ...]

    def adversary(self, value):
        if self.name == "stay":
            return {"kind": "periodic", "period": value, "duty": 1.0, "size": 1}
        length, phase = (value, 0.0) if self.name == "burst" else (4.0, value)
        return {
            "kind": "periodic",
            "period": BURST_PERIOD,
            "duty": length / BURST_PERIOD,
            "phase": phase,
            "size": 2,
        }


AXES = (
    Axis("burst", "Burst (s)", (16, 4, 3, 2, 1)),
    Axis("stay", "Stay on a sensor (s)", (65, 17, 9, 5, 3)),
    Axis("phase", "Burst's offset (s)", (0, 1, 2)),
)


def settings(quick):
    return {
        "duration": 40_000 if quick else 1_600_000,
        "adversary": {"kind": "iid"},
        "fusion.rules": PAIR,
        "fusion.design_windows": 8000 if quick else None,
    }


def betas_of_scalable(counts, quick):
    """The upper end of each interval, so that chance cannot put it below the least that any rule can reach."""
    changes = settings(quick) | {"fusion.rules": ["scalable"], "duration": 20_000 if quick else 400_000}
    table = fs.sweep("timing", {COUNT: counts}, changes).table("sweep")
    return table.set_index(COUNT)["misidentification_rate_high"].round(3)


def sweep_networks(betas, quick):
    vary = {COUNT: betas.index.tolist(), "fusion.beta": betas.tolist()}
    return fs.sweep("timing", vary, settings(quick), together=[list(vary)])


def sweep_attacks(adversaries, beta, quick):
    scenario = fs.load("timing", settings(quick) | {"fusion.beta": beta})
    return fs.sweep(scenario, {"adversary": adversaries})


def cpu_seconds(rule_class, count, quick):
    """To design the rule, and for it to decide one window. It runs alone, since rules share some of their work."""
    spent = Counter()

    class Timed(rule_class):
        def design(self, context):
            began = time.process_time()
            super().design(context)
            spent["design"] = time.process_time() - began

        def decide(self, windows):
            began = time.process_time()
            decisions = super().decide(windows)
            spent["window"] += (time.process_time() - began) / TIMED_WINDOWS
            return decisions

    changes = {
        COUNT: count,
        "duration": 4 * TIMED_WINDOWS,
        "fusion.rules": [Timed()],
        "output.sensors": False,
    }
    fs.run("timing", settings(quick) | changes)
    return {"axis": "cpu", "x": count, "rule": Timed().name, **spent}


def measure_cpu(counts, quick):
    for rule_class in (fs.Scalable, fs.Optimal):
        cpu_seconds(rule_class, counts[0], quick=True)  # The first run loads the compiled loops.
    rows = [cpu_seconds(fs.Optimal, count, quick) for count in counts]
    rows += [cpu_seconds(fs.Scalable, count, quick) for count in (*counts, *(() if quick else LARGE_COUNTS))]
    return pd.DataFrame(rows)


def draw_cpu(study, cpu, grid):
    spans = (grid[-1, :2], grid[-1, 2:])
    panels = {"window": (1e6, "CPU time a window (µs)"), "design": (1, "CPU time to design (s)")}
    for span, (column, (factor, label)) in zip(spans, panels.items(), strict=True):
        ax = study.figure.add_subplot(span)
        for rule in PAIR:
            rows = cpu[cpu["rule"] == rule]
            ax.loglog(rows["x"], factor * rows[column], **study.style(rule))
        ax.set(xlabel="Sensors", ylabel=label)
        ticks = [count for count in (*COUNTS[::2], *LARGE_COUNTS) if count <= cpu["x"].max()]
        ax.set_xticks(ticks, map(str, ticks))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()


def draw(study, table, cpu):
    columns = [Axis("network", "Sensors", COUNTS), *AXES]
    axes = study.panels(len(METRICS) + 1, len(columns), height=7.2, sharey="row")
    for row, (metric, label) in enumerate(METRICS.items()):
        for column, axis in enumerate(columns):
            ax = axes[row * len(columns) + column]
            rows = table[table["axis"] == axis.name]
            values = rows["x"].unique().tolist()
            study.curves(ax, rows.assign(place=rows["x"].map(values.index)), "place", metric)
            ax.set_xticks(range(len(values)), [f"{value:g}" for value in values])
            ax.set(xlabel=axis.label if row == len(METRICS) - 1 else "", ylabel="" if column else label)
    grid = axes[0].get_gridspec()
    for unused in axes[-len(columns) :]:
        unused.remove()
    draw_cpu(study, cpu, grid)
    study.legend()


def versus(study, result, rows):
    """One cell's figures, for `scalable` against `optimal`."""
    own, other = (rows.set_index("rule", drop=False).loc[rule] for rule in PAIR)
    parts = []
    for metric, label in METRICS.items():
        if pd.notna(own[metric]) and pd.notna(other[metric]):
            verdict = study.compare(own, other, metric, result)
            parts.append(f"{label} {study.quote(own, metric)}, {verdict} {study.quote(other, metric)}")
    return ". ".join(parts) + "."


def ratios(table, metric):
    by_rule = table.pivot(index=["axis", "x"], columns="rule", values=metric)
    return (by_rule["scalable"] / by_rule["optimal"]).dropna()


def between(values):
    return f"{values.min():.2f} to {values.max():.2f}"


def answer(table, cpu):
    q, error, wrong = (ratios(table, metric) for metric in METRICS)
    timings = [axis.name for axis in AXES]
    largest = cpu.loc[cpu["rule"] == "optimal", "x"].max()
    saved = 1 / ratios(cpu, "window")["cpu", largest]
    return (
        f"Under the paper's attack, with the same α and β allowed, the q of scalable is {between(q['network'])} "
        f"times that of optimal, and its error {between(error['network'])} times. It misses or misnames "
        f"{between(wrong['network'])} times as many attacks. Against short, hopping and "
        f"straddling attacks its error is {between(error[timings])} times that of optimal, but against a steady bias "
        f"{error['bias'].item():.1f} times. With {largest} sensors, optimal takes {saved:.0f} times its CPU time "
        "for a window."
    )


with fs.Study(__file__, __doc__) as study:
    counts = COUNTS[:2] if study.quick else COUNTS
    betas = betas_of_scalable(counts, study.quick)
    networks = sweep_networks(betas, study.quick)
    by_network = networks.table("sweep").assign(axis="network", x=lambda rows: rows[COUNT])

    ends = slice(None, None, 2) if study.quick else slice(None)
    cells = {(axis.name, value): axis.adversary(value) for axis in AXES for value in axis.values[ends]}
    cells["bias", 5] = {"kind": "iid", "effect": {"kind": "bias", "size": 5.0}}
    attacks = sweep_attacks(list(cells.values()), float(betas[SIX]), study.quick)
    by_attack = attacks.table("sweep").join(pd.DataFrame(list(cells), columns=["axis", "x"]), on="cell")

    table = pd.concat([by_network, by_attack], ignore_index=True)
    cpu = measure_cpu(counts, study.quick)
    finding = [answer(table, cpu), "scalable against optimal. Intervals are 95%, and comparisons paired."]
    for count in (counts[0], counts[-1]):
        rows = by_network[by_network["x"] == count]
        finding.append(f"{count} sensors, with β = {betas[count]:g}: {versus(study, networks, rows)}")
    hardest = {
        f"{axis.label.removesuffix(' (s)')} of {axis.values[-1]} s": (axis.name, axis.values[-1])
        for axis in AXES
    }
    for title, (name, value) in {**hardest, "A steady bias of 5": ("bias", 5)}.items():
        rows = by_attack[(by_attack["axis"] == name) & (by_attack["x"] == value)]
        finding.append(f"{title}: {versus(study, attacks, rows)}")

    draw(study, table, cpu)
    study.finish(pd.concat([table, cpu], ignore_index=True), *finding)
