"""The sensors' chains beside a vector X. Each is fed its *left-out* residual: against what all the others say."""

import math

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.inference.switching.evidence import Evidence
from fusion_sim.inference.switching.memory import (
    Memory,
    StateChances,
    discount,
    fill_settled,
    predict_states,
    report,
)
from fusion_sim.inference.switching.model import Model
from fusion_sim.inference.switching.posterior import (
    Scratch,
    blend_states,
    fill_likelihood,
    log_sum_over_states,
)


@compiled
def _predict(model: Model, samples: Ints, memory: Memory, predicted: Floats) -> None:
    predict_states(model.chains, samples, memory, predicted)


@compiled
def _update(
    model: Model,
    seen: Evidence,
    left_out: Evidence,
    predicted: Floats,
    memory: Memory,
    scratch: Scratch,
    window: int,
    result: StateChances,
) -> None:
    # The cap takes mass from each tempo's prior, which must not count against it. The tempos are logs until the end.
    scratch.likelihood[:] = 1.0
    for tempo in range(len(predicted)):
        memory.tempos[tempo] = math.log(memory.tempos[tempo]) - log_sum_over_states(predicted[tempo], scratch)

    # X may have moved any distance, so a sensor that is adrift need not stay near its last reading.
    memory.drift[:] = np.inf
    memory.leapt[:] = True
    discount(model.discounts, seen.samples, predicted)
    fill_settled(seen, model.sensors, memory, scratch.likelihood)
    fill_likelihood(left_out, model.sensors, 0.0, scratch.likelihood)

    log_total = -np.inf
    for tempo in range(len(predicted)):
        memory.tempos[tempo] += log_sum_over_states(predicted[tempo], scratch)
        blend_states(predicted[tempo], scratch, 1.0, memory.states[tempo])
        log_total = np.logaddexp(log_total, memory.tempos[tempo])
    for tempo in range(len(predicted)):
        memory.tempos[tempo] = math.exp(memory.tempos[tempo] - log_total)
    report(memory, window, result)


class ResidualChains:
    """Follows the sensors' states through one replication. For each window, call `predict` and then `update`."""

    def __init__(self, model: Model, lanes: int) -> None:
        sensors = len(model.sensors.df)
        self._model = model._replace(sensors=model.sensors._replace(gain=np.ones(sensors)))
        self.memories = Memory.at_start(self._model, lanes)
        self._predicted = np.empty(self.memories.states.shape[1:])
        self._scratch = Scratch.empty(sensors, model.most)

    def predict(self, memories: Memory, lane: int, seen: Evidence) -> Floats:
        """The probability of each state before the window, as (sensor, state). Its lane of `memories` moves on."""
        self._memory = Memory(*(part[lane] for part in memories))
        _predict(self._model, seen.samples, self._memory, self._predicted)
        return np.einsum("t,tls->ls", self._memory.tempos, self._predicted)

    def update(
        self, seen: Evidence, residual: Floats, error: Floats, window: int, result: StateChances
    ) -> None:
        """`residual` is the left-out one, and `error` its standard error while the sensor is clean."""
        left_out = seen._replace(reading=residual, error=error)
        _update(self._model, seen, left_out, self._predicted, self._memory, self._scratch, window, result)
