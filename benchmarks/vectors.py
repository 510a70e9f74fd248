"""The figures on vectors: errors on power grids, the search against a listing, and the cost of a window.

It needs the `benchmark` extra, and takes about four minutes.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import time  # noqa: E402
from collections.abc import Callable  # noqa: E402
from typing import NamedTuple  # noqa: E402

import numpy as np  # noqa: E402
from filterpy.kalman import KalmanFilter  # noqa: E402
from grids import scenario_of  # noqa: E402
from scipy import optimize, sparse  # noqa: E402

import fusion_sim as fs  # noqa: E402
from fusion_sim import limits  # noqa: E402
from fusion_sim.model.windows import Windows  # noqa: E402
from fusion_sim.rules.base import Attacks  # noqa: E402
from fusion_sim.streams import Streams  # noqa: E402
from fusion_sim.workflows.design import Design  # noqa: E402

DRIFT = 1e-6
"""The variance of each angle's step, where it drifts."""


class Draws(NamedTuple):
    x: np.ndarray
    attacked: np.ndarray
    windows: Windows


def drawn(scenario: fs.Scenario, count: int, most: int) -> Draws:
    """Windows of one sample, with exactly `most` sensors attacked."""
    rng = np.random.default_rng(0)
    sensors = len(scenario.network.names)
    attacked = np.argsort(rng.random((count, sensors)), axis=1) < most
    x, values = scenario.network.draw(rng, attacked, np.ones((count, sensors, 1), dtype=bool))
    return Draws(x=x, attacked=attacked, windows=Windows(values, np.arange(count)))


def designed(scenario: fs.Scenario, kind: str, design_windows: int = 100) -> fs.Rule:
    changed = fs.load(scenario, {"fusion.rules": [kind], "fusion.design_windows": design_windows})
    (rule,) = Design(changed, changed.rules).rules
    rule.start(Streams(0))
    return rule


def errors_over_oracle(case: int, most: int, count: int) -> None:
    """Each ratio has its standard error, from the paired draws."""
    scenario = scenario_of(case, most)
    draws = drawn(scenario, count, most)
    truth = Attacks(states=draws.attacked[:, :, None].astype(int), attacked=draws.attacked)
    floor = ((designed(scenario, "oracle").decide_knowing(draws.windows, truth).estimate - draws.x) ** 2).sum(
        axis=1
    )

    print(f"IEEE {case}, K = {most}, {count:,} draws: error over the oracle's")
    for kind in ("bayes", "chi2", "lav", "naive"):
        rule = designed(scenario, kind, 4000 if kind == "chi2" else 100)
        error = ((rule.decide(draws.windows).estimate - draws.x) ** 2).sum(axis=1)
        ratio = error.mean() / floor.mean()
        spread = (error - ratio * floor).std() / floor.mean() / np.sqrt(count)
        print(f"  {kind:9}{ratio:7.3f} ± {spread:.3f}", flush=True)


def search_against_listing(count: int) -> None:
    scenario = scenario_of(14, 3)
    windows = drawn(scenario, count, 3).windows
    searched = designed(scenario, "bayes").decide(windows)
    listed_before = limits.LISTED_HYPOTHESES
    limits.LISTED_HYPOTHESES = scenario.network.attacks.count
    exact = designed(scenario, "bayes").decide(Windows(windows.values, windows.index))
    limits.LISTED_HYPOTHESES = listed_before

    apart = (np.abs(searched.estimate - exact.estimate) / np.sqrt(exact.variances)).max(axis=1)
    print(
        f"IEEE 14 against a listing: all within 0.05 deviations in {np.mean(apart < 0.05):.2%} of {count:,}"
    )


def milliseconds(contenders: dict[str, Callable[[], object]], windows: int) -> dict[str, float]:
    """The best of three turns each."""
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(3):
        for name, contender in contenders.items():
            began = time.process_time()
            contender()
            best[name] = min(best[name], (time.process_time() - began) / windows * 1000)
    return best


def bayes_against_highs(count: int) -> None:
    scenario = scenario_of(118, 10)
    values = drawn(scenario, count, 10).windows.values
    rule = designed(scenario, "bayes")
    sensors, size = scenario.network.gain.shape
    constraints = sparse.hstack([scenario.network.gain, sparse.eye(sensors), -sparse.eye(sensors)]).tocsr()
    cost = np.append(np.zeros(size), np.ones(2 * sensors))
    bounds = [(None, None)] * size + [(0, None)] * (2 * sensors)
    lav = designed(scenario, "lav")
    contenders = {
        "bayes": lambda: rule.decide(Windows(values, np.arange(count))),
        "the ℓ1 program": lambda: [
            optimize.linprog(cost, A_eq=constraints, b_eq=y, bounds=bounds) for y in values[:, :, 0]
        ],
        "lav, by its dual": lambda: lav.decide(Windows(values, np.arange(count))),
    }
    print(
        "IEEE 118, K = 10, ms a window:",
        {name: round(ms, 2) for name, ms in milliseconds(contenders, count).items()},
    )


def kalman_against_filterpy(name: str, scenario: fs.Scenario, count: int) -> None:
    network = scenario.network
    dynamics = scenario.source.dynamics
    values = drawn(scenario, count, 0).windows.values
    rule = designed(scenario, "kalman")

    def ours() -> np.ndarray:
        rule.start(Streams(0))
        return rule.decide(Windows(values, np.arange(count))).estimate

    def theirs() -> np.ndarray:
        peer = KalmanFilter(dim_x=network.gain.shape[1], dim_z=network.gain.shape[0])
        peer.x = np.array(network.prior.mean)
        peer.P = np.array(network.prior.cov)
        peer.F = np.array(dynamics.transition)
        peer.Q = np.array(dynamics.noise)
        peer.H = network.gain
        peer.R = np.diag(network.clean.sigma**2)
        estimates = []
        for readings in values[:, :, 0]:
            peer.update(readings)
            estimates.append(peer.x.copy())
            peer.predict()
        return np.array(estimates)

    apart = np.abs(ours() - theirs()).max() / np.abs(theirs()).max()
    timed = milliseconds({"kalman": ours, "FilterPy": theirs}, count)
    print(
        f"{name}: kalman {timed['kalman']:.3f} ms, FilterPy {timed['FilterPy']:.3f} ms; they differ by {apart:.0e}"
    )


def drifting(case: int) -> fs.Scenario:
    scenario = scenario_of(case, 1)
    identity = np.eye(scenario.network.x_shape[0])
    dynamics = {"kind": "linear", "transition": identity.tolist(), "noise": (DRIFT * identity).tolist()}
    return fs.load(scenario, {"source.dynamics": dynamics, "fusion.rules": ["kalman"]})


if __name__ == "__main__":
    bayes_against_highs(100)
    kalman_against_filterpy("IEEE 118", drifting(118), 100)
    kalman_against_filterpy("IEEE 14", drifting(14), 2000)
    search_against_listing(2000)
    errors_over_oracle(14, 3, 10_000)
    errors_over_oracle(118, 10, 1000)
