"""The sensors' states from window to window, whatever kind of quantity X is."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.compiled import inner
from fusion_sim.inference.switching.evidence import Evidence
from fusion_sim.inference.switching.model import Model, Sensors
from fusion_sim.inference.switching.states import ADRIFT, CLEAN, NOISY, STATES, STUCK, WIDE, Chains

_TEMPO_CHANGE = 1e-3
"""The chance a window that the tempo is drawn afresh."""
FLAT_RATIO = 1e6
"""How much likelier the same reading, again and again, is from a stuck sensor than from a clean one."""
_LEAP = 4.0
"""Standard deviations of the change from one reading to the next."""
_TRUSTED = 0.99
_ESTABLISHED = 0.02
"""A smaller chance of being adrift is dropped. It would grow on any healthy error that lasts."""


class Memory(NamedTuple):
    """What is carried on. The first axis of each is the lane, until one is picked."""

    tempos: Floats
    states: Floats
    """(tempo, sensor, state)."""
    last_reading: Floats
    drift: Floats
    """The variance of the change in X since that reading."""
    leapt: Flags
    """Whether its own reading has leapt or stood still since it was last trusted."""

    @classmethod
    def at_start(cls, model: Model, lanes: int) -> "Memory":
        sensors = len(model.sensors.df)
        states = np.zeros((lanes, len(model.chains.priors), sensors, STATES))
        states[..., CLEAN] = 1.0
        return cls(
            tempos=np.tile(model.chains.priors, (lanes, 1)),
            states=states,
            last_reading=np.full((lanes, sensors), np.nan),
            drift=np.zeros((lanes, sensors)),
            leapt=np.zeros((lanes, sensors), dtype=bool),
        )


class StateChances(NamedTuple):
    """Each sensor's probabilities after each window, as (window, sensor)."""

    clean: Floats
    attacked: Floats
    """These two add up to 1, and each is accurate near 0."""
    stuck: Floats
    informing: Floats
    """That it is in a state that says much of X."""

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "StateChances":
        return cls(*np.zeros((4, *shape)))


@inner
def predict_states(chains: Chains, samples: Ints, memory: Memory, predicted: Floats) -> None:
    """A sensor's chain steps only when it is heard. Otherwise a slow one would grow suspect between its readings."""
    for tempo, transitions in enumerate(chains.transitions):
        memory.tempos[tempo] += _TEMPO_CHANGE * (chains.priors[tempo] - memory.tempos[tempo])
        for sensor, before in enumerate(memory.states[tempo]):
            for following in range(STATES):
                chance = 0.0
                for state in range(STATES):
                    chance += before[state] * transitions[state, following]
                predicted[tempo, sensor, following] = chance if samples[sensor] else before[following]

            if predicted[tempo, sensor, ADRIFT] < _ESTABLISHED:
                predicted[tempo, sensor, WIDE] += predicted[tempo, sensor, ADRIFT]
                predicted[tempo, sensor, ADRIFT] = 0.0


@inner
def discount(discounts: Floats, samples: Ints, predicted: Floats) -> None:
    for tempo in range(len(predicted)):
        for sensor in range(len(samples)):
            for state in range(STATES):
                predicted[tempo, sensor, state] *= discounts[state] if samples[sensor] else 1.0


@inner
def _squared_change(seen: Evidence, gain: Floats, memory: Memory, sensor: int) -> float:
    """Since the sensor's last reading, over the variance of both readings' noise and of X's drift. NaN at the first."""
    change = (seen.reading[sensor] - memory.last_reading[sensor]) / seen.error[sensor]
    return change**2 / (2 + memory.drift[sensor] * (gain[sensor] / seen.error[sensor]) ** 2)


@inner
def has_leapt(seen: Evidence, gain: Floats, memory: Memory, sensor: int) -> bool:
    return _squared_change(seen, gain, memory, sensor) > _LEAP**2


@inner
def repeats(seen: Evidence, memory: Memory, sensor: int) -> bool:
    return seen.flat[sensor] and (
        seen.samples[sensor] > 1 or seen.reading[sensor] == memory.last_reading[sensor]
    )


@inner
def note_leaps(seen: Evidence, gain: Floats, memory: Memory) -> None:
    """A sensor that fails leaves X by itself. One that an attacker drags the estimate away from does not."""
    for sensor in range(len(gain)):
        if seen.samples[sensor]:
            clean = 0.0
            for tempo, chance in enumerate(memory.tempos):
                clean += chance * memory.states[tempo, sensor, CLEAN]
            leaps = has_leapt(seen, gain, memory, sensor) or repeats(seen, memory, sensor)
            memory.leapt[sensor] = leaps or (memory.leapt[sensor] and clean < _TRUSTED)


@inner
def fill_settled(seen: Evidence, sensors: Sensors, memory: Memory, likelihood: Floats) -> None:
    """The likelihoods that do not depend on X, of the sensors that were heard. Their readings become the last ones."""
    for sensor in range(len(sensors.gain)):
        if not seen.samples[sensor]:
            continue
        # Adrift, a sensor loses weight by a Student tail as it changes.
        change = _squared_change(seen, sensors.gain, memory, sensor)
        density = 0.0 if np.isnan(change) else sensors.adrift[sensor] * (1 + change / 4) ** -2.5
        likelihood[sensor, ADRIFT] = seen.quiet[sensor] * density if memory.leapt[sensor] else 0.0
        likelihood[sensor, STUCK] = FLAT_RATIO if repeats(seen, memory, sensor) else 0.0
        memory.last_reading[sensor] = seen.reading[sensor]
        memory.drift[sensor] = 0.0


@inner
def report(memory: Memory, window: int, result: StateChances) -> None:
    for tempo, chance in enumerate(memory.tempos):
        for sensor, states in enumerate(memory.states[tempo]):
            result.clean[window, sensor] += chance * states[CLEAN]
            result.stuck[window, sensor] += chance * states[STUCK]
            result.informing[window, sensor] += chance * states[NOISY]
            for state in range(WIDE):
                result.informing[window, sensor] += chance * states[state]
            for state in range(CLEAN + 1, STATES):
                result.attacked[window, sensor] += chance * states[state]
