"""The peers, on the workload of `workload.toml`. Each returns the samples that it handled and checks its answer."""

import datetime
import random

import numpy as np
import simpy

SENSORS, LOSS, DELAY, PRIOR_VARIANCE = 16, 0.05, 0.5, 3.0


def expect(name: str, observed: float, expected: float, error: float) -> None:
    """Stop the benchmark if an answer is more than five standard errors off."""
    if not abs(observed - expected) <= 5 * error:
        raise SystemExit(f"{name} is {observed:.5g}, but should be {expected:.5g} ± {error:.2g}")


def plain_simpy(steps: int) -> int:
    """A process for each packet into a Store, and no inference."""
    env, rng, delays = simpy.Environment(), random.Random(0), []
    inbox = simpy.Store(env)

    def packet(sample):
        yield env.timeout(rng.expovariate(1 / DELAY))
        yield inbox.put(sample)

    def sensor(number):
        for _ in range(steps):
            sample = (env.now, number, rng.gauss(0, 1))
            if rng.random() >= LOSS:
                env.process(packet(sample))
            yield env.timeout(1)

    def center():
        while True:
            taken, _, _ = yield inbox.get()
            delays.append(env.now - taken)

    for number in range(SENSORS):
        env.process(sensor(number))
    env.process(center())
    env.run()
    count = steps * SENSORS
    expect("SimPy's delivered share", len(delays) / count, 1 - LOSS, (LOSS * (1 - LOSS) / count) ** 0.5)
    expect("SimPy's mean delay", sum(delays) / len(delays), DELAY, DELAY / count**0.5)
    return count


def _readings(steps: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.normal(0, PRIOR_VARIANCE**0.5, steps)
    return x, x[:, None] + rng.standard_normal((steps, SENSORS))


def _check_filter(name: str, estimates: list[float], x: np.ndarray) -> int:
    theory = 1 / (SENSORS + 1 / PRIOR_VARIANCE)
    expect(f"{name}'s error", np.mean((np.array(estimates) - x) ** 2), theory, theory * (2 / len(x)) ** 0.5)
    return len(x) * SENSORS


def filterpy_kalman(steps: int) -> int:
    """One stacked update a step, with no simulation and no defence."""
    from filterpy.kalman import KalmanFilter

    x, readings = _readings(steps)
    kalman, estimates = KalmanFilter(dim_x=1, dim_z=SENSORS), []
    kalman.F, kalman.Q, kalman.H = np.zeros((1, 1)), np.full((1, 1), PRIOR_VARIANCE), np.ones((SENSORS, 1))
    for row in readings:
        kalman.predict()
        kalman.update(row)
        estimates.append(kalman.x.item())
    return _check_filter("FilterPy", estimates, x)


def stone_soup_kalman(steps: int) -> int:
    """One update for each detection, as Stone Soup models a sensor's sample."""
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.updater.kalman import KalmanUpdater

    x, readings = _readings(steps)
    model, estimates = LinearGaussian(ndim_state=1, mapping=(0,), noise_covar=np.eye(1)), []
    updater = KalmanUpdater(model)
    for step, row in enumerate(readings):
        now = datetime.datetime(2000, 1, 1) + datetime.timedelta(seconds=step)
        state = GaussianStatePrediction([[0.0]], [[PRIOR_VARIANCE]], timestamp=now)
        for value in row:
            state = updater.update(
                SingleHypothesis(state, Detection([[value]], now, measurement_model=model))
            )
        estimates.append(state.state_vector.item())
    return _check_filter("Stone Soup", estimates, x)


def numpy_draws(steps: int) -> int:
    """Only the random numbers of a run: clean and compromised noise, loss and delay."""
    rng, total, blocks = np.random.Generator(np.random.SFC64(0)), 0.0, steps // 1000
    for _ in range(blocks):
        rng.standard_normal((2, 1000, SENSORS))
        rng.random((1000, SENSORS))
        total += rng.standard_exponential((1000, SENSORS))[0, 0]
    expect("NumPy's exponential mean", total / blocks, 1.0, blocks**-0.5)
    return blocks * 1000 * SENSORS
