"""The detection delay of `sequential` against window tests and an informed CUSUM, at equal measured false alarms.

Eight sensors of gain 1, X ~ N(0, 3) redrawn at every sample, and one sensor's variance going from 1 to 4. The
baselines are written here with their exact likelihoods. Our `scalable` takes X to be constant within a window, so in
this setting it would be a weaker baseline.

All detectors read the same samples. `sequential` is designed for one false alarm in 5,000 sample periods, which it
meets only to about 7%. So its false alarms are counted on a long calm stream, and each baseline gets the threshold
at which it has as many on that stream.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

import fusion_sim as fs

SENSORS = 8
INTERVAL = 5000
CALM = 600 * INTERVAL
REST = 100
"""Calm periods before each attack."""
HOLD_OFF = 50
"""A false alarm is a new one after this many quiet periods. A sliding window flickers about its threshold, and to
count each flicker would force that threshold up. This is `fusion.merge_alarms`, at one length for all the windows."""
BURST = 4
"""An attack that is caught within this many periods would have been caught as a burst of that length."""
LENGTHS = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 32, 48)
NAMES = [f"s{number + 1}" for number in range(SENSORS)]
RNG = np.random.default_rng(0)


class Attack(NamedTuple):
    trials: int
    length: int
    stay: int
    """Periods on each sensor before it moves to the next."""


# With its rest, each lasts a prime number of periods, so that attacks start at every phase of every window.
ATTACKS = {
    "stays on one sensor": Attack(trials=3000, length=127, stay=127),
    "hops every 4 periods": Attack(trials=1000, length=301, stay=4),
    "hops every period": Attack(trials=1000, length=601, stay=1),
}


class Stream(NamedTuple):
    """Samples, and what they say of an attack."""

    readings: np.ndarray
    """(period, sensor)."""
    log_ratios: np.ndarray
    """Of "this sensor is attacked" to "none is", with X integrated out."""
    any_log_ratio: np.ndarray
    """Of "some sensor is attacked" to "none is", for each period."""
    informed_log_ratio: np.ndarray
    """For each period, given X and the sensor that is attacked, or else the first."""


def draw(attacked: np.ndarray) -> Stream:
    noise = RNG.standard_normal(attacked.shape) * np.where(attacked, 2, 1)
    readings = noise + RNG.normal(0, 3**0.5, (len(noise), 1))

    # Each reading, less the posterior mean of X from the other sensors.
    variance = 1 / (1 / 3 + SENSORS - 1)
    residual = readings - variance * (readings.sum(axis=1, keepdims=True) - readings)
    clean = 1 + variance
    compromised = 4 + variance
    log_ratios = 0.5 * (np.log(clean / compromised) + residual**2 * (1 / clean - 1 / compromised))
    target_noise = noise[np.arange(len(noise)), attacked.argmax(axis=1)]
    return Stream(
        readings=readings,
        log_ratios=log_ratios,
        any_log_ratio=np.log(np.exp(log_ratios).mean(axis=1)),
        informed_log_ratio=0.375 * target_noise**2 - np.log(2),
    )


def schedule(attack: Attack) -> np.ndarray:
    """Who is attacked, as (period, sensor): a rest and an attack for each trial."""
    elapsed = np.arange(attack.length)
    trial = np.zeros((REST + attack.length, SENSORS), dtype=bool)
    trial[REST + elapsed, elapsed // attack.stay % SENSORS] = True
    return np.tile(trial, (attack.trials, 1))


class Sequential:
    """The product's rule, designed once and fed one stream after another."""

    def __init__(self) -> None:
        sensors = fs.Sensor(name="s", count=SENSORS, noise=fs.Normal(var=1), compromised=fs.Normal(var=4))
        scenario = fs.Scenario(
            source=fs.Source(prior=fs.Normal(var=3)),
            sensors=[sensors],
            fusion=fs.Fusion(window=1, false_alarm_interval=INTERVAL, rules=["sequential"]),
        )
        self._center = fs.FusionCenter(scenario)
        self._now = 0

    def alarms(self, stream: Stream) -> np.ndarray:
        alarms = []
        for readings in np.array_split(stream.readings, 100):
            times = self._now + np.arange(len(readings))
            self._center.add(times[:, None], NAMES, readings)
            self._now += len(readings)
            alarms.append(self._center.advance(self._now)["alarm"].to_numpy(dtype=bool))
        return np.concatenate(alarms)


def moving_sum(values: np.ndarray, length: int) -> np.ndarray:
    total = np.cumsum(values, axis=0)
    total[length:] = total[length:] - total[:-length]
    return total


def sliding(stream: Stream, length: int) -> np.ndarray:
    """The Neyman-Pearson statistic for "one sensor was attacked all through the last `length` periods"."""
    return np.log(np.exp(moving_sum(stream.log_ratios, length)).sum(axis=1))


def back_to_back(stream: Stream, length: int) -> np.ndarray:
    """The same, on windows that do not overlap."""
    whole = len(stream.readings) // length * length
    sums = stream.log_ratios[:whole].reshape(-1, length, SENSORS).sum(axis=1)
    statistic = np.full(len(stream.readings), -np.inf)
    statistic[length - 1 :: length] = np.log(np.exp(sums).sum(axis=1))
    return statistic


def sliding_any_sensor(stream: Stream, length: int) -> np.ndarray:
    """The statistic for "in each of the last `length` periods, some sensor was attacked"."""
    return moving_sum(stream.any_log_ratio, length)


def informed_cusum(stream: Stream) -> np.ndarray:
    """The CUSUM that is told X and the sensor. A cap far above its threshold lets it recover within a rest."""
    scores = accumulate(
        stream.informed_log_ratio.tolist(), lambda score, ratio: min(max(score, 0.0) + ratio, 12.0)
    )
    return np.fromiter(scores, dtype=float)


BASELINES: dict[tuple[str, int], Callable[[Stream], np.ndarray]] = {
    (test.__name__, length): partial(test, length=length)
    for test in (sliding, back_to_back, sliding_any_sensor)
    for length in LENGTHS
}
BASELINES["informed_cusum", 0] = informed_cusum


def false_alarms(alarm: np.ndarray) -> int:
    gaps = np.diff(np.flatnonzero(alarm), prepend=-HOLD_OFF - 1)
    return np.count_nonzero(gaps > HOLD_OFF)


def threshold_for(calm_statistic: np.ndarray, allowed: float) -> float:
    """The threshold that gives `allowed` false alarms, by bisection."""
    low = np.quantile(calm_statistic, 0.99)
    high = calm_statistic.max()
    for _ in range(24):
        middle = (low + high) / 2
        if false_alarms(calm_statistic > middle) > allowed:
            low = middle
        else:
            high = middle
    return high


def delays(alarm: np.ndarray, attack: Attack) -> pd.Series:
    """Periods until the first alarm of each trial. A miss counts in full. NaN where an alarm stood already."""
    by_trial = alarm.reshape(attack.trials, -1)
    during = by_trial[:, REST:]
    delay = np.where(during.any(axis=1), during.argmax(axis=1) + 1, attack.length)
    return pd.Series(delay).mask(by_trial[:, REST - 1])


def mean(values: pd.Series) -> str:
    return f"{values.mean():.1f} ± {1.96 * values.sem():.1f}"


def paired_ratio(ours: pd.Series, theirs: pd.Series) -> str:
    """The ratio of the means, with its 95% interval by the delta method."""
    ratio = ours.mean() / theirs.mean()
    error = (ours - ratio * theirs).sem() / theirs.mean()
    return f"{ratio:.2f} ± {1.96 * error:.2f}"


def report(trials: pd.DataFrame, attack: Attack, intervals: dict[tuple[str, int], float]) -> pd.DataFrame:
    """A row for each kind of detector, at the window length that suits it best."""
    ours = trials["sequential", 0]
    rows = []
    for kind in trials.columns.unique(level=0):
        lengths = trials[kind]
        length = lengths.mean().idxmin()
        caught = 100.0 * lengths.le(BURST).mask(lengths.isna()).astype(float)
        burst_length = caught.mean().idxmax()
        rows.append(
            {
                "detector": kind,
                "window": length or "",
                "interval": round(intervals[kind, length]),
                "delay": mean(lengths[length]),
                "sequential ÷ this": paired_ratio(ours, lengths[length]),
                "missed": (lengths[length] == attack.length).sum(),
                f"% caught in {BURST}": mean(caught[burst_length]),
                "by window": burst_length or "",
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    sequential = Sequential()

    # Give every baseline as many false alarms as `sequential` has.
    calm = draw(np.zeros((CALM, SENSORS), dtype=bool))
    allowed = false_alarms(sequential.alarms(calm))
    intervals = {("sequential", 0): CALM / allowed}
    thresholds = {}
    for name, statistic in BASELINES.items():
        null = statistic(calm)
        thresholds[name] = threshold_for(null, allowed)
        intervals[name] = CALM / false_alarms(null > thresholds[name])
    margin = 1.96 / allowed**0.5
    print(f"sequential had {allowed} false alarms: one in {CALM / allowed:,.0f} periods, ± {margin:.0%}.")
    print(f"By chance alone, {BURST * allowed / CALM:.2%} of attacks are caught in {BURST} periods.")

    for title, attack in ATTACKS.items():
        stream = draw(schedule(attack))
        trials = {("sequential", 0): delays(sequential.alarms(stream), attack)}
        for name, statistic in BASELINES.items():
            trials[name] = delays(statistic(stream) > thresholds[name], attack)
        print(f"\n{attack.trials:,} times, an attack that {title}:")
        print(report(pd.DataFrame(trials), attack, intervals).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
