"""What is known of each sensor, whatever kind of quantity X is: is it stuck, is it noisy, and has it an offset?

For each window, call `listen`, then `weigh` for each heard sensor as often as need be, and then `conclude`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fusion_sim.arrays import TINY, Flags, Floats, Ints
from fusion_sim.compiled import inner
from fusion_sim.inference.sensor_means import NORMAL_DF
from fusion_sim.inference.sorting import sort
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.rules.guarded.constants import (
    LEAST_NEWS,
    RAREST_RUN,
    SIDES,
    SIZES,
    SOUND,
    STATES,
    USUAL,
    WIDE,
    Constants,
)

Record = Any
"""One row of an array with named fields."""

_ROUNDING = 1e-14
"""Readings that differ by less than this share of their size are the same reading."""
_MOST_SQUARE = 1e100
_MOST_ODDS = 1e40

LAW = np.dtype(
    [
        ("gain", "f8"),  # 0 for a vector X.
        ("sees_x", "?"),
        ("zero", "f8"),  # The size of the offset that is taken off its readings. It adds to their rounding.
        ("gain_error", "f8"),
        ("slots", "i8"),  # The most samples that count in a window.
        ("held", "f8"),  # A mean of n samples has the squared scale held + jitter/n.
        ("jitter", "f8"),
        ("mean_df", "f8"),
        ("stretch", "f8"),  # See `tail_stretch`.
        ("lasting", "f8"),  # The part of that squared scale which is wander,
        ("correlation", "f8"),  # and its correlation from one window to the next.
        ("scatter", "f8"),  # The squared scale of the samples about their mean.
        ("scatter_df", "f8"),
        ("log_loudness", "f8"),  # The log of the factor on that, while the sensor is noisy.
        ("loudness", "f8"),
        ("stuck_after", "f8"),  # So many equal readings in a row show that it is stuck.
    ],
    align=True,
)
"""What the scenario says of a sound sensor."""

HEALTH = np.dtype(
    [
        # What is carried from window to window.
        ("chances", "f8", STATES),  # Of each offset.
        ("noisy_odds", "f8"),
        ("reading", "f8"),  # Its latest mean, less its offset.
        ("repeats", "i8"),  # How many readings in a row have been that very number.
        ("readings", "f8"),  # How many it has given,
        ("runs", "f8"),  # and how many runs of repeats it has come out of.
        ("odds", "f8"),  # That it has failed in any way.
        ("convicted", "?"),  # See `jury`, which keeps this and the next three.
        ("drift", "f8"),
        ("heard_in", "i8"),
        ("outvoted_in", "i8"),
        # What the present window shows.
        ("variance", "f8"),  # The squared scale of the reading's error, if the sensor is sound.
        ("level", "f8"),  # How many times the model's that is, for more noise than assumed.
        ("quiet", "f8"),  # The chance that it is neither stuck nor noisy.
        ("steady", "?"),  # Whether it is not stuck, and its samples in this window hold together.
        ("likelihoods", "f8", STATES),
        ("square", "f8"),  # Of its standardised residual.
        ("sound", "f8"),  # The chance that this reading is.
        ("passing", "f8"),  # The chance that it has an offset in this window alone.
        ("weight", "f8"),  # The reading's, as a share of what a sound one gets.
    ],
    align=True,
)

LEARNT = np.dtype([("mean_level", "f8"), ("scatter_level", "f8"), ("passing", "f8"), ("windows", "f8")])
"""What the sensors have shown together: factors on the model's variances, and the chance of a passing offset."""


def tail_stretch(df: Floats, dimensions: Ints | int = 1) -> Floats:
    """How much further a Student law reaches than the normal one. Heavy tails are no fault."""
    return np.sqrt(special.fdtri(dimensions, df, USUAL) / special.fdtri(dimensions, NORMAL_DF, USUAL))


def laws_of(context: Context, constants: Constants) -> Floats:
    """A `LAW` for each sensor."""
    network = context.network
    scales = context.sensor_means.scales
    laws = np.zeros(len(network.names), LAW)
    laws["gain"] = 0.0 if network.x_shape else network.gain
    laws["sees_x"] = network.gain_rows.any(axis=1) | (network.ranges.is_range if network.ranges else False)
    laws["zero"] = np.abs(context.sensor_means.zero)
    laws["gain_error"] = network.fitted.gain_error if network.fitted else 0.0
    laws["slots"] = context.sensor_means.slots
    laws["held"] = scales.held**2
    laws["jitter"] = scales.jitter**2
    laws["mean_df"] = scales.mean_df
    if network.lasting:
        laws["lasting"] = network.lasting.variance
        laws["correlation"] = network.lasting.correlation
        mostly_wander = 2 * laws["lasting"] > context.sensor_means.lossless_error() ** 2
        laws["mean_df"][mostly_wander] = network.lasting.df[mostly_wander]
    laws["stretch"] = tail_stretch(laws["mean_df"])
    laws["scatter"] = scales.scatter**2
    laws["scatter_df"] = scales.scatter_df
    laws["loudness"] = (
        constants.loudness * tail_stretch(laws["scatter_df"], np.maximum(laws["slots"] - 1, 1)) ** 2
    )
    laws["log_loudness"] = np.log(laws["loudness"])
    repeats_are_faults = context.settings.repeats_are_faults is not False
    may_repeat = network.constraints | (not repeats_are_faults)
    laws["stuck_after"] = np.where(may_repeat, np.inf, np.maximum(laws["slots"], 2))
    return laws


class Seen(NamedTuple):
    """What some windows show, as (window, sensor)."""

    samples: Ints
    reading: Floats
    """The mean, less the sensor's offset."""
    scatter: Floats
    """The variance of the samples, or of their steps if that is what the law describes. 0 if they are all equal."""
    looseness: Floats
    """The variance of the mean, if that is judged by the samples alone."""
    away: Flags
    """Whether the sensor is known not to report: its link is down, or it is off the air."""
    quarantined: Flags

    @classmethod
    def of(cls, windows: Windows, context: Context, away: Flags) -> "Seen":
        means = context.sensor_means
        moments = windows.moments
        squares = moments.squares.T
        flat = squares <= windows.counts * (_ROUNDING * moments.mean.T) ** 2
        freedom = np.maximum(windows.counts - 1, 1)
        looseness = squares / (freedom * np.maximum(windows.counts, 1))
        if np.any(means.scales.wander):
            # Samples with the correlation ρ = 1 − steps/2·squares count for (1 − ρ)/(1 + ρ) each.
            steps = windows.packed.steps().squares
            looseness *= np.maximum(4 * squares / (steps + TINY) - 1, 1.0)
            squares = np.where(means.scales.wander, steps, squares)
        seen = cls(
            samples=means.counted(windows),
            reading=moments.mean.T - means.zero,
            scatter=np.where(flat, 0.0, squares / freedom),
            looseness=looseness,
            away=away,
            quarantined=np.broadcast_to(windows.quarantined, flat.shape) > 0,
        )
        return cls._make(map(np.ascontiguousarray, seen))


class Followed(NamedTuple):
    """What a filter makes of some windows. For a vector X, the first two are (window, component)."""

    mean: Floats
    variance: Floats
    trusted: Ints
    """How many readings were more likely sound than not."""
    odds: Floats
    """That a sensor has failed, as (window, sensor)."""

    @classmethod
    def empty(cls, seen: Seen) -> "Followed":
        windows = len(seen.samples)
        mean, variance = np.empty((2, windows))
        return cls(mean, variance, trusted=np.empty(windows, np.int64), odds=np.empty(seen.samples.shape))


def health_at_start(lanes: int, sensors: int) -> Floats:
    health = np.zeros((lanes, sensors), HEALTH)
    health["chances"][..., SOUND] = 1.0
    health["reading"] = np.nan
    health["outvoted_in"] = -1
    return health


def learnt_at_start(lanes: int, constants: Constants) -> Floats:
    return np.array([(1.0, 1.0, constants.onset, 0.0)] * lanes, LEARNT)


@inner
def clear(own: Record) -> None:
    """Forget any offset."""
    own.chances[:] = 0.0
    own.chances[SOUND] = 1.0


@inner
def _movement(seen: Seen, window: int, laws: Floats, health: Floats, level: float, scratch: Floats) -> float:
    """The variance of X within the window: the scatter that most working sensors show beyond their own.

    It is no more than the quietest of them could have missed.
    """
    count = 0
    louder = 0
    most = math.inf
    for sensor, law in enumerate(laws):
        scatter = seen.scatter[window, sensor]
        if scatter and law.gain and health[sensor].noisy_odds < 1 and not health[sensor].convicted:
            scratch[count] = (scatter - level * law.scatter) / law.gain**2
            most = min(most, law.loudness * max(scatter, level * law.scatter) / law.gain**2)
            louder += scratch[count] > 0
            count += 1
    if count < 2 or 2 * louder <= count:
        return 0.0
    sort(scratch[:count])
    return min(scratch[(count - 1) // 2], most)


@inner
def _log_noisy_ratio(law: Record, radius: float, freedom: int) -> float:
    """Of a noisy sensor's scatter to a quiet one's. Both are Student, and `radius` is Σ deviation²/scale²."""
    df = law.scatter_df
    falls = math.log((df + radius) / (df + radius / law.loudness))
    return (df + freedom) / 2 * falls - freedom / 2 * law.log_loudness


@inner
def _predict(constants: Constants, law: Record, own: Record) -> None:
    """Step the chain of offsets. That is only done when the sensor is heard, or a slow one would grow suspect.

    With c the correlation of a sound sensor's error from window to window, the share c of the last evidence is about
    to be seen again, and so is not carried on. An offset has then had 1/(1 − c) windows in which to begin.
    """
    news = 1 - law.correlation * law.lasting / (law.held + law.jitter / law.slots)
    going_on = news * (1 - constants.recovery)
    faulty = 1 - own.chances[SOUND]
    sound = own.chances[SOUND] + (1 - going_on) * faulty
    onset = min(constants.onset / max(news, LEAST_NEWS), 0.5)
    for state in range(SOUND + 1, STATES):
        own.chances[state] = going_on * own.chances[state] + onset * sound / (STATES - 1)
    own.chances[SOUND] = (1 - onset) * sound


@inner
def _learn(constants: Constants, learnt: Record, value: float, shown: float, count: float) -> float:
    """Move a `value` toward the mean of `count` observations, whose sum is `shown`.

    At first the model counts for a tenth of the windows that are remembered in the end.
    """
    rate = constants.learning_rate / min(0.1 + constants.learning_rate * learnt.windows, 1.0)
    return value + min(rate, 1.0) * (shown - count * value) / max(count, 1.0)


@inner
def _hear_scatter(constants: Constants, law: Record, own: Record, loudness: float, freedom: int) -> None:
    """Step the chain of quiet and noisy. `loudness` is the scatter, over what it should be."""
    odds = own.noisy_odds
    predicted = (constants.onset + odds * (1 - constants.recovery)) / (1 + odds * constants.recovery)
    log_ratio = _log_noisy_ratio(law, freedom * loudness, freedom)
    own.noisy_odds = predicted * math.exp(min(log_ratio, math.log(_MOST_ODDS)))


@inner
def _set_variance(law: Record, own: Record, learnt: Record, samples: int) -> None:
    """The jitter is more than the model's only if the scatter, where there is any, says so too."""
    jitter_level = min(learnt.mean_level, learnt.scatter_level) if law.slots > 1 else learnt.mean_level
    own.variance = learnt.mean_level * law.held + jitter_level * law.jitter / samples
    own.level = own.variance / (law.held + law.jitter / samples)


@inner
def _is_stuck(law: Record, own: Record) -> bool:
    """A coarse sensor repeats itself now and then. Its run must be too long for the rate at which it has done so."""
    return own.repeats >= law.stuck_after and (own.runs / own.readings) ** (own.repeats - 1) < RAREST_RUN


@inner
def listen(
    constants: Constants,
    seen: Seen,
    window: int,
    laws: Floats,
    health: Floats,
    learnt: Record,
    scratch: Floats,
) -> None:
    """Take in all that does not depend on X: the readings' errors, their scatter and their repeats."""
    movement = _movement(seen, window, laws, health, learnt.scatter_level, scratch)
    shown = 0.0
    count = 0.0
    for sensor, law in enumerate(laws):
        own = health[sensor]
        samples = seen.samples[window, sensor]
        if seen.quarantined[window, sensor]:
            # Whoever took it out answers for what comes back.
            clear(own)
            own.odds = own.noisy_odds = 0.0
            own.convicted = False
        if not samples:
            continue

        reading = seen.reading[window, sensor]
        scatter = seen.scatter[window, sensor]
        freedom = samples - 1
        usual = learnt.scatter_level * law.scatter
        moved = law.gain**2 * movement
        _predict(constants, law, own)
        if freedom:
            _hear_scatter(constants, law, own, scatter / (usual + moved), freedom)
        is_same = abs(reading - own.reading) <= _ROUNDING * (abs(reading) + law.zero)
        own.readings += samples
        own.runs += own.repeats > 1 and (scatter > 0 or not is_same)
        own.repeats = 0 if scatter else samples + (own.repeats if is_same else 0)
        own.reading = reading
        own.quiet = 0.0 if _is_stuck(law, own) else 1 / (1 + own.noisy_odds)

        # A mean is as unsure as its samples show, where they are louder than even a noisy sensor's need be.
        _set_variance(law, own, learnt, samples)
        excess = scatter - moved - law.loudness * usual
        looseness = seen.looseness[window, sensor] * excess / scatter if excess > 0 else 0.0
        own.steady = own.quiet > 0 and looseness < own.variance
        own.variance += looseness + (0.0 if own.quiet > 0.5 else law.loudness * law.jitter / samples)

        # Under Student's law, r·(ν + n)/(ν + r) has the mean n. One wild window must not teach too much.
        radius = freedom * min(scatter / usual, law.loudness)
        shown += (
            own.quiet * learnt.scatter_level * radius * (law.scatter_df + freedom) / (law.scatter_df + radius)
        )
        count += own.quiet * freedom
    learnt.scatter_level = max(_learn(constants, learnt, learnt.scatter_level, shown, count), 1.0)


@inner
def weigh(constants: Constants, law: Record, own: Record, passing: float, residual: float) -> None:
    """Set the reading's weight, from its residual against all the others, in standard errors of that."""
    square = min(residual**2, _MOST_SQUARE)
    df = law.mean_df
    # Wallace's approximation to the normal score that is as rare.
    score = math.copysign(
        math.sqrt(square if df >= NORMAL_DF else (df - 0.5) * math.log1p(square / df)), residual
    )
    own.likelihoods[SOUND] = math.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
    for state in range(len(SIZES)):
        size = SIZES[state]
        distance = score - SIDES[state] * size * constants.small_offset
        own.likelihoods[SOUND + 1 + state] = (
            2 / (math.pi * math.sqrt(3 * size)) * (3 * size / (3 * size + distance**2)) ** 2
        )
    own.likelihoods[WIDE] = constants.wide_offset / (math.pi * (constants.wide_offset**2 + score**2))

    lasting = 0.0
    fresh = 0.0
    for state in range(SOUND + 1, STATES):
        lasting += own.chances[state] * own.likelihoods[state]
        fresh += own.likelihoods[state] / (STATES - 1)
    clean = own.chances[SOUND] * (1 - passing) * own.likelihoods[SOUND]
    passes = own.chances[SOUND] * passing * fresh
    share = 1 / (clean + passes + lasting)
    own.square = square
    own.sound = own.quiet * share * clean
    own.passing = own.quiet * share * passes
    # A Student law tells (ν + 1)/(ν + 3) as much as a normal one. A noisy reading counts by its own variance.
    tails = (df + 1) / (df + 3) / (1 + square / (df * law.stretch**2))
    own.weight = share * clean * tails if own.quiet else 0.0


@inner
def _carry(own: Record) -> None:
    """Take the last weighing into the sensor's chances and its odds."""
    faulty = 0.0
    for state in range(SOUND + 1, STATES):
        faulty += own.chances[state] * own.likelihoods[state]
    sound = own.chances[SOUND] * own.likelihoods[SOUND]
    for state in range(STATES):
        own.chances[state] *= own.likelihoods[state] / (sound + faulty)

    # The two chains are independent, and a sensor has not failed only if both say so.
    offset_odds = min(faulty / (sound + TINY), _MOST_ODDS)
    own.odds = offset_odds + (1 + offset_odds) * own.noisy_odds if own.quiet else _MOST_ODDS


@inner
def conclude(
    constants: Constants, samples: Ints, laws: Floats, health: Floats, learnt: Record, odds: Floats
) -> int:
    """Carry each heard sensor's last weighing on, and learn from them all. Fills in `odds`, and counts the trusted."""
    shown = 0.0
    sound = 0.0
    passing = 0.0
    trusted = 0
    for sensor, law in enumerate(laws):
        own = health[sensor]
        if samples[sensor]:
            _carry(own)
            shown += own.sound * own.level * own.square * (law.mean_df + 1) / (law.mean_df + own.square)
            sound += own.sound
            passing += own.passing
            trusted += own.sound > 0.5 and law.sees_x
        odds[sensor] = own.odds

    learnt.mean_level = max(_learn(constants, learnt, learnt.mean_level, shown, sound), 1.0)
    often = _learn(constants, learnt, learnt.passing, passing, sound + passing)
    learnt.passing = min(max(often, constants.onset), 0.5)
    learnt.windows += trusted > 0
    return trusted


@inner
def shows_life(laws: Floats, health: Floats, samples: Ints) -> bool:
    """Whether some trusted reading has changed. A coarse one that has not is no fault, but nor does it prove much."""
    alive = False
    for sensor, own in enumerate(health):
        alive |= samples[sensor] > 0 and own.sound > 0.5 and own.repeats <= laws[sensor].slots
    return alive
