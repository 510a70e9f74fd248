"""The states that a sensor can be in, and the chains on which it moves between them."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats

CLEAN = 0
SLIGHT = 1
MODERATE = 2
WIDE = 3
"""Its mean in a window is off by an offset of one of three scales, drawn afresh in each."""
NOISY = 4
WILD = 5
"""A moderate or a wide offset, with raised scatter."""
STUCK = 6
"""It repeats one reading."""
ADRIFT = 7
"""It follows its own last reading. This is where an offset ends up that lasts."""
STATES = 8
SETTLED = STUCK
"""The states from here on say nothing of X, and do not count toward K. So sensors can fail one after another."""

SLIGHT_SCALE = 1.4
MODERATE_SCALE = 3.0
WIDE_SCALE = 8.0
"""The offsets' scales, in standard errors of the mean. The widest is Cauchy, so no reading pulls the estimate far."""

_ONSET_SHARES = {SLIGHT: 0.3, MODERATE: 0.3, WIDE: 0.2, NOISY: 0.1, WILD: 0.05, STUCK: 0.05}
"""The state in which an attack starts."""
_CHANGE = 0.1
"""The chance a window that an attack which goes on draws its state afresh."""
_SETTLING = 0.1
"""The chance a window that an offset becomes a lasting one."""
_MOST_ONSET = 0.3


class Tempo(NamedTuple):
    """How fast attacks come and go, in chances a window."""

    onset: float
    """For a sensor, as a multiple of K/m."""
    end: float
    prior: float
    """The tempo's probability before any evidence."""


TEMPOS = (
    Tempo(onset=0.008, end=0.01, prior=0.9),
    Tempo(onset=0.16, end=0.1, prior=0.05),
    Tempo(onset=1.0, end=0.75, prior=0.05),
)
"""One tempo is good against one timing only: attacks that last, that move now and then, or that never rest."""


class Chains(NamedTuple):
    transitions: Floats
    """P(next state | state), as (tempo, state, next state)."""
    priors: Floats
    """(tempo,)."""

    @classmethod
    def of(cls, attacked_share: float) -> "Chains":
        """For a network in which K/m is `attacked_share`."""
        transitions = [_transitions(tempo, attacked_share) for tempo in TEMPOS]
        return cls(transitions=np.array(transitions), priors=np.array([tempo.prior for tempo in TEMPOS]))

    @property
    def rarest_onset(self) -> float:
        return float(1 - self.transitions[:, CLEAN, CLEAN].max())


def _transitions(tempo: Tempo, attacked_share: float) -> Floats:
    drawn = np.zeros(STATES)
    drawn[list(_ONSET_SHARES)] = list(_ONSET_SHARES.values())

    going_on = (1 - _CHANGE) * np.eye(STATES) + _CHANGE * drawn
    offsets = [SLIGHT, MODERATE, WIDE]
    going_on[offsets, offsets] -= _SETTLING
    going_on[offsets, ADRIFT] += _SETTLING

    transitions = (1 - tempo.end) * going_on
    transitions[:, CLEAN] = tempo.end
    onset = min(tempo.onset * attacked_share, _MOST_ONSET)
    transitions[CLEAN] = onset * drawn
    transitions[CLEAN, CLEAN] = 1 - onset
    return transitions
