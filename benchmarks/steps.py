"""What one window costs where they must be decided one at a time, against a FilterPy loop. Needs the `benchmark` extra.

Each contender runs at two lengths, and the difference counts, so that no design or start is in it. The best of three
such rounds is given, and each answer is checked.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import time  # noqa: E402
from collections.abc import Callable  # noqa: E402
from functools import partial  # noqa: E402

import numpy as np  # noqa: E402
from filterpy.kalman import KalmanFilter  # noqa: E402
from peers import expect  # noqa: E402
from scipy import linalg  # noqa: E402

import fusion_sim as fs  # noqa: E402

A = np.array([[0.95, 0.1], [0.0, 0.9]])
B = np.array([[0.0], [0.1]])
H = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
Q = 0.1 * np.eye(2)
GAIN = np.array([[-1.0, -2.0]])
PLANT = {
    "source": {
        "prior": {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": 1.0},
        "dynamics": {"kind": "linear", "transition": A, "noise": Q, "input": B},
    },
    "sensors": [{"name": "s", "gains": H, "noise": {"kind": "normal", "std": 1.0}}],
    "fusion": {"window": 1.0, "alpha": 0.01, "rules": [{"kind": "innovation", "gate": False}]},
}
SHORT = 1000
LONG = 11_000


def check_error(name: str, mse: float, windows: int) -> None:
    predicted = linalg.solve_discrete_are(A.T, H.T, Q, np.eye(3))
    theory = np.linalg.inv(np.linalg.inv(predicted) + H.T @ H).trace()
    expect(f"{name}'s error", mse, theory, 2 * theory / windows**0.5)


def filterpy_loop(windows: int) -> None:
    """The plant, the filter and the feedback. It has no network, and keeps no results."""
    rng = np.random.default_rng(0)
    kalman = KalmanFilter(dim_x=2, dim_z=3, dim_u=1)
    kalman.F, kalman.B, kalman.H, kalman.Q, kalman.x = A, B, H, Q, np.zeros(2)
    x = rng.standard_normal(2)
    u = np.zeros(1)
    squares = 0.0
    for _ in range(windows):
        x = A @ x + B @ u + Q[0, 0] ** 0.5 * rng.standard_normal(2)
        kalman.predict(u)
        kalman.update(H @ x + rng.standard_normal(3))
        u = GAIN @ kalman.x
        squares += ((kalman.x - x) ** 2).sum()
    check_error("FilterPy", squares / windows, windows)


def run(changes: dict, windows: int) -> None:
    result = fs.run(PLANT, {"duration": float(windows), **changes})
    check_error("fusion-sim", result.summary["rules"]["innovation"]["mse"]["value"], windows)


def own_process(windows: int) -> None:
    sim = fs.Simulation(PLANT, {"duration": float(windows)})

    def controller():
        while True:
            decision = yield sim.decision()
            sim.control(GAIN @ decision.estimate)

    sim.env.process(controller())
    check_error("fusion-sim", sim.run().summary["rules"]["innovation"]["mse"]["value"], windows)


def live(rules: list[str], one_by_one: bool, windows: int) -> None:
    """The network of `collusion`: 32 samples a window."""
    center = fs.FusionCenter(fs.load("collusion", {"fusion.rules": rules, "fusion.design_windows": 2000}))
    names = np.array(fs.load("collusion").network.names * 4)
    stamps = np.repeat(np.arange(4.0), 8)
    readings = np.random.default_rng(0).standard_normal((windows, 32))
    for window, values in enumerate(readings):
        if one_by_one:
            for sample in zip((4 * window + stamps).tolist(), names.tolist(), values.tolist(), strict=True):
                center.add(*sample)
        else:
            center.add(4 * window + stamps, names, values)
        rows = center.advance(4.0 * (window + 1))
    expect("The live estimate", rows["estimate"].iloc[0], 0.0, 0.25)


def microseconds(contender: Callable[[int], None], share: int = 1) -> float:
    """For a window."""

    def seconds(windows: int) -> float:
        began = time.process_time()
        contender(windows)
        return time.process_time() - began

    contender(SHORT // share)
    short, long = (min(seconds(windows // share) for _ in range(3)) for windows in (SHORT, LONG))
    return 1e6 * (long - short) / ((LONG - SHORT) // share)


FIVE_RULES = ["guarded", "bayes", "sequential", "median", "naive"]
CONTENDERS = {
    "Closed loop, by [control]": (partial(run, {"control": {"gain": GAIN}}), 1),
    "Closed loop, by your own process": (own_process, 1),
    "Open loop, in blocks": (partial(run, {}), 1),
    "Live, guarded": (partial(live, ["guarded"], False), 10),
    "Live, scalable": (partial(live, ["scalable"], False), 10),
    "Live, five rules": (partial(live, FIVE_RULES, False), 10),
    "Live, guarded, a sample a call": (partial(live, ["guarded"], True), 10),
}

if __name__ == "__main__":
    peer = microseconds(filterpy_loop)
    print(f"{'FilterPy loop':36} {peer:7.1f} µs a window")
    for title, (contender, share) in CONTENDERS.items():
        cost = microseconds(contender, share)
        print(f"{title:36} {cost:7.1f} µs a window, {cost / peer:5.2f} times that")
