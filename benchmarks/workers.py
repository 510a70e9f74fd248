"""A sweep on two local workers against one, start-up included. Both must give the same table."""

import time
from pathlib import Path

import fusion_sim as fs

times, tables = [], []
for jobs in (1, 2):
    began = time.perf_counter()
    result = fs.sweep(Path(__file__).with_name("workload.toml"), {"seed": range(16)}, jobs=jobs)
    times.append(time.perf_counter() - began)
    tables.append((result.folder / "sweep.csv").read_bytes())
if tables[0] != tables[1]:
    raise SystemExit("the two tables differ")
print(
    f"16 cells: {times[0]:.1f} s on one worker and {times[1]:.1f} s on two, a ratio of {times[0] / times[1]:.2f}"
)
