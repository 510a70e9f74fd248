"""An attacker who sees X, each window's honest readings and a rule's state, and chooses what is sent."""

from abc import abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.attacks.base import Adversary, Load
from fusion_sim.attacks.view import Commitment, Move, View
from fusion_sim.errors import InputError
from fusion_sim.fusion.batch import joined
from fusion_sim.fusion.center import decisions_of
from fusion_sim.model.packed import Packed
from fusion_sim.model.windows import CLEAN, OFF_MODEL, Windows
from fusion_sim.rules.base import Attacks, Decisions, Rule
from fusion_sim.rules.catalogue import is_built_in
from fusion_sim.spec import LARGEST


def fork(rule: Rule) -> Rule:
    """A copy of a running rule, with a state and random numbers of its own. Its context is shared."""
    return deepcopy(rule, {id(part): part for part in rule.context.parts()})


def widened(values: Any, slots: int, fill: float = np.nan) -> Any:
    """With the last axis padded to so many `slots`."""
    if values.shape[-1] == slots:
        return values
    room = np.full((*values.shape[:-1], slots - values.shape[-1]), fill, dtype=values.dtype)
    return np.concatenate([values, room], axis=-1)


def differs(sent: Floats, honest: Floats) -> Flags:
    """Where a reading was changed, destroyed or forged."""
    honest = widened(honest, sent.shape[-1])
    return (sent != honest) & ~(np.isnan(sent) & np.isnan(honest))


def _rows_of(decisions: Decisions, rows: Any) -> Decisions:
    parts = {part.name: getattr(decisions, part.name) for part in fields(decisions)}
    return replace(decisions, **{name: part[rows] for name, part in parts.items() if np.ndim(part)})


@dataclass(frozen=True)
class OpenWindow:
    """A window that the rules have yet to see. An `Interceptor` is given these, and never builds them.

    Attributes
    ----------
    index : int
        Its number.
    start, end : float
        Seconds from the start of the run.
    x : float or (component,)
        X, averaged over it.
    values : (sensor, sample)
        The readings that came in time, padded with NaN. Copy them to change them.
    editable : (sensor, sample)
        Those that can be changed. On sliding windows, an earlier window has shown the rules the others.
    """

    index: int
    start: float
    end: float
    x: Any
    values: Floats
    editable: Flags
    _states: Ints = field(repr=False)
    _stamps: Ints = field(repr=False)
    _closed: Windows = field(repr=False)
    _watched: Rule = field(repr=False)

    @property
    def attacked(self) -> Flags:
        """(sensor,): those with a sample that is attacked already, as by a lie in an overlapping window."""
        return self._states.any(axis=1)

    @property
    def rule(self) -> Rule:
        """A copy of the watched rule, as it is before this window."""
        return fork(self._watched)

    def try_out(self, values: ArrayLike) -> Decisions:
        """What the watched rule would decide if it were sent these readings. It stays as it is.

        Parameters
        ----------
        values
            As `intercept` could give them, or several such along a first axis, which is much quicker than one at a
            time. Each part of the answer then has that axis too.
        """
        tried = np.asarray(values, dtype=float)
        if not (self._fits(tried.shape[-2:]) and tried.ndim <= 3 and tried.size):
            raise InputError(f"readings to try must have the shape {self.values.shape}, not {tried.shape}")
        if tried.ndim == 2:
            return _rows_of(self.try_out(tried[None]), 0)
        if not is_built_in(self._watched):
            return joined([self.decided_by(fork(self._watched), one[None]) for one in tried])
        if len(tried) == 1:
            # A batch of one would be the real window.
            return _rows_of(self.try_out(np.repeat(tried, 2, axis=0)), slice(1))
        return self.decided_by(self._watched, tried)

    def _fits(self, shape: tuple[int, ...]) -> bool:
        sensors, slots = self.values.shape
        return len(shape) == 2 and shape[0] == sensors and shape[1] >= slots

    def states_of(self, readings: Floats) -> Ints:
        """The true state of each of these readings, if they were sent."""
        return np.where(
            differs(readings, self.values),
            np.int8(OFF_MODEL),
            widened(self._states, readings.shape[-1], CLEAN),
        )

    def stamps_of(self, readings: Floats) -> Ints:
        """Likewise their stamps. A forgery has that of its sensor's last reading."""
        forged = readings.shape[-1] - self._stamps.shape[1]
        stamps = self._stamps
        if forged:
            last = np.where(self.editable, stamps, 0).max(axis=1, keepdims=True)
            stamps = np.hstack([stamps, np.tile(last, forged)])
        return np.broadcast_to(stamps, readings.shape)

    def decided_by(self, rule: Rule, versions: Floats) -> Decisions:
        """The decisions of `rule` on some versions of this window. An oracle is told which readings are lies."""
        attacks = None
        if rule.needs_truth:
            states = self.states_of(versions)
            attacks = Attacks(states=states, attacked=states.any(axis=2))
        packed = Packed.of_padded(versions, self.stamps_of(versions))
        return decisions_of(
            rule, self._closed.with_readings(packed, np.zeros(len(versions), dtype=int)), attacks
        )

    def checked(self, given: ArrayLike, view: View) -> Floats:
        """The readings that an interceptor gave back, or an error if no attacker could have sent them."""
        if given is None or not self._fits(np.shape(given)):
            raise InputError(f"an interceptor must give back readings of the shape {self.values.shape}")
        sent = np.asarray(given, dtype=float)
        slots = self.values.shape[1]
        changed = differs(sent, self.values)
        if (np.abs(sent) > LARGEST**1.5).any():
            raise InputError(f"an interceptor gave a reading above {LARGEST**1.5:g} in size")
        if (changed[:, :slots] & np.isnan(self.values)).any():
            raise InputError("an interceptor cannot send a reading where none came; leave each NaN as it is")
        if (changed[:, :slots] & ~self.editable).any():
            raise InputError(
                "an interceptor cannot change a reading that an earlier window held; see `editable`"
            )
        forges = changed[:, slots:].any(axis=1)
        if forges.any() and (view.calendar.sliding or (forges & ~self.editable.any(axis=1)).any()):
            raise InputError(
                "an interceptor can forge only for a sensor that is heard, and in windows that do not slide"
            )
        if sent.shape[1] > slots * (limits.COPIES + 1) or sent.size > limits.SAMPLES_A_WINDOW:
            raise InputError(
                f"an interceptor can forge {limits.COPIES:,} copies of a sample, "
                f"up to {limits.SAMPLES_A_WINDOW:,} a window"
            )
        for sensor in np.flatnonzero((changed & ~np.isnan(sent)).any(axis=1) & ~view.network.vulnerable):
            name = view.network.names[sensor]
            raise InputError(f"the sensor {name!r} cannot be made to lie: it has no `compromised` law")
        return sent


class Interceptor(Adversary):
    """Subclass this, and give an instance as the scenario's `adversary`, to run a white-box attacker of your own.

    Only `intercept` is required. Each replication gets a fresh copy.

    Attributes
    ----------
    watch : str, optional
        The rule that it tries readings on; by default the first. All rules are sent the same.
    """

    def start(self, view: View) -> None:
        """Get ready for a replication.

        Parameters
        ----------
        view
            It has the `network`, the `sensors` with a compromised law, and `rng`.
        """
        self.view = view

    @abstractmethod
    def intercept(self, window: OpenWindow) -> ArrayLike:
        """Give the readings to send, shaped like `window.values`. NaN destroys one, and further columns forge more.

        Parameters
        ----------
        window
            It has the honest `values`, the true `x`, and `try_out(values)`, the decisions that they would bring.
        """

    def moves(self, view: View) -> Iterator[Move | Commitment]:
        """It makes no blind moves, unless a subclass does, as to hold packets back."""
        return iter(())

    def foreseen_load(self, view: View) -> Load:
        return Load(switch_rate=1 / view.hop, backdates=type(self).moves is not Interceptor.moves)
