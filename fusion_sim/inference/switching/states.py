"""The states that a sensor can be in, and the chains on which it moves between them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fusion_sim.arrays import Floats, Ints
from fusion_sim.inference.sensor_means import NORMAL_DF

CLEAN = 0
OFFSETS = (1.6, -1.6, 3.2, -3.2, 6.5, -6.5)
OFFSET_VARIANCES = (1.0, 1.0, 2.0, 2.0, 10.0, 10.0)
"""States 1 to 6: its mean in a window is a little, well or far above or below the truth, in standard errors."""
WIDE = 7
"""Its mean is off by a Cauchy offset, drawn afresh in each window. So no reading pulls the estimate far."""
NOISY = 8
WILD = 9
"""Its scatter is raised: with no more error in its mean than that brings, or with a wide offset too."""
STUCK = 10
"""It repeats one reading."""
ADRIFT = 11
"""It is far off, and stays near its own last reading. This is where a wide offset ends up that lasts."""
STATES = 12
SETTLED = STUCK
"""The states from here on say nothing of X, and do not count toward K. So sensors can fail one after another."""

WIDE_SCALE = 8.0
"""In standard errors."""
FAR_OFF = 3.0
"""A sensor adrift is as likely as a clean one that is off by so many standard errors. Any nearer, it recovers."""

_ONSET_SHARES = [0.0, 0.16, 0.16, 0.17, 0.17, 0.04, 0.04, 0.11, 0.08, 0.04, 0.03, 0.0]
"""The state in which an attack starts."""
_CHANGE = 0.07
"""The chance a window that an attack which goes on draws its state afresh."""
_SETTLING = 0.1
"""The chance a window that a wide offset becomes a lasting one."""
_MOST_ONSET = 0.3
_USUAL = 0.98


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
    drawn = np.array(_ONSET_SHARES)
    going_on = (1 - _CHANGE) * np.eye(STATES) + _CHANGE * drawn
    going_on[WIDE, WIDE] -= _SETTLING
    going_on[WIDE, ADRIFT] += _SETTLING

    transitions = (1 - tempo.end) * going_on
    transitions[:, CLEAN] = tempo.end
    onset = min(tempo.onset * attacked_share, _MOST_ONSET)
    transitions[CLEAN] = onset * drawn
    transitions[CLEAN, CLEAN] = 1 - onset
    return transitions


def tail_stretch(df: Floats, dimensions: Ints | int = 1) -> Floats:
    """How much farther a Student law reaches than the normal one, in 49 windows of 50. Heavy tails are no fault."""
    return np.sqrt(special.fdtri(dimensions, df, _USUAL) / special.fdtri(dimensions, NORMAL_DF, _USUAL))
