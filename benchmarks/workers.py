"""Two local workers against one, start-up included, on a sweep and on a run. Both must give the same table."""

import time
from collections.abc import Callable
from pathlib import Path

import fusion_sim as fs

WORKLOAD = Path(__file__).with_name("workload.toml")


def compare(title: str, job: Callable[[int], fs.Result], table: str) -> None:
    times = []
    tables = []
    for jobs in (1, 2):
        began = time.perf_counter()
        result = job(jobs)
        times.append(time.perf_counter() - began)
        tables.append((result.folder / table).read_bytes())
    if tables[0] != tables[1]:
        raise SystemExit(f"{title}: the two tables differ")
    print(
        f"{title}: {times[0]:.1f} s with one job and {times[1]:.1f} s with two, a ratio of {times[0] / times[1]:.2f}"
    )


if __name__ == "__main__":
    fs.run(WORKLOAD, {"duration": 800.0})  # to warm up
    compare(
        "A sweep of 32 cells", lambda jobs: fs.sweep(WORKLOAD, {"seed": range(32)}, jobs=jobs), "sweep.csv"
    )
    for count in (8, 64):
        compare(
            f"A run of {count} replications",
            lambda jobs, count=count: fs.run(WORKLOAD, {"replications": count}, jobs=jobs),
            "windows.csv",
        )
