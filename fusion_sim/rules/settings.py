"""The keys of `[fusion]` that rules read."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fusion_sim import limits
from fusion_sim.model.costs import AnyCost
from fusion_sim.spec import Count, Instant, Interval, Probability, Rate, Spec

_DEFAULT_ALARM_HOPS = 500
"""The default false-alarm interval, in hops: rare enough to be useful, and cheap to design for."""

Isolation = Literal["ratio", "optimal"]
Trim = Annotated[int, Field(strict=True, ge=0, le=2**63 - 1)]
DesignWindows = Annotated[int, Field(strict=True, ge=100, le=10**8)]


class Subset(Spec):
    """One attack hypothesis."""

    sensors: tuple[str, ...] = Field(min_length=1, description="The attacked sensors, S_i.")
    probability: Rate = Field(description="Its prior probability, ε_i.")


class Settings(Spec):
    """How windows are cut, what is assumed of attacks, and what the rules fall back on."""

    window: Interval = Field(description="Window length in seconds.")
    hop: Interval | None = Field(None, description="Seconds between window starts; by default `window`.")
    grace: Instant = Field(0.0, description="Seconds to wait for stragglers after a window ends.")
    max_attacked: Count | None = Field(
        None, description="K, the most sensors attacked at once; by default 1."
    )
    attack_probability: Rate | None = Field(
        None, description="The prior probability that a window is attacked; by default 0.5."
    )
    subsets: tuple[Subset, ...] | None = Field(
        None,
        min_length=1,
        max_length=limits.LISTED_HYPOTHESES,
        description="An explicit list of attack hypotheses, in place of the two keys above and the exposures.",
    )
    alpha: Rate = Field(0.05, description="α, the false-alarm rate of a window.")
    beta: Probability | None = Field(
        None,
        description="β, the most that `optimal` may misidentify; by default a twentieth of the way from β*(α) to 1.",
    )
    false_alarm_interval: Interval | None = Field(
        None,
        description=f"Mean seconds until a false alarm of `sequential` or `guarded`; by default "
        f"{_DEFAULT_ALARM_HOPS} hops. The other rules take this key only in their own tables.",
    )
    merge_alarms: bool = Field(
        False,
        description="Count a false alarm as new only after a window's length without an alarm, so that the flicker "
        "of sliding windows counts once. It holds for every `false_alarm_interval`, and for "
        "`time_between_false_alarms`.",
    )
    cost: AnyCost = Field("squared", description='"squared", "absolute", or a function of (x, estimate).')
    isolation: Isolation = Field(
        "ratio", description="How `scalable` and `discard` isolate: Theorem 7's ratios, or Theorem 6."
    )
    randomize_gate: bool = Field(False, description="Split ties at the gate at random, to meet ν exactly.")
    trim: Trim | None = Field(None, description="Sensors that `trimmed` drops at each end; by default K.")
    offsets_last: Instant | None = Field(
        None,
        description="For `guarded`: seconds for the correlation of a healthy sensor's error to fall to 1/e; by "
        "default 0. It gives a `wander` to the sensors that have none, in that rule's model alone.",
    )
    repeats_are_faults: bool | None = Field(
        None,
        strict=True,
        description="For `guarded`: whether a reading that repeats exactly shows a stuck sensor, as by default it "
        "does. Turn it off for coarse readings.",
    )
    quorum: Count | None = Field(
        None,
        description="The fewest trusted sensors that an answer needs in a window. With fewer, a rule abstains.",
    )
    design_windows: DesignWindows | None = Field(
        None, description="Simulated windows behind each threshold; by default chosen from α and the size."
    )

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        if not self.window / limits.OVERLAP <= self.step <= self.window:
            raise ValueError(f"`hop` must lie between window/{limits.OVERLAP} and `window`")
        if self.false_alarm_interval is not None and self.false_alarm_interval < 2 * self.step:
            raise ValueError("`false_alarm_interval` must be at least two hops")
        if self.merge_alarms and (self.false_alarm_interval or self.window) < self.window:
            raise ValueError("with `merge_alarms`, `false_alarm_interval` must be at least a window")
        return self

    @model_validator(mode="after")
    def _one_attack_prior(self) -> Self:
        if not self.subsets:
            return self
        if self.max_attacked or self.attack_probability:
            raise ValueError("`subsets` replaces `max_attacked` and `attack_probability`; leave those out")
        if sum(subset.probability for subset in self.subsets) > 1 + 1e-9:
            raise ValueError("the probabilities of `subsets` add up to more than 1")
        if len({frozenset(subset.sensors) for subset in self.subsets}) < len(self.subsets):
            raise ValueError("`subsets` lists the same sensors twice")
        return self

    @property
    def step(self) -> float:
        """The hop, in seconds."""
        return self.hop or self.window

    @property
    def overlap(self) -> float:
        """In how many windows a sample lies, on average."""
        return self.window / self.step

    @property
    def hold_off(self) -> int:
        """How many quiet windows must come before a false alarm, for it to count as a new one."""
        overlap = round(self.overlap, 9)  # 2.1 / 0.3 is a hair above 7.
        return math.ceil(overlap) if self.merge_alarms else 1

    @property
    def alarm_interval(self) -> float:
        """The false-alarm interval, in seconds."""
        return self.false_alarm_interval or min(_DEFAULT_ALARM_HOPS * self.step, limits.LONGEST_TIME)
