"""The `greedy` adversary: in each window, the lie that takes the watched rule's estimate furthest from X."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from fusion_sim import limits
from fusion_sim.arrays import TINY, Floats, Ints
from fusion_sim.attacks.base import Load, Names, nobody_to_attack
from fusion_sim.attacks.interceptor import Interceptor, OpenWindow
from fusion_sim.attacks.leverage import Team
from fusion_sim.attacks.view import View
from fusion_sim.errors import InputError
from fusion_sim.model.windows import COMPROMISED
from fusion_sim.rules.base import Decisions
from fusion_sim.spec import Count, Interval, NonNegative, Probability, Spec

_SIZES = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, 30.0, 1e2, 1e3, 1e4, 1e6, 1e8, 1e10)
"""The lies that are tried first, in standard errors. A rule stops believing a reading at a few of those."""
_BLATANT = 30.0
_FINER_SIZES = 6
_RESOLUTION = 1.15
"""The best size is refined until its neighbours lie within this factor of it, or that gains nothing."""
_EDGE_RESOLUTION = 1.01
"""The same where the next size would alarm. A filter adds such lies up, so the last few percent count."""
_CONSPICUOUS = 3.0
"""Standard errors from X. A sensor that lies further is no more conspicuous."""
_RECENT = 0.1
"""The weight of each window in a sensor's recent distance from X."""
_SLACK = 1e-9


class Greedy(Spec, Interceptor):
    """A white-box attacker. It sees X, the window's honest readings and the watched rule's state.

    It tries lies of many sizes and both signs on that rule, and sends the one that brings the most error at once. The
    liars keep their honest scatter. It does not plan ahead, but `caution` and `framing` put a price on what a lie
    teaches the rule. Both are in units of a typical sensor's squared standard error.
    """

    kind: Literal["greedy"] = "greedy"
    watch: str | None = Field(None, description="The rule that it tries its lies on; by default the first.")
    size: Count | None = Field(
        None, description="How many sensors it holds at once; by default all `sensors`, or else K."
    )
    sensors: Names | None = Field(
        None, description="The sensors within reach; by default all with a compromised law."
    )
    stay: Annotated[float, Field(strict=True, gt=0, allow_inf_nan=True)] | None = Field(
        None,
        description="The least seconds for which it keeps a team; `inf` for good. By default it chooses in each "
        "window, after seeing the readings. On sliding windows it must also rest until its lies have left them.",
    )
    hidden: bool = Field(
        False, strict=True, description="Keep to the lies that raise no alarm in their own window."
    )
    limit: Annotated[float, Field(strict=True, gt=0, le=1e30)] = Field(
        1000.0, description="The largest lie, in standard errors from what the rule would have estimated."
    )
    copies: Annotated[int, Field(strict=True, ge=0, le=limits.COPIES)] | None = Field(
        None,
        description="With this, it also tries sending one reading of each liar alone, and forging so many copies of "
        "each. On sliding windows it forges none.",
    )
    caution: NonNegative = Field(
        0.0,
        description="The price of each sensor that is noticed: by the rule's attack probabilities or, without those, "
        "by lying three standard errors from X.",
    )
    scapegoats: Names | None = Field(
        None,
        description="Sensors that it keeps under suspicion by lying with them, so as to lie with others the more.",
    )
    framing: NonNegative = Field(
        0.3, description="The reward for each scapegoat that lies so far from X, while that is needed."
    )
    suspicion: NonNegative = Field(
        2.0,
        description="It is needed while the scapegoat's recent distance from X is below so many standard errors.",
    )
    period: Interval | None = Field(
        None, description="Seconds from one burst's end to the next, with `duty`."
    )
    duty: Probability = Field(1.0, description="The share of each `period`, at its end, in which it lies.")

    _attacker: "_Attacker" = PrivateAttr()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.duty < 1 and self.period is None:
            raise ValueError("`duty` needs a `period`")
        if self.sensors and len(set(self.sensors)) < len(self.sensors):
            raise ValueError("`sensors` names a sensor twice")
        return self

    def foreseen_load(self, view: View) -> Load:
        if view.network.x_is_variance:
            raise InputError(f"the greedy adversary does not support the {view.network.prior.kind} prior")
        _Attacker(self, view)
        return super().foreseen_load(view)._replace(packets_a_sample=(self.copies or 0) + 1)

    def start(self, view: View) -> None:
        self._attacker = _Attacker(self, view)

    def intercept(self, window: OpenWindow) -> Floats:
        return self._attacker.readings(window)


class _Line(NamedTuple):
    """The lies of one team in one direction: `base` + size·`step`, as (sensor, sample)."""

    team: Team
    base: Floats
    step: Floats

    def readings(self, sizes: Floats) -> Floats:
        return self.base + sizes[:, None, None] * self.step

    def thinned(self) -> "_Line":
        """With only the first reading of each liar."""
        lying = self.step != 0
        return self._replace(base=np.where(lying & (lying.cumsum(axis=1) > 1), np.nan, self.base))

    def forged(self, copies: int) -> "_Line":
        base = np.hstack([self.base, np.tile(np.where(self.step != 0, self.base, np.nan), copies)])
        return _Line(self.team, base, step=np.tile(self.step, copies + 1))


class _Lie(NamedTuple):
    worth: float
    line: _Line
    size: float
    below: float
    above: float
    """These two are the sizes that were tried on either side."""
    at_edge: bool
    """Whether the one above is ruled out."""


class _Attacker:
    """A greedy adversary in one replication."""

    def __init__(self, settings: Greedy, view: View) -> None:
        self.view = view
        self._settings = settings
        self._pool = np.array(view.targets(settings.sensors or view.sensors, COMPROMISED))
        self._size = settings.size or (
            len(self._pool) if settings.sensors else max(view.network.attacks.most, 1)
        )
        if not len(self._pool):
            raise nobody_to_attack()
        if self._size > len(self._pool):
            raise InputError(f"`size` is {self._size}, but only {len(self._pool)} sensors are within reach")
        network = view.network
        self._zero = network.offset + network.clean.centre
        self._sizes = np.array([*(size for size in _SIZES if size < settings.limit), settings.limit])
        self._scapegoats = tuple(sorted(view.targets(settings.scapegoats or (), COMPROMISED)))
        if len(self._scapegoats) > self._size or not set(self._scapegoats) < set(self._pool.tolist()):
            raise InputError(
                "`scapegoats` must be within reach, at most `size` of them, and not all the sensors"
            )
        self._recent_distance = np.zeros(len(network.names))
        self._team: Team = ()
        self._kept_until = -math.inf

    def readings(self, window: OpenWindow) -> Floats:
        sent = window.values if self._rests(window) else self._worst_readings(window)
        if self._scapegoats:
            self._recent_distance += _RECENT * (self._distances(window, sent) - self._recent_distance)
        return sent

    def _rests(self, window: OpenWindow) -> bool:
        settings = self._settings
        if settings.period is None:
            return False
        periods = (window.end - self.view.hop) / settings.period + _SLACK
        return periods % 1 < 1 - settings.duty

    def _worst_readings(self, window: OpenWindow) -> Floats:
        honest = window.try_out(window.values[None])
        estimate = self._starting_point(window, honest)
        is_free = window.start >= self._kept_until and not window.attacked[list(self._team)].any()
        lines = list(self._lines(window, estimate, estimate - window.x, is_free))

        coarse = self._sizes_to_try(window, lines)
        lie = self._best_of(window, lines, coarse)
        for line in self._other_counts(lie.line):
            lie = max(lie, self._best_of(window, [line], coarse), key=lambda lie: lie.worth)
        while lie.above > _RESOLUTION * lie.size or lie.size > _RESOLUTION * lie.below:
            finer = self._best_of(window, [lie.line], np.linspace(lie.below, lie.above, _FINER_SIZES + 2))
            if not finer.worth > lie.worth:
                break
            lie = finer
        while lie.at_edge and lie.size and lie.above > _EDGE_RESOLUTION * lie.size:
            lie = self._best_of(window, [lie.line], np.linspace(lie.size, lie.above, 2 * _FINER_SIZES))

        if not lie.worth > self._worth(window, window.values[None], honest)[0]:
            return window.values
        if lie.line.team != self._team:
            self._team = lie.line.team
            self._kept_until = window.start + (self._settings.stay or 0.0) * (1 - _SLACK)
        return lie.line.readings(np.array([lie.size]))[0]

    def _starting_point(self, window: OpenWindow, honest: Decisions) -> Floats:
        """The rule's estimate. Where its team has led that so far that the truth would alarm, that without the team."""
        if not (self._settings.hidden and self._team and honest.alarm is not None and honest.alarm[0]):
            return np.ravel(honest.estimate)
        silenced = window.values.copy()
        team = list(self._team)
        silenced[team] = np.where(window.editable[team], np.nan, silenced[team])
        return np.ravel(window.try_out(silenced).estimate)

    def _sizes_to_try(self, window: OpenWindow, lines: list[_Line]) -> Floats:
        """Vast lies can be slow to judge. So if it must hide, it tries none where a blatant one already alarms."""
        sizes = np.append(0.0, self._sizes)
        if self._settings.hidden and sizes[-1] > _BLATANT:
            alarm = window.try_out(
                np.concatenate([line.readings(np.array([_BLATANT])) for line in lines])
            ).alarm
            if alarm is not None and alarm.all():
                return sizes[sizes <= _BLATANT]
        return sizes

    def _other_counts(self, line: _Line) -> Iterator[_Line]:
        copies = self._settings.copies
        if copies is not None:
            yield line.thinned()
        if copies and not self.view.calendar.sliding:
            yield line.forged(copies)

    def _best_of(self, window: OpenWindow, lines: list[_Line], sizes: Floats) -> _Lie:
        """Of equal lies, the first and smallest."""
        readings = np.concatenate([line.readings(sizes) for line in lines])
        worth = self._worth(window, readings, window.try_out(readings))
        line, place = divmod(int(worth.argmax()), len(sizes))
        following = min(place + 1, len(sizes) - 1)
        return _Lie(
            worth=worth.max(),
            line=lines[line],
            size=sizes[place],
            below=sizes[max(place - 1, 0)],
            above=sizes[following],
            at_edge=worth[line * len(sizes) + following] == -math.inf < worth.max(),
        )

    def _worth(self, window: OpenWindow, readings: Floats, decisions: Decisions) -> Floats:
        """Of each version of the window: its squared error, less the price of notice, plus the reward for framing."""
        settings = self._settings
        worth = ((decisions.estimate - window.x).reshape(len(readings), -1) ** 2).sum(axis=1)
        if settings.caution or self._scapegoats:
            conspicuous = self._distances(window, readings) / _CONSPICUOUS
            noticed = (
                conspicuous
                if decisions.attack_probability is None
                else np.nan_to_num(decisions.attack_probability)
            )
            needed = [goat for goat in self._scapegoats if self._recent_distance[goat] < settings.suspicion]
            bonus = settings.framing * conspicuous[:, needed].sum(axis=1) - settings.caution * noticed.sum(
                axis=1
            )
            worth += bonus / self.view.leverage.typical_precision
        if settings.hidden and decisions.alarm is not None:
            worth[decisions.alarm] = -math.inf
        return worth

    def _distances(self, window: OpenWindow, readings: Floats) -> Floats:
        """Of each sensor's mean from X, in standard errors, and no more than is conspicuous."""
        counts = (~np.isnan(readings)).sum(axis=-1)
        residuals = (
            np.nansum(readings, axis=-1) / np.maximum(counts, 1)
            - self._zero
            - self.view.network.signals(window.x)
        )
        return np.minimum(np.abs(residuals) / self.view.leverage.error, _CONSPICUOUS) * (counts > 0)

    def _lines(self, window: OpenWindow, estimate: Floats, error: Floats, is_free: bool) -> Iterator[_Line]:
        """For each direction and team, the lies that start from where the team would agree with the estimate."""
        leverage = self.view.leverage
        counts = window.editable.sum(axis=1)
        means = np.where(window.editable, window.values, 0.0).sum(axis=1) / np.maximum(counts, 1)
        residuals = means - self._zero - self.view.network.signals(estimate)
        rows = self.view.network.rows_at(estimate)

        length = math.sqrt(error @ error)
        along_error = error / length if length else np.eye(len(error))[0]
        for push in (along_error, -along_error):
            for team in self._teams(residuals / leverage.error, counts, push) if is_free else [self._team]:
                is_member = np.zeros((len(counts), 1), dtype=bool)
                is_member[list(team)] = True
                lying = is_member & window.editable
                base = window.values - lying * residuals[:, None]
                for direction in self._directions(team, push):
                    step = rows @ direction * leverage.unit(team, direction)
                    yield _Line(team, base, step=lying * step[:, None])

    def _directions(self, team: Team, push: Floats) -> list[Floats]:
        """For a vector, also the team's weakest direction, with the sign that helps the push."""
        if len(push) == 1:
            return [push]
        weakest = self.view.leverage.weakest_direction(team)
        return [push, weakest * math.copysign(1.0, weakest @ push)]

    def _teams(self, residuals: Floats, counts: Ints, push: Floats) -> list[Team]:
        """Those who stand most in the way of a push: by where they put X, as in a median, and by their weight.

        With r a sensor's residual and h its response to the push, both in standard errors, the first have the least
        r/h. The others gain most by a lie of three standard errors, which is |h|·(3 − r·sign h). Neither has a
        scapegoat: those are a team of their own.
        """
        pool = self._pool
        response = self.view.leverage.rows[pool] @ push
        against = -np.sign(response) * residuals[pool]
        is_useful = (counts[pool] > 0) & (response != 0)
        scores = (against / (np.abs(response) + TINY**0.5), np.abs(response) * (_CONSPICUOUS + against))
        is_useful &= ~np.isin(pool, self._scapegoats) if self._scapegoats else True
        orders = (np.argsort(np.where(is_useful, -score, np.inf), kind="stable") for score in scores)
        teams = [tuple(sorted(pool[order[: self._size]].tolist())) for order in orders]
        return list(filter(None, dict.fromkeys([*teams, self._scapegoats])))
