"""How time and memory grow with the sensors and the duration, what one window costs, and how long starting takes.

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


def one_window_at_a_time(count: int = 2000) -> float:
    """The seconds that the center takes to close and decide a single window of the workload."""
    import fusion_sim as fs
    from fusion_sim.simulation.blocks import run_in_blocks
    from fusion_sim.simulation.replication import Replication, replication_streams
    from fusion_sim.workflows.design import Design

    scenario = fs.load(WORKLOAD)
    rules = Design(scenario, scenario.rules).rules
    replication = Replication(scenario, rules, replication_streams(scenario, 0), count)
    center = replication.center
    center.batch_length = 1
    decide_until = center.decide_until
    seconds = []

    def timed(stop: int) -> list:
        began = time.perf_counter()
        decided = list(decide_until(stop))
        seconds.append(time.perf_counter() - began)
        return decided

    center.decide_until = timed
    for _ in run_in_blocks(replication):
        pass
    return sum(seconds) / count


def measure(job: str, argument: dict) -> dict:
    """Runs in the child process."""
    import fusion_sim as fs

    marks: dict[str, float] = {}
    run, solve, began = fs.run, fs.solve, time.perf_counter()
    if job == "solve":
        solve(fs.load(argument) if "sensors" in argument else fs.load("table1", argument))
    elif job == "live":
        marks = {"window": one_window_at_a_time()}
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


def python_seconds(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | environment
    )
    return time.perf_counter() - began


def command_seconds(*arguments: str, **environment: str) -> float:
    return python_seconds("-m", "fusion_sim", *arguments, **environment)


def warm_start(folder: str) -> tuple[float, float]:
    """The seconds of a trivial run, and of importing the libraries alone. Each is the best of five, taken in turn."""
    changes = ("duration=200", 'fusion.rules=["scalable", "naive"]', "fusion.design_windows=1000")
    trivial = ("run", "timing", "--no-report", "--out", folder, *(f"--set={change}" for change in changes))
    libraries = "import numba, pandas, scipy.special, simpy"
    runs, imports = zip(
        *((command_seconds(*trivial), python_seconds("-c", libraries)) for _ in range(5)), strict=True
    )
    return min(runs), min(imports)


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
    with tempfile.TemporaryDirectory() as folder:
        demo = ("run", "demo", "--out", f"{folder}/demo")
        cold = command_seconds(*demo, NUMBA_CACHE_DIR=f"{folder}/cache")
        warm = command_seconds(*demo, NUMBA_CACHE_DIR=f"{folder}/cache")
        start, imports = warm_start(f"{folder}/trivial")
    print(f"A trivial run: {start:.2f} s, which is {start / imports:.2f} times the import of its libraries")
    print(f"The demo, with its report: {cold:.1f} s cold, compilation included, and {warm:.1f} s warm")
    child("bundled", {"name": "switching"})  # All that follows is warm.
    print(f"One window at a time: {child('live', {})['window'] * 1e3:.2f} ms")
    for rule in ("scalable", "bayes"):
        common = {"fusion.rules": [rule], "fusion.max_attacked": 10, "fusion.design_windows": 100}
        small, large = (
            child("run", {**common, "sensors.count": count, "duration": 1.6e7 / count})["window"]
            for count in (1000, 10_000)
        )
        print(
            f"{rule}, K = 10: {small * 1e3:.2f} ms a window at 1,000 sensors, {large / small:.1f} times that at 10,000"
        )
    for engine, duration in (("auto", 250_000.0), ("packets", 8000.0)):
        short, long = (child("run", {"engine": engine, "duration": times * duration}) for times in (1, 10))
        print(
            f"Ten times the duration, engine {engine}: {long['seconds'] / short['seconds']:.1f} times the time, "
            f"{long['megabytes'] / short['megabytes']:.2f} times the peak memory of {short['megabytes']:.0f} MB"
        )
    large = child("bundled", {"name": "large"})
    print(f"large, with its report: {large['seconds']:.1f} s, {large['megabytes']:.0f} MB")
    print(f"One point for two sensors: {child('solve', {})['seconds']:.1f} s")
    print(f"One point for 8 unlike sensors, T = 36: {child('solve', unlike_sensors())['seconds']:.1f} s")
    print(f"--help: {command_seconds('--help'):.2f} s")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(sys.argv[1], json.loads(sys.argv[2]))))
    else:
        main()
