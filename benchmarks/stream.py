"""The figures of docs/performance.md: the memory and speed of `fusion-sim stream`, and the delay of a decision.

python benchmarks/stream.py
"""

import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import IO

import numpy as np

SENSORS = 5
WINDOW = 4
"""Seconds, with a sample each second."""
MARKS = (10_000, 100_000, 400_000)
"""The seconds of feed after which memory is read."""
TIMED_WINDOWS = 200
SCENARIO = f"""
source = {{ prior = {{ kind = "normal", std = 3.0 }} }}
fusion = {{ window = {WINDOW}.0, max_attacked = 2, design_windows = 2000, rules = ["bayes", "sequential", "median"] }}

[[sensors]]
name = "s"
count = {SENSORS}
noise = {{ kind = "normal", std = 0.5 }}
compromised = {{ kind = "normal", std = 4.0 }}
"""
RULES = 3


def rows(first: int, stop: int) -> bytes:
    values = np.random.default_rng(first).normal(0, 0.5, (stop - first, SENSORS))
    lines = (f"{first + row},s{sensor + 1},{value:.3f}\n" for (row, sensor), value in np.ndenumerate(values))
    return "".join(lines).encode()


def send(pipe: IO[bytes], first: int, stop: int) -> None:
    for start in range(first, stop, 1000):
        pipe.write(rows(start, min(start + 1000, stop)))
    pipe.flush()


def resident_megabytes(process: subprocess.Popen[bytes]) -> float:
    """On Linux."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) / 1024


def cpu_seconds(process: subprocess.Popen[bytes]) -> float:
    return int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]) / 1e9


def measure(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin
    assert process.stdout
    process.stdin.write(b"time,sensor,value\n" + rows(0, 1))
    sent = 0
    for mark in MARKS:
        before = cpu_seconds(process)
        sender = threading.Thread(target=send, args=(process.stdin, sent + 1, mark + 1))
        sender.start()
        for _ in range(RULES * (mark - sent) // WINDOW):
            process.stdout.readline()
        sender.join()
        speed = SENSORS * (mark - sent) / (cpu_seconds(process) - before)
        print(f"{SENSORS * mark:,} samples: {resident_megabytes(process):.0f} MB, {speed:,.0f} a CPU second")
        sent = mark

    delays = []
    before = cpu_seconds(process)
    for first in range(sent + 1, sent + 1 + TIMED_WINDOWS * WINDOW, WINDOW):
        began = time.perf_counter()
        send(process.stdin, first, first + WINDOW)
        for _ in range(RULES):
            process.stdout.readline()
        delays.append(time.perf_counter() - began)
    cpu = (cpu_seconds(process) - before) / TIMED_WINDOWS
    print(
        f"From a window's lines to its decisions: median {1000 * np.median(delays):.0f} ms; {1000 * cpu:.0f} ms of CPU"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "stream.toml")
        scenario.write_text(SCENARIO)
        command = [sys.executable, "-m", "fusion_sim", "stream", str(scenario)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            measure(process)
            process.communicate()


if __name__ == "__main__":
    main()
