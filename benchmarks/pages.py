"""How large a report's page grows with the windows, the sensors and the rules, and what drawing it adds to a run.

Give a folder to keep the results in, to look at the pages.
"""

import sys
import tempfile
import time
from pathlib import Path

import fusion_sim as fs
from fusion_sim.rules.catalogue import RULES

WORKLOAD = Path(__file__).with_name("workload.toml")
LONG = {
    "sensors.count": 8,
    "fusion.window": 1.0,
    "fusion.max_attacked": 2,
    "fusion.rules": ["scalable", "naive"],
    "adversary": {"kind": "markov", "mean_on": 200.0, "mean_off": 20_000.0},
    "output.sensors": True,
    "duration": 1e6,
}
BUSY = {
    "sensors.count": 30,
    "fusion.rules": [kind for kind in RULES if kind != "optimal"],
    "fusion.design_windows": 5000,
    "output.sensors": True,
    "duration": 80_000.0,
}
CASES = {
    "A million windows, 8 sensors, 2 rules": (WORKLOAD, LONG),
    "10,000 sensors, 200 windows, 5 rules": ("large", {"output.sensors": True}),
    "10,000 windows, 30 sensors, 14 rules": (WORKLOAD, BUSY),
}


def main(folder: Path) -> None:
    for number, (title, (scenario, changes)) in enumerate(CASES.items()):
        began = time.process_time()
        result = fs.run(scenario, changes, out=folder / str(number), report=False)
        ran = time.process_time()
        page = result.report()
        share = (time.process_time() - ran) / (ran - began)
        print(
            f"{title}: {page.stat().st_size / 1e6:.1f} MB, in {share:.1f} times the time of the run",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
