"""The `greedy` adversary: in each window, the lie that takes the watched rule's estimate furthest from X."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from fusion_sim.arrays import TINY, Floats, Ints
from fusion_sim.attacks.base import Load, Names, nobody_to_attack
from fusion_sim.attacks.interceptor import Interceptor, OpenWindow
from fusion_sim.attacks.leverage import Team
from fusion_sim.attacks.view import View
from fusion_sim.errors import InputError
from fusion_sim.model.windows import COMPROMISED
from fusion_sim.spec import Count, Interval, Probability, Spec

_SIZES = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0, 30.0, 1e2, 1e3, 1e4, 1e6, 1e8, 1e10)
"""The lies that are tried first, in standard errors. A rule stops believing a reading at a few of those."""
_FINER_SIZES = 6
_RESOLUTION = 1.15
"""The best size is refined until its neighbours lie within this factor of it, or that gains nothing."""
_SLACK = 1e-9


class Greedy(Spec, Interceptor):
    """A white-box attacker. It sees X, the window's honest readings and the watched rule's state.

    It tries lies of many sizes and both signs on that rule, and sends the one that brings the most error at once. The
    liars keep their honest scatter. It does not plan ahead, and forges no packets.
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
        return super().foreseen_load(view)

    def start(self, view: View) -> None:
        self._attacker = _Attacker(self, view)

    def intercept(self, window: OpenWindow) -> Floats:
        if self.period and self.duty < 1:
            elapsed = (window.end - self._attacker.view.hop) / self.period + _SLACK
            if elapsed % 1 < 1 - self.duty:
                return window.values
        return self._attacker.worst_readings(window)


class _Line(NamedTuple):
    """The lies of one team in one direction: `base` + size·`step`, as (sensor, sample)."""

    team: Team
    base: Floats
    step: Floats

    def readings(self, sizes: Floats) -> Floats:
        return self.base + sizes[:, None, None] * self.step


class _Lie(NamedTuple):
    harm: float
    line: _Line
    size: float
    below: float
    above: float
    """These two are the sizes that were tried on either side."""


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
        self._gain = network.gain.reshape(len(network.names), -1)
        self._zero = network.offset + network.clean.centre
        self._sizes = np.array([*(size for size in _SIZES if size < settings.limit), settings.limit])
        self._team: Team = ()
        self._kept_until = -math.inf

    def worst_readings(self, window: OpenWindow) -> Floats:
        honest = window.try_out(window.values)
        error = np.ravel(honest.estimate - window.x)
        is_free = window.start >= self._kept_until and not window.attacked[list(self._team)].any()
        lines = list(self._lines(window, np.ravel(honest.estimate), error, is_free))

        lie = self._worst_of(window, lines, np.append(0.0, self._sizes))
        while lie.above > _RESOLUTION * lie.size or lie.size > _RESOLUTION * lie.below:
            finer = self._worst_of(window, [lie.line], np.linspace(lie.below, lie.above, _FINER_SIZES + 2))
            if not finer.harm > lie.harm:
                break
            lie = finer

        honest_harm = -math.inf if self._settings.hidden and honest.alarm else error @ error
        if not lie.harm > honest_harm:
            return window.values
        if lie.line.team != self._team:
            self._team = lie.line.team
            self._kept_until = window.start + (self._settings.stay or 0.0) * (1 - _SLACK)
        return lie.line.readings(np.array([lie.size]))[0]

    def _worst_of(self, window: OpenWindow, lines: list[_Line], sizes: Floats) -> _Lie:
        """Of equal lies, the first and smallest."""
        decisions = window.try_out(np.concatenate([line.readings(sizes) for line in lines]))
        errors = (decisions.estimate - window.x).reshape(len(decisions.estimate), -1)
        harm = (errors**2).sum(axis=1)
        if self._settings.hidden and decisions.alarm is not None:
            harm[decisions.alarm] = -math.inf
        line, place = divmod(int(harm.argmax()), len(sizes))
        below = sizes[max(place - 1, 0)]
        above = sizes[min(place + 1, len(sizes) - 1)]
        return _Lie(harm=harm.max(), line=lines[line], size=sizes[place], below=below, above=above)

    def _lines(self, window: OpenWindow, estimate: Floats, error: Floats, is_free: bool) -> Iterator[_Line]:
        """For each direction and team, the lies that start from where the team would agree with the estimate."""
        leverage = self.view.leverage
        counts = window.editable.sum(axis=1)
        means = np.where(window.editable, window.values, 0.0).sum(axis=1) / np.maximum(counts, 1)
        residuals = means - self._zero - self._gain @ estimate

        length = math.sqrt(error @ error)
        along_error = error / length if length else np.eye(len(error))[0]
        for push in (along_error, -along_error):
            for team in self._teams(residuals / leverage.error, counts, push) if is_free else [self._team]:
                held = np.zeros((len(counts), 1), dtype=bool)
                held[list(team)] = True
                lying = held & window.editable
                base = window.values - lying * residuals[:, None]
                for direction in self._directions(team, push):
                    step = self._gain @ direction * leverage.unit(team, direction)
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
        r/h. The others gain most by a lie of three standard errors, which is |h|·(3 − r·sign h).
        """
        pool = self._pool
        response = self.view.leverage.rows[pool] @ push
        against = -np.sign(response) * residuals[pool]
        is_useful = (counts[pool] > 0) & (response != 0)
        scores = (against / (np.abs(response) + TINY**0.5), np.abs(response) * (3 + against))
        orders = (np.argsort(np.where(is_useful, -score, np.inf), kind="stable") for score in scores)
        return list(dict.fromkeys(tuple(sorted(pool[order[: self._size]].tolist())) for order in orders))
