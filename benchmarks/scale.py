"""How time and memory grow with the sensors and the duration, and how long the solver and `--help` take.

Every figure is measured in a process of its own. Peak memory needs a Unix.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

WORKLOAD = Path(__file__).with_name("workload.toml")


def measure(job: str, argument: dict) -> dict:
    """Runs in the child process."""
    import fusion_sim as fs

    marks: dict[str, float] = {}
    run, solve, began = fs.run, fs.solve, time.perf_counter()
    if job == "solve":
        solve(fs.load(argument) if "sensors" in argument else fs.load("table1", argument))
    elif job == "bundled":
        with tempfile.TemporaryDirectory() as folder:
            run(argument["name"], out=folder)
    else:

        def note(stage: str, share: float) -> None:
            marks["designed" if stage.startswith("Design") else "simulated"] = time.perf_counter()

        windows = run(WORKLOAD, argument, progress=note).summary["windows"]
        marks = {"window": (marks["simulated"] - marks["designed"]) / windows}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": time.perf_counter() - began, "megabytes": peak, **marks}


def child(job: str, argument: dict) -> dict:
    command = [sys.executable, __file__, job, json.dumps(argument)]
    return json.loads(subprocess.check_output(command, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}))


def unlike_sensors() -> dict:
    sensors = [
        {"name": f"s{i}", "gain": 0.6 + 0.2 * i, "exposure": 1 + i / 4, "channel": {"loss": 0.05}}
        | {"noise": {"kind": "normal", "std": 0.8 + 0.1 * (3 * i % 8)}}
        | {"compromised": {"kind": "normal+uniform", "std": 1.0, "low": -6.0 - i, "high": 6.0 + i}}
        for i in range(8)
    ]
    fusion = {"window": 4.0, "max_attacked": 2, "beta": 0.4}
    return {"source": {"prior": {"kind": "normal", "var": 3.0}}, "sensors": sensors, "fusion": fusion}


def main() -> None:
    for rule in ("scalable", "bayes"):
        common = {"fusion.rules": [rule], "fusion.max_attacked": 10, "fusion.design_windows": 100}
        small, large = (
            child("run", {**common, "sensors.count": count, "duration": 1.6e7 / count})["window"]
            for count in (1000, 10_000)
        )
        print(
            f"{rule}, K = 10: {small * 1e3:.2f} ms a window at 1,000 sensors, {large / small:.1f} times that at 10,000"
        )
    short, long = (child("run", {"duration": duration}) for duration in (250_000.0, 2_500_000.0))
    print(f"Ten times the duration: {long['seconds'] / short['seconds']:.1f} times the time, ", end="")
    print(
        f"{long['megabytes'] / short['megabytes']:.2f} times the peak memory of {short['megabytes']:.0f} MB"
    )
    for name in ("switching", "large"):
        found = child("bundled", {"name": name})
        print(f"{name}, with its report: {found['seconds']:.1f} s, {found['megabytes']:.0f} MB")
    print(f"One point for two sensors: {child('solve', {})['seconds']:.1f} s")
    print(f"One point for 8 unlike sensors, T = 36: {child('solve', unlike_sensors())['seconds']:.1f} s")
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "fusion_sim", "--help"], check=True, capture_output=True)
    print(f"--help: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], json.loads(sys.argv[2]))))
    else:
        main()
