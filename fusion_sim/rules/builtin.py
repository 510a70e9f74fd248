"""What the built-in rules share: settings that a scenario file can give, and the option of memory."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from fusion_sim.arrays import Floats
from fusion_sim.inference.estimator import Estimator
from fusion_sim.model.gaussian import Gaussian, Information
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.context import Context
from fusion_sim.rules.settings import DesignWindows, Settings
from fusion_sim.rules.stages.extrapolation import Extrapolation
from fusion_sim.rules.stages.memory import SourceFilter
from fusion_sim.rules.stages.vector_memory import VectorFilter, with_estimates
from fusion_sim.spec import Count, Interval, Rate, Spec, check_label, kind_of
from fusion_sim.streams import Streams

ERROR_WINDOWS = 4000
"""The clean windows on which the rule's error is measured for its memory. They give it to about 2%."""


def measured_inefficiency(context: Context, judge: Callable[[Windows], tuple[Floats, Floats]]) -> float:
    """A rule's squared error without attacks, as a multiple of 1/precision. `judge` gives its estimate, and that."""
    ratios = []
    for batch in context.world.rehearse("memory", context.affordable(ERROR_WINDOWS), attacks=False):
        estimate, precision = judge(batch.windows)
        ratios.append(((estimate - batch.x) ** 2 * precision)[precision > 0])
    measured = np.concatenate(ratios)
    return float(measured.mean()) if len(measured) else 1.0


def _dotted(table: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with dotted keys, since TOML reads `a.b = 1` as nested tables. One with a `kind` is a value."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value and "kind" not in value:
            flat |= {f"{key}.{inner}": item for inner, item in _dotted(value).items()}
        else:
            flat[key] = value
    return flat


Assumptions = Annotated[dict[str, Any], AfterValidator(_dotted)]


class _Keys(Spec):
    kind: str
    name: Annotated[
        str, AfterValidator(check_label), Field(description="What the results call it; by default its kind.")
    ] = ""
    assumes: Assumptions | None = Field(
        None,
        description="Changes, at dotted keys, to the model that the rule is given. The world stays as it is.",
    )


class BuiltInRule(_Keys, Rule):
    """A rule that a scenario file can describe.

    Its fields are its settings, and are fixed. One that `[fusion]` also has falls back on that when it is None, so
    read it from `context.settings`.
    """

    variance_caveat: ClassVar[str] = ""
    """When the rule's variance can be believed, as the end of a sentence. Empty if it gives none."""
    is_monotone: ClassVar[bool] = False
    """Whether a window's estimate rises with each sensor's own. Without memory, its worst case is then known."""
    takes_any_x: ClassVar[bool] = False
    """Whether it runs on a vector X and on an unknown variance. By default it is refused on both."""

    @model_validator(mode="before")
    @classmethod
    def _named_after_kind(cls, data: Any) -> Any:
        return {"name": kind_of(cls), **data} if isinstance(data, Mapping) else data

    def __setattr__(self, name: str, value: Any) -> None:
        """Settings are fixed, but a rule keeps what it designs and remembers in other attributes."""
        if name in type(self).model_fields:
            super().__setattr__(name, value)
        else:
            object.__setattr__(self, name, value)

    def refuse_unsupported(self, context: Context) -> None:
        if not self.takes_any_x:
            context.scalar_estimator(self.title)

    def fusion_keys(self) -> Mapping[str, Any]:
        shared = [key for key in type(self).model_fields if key in Settings.model_fields or key == "assumes"]
        return {key: getattr(self, key) for key in shared if getattr(self, key) is not None}

    def at_interval(self, seconds: float) -> Rule | None:
        if not isinstance(self, IntervalKeys):
            return None
        keys = {key: getattr(self, key) for key in type(self).model_fields if key != "alpha"}
        return type(self).model_validate({**keys, "false_alarm_interval": seconds})

    def described(self) -> dict[str, Any]:
        return {**super().described(), "kind": self.kind, "memory": True, "variance": self.variance_caveat}

    @property
    def follows_alpha(self) -> bool:
        return False

    @property
    def takes_ranges(self) -> bool:
        """Only a filter has a prediction about which to make them linear."""
        return False

    @property
    def weighs_readings(self) -> bool:
        return False

    @property
    def title(self) -> str:
        """The rule, as a message names it."""
        return f"the {self.kind} rule" + ("" if self.name == self.kind else f" {self.name!r}")


class WindowRule(BuiltInRule):
    """A rule that judges each window alone. With `memory`, a Kalman filter then joins its estimates."""

    remembers_alarms: ClassVar[bool] = False

    memory: bool = Field(
        False,
        strict=True,
        description="Filter the estimates by the source's dynamics. Alarms stay as they are.",
    )

    def refuse_unsupported(self, context: Context) -> None:
        super().refuse_unsupported(context)
        if self.memory:
            context.refuse_variance(f"{self.title}, with memory,")

    def design(self, context: Context) -> None:
        super().design(context)
        follows_mean = self.memory and not context.network.x_shape
        self.estimator: Estimator = context.mean_estimator(self.title) if follows_mean else context.estimator

    def start(self, streams: Streams) -> None:
        super().start(streams)
        self._extrapolation = Extrapolation(self.context)
        is_vector = bool(self.context.network.x_shape)
        self._filter = SourceFilter(self.context) if self.memory and not is_vector else None
        self.vector_filter = VectorFilter(self.context) if self.memory and is_vector else None

    @abstractmethod
    def judge(self, windows: Windows) -> Decisions:
        """Decide each window from its own samples. A `variance` is the posterior's, as `self.estimator` gives it."""

    def information(self, windows: Windows, decisions: Decisions) -> Information:
        """What each window's estimate adds to the prior of X."""
        if decisions.variance is None:
            return self.information_as_a_reading(windows, decisions)
        return self.context.mean_estimator(self.title).information(decisions.estimate, decisions.variance)

    def information_as_a_reading(self, windows: Windows, decisions: Decisions) -> Information:
        """The estimate counts as a plain reading of X, with the error that it has on clean windows."""
        precision = self._clean_precision(windows) / self.inefficiency
        shift = decisions.estimate - self.context.scalar_estimator(self.title).normal_prior.mean
        return Information(precision=precision, weighted_shift=precision * shift)

    def _clean_precision(self, windows: Windows) -> Floats:
        """The precision that each window's samples would give if all were trusted."""
        estimator = self.context.scalar_estimator(self.title)
        return estimator.likelihood(windows, compromised=False).precision.sum(axis=0)

    @cached_property
    def inefficiency(self) -> float:
        return measured_inefficiency(
            self.context, lambda windows: (self.judge(windows).estimate, self._clean_precision(windows))
        )

    def filtered_vector(self, windows: Windows, decisions: Decisions) -> Decisions:
        """The estimates of a Kalman filter on the samples that the rule used, in the states that it deemed them in."""
        assert self.vector_filter is not None
        used = windows if decisions.reliable is None else windows.only(decisions.reliable[:, :, None])
        return self.vector_filter.on_samples(
            used, None if decisions.flagged is None else decisions.flagged[:, :, None]
        )

    def remember(self, windows: Windows, decisions: Decisions) -> Decisions:
        """`decisions` with the estimates filtered, if the rule has memory."""
        if self.vector_filter:
            return with_estimates(decisions, self.filtered_vector(windows, decisions))
        if self._filter is None:
            return decisions
        filtered: Gaussian = self._filter.run(windows, self.information(windows, decisions))
        return replace(decisions, estimate=filtered.mean, variance=filtered.variance)

    def decide(self, windows: Windows) -> Decisions:
        followed = self._extrapolation.follow(windows)
        decisions = self.judge(followed.centred)
        if self._filter is None:
            return self.remember(windows, followed.restore(decisions))
        filtered = self._filter.run(windows, self.information(followed.centred, decisions), followed.moved)
        return replace(decisions, estimate=filtered.mean, variance=followed.widened(filtered.variance))

    def described(self) -> dict[str, Any]:
        return {**super().described(), "memory": self.memory}


class IntervalKeys(Spec):
    """The settings of every rule that alarms."""

    false_alarm_interval: Interval | None = Field(
        None, description="Mean seconds from a quiet window to the next false alarm."
    )
    design_windows: DesignWindows | None = Field(None, description="Simulated windows behind its design.")


class LevelKeys(IntervalKeys):
    """The settings of a rule that tests each window at a level α."""

    alpha: Rate | None = Field(
        None, description="α, the false-alarm rate of a window. Give this or `false_alarm_interval`."
    )

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.alpha is not None and self.false_alarm_interval is not None:
            raise ValueError("give `alpha` or `false_alarm_interval`, not both")
        return self


class AlarmKeys(IntervalKeys):
    """The settings of a rule that alarms by a model of the attacks."""

    needs_compromised_law: ClassVar[bool] = True

    max_attacked: Count | None = Field(
        None, description="K, the most sensors that it expects to be attacked."
    )


class WindowTestKeys(LevelKeys, AlarmKeys):
    """The settings of such a rule, if it tests each window at a level α."""

    attack_probability: Rate | None = Field(None, description="Its prior probability of an attack.")
