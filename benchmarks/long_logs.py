"""Time and peak memory of `calibrate` and `replay` on a wide log, and on one ten times as long. Needs Unix."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SENSORS, WINDOW, BLOCK = 10, 100, 10_000


def write_log(path: Path, readings: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        print("time", *(f"s{n}" for n in range(SENSORS)), sep=",", file=file)
        for first in range(0, readings // SENSORS, BLOCK):
            values = np.repeat(rng.normal(20, 3, BLOCK // WINDOW), WINDOW)[:, None] + rng.normal(
                size=(BLOCK, SENSORS)
            )
            np.savetxt(file, np.column_stack([first + np.arange(BLOCK), values]), "%.3f", ",")


def measure(folder: str, command: str) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "fusion_sim", *command.split()], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10**6, help="in the shorter log")
    readings = parser.parse_args().readings
    commands = {
        "calibrate": f"calibrate log.csv --window {WINDOW} -o fit.toml",
        "replay": "replay fit.toml log.csv --no-report --set fusion.design_windows=2000",
    }
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (readings, 10 * readings):
            write_log(Path(folder) / "log.csv", size)
            found.append([measure(folder, command) for command in commands.values()])
    for name, short, long in zip(commands, *found, strict=True):
        for unit, before, after in zip(("s", "MB"), short, long, strict=True):
            print(f"{name}: {before:.1f} {unit} to {after:.1f} {unit}, {after / before:.1f} times")


if __name__ == "__main__":
    main()
