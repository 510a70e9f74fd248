"""Samples a second on one core, ours and the peers', in one run. Needs the `benchmark` extra.

Ours is timed from the scenario to `windows.csv`, design included: from the shell, as a user sees it, or else in a
process that has loaded everything. Each contender runs three times in turn, its best time counts, and its answer is
checked. The loops are compiled already; `scale.py` has the cold start.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from collections.abc import Callable  # noqa: E402
from functools import partial  # noqa: E402
from pathlib import Path  # noqa: E402

import peers  # noqa: E402

import fusion_sim as fs  # noqa: E402

WORKLOAD = Path(__file__).with_name("workload.toml")
SMEARED = {"kind": "normal+uniform", "std": 1.0, "low": -10.0, "high": 10.0}
STUDENT = {"kind": "student-t", "df": 3.0, "scale": 3.0}
# A sixteenth of the run, and of its design.
PACKETS = {"engine": "packets", "duration": 16_000.0, "fusion.design_windows": 2500}


def ours(rule: str, changes: dict) -> int:
    return checked_samples(rule, fs.run(WORKLOAD, {"fusion.rules": [rule], **changes}).summary)


def from_the_shell(seconds: int) -> int:
    with tempfile.TemporaryDirectory() as folder:
        options = ["--no-report", "--set", f"duration={seconds}", "--out", folder]
        subprocess.run(
            [sys.executable, "-m", "fusion_sim", "run", WORKLOAD, *options], check=True, capture_output=True
        )
        return checked_samples("scalable", fs.Result(folder).summary)


def checked_samples(rule: str, summary: dict) -> int:
    found, design, clean = summary["rules"][rule], summary["design"][rule], summary["attack_free_cost"]
    if "alpha_error" in design:
        rate = found["false_alarm_rate"]
        if rate["count"]:
            peers.expect(
                f"{rule}'s false-alarm rate",
                rate["value"],
                0.05,
                (0.0475 / rate["count"] + design["alpha_error"] ** 2) ** 0.5,
            )
    if rule == "bayes":
        peers.expect("bayes' error", found["mse"]["value"], found["mean_variance"]["value"], clean * 0.01)
    if not clean < found["mse"]["value"] < 2.5 * clean:
        raise SystemExit(f"{rule}'s error, {found['mse']['value']:.4g}, is out of range")
    return sum(summary["samples"].values())


CONTENDERS: dict[str, Callable[[], int]] = {
    "plain SimPy": partial(peers.plain_simpy, 20_000),
    "FilterPy": partial(peers.filterpy_kalman, 40_000),
    "Stone Soup": partial(peers.stone_soup_kalman, 600),
    "NumPy draws": partial(peers.numpy_draws, 250_000),
    "scalable, shell, 4 million": partial(from_the_shell, 250_000),
    "scalable, shell, 16 million": partial(from_the_shell, 1_000_000),
    "scalable": partial(ours, "scalable", {}),
    "bayes": partial(ours, "bayes", {}),
    "sequential": partial(ours, "sequential", {}),
    "wary": partial(ours, "wary", {}),
    "guarded": partial(ours, "guarded", {}),
    "scalable, normal+uniform": partial(ours, "scalable", {"sensors.compromised": SMEARED}),
    "scalable, Student-t": partial(ours, "scalable", {"sensors.compromised": STUDENT}),
    "scalable, reactive (hide)": partial(ours, "scalable", {"adversary": {"kind": "reactive"}}),
    "scalable, reactive (hop)": partial(
        ours, "scalable", {"adversary": {"kind": "reactive", "response": "hop", "delay": 8.0}}
    ),
    "scalable, packet engine": partial(ours, "scalable", PACKETS),
}

if __name__ == "__main__":
    fs.run(
        "switching",
        {"duration": 100.0, "fusion.rules": ["scalable", "bayes", "sequential", "wary", "guarded"]},
    )  # to warm up
    rates = dict.fromkeys(CONTENDERS, 0.0)
    for _ in range(3):
        for name, contender in CONTENDERS.items():
            began = time.perf_counter()
            rates[name] = max(rates[name], contender() / (time.perf_counter() - began))
    against = list(CONTENDERS)[:4]
    print(f"{'':27}{'samples/s':>11}" + "".join(f"{'÷ ' + name:>15}" for name in against))
    for name, rate in rates.items():
        print(f"{name:27}{rate:11,.0f}" + "".join(f"{rate / rates[peer]:15.3g}" for peer in against))
