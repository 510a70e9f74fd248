"""Writes scenario.md from the fields that define the scenario."""

from pathlib import Path

import fusion_sim as fs
from fusion_sim import limits
from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.attacks.adversaries import ADVERSARIES
from fusion_sim.attacks.effects.catalogue import EFFECTS
from fusion_sim.model.dynamics import DYNAMICS
from fusion_sim.rules.catalogue import RULES
from fusion_sim.rules.settings import Subset
from fusion_sim.scenario import scenario, sensor
from fusion_sim.scenario.files import inline
from fusion_sim.spec import kind_of, summary_of

INTRODUCTION = f"""\
# Scenario keys

<!-- Written by scenario_reference.py. Edit the fields' descriptions in the source, and run that. -->

A scenario is a TOML file, or the same objects in Python. Time is in seconds. Where a key takes one of several kinds,
write a table with its `kind`, as in `noise = {{ kind = "normal", std = 1.0 }}`. The `[log]` table has
[a page of its own](log-formats.md), and so have [the symbols](glossary.md).

`--set`, `--vary` and `changes` take dotted keys, such as `fusion.window`. In a list, pick an entry by its name
(`sensors.s2.gain`), by its position from 0 (`adversary.attacks.0.end`), or all with `*`. `sensors.period` is short for
`sensors.*.period`. Setting a new `kind` empties its table.

Names of sensors cannot hold `;`, or start with `=`, `+`, `-` or `@`, which a spreadsheet would read as a formula.

## Limits

Beyond these, input is refused.

| What | Limit |
|---|---|
| Sensors | {limits.SENSORS:,} |
| Components of X | {limits.COMPONENTS}; beyond {limits.FEW_COMPONENTS}, \
with at most {limits.SENSORS_OF_MANY_COMPONENTS:,} sensors |
| Components that a report draws | {limits.SHOWN_COMPONENTS} |
| Components with a truth column in a log | {limits.FEW_COMPONENTS} |
| A file of a matrix | {limits.MATRIX_BYTES:,} bytes, and {limits.MATRIX_CELLS:,} cells |
| Sensors × the most samples that one takes in a window | {limits.SAMPLES_A_WINDOW:,} |
| Steps of X in a window | {limits.SAMPLES_A_WINDOW:,}, and {limits.SOURCE_NUMBERS:,} over its components |
| Samples in a run | {limits.SAMPLES_A_RUN:,} |
| T for `optimal` and frontiers | {limits.OPTIMAL_HYPOTHESES:,} |
| T for optimal isolation, explicit subsets or an unknown variance, and for exact sums on a vector X \
| {limits.LISTED_HYPOTHESES:,} |
| Subsets of one size, for any rule | e^{limits.LOG_SUBSETS:.0f}, which allows K = 100 of 10,000 sensors |
| Signal ÷ noise that `linear` dynamics may reach in a run | {limits.SIGNAL_OVER_NOISE:.0e} |
| Samples in 50 window lengths of an audit, × window ÷ hop | {limits.SAMPLES_A_TRIAL:,} |
| Window ÷ hop | {limits.OVERLAP:,} |
| Lengths of time | 1e-6 to 2e9 s |
| An adversary's switches | {limits.SWITCHES_A_WINDOW:,} a window, or fewer beyond 2,000 sensors; \
{limits.SWITCHES_A_RUN:,} a run |
| Forged copies of a sample | {limits.COPIES:,} |
| Packets stamped into later windows, or forged by an effect of your own, at one time \
| {limits.PACKETS_AT_ONCE:,} |
| Design windows × the sensors or hypotheses that the design keeps a number for | {limits.DESIGN_NUMBERS:,} |
| The packet engine | {limits.PACKET_SENSORS:,} sensors, and {limits.PACKETS_A_RUN:,} packets a run |
| Tables and lists within each other | {limits.NESTING} levels |
| Readings that `hold` adds to a calibration | {limits.STAND_INS:,} |
| Bytes in a line of `stream`; a longer one is skipped | {limits.LINE_BYTES:,} |
| Samples that wait for their windows in `stream` | {limits.WAITING_SAMPLES:,} |
| Windows × rules in one call of a `FusionCenter` | {limits.DECISIONS_A_CALL:,} |

`fusion-sim check` counts the samples, the switches and the design windows.
"""
RULES_INTRODUCTION = """\
## Rules

An entry of `fusion.rules` is a kind, or a table with the `kind` and settings of its own. A setting that is left out
falls back on `[fusion]`, except that only `sequential` and `guarded` read `fusion.false_alarm_interval`.

```toml
rules = [
  "bayes",
  { kind = "bayes", name = "strict", alpha = 0.001 },
  { kind = "scalable", name = "matched", false_alarm_interval = 2000.0 },
  { kind = "median", name = "smoothed", memory = true },
  { kind = "bayes", name = "misled", assumes = { "sensors.s1.gain" = 1.2 } },
]
```

`fusion.rules.strict.alpha` is the dotted key of one rule's setting, and `fusion.rules.*.alpha` that of every rule that
takes it.

`assumes` takes keys of `source` and `sensors`, and `fusion.max_attacked`, `attack_probability`, `subsets` and `cost`.
It can name one sensor of an entry with a `count` or `gains`. The rule is designed on the model that it is given, and
then meets the world as it is: the paper's causative attack, in its first sense.
"""
SECTIONS = {
    "Tables": {
        "Top level": fs.Scenario,
        "`[source]`": fs.Source,
        "`[[sensors]]`": fs.Sensor,
        "`keep`": sensor.Keep,
        "`channel`": fs.Channel,
        "`wander`": sensor.Wander,
        "`channel.burst`": sensor.Burst,
        "`channel.link`": sensor.Link,
        "`channel.outages`": sensor.Outage,
        "`[fusion]`": fs.Fusion,
        "`fusion.subsets`": Subset,
        "`adversary.attacks`": fs.Attack,
        "`adversary.phases`": fs.Phase,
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
    "Dynamics": DYNAMICS,
    "Delays": sensor.DELAYS,
    "Adversaries": ADVERSARIES,
    "Effects": EFFECTS,
}


def default(field) -> str:
    if field.is_required():
        return "required"
    return f"`{inline(field.default)}`" if isinstance(field.default, str | int | float) else ""


def key_rows(spec) -> dict[str, str]:
    fields = {name: field for name, field in spec.model_fields.items() if name != "kind"}
    return {name: f"| `{name}` | {default(field)} | {field.description} |" for name, field in fields.items()}


def describe(title: str, spec, earlier: dict[str, str]) -> str:
    """A class and its keys. `earlier` gives the title under which a row stands already, and is added to."""
    rows = []
    repeated = {}
    for name, row in key_rows(spec).items():
        if row in earlier:
            repeated.setdefault(earlier[row], []).append(f"`{name}`")
        else:
            earlier[row] = title
            rows.append(row)
    lines = [f"### {title}", "", summary_of(spec)]
    lines += [f"Like {other}, it takes {', '.join(names)}." for other, names in repeated.items()]
    if rows:
        lines += ["", "| Key | Default | Meaning |", "|---|---|---|", *rows]
    return "\n".join(lines) + "\n"


def rules() -> str:
    """The rules, and then each setting once, with the rules that take it."""
    lines = [RULES_INTRODUCTION, "| Kind | What it is | Its variance |", "|---|---|---|"]
    for kind, rule in RULES.items():
        about = " ".join(summary_of(rule).split()).replace("|", r"\|")
        lines.append(f"| `{kind}` | {about} | It {rule.variance_caveat or 'is given only with memory'}. |")
    lines += ["", "| Setting | Of | Meaning |", "|---|---|---|"]
    takers = {}
    for kind, rule in RULES.items():
        for name, field in rule.model_fields.items():
            if field.description and name != "name":  # Older pydantics describe that too.
                takers.setdefault((name, field.description), []).append(f"`{kind}`")
    for (name, meaning), kinds in takers.items():
        lines.append(f"| `{name}` | {'All' if len(kinds) == len(RULES) else ', '.join(kinds)} | {meaning} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    parts = [INTRODUCTION]
    for section, specs in SECTIONS.items():
        titled = specs if isinstance(specs, dict) else {f"`{kind_of(spec)}`": spec for spec in specs}
        parts.append(f"## {section}\n")
        earlier = {}
        for title, spec in titled.items():
            # The adversaries share most of their keys, so each of those is described once.
            parts.append(describe(title, spec, earlier if specs is ADVERSARIES else {}))
    rows = "".join(f"| `{name}` | {metric.meaning} |\n" for name, metric in METRICS.items())
    return "\n".join([*parts, rules(), "## Metrics\n", "| Metric | Meaning |\n|---|---|\n" + rows])


if __name__ == "__main__":
    Path(__file__).with_name("scenario.md").write_text(page(), encoding="utf-8")
