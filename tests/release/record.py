"""Records what a release offers. Run it once on the released commit: `python record.py COMMIT`."""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer.main
from pydantic import BaseModel

import fusion_sim as fs
from fusion_sim.cli.app import app

RECORDS = Path(__file__).parents[1] / "fixtures" / "releases"

# The members that the docs promise. A class's other members are its own business.
MEMBERS = {
    "Adversary": ["moves"],
    "Effect": ["apply", "refuse_unsupported"],
    "FusionCenter": ["add", "advance", "flush", "late", "skipped"],
    "JointModel": ["sample", "log_likelihood", "cost"],
    "Law": ["logpdf", "sample"],
    "Metric": ["measure"],
    "Result": [
        *("metrics", "windows", "sensors", "episodes", "comparisons", "edits", "folder"),
        *("table", "chunks", "has", "compare", "plot", "timeline", "report"),
    ],
    "Rule": ["name", "refuse_unsupported", "design", "start", "decide", "details", "design_notes"],
    "Simulation": ["decision", "attack", "release", "quarantine", "restore", "run"],
    "Study": ["panels", "legend", "style", "curves", "quote", "compare", "finish"],
}

NORMAL = {"kind": "normal", "std": 1.0}
BASE = {
    "seed": 3,
    "duration": 24.0,
    "source": {"prior": {"kind": "normal", "var": 3.0}},
    "sensors": [
        {"name": "a", "count": 2, "gain": 2.0, "offset": 1.0, "noise": NORMAL, "compromised": NORMAL},
        {"name": "b", "period": 1.5, "noise": NORMAL, "compromised": {"kind": "normal", "std": 5.0}},
    ],
    "adversary": {"kind": "periodic", "period": 7.0, "phase": 2.5, "size": 2},
    "fusion": {"window": 3.0, "max_attacked": 2, "rules": ["oracle"]},
    "output": {"samples": True},
}
LAWS = [
    {"kind": "uniform", "low": -1.0, "high": 2.0},
    {"kind": "normal+uniform", "std": 1.0, "low": -4.0, "high": 4.0},
    {"kind": "laplace", "scale": 2.0},
    {"kind": "student-t", "df": 3.0, "scale": 2.0},
    {"kind": "mixture", "laws": [NORMAL, {"kind": "laplace", "scale": 3.0}]},
    {"kind": "alternatives", "laws": [NORMAL, {"kind": "normal", "std": 3.0}]},
    {"kind": "held", "held": 1.0, "jitter": 0.5, "held_df": 4.0, "jitter_df": 5.0, "wander": True},
]
EFFECTS = [
    {"kind": "noise", "law": {"kind": "laplace", "scale": 3.0}},
    {"kind": "bias", "size": 2.0},
    {"kind": "ramp", "rate": 0.5},
    {"kind": "gain", "factor": 1.5},
    {"kind": "stuck"},
    {"kind": "stuck", "value": 4.0},
    {"kind": "replay", "lag": 4.0},
    {"kind": "collude", "shift": 2.0},
    {"kind": "collude", "value": 2.0},
    {"kind": "collude", "rate": 0.5},
    {"kind": "jam", "loss": 0.5},
    {"kind": "delay", "seconds": 1.0},
    {"kind": "restamp", "seconds": -1.0},
    [{"kind": "bias", "size": 2.0}, {"kind": "forge", "copies": 2}],
]
ADVERSARIES = [
    {"kind": "iid"},
    {"kind": "markov", "mean_on": 3.0, "mean_off": 2.0},
    {"kind": "periodic", "period": 4.0, "size": 2, "jammed": 1},
    {"kind": "reactive", "rest": 2.0, "delay": 1.0},
    {"kind": "reactive", "response": "hop", "size": 1},
    {"kind": "schedule", "attacks": [{"start": 2.5, "end": 11.0, "sensors": ["a2", "b"]}]},
]
CHANNELS = [
    {"loss": 0.3, "delay": {"kind": "exponential", "mean": 0.5}},
    {"delay": {"kind": "uniform", "low": 0.1, "high": 2.0}, "outages": [{"start": 4.0, "end": 8.0}]},
    {"delay": {"kind": "constant", "value": 0.2}, "burst": {"mean_good": 4.0, "mean_bad": 2.0}},
    {"link": {"rate": 1.2, "queue": 2, "shared": True}},
]
VECTOR = {"kind": "multivariate-normal", "mean": [0.0, 1.0], "cov": [[2.0, 0.5], [0.5, 1.0]]}
DRIFT = {"kind": "gauss-markov", "time_constant": 10.0, "every": 1.0}
MOTION = {"kind": "linear", "transition": [[1.0, 1.0], [0.0, 1.0]], "noise": [0.1, 0.1], "every": 3.0}
# Each case is `BASE` with these changes. Together they draw on every random stream.
CASES = [
    *({"sensors.noise": law, "sensors.b.compromised": law} for law in LAWS),
    *({"adversary.effect": effect, "sensors.a.jitter": 0.4} for effect in EFFECTS),
    *({"adversary": adversary} for adversary in ADVERSARIES),
    *({"sensors.channel": channel} for channel in CHANNELS),
    {"source.dynamics": {"kind": "constant"}, "source.prior": {"kind": "uniform", "low": 0.0, "high": 1.0}},
    {"source.dynamics": DRIFT, "sensors.b.phase": 0.7, "fusion.hop": 1.0},
    {"source.dynamics": DRIFT, "source.prior": VECTOR, "sensors.gain": [1.0, -2.0]},
    {"source.dynamics": MOTION, "source.prior": VECTOR, "sensors.gain": [1.0, 0.0]},
    {"source.prior": {"kind": "inverse-chi2", "df": 8.0, "scale": 1.0}, "sensors.gain": 1.0},
    # Long enough to need several pages of random numbers.
    {"duration": 9000.0, "source.dynamics": DRIFT, "sensors.channel": CHANNELS[0]},
]


def last_samples(scenario):
    """The last rows of `samples.csv`, by column, with None for an empty cell."""
    table = fs.run(scenario).table("samples").tail(64)
    return {column: json.loads(table[column].to_json(orient="values")) for column in table}


def plain(default):
    if default is inspect.Parameter.empty or default is dataclasses.MISSING:
        return "required"
    return default if isinstance(default, str | int | float | None) else "some object"


def parameters(callable_):
    """The name, kind and default of each parameter, in order."""
    if inspect.isclass(callable_) and issubclass(callable_, BaseModel):
        return [
            [name, "KEYWORD_ONLY", "required" if field.is_required() else plain(field.default)]
            for name, field in callable_.model_fields.items()
        ]
    if not callable(callable_) or callable_ is fs.InputError:
        return []
    found = inspect.signature(callable_).parameters.values()
    return [[parameter.name, parameter.kind.name, plain(parameter.default)] for parameter in found]


def exported(name):
    """The object behind a name such as "run" or "Result.plot"."""
    owner, _, member = name.partition(".")
    return getattr(getattr(fs, owner), member) if member else getattr(fs, owner)


def commands():
    """For each command, its flags and arguments, and whether each is required or repeatable."""
    root = typer.main.get_command(app)
    found = {}
    for name, command in {"": root, **root.commands}.items():
        found[name] = {
            flag: {"required": parameter.required, "repeatable": parameter.multiple}
            for parameter in command.params
            for flag in parameter.opts
        }
    return found


def record():
    names = [*fs.__all__, *(f"{owner}.{member}" for owner in MEMBERS for member in MEMBERS[owner])]
    return {
        "signatures": {name: parameters(exported(name)) for name in names},
        "commands": commands(),
        "bundled": list(fs.examples()),
        "base": BASE,
        "samples": [{"changes": case, "last": last_samples(fs.load(BASE, case))} for case in CASES],
    }


if __name__ == "__main__":
    RECORDS.mkdir(exist_ok=True)
    with (RECORDS / f"{sys.argv[1]}.json").open("x", encoding="utf-8") as file:
        json.dump(record(), file)
