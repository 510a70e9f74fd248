"""What does a poisoned calibration cost? Each rule after plain and robust fits to corrupted training logs.

One sensor of five reads high in a share of the training windows. Later it is attacked with the same bias.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from fusion_sim import Study, calibrate, replay

SENSORS, SAMPLES, BIAS = 5, 4, 5.0
RULES = ["scalable", "bayes", "sequential", "naive", "discard", "median", "trimmed"]


def write_log(path: Path, seed: int, windows: int, share: float) -> Path:
    """Unit noise about a fresh X in each window, with the first sensor biased in the last `share` of them."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(rng.normal(20, 2, windows), SAMPLES)
    attacked = np.repeat(np.arange(windows) >= round(windows * (1 - share)), SAMPLES)
    log = pd.DataFrame(truth[:, None] + rng.normal(size=(len(truth), SENSORS))).add_prefix("s")
    log["s0"] += BIAS * attacked
    log.assign(truth=truth, attacked=attacked.astype(int)).to_csv(path, index_label="time")
    return path


def answer(table):
    """For each fit, the least poison that hides most of the later attack from bayes."""
    outcomes = []
    for fit, rows in table[table["rule"] == "bayes"].groupby("fit"):
        blinding = rows.loc[rows["miss_rate"] > 0.5, "share"]
        where = f"from a share of {blinding.min():.0%}" if len(blinding) else "at none"
        outcomes.append(f"{where} after a {fit} fit")
    shares = ", ".join(f"{share:.0%}" for share in table["share"].unique())
    return (
        f"Of the poisoned shares tried ({shares}), bayes misses most of the attack {', and '.join(outcomes)}."
    )


with Study(__file__, __doc__) as study, tempfile.TemporaryDirectory() as folder:
    windows, shares = (300, [0, 0.2]) if study.quick else (1500, [0, 0.05, 0.1, 0.2, 0.3, 0.45])
    changes = {"fusion.rules": RULES, "fusion.design_windows": 400 if study.quick else 2000}
    test, columns = (
        write_log(Path(folder) / "test.csv", 1, windows, 0.5),
        {"truth": "truth", "label": "attacked"},
    )
    rows = []
    for share in shares:
        training = write_log(Path(folder) / "training.csv", 0, windows, share)
        for fit in ("plain", "robust"):
            names = [f"s{n}" for n in range(SENSORS)]
            scenario = calibrate(
                training, SAMPLES, truth="truth", sensors=names, plain=fit == "plain"
            ).scenario
            for rule, metrics in replay(scenario, test, changes, **columns).summary["rules"].items():
                row = {"fit": fit, "share": share, "rule": rule}
                for name in ("mse", "miss_rate"):
                    row |= {name + end: metrics[name][end[1:] or "value"] for end in ("", "_low", "_high")}
                rows.append(row)
    table = pd.DataFrame(rows)

    axes = study.panels(2, 2, height=5.2, sharex=True, sharey="row")
    for column, (fit, part) in enumerate(table.groupby("fit")):
        study.curves(axes[column], part, "share", "mse")
        study.curves(axes[column + 2], part, "share", "miss_rate")
        axes[column].set_title(f"{fit.capitalize()} fit")
        axes[column + 2].set_xlabel("Poisoned share of the training windows")
        axes[column + 2].xaxis.set_major_formatter("{x:.0%}")
        axes[column + 2].yaxis.set_major_formatter("{x:.0%}")
    study.legend()

    finding = [
        answer(table),
        f"One training log for each share, with a bias of {BIAS:g}; the 95% intervals cover the test log only. "
        "Separate replays are compared unpaired, which can hide a small difference.",
    ]
    for fit, part in table[table["rule"] == "bayes"].set_index("share").groupby("fit"):
        for share in sorted({0.2, shares[-1]}):
            finding.append(
                f"After a {fit} fit with {share:.0%} poisoned, bayes misses "
                f"{study.quote(part.loc[share], 'miss_rate')} "
                f"of the attacked windows, {study.compare(part.loc[share], part.loc[0], 'miss_rate')} the "
                f"{study.quote(part.loc[0], 'miss_rate')} with no poison. Its mean squared error goes from "
                f"{study.quote(part.loc[0], 'mse')} to {study.quote(part.loc[share], 'mse')}."
            )
    naive = table[(table["rule"] == "naive") & (table["fit"] == "plain")].set_index("share")
    finding.append(
        "A fit that takes in the poison gives that sensor little weight, which can lower the error while it hides "
        f"the attack: with 20% poisoned and a plain fit, naive has {study.quote(naive.loc[0.2], 'mse')}, "
        f"{study.compare(naive.loc[0.2], naive.loc[0], 'mse')} its {study.quote(naive.loc[0], 'mse')} with none."
    )
    study.finish(table, *finding)
