"""Writes scenario.md from the fields that define the scenario."""

import inspect
from pathlib import Path

import fusion_sim as fs
from fusion_sim import limits
from fusion_sim.analysis.metrics import METRICS
from fusion_sim.rules.settings import Subset
from fusion_sim.scenario import scenario, sensor, source
from fusion_sim.scenario.files import inline

INTRODUCTION = f"""\
# Scenario keys

<!-- Written by scenario_reference.py. Edit the fields' descriptions in the source, and run that. -->

A scenario is a TOML file, or the same objects in Python. Time is in seconds. Where a key takes one of several kinds,
write a table with its `kind`, as in `noise = {{ kind = "normal", std = 1.0 }}`. The `[log]` table has
[a page of its own](log-formats.md).

`--set`, `--vary` and `changes` take dotted keys, such as `fusion.window`. In a list, pick an entry by its name
(`sensors.s2.gain`), by its position from 0 (`adversary.attacks.0.end`), or all with `*`. `sensors.period` is short for
`sensors.*.period`. Setting a new `kind` empties its table.

Names of sensors cannot hold `;`, or start with `=`, `+`, `-` or `@`, which a spreadsheet would read as a formula.

## Limits

Beyond these a scenario is refused at once.

| What | Limit |
|---|---|
| Sensors | {limits.SENSORS:,} |
| Sensors × the most samples that one takes in a window | {limits.SAMPLES_A_WINDOW:,} |
| Samples in a run | {limits.SAMPLES_A_RUN:,} |
| T for `optimal` and frontiers | {limits.OPTIMAL_HYPOTHESES:,} |
| T for optimal isolation, explicit subsets, a vector X or an unknown variance | {limits.LISTED_HYPOTHESES:,} |
| Subsets of one size, for any rule | e^{limits.LOG_SUBSETS:.0f}, which allows K = 100 of 10,000 sensors |
| Window ÷ hop | {limits.OVERLAP:,} |
| Lengths of time | 1e-6 to 2e9 s |
"""
SECTIONS = {
    "Tables": {
        "Top level": fs.Scenario,
        "`[source]`": fs.Source,
        "`[[sensors]]`": fs.Sensor,
        "`keep`": sensor.Keep,
        "`channel`": fs.Channel,
        "`channel.burst`": sensor.Burst,
        "`channel.link`": sensor.Link,
        "`[fusion]`": fs.Fusion,
        "`fusion.subsets`": Subset,
        "`adversary.attacks`": fs.Attack,
        "`[output]`": scenario.Output,
    },
    "Laws": [
        fs.Normal,
        fs.Uniform,
        fs.NormalUniform,
        fs.Laplace,
        fs.StudentT,
        fs.Mixture,
        fs.Alternatives,
        fs.Held,
    ],
    "Priors, besides `normal` and `uniform`": [fs.MultivariateNormal, fs.InverseChiSquared],
    "Dynamics": [source.Redraw, source.Constant, source.GaussMarkov],
    "Delays": [sensor.ExponentialDelay, sensor.ConstantDelay, sensor.UniformDelay],
    "Adversaries": [fs.NoAdversary, fs.Iid, fs.Schedule, fs.Periodic, fs.Markov, fs.Reactive],
    "Effects": [fs.OtherNoise, fs.Bias, fs.Ramp, fs.GainChange, fs.Stuck, fs.Replay, fs.Collude],
}


def default(field) -> str:
    if field.is_required():
        return "required"
    return f"`{inline(field.default)}`" if isinstance(field.default, str | int | float) else ""


def describe(title: str, spec) -> str:
    fields = {name: field for name, field in spec.model_fields.items() if name != "kind"}
    rows = [f"| `{name}` | {default(field)} | {field.description} |" for name, field in fields.items()]
    table = ["", "| Key | Default | Meaning |", "|---|---|---|", *rows] if rows else []
    return "\n".join([f"### {title}", "", inspect.getdoc(spec), *table]) + "\n"


def page() -> str:
    parts = [INTRODUCTION]
    for section, specs in SECTIONS.items():
        titled = (
            specs if isinstance(specs, dict) else {f"`{s.model_fields['kind'].default}`": s for s in specs}
        )
        parts += [f"## {section}\n", *(describe(title, spec) for title, spec in titled.items())]
    rows = "".join(f"| `{name}` | {metric.meaning} |\n" for name, metric in METRICS.items())
    return "\n".join([*parts, "## Metrics\n", "| Metric | Meaning |\n|---|---|\n" + rows])


if __name__ == "__main__":
    Path(__file__).with_name("scenario.md").write_text(page(), encoding="utf-8")
