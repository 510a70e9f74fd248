"""The detection delay of `sequential` against fixed windows and an informed CUSUM, at equal false-alarm intervals.

Eight sensors of gain 1, X ~ N(0, 3) redrawn at every sample, one sensor's variance going from 1 to 4, and one
false alarm in 5,000 sample periods. The two baselines are written here with their exact likelihoods. Our
`scalable` takes X to be constant within a window, so in this setting it would be a weaker baseline.
"""

import numpy as np
from scipy import special

import fusion_sim as fs

SENSORS, INTERVAL, TRIALS, LONGEST = 8, 5000, 3000, 200
RNG = np.random.default_rng(0)


def sequential(trials: int) -> tuple[dict, dict]:
    """Its delay, and its time between false alarms."""
    laws = {"noise": fs.Normal(var=1), "compromised": fs.Normal(var=4)}
    scenario = fs.Scenario(
        duration=1000.0 * trials,
        source=fs.Source(prior=fs.Normal(var=3)),
        sensors=[fs.Sensor(name="s", count=SENSORS, **laws)],
        adversary=fs.Periodic(period=1000, duty=LONGEST / 1000, phase=1000 - LONGEST),
        fusion=fs.Fusion(window=1, false_alarm_interval=INTERVAL, rules=["sequential"]),
    )
    quiet = fs.sweep(scenario, {"adversary": [scenario.adversary, fs.NoAdversary()]}, jobs=1).table("sweep")
    return quiet.iloc[0], quiet.iloc[1]


def log_ratios(attacked: np.ndarray) -> np.ndarray:
    """For each instant and sensor, the exact log ratio of "this one is attacked" to "none is"."""
    y = RNG.standard_normal((*attacked.shape, SENSORS))
    y[..., 0] *= np.where(attacked, 2, 1)
    y += RNG.normal(0, 3**0.5, (*attacked.shape, 1))
    variance = 1 / (1 / 3 + SENSORS - 1)
    residual = y - variance * (y.sum(axis=-1, keepdims=True) - y)
    return 0.5 * (
        np.log((1 + variance) / (4 + variance)) + residual**2 * (1 / (1 + variance) - 1 / (4 + variance))
    )


def fixed_window(length: int, null: np.ndarray) -> np.ndarray:
    """Delays of the Neyman-Pearson test on back-to-back windows, with the onset anywhere in one."""

    def statistic(ratios: np.ndarray) -> np.ndarray:
        whole = ratios[..., : ratios.shape[-2] // length * length, :]
        return special.logsumexp(whole.reshape(*whole.shape[:-2], -1, length, SENSORS).sum(axis=-2), axis=-1)

    threshold, onset = np.quantile(statistic(null), 1 - length / INTERVAL), RNG.integers(length, size=TRIALS)
    alarm = statistic(log_ratios(np.arange(2 * LONGEST) >= onset[:, None])) > threshold
    return (alarm.argmax(axis=1) + 1) * length - onset


def informed_cusum() -> np.ndarray:
    """Delays of the CUSUM that is told X and the sensor, from its steady state."""

    def scores(noise: np.ndarray) -> np.ndarray:
        walk = np.cumsum(0.375 * noise**2 - np.log(2), axis=-1)
        return walk - np.minimum(np.minimum.accumulate(walk, axis=-1), 0)

    null = scores(RNG.standard_normal(2000 * INTERVAL))
    peaks = np.sort(np.maximum.reduceat(null, np.flatnonzero(null == 0)))
    noise = RNG.standard_normal((TRIALS, 2 * LONGEST)) * np.repeat([1, 2], LONGEST)
    return (scores(noise)[:, LONGEST:] > peaks[-2000]).argmax(axis=1) + 1


def mean(delays: np.ndarray) -> str:
    return f"{delays.mean():.1f} ± {1.96 * delays.std() / len(delays) ** 0.5:.1f}"


if __name__ == "__main__":
    null = log_ratios(np.zeros(600 * INTERVAL, dtype=bool))
    fixed = {length: fixed_window(length, null) for length in (6, 8, 10, 12, 14, 16, 20, 24)}
    best, informed = min(fixed, key=lambda length: fixed[length].mean()), informed_cusum()
    attacked, quiet = sequential(TRIALS)
    delay = attacked.detection_delay
    print(
        f"sequential: {fs.Study.quote(attacked, 'detection_delay')}; undetected: {attacked.undetected_share:.2%}"
    )
    print(f"  its time between false alarms: {fs.Study.quote(quiet, 'time_between_false_alarms')}")
    print(f"best fixed window, {best} periods: {mean(fixed[best])}; ratio {delay / fixed[best].mean():.2f}")
    print(f"informed CUSUM: {mean(informed)}; ratio {delay / informed.mean():.2f}")
