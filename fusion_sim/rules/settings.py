"""The `[fusion]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from fusion_sim import limits
from fusion_sim.errors import suggest
from fusion_sim.model.costs import AnyCost
from fusion_sim.rules.base import Rule
from fusion_sim.spec import Count, Instant, Interval, Probability, Spec, check_label, refuse_placeholder

RULE_NAMES = ("scalable", "optimal", "bayes", "sequential", "naive", "oracle", "discard", "median", "trimmed")
Rate = Annotated[float, Field(strict=True, gt=0, le=1)]


def _rule(value: Any) -> Any:
    refuse_placeholder(value)
    if isinstance(value, Rule):
        if not value.name or value.name in RULE_NAMES:
            raise ValueError(f"{type(value).__name__} needs a `name` of its own")
        check_label(value.name)
    elif value not in RULE_NAMES:
        raise ValueError(f"unknown rule {value!r}; {suggest(str(value), RULE_NAMES)}")
    return value


def rule_name(rule: str | Rule) -> str:
    return rule if isinstance(rule, str) else rule.name


class Subset(Spec):
    """One attack hypothesis."""

    sensors: tuple[str, ...] = Field(min_length=1, description="The attacked sensors, S_i.")
    probability: Rate = Field(description="Its prior probability, ε_i.")


class Fusion(Spec):
    """How the fusion center cuts windows, what it assumes of attacks, and which rules it runs."""

    window: Interval = Field(description="Window length in seconds.")
    hop: Interval | None = Field(None, description="Seconds between window starts; by default `window`.")
    grace: Instant = Field(0.0, description="Seconds to wait for stragglers after a window ends.")
    max_attacked: Count | None = Field(
        None, description="K, the most sensors attacked at once; by default 1."
    )
    attack_probability: Rate | None = Field(None, description="1 − ε₀; by default 0.5.")
    subsets: tuple[Subset, ...] | None = Field(
        None,
        min_length=1,
        max_length=limits.LISTED_HYPOTHESES,
        description="An explicit list of attack hypotheses, in place of the two keys above and the exposures.",
    )
    alpha: Rate = Field(0.05, description="α, the false-alarm rate of a window.")
    beta: Probability | None = Field(
        None, description="β for `optimal`; by default a twentieth of the way from β*(α) to 1."
    )
    false_alarm_interval: Interval | None = Field(
        None, description="Mean seconds until a false alarm of `sequential`; by default 500 hops."
    )
    rules: tuple[Annotated[str | Rule, PlainValidator(_rule)], ...] | None = Field(
        None, min_length=1, description="The rules; by default scalable, bayes, naive, oracle and median."
    )
    cost: AnyCost = Field("squared", description='"squared", "absolute", or a function of (x, estimate).')
    isolation: Literal["ratio", "optimal"] = Field(
        "ratio", description="How `scalable` and `discard` isolate: Theorem 7's ratios, or Theorem 6."
    )
    randomize_gate: bool = Field(False, description="Split ties at the gate at random, to meet ν exactly.")
    trim: Annotated[int, Field(strict=True, ge=0)] | None = Field(
        None, description="Sensors that `trimmed` drops at each end; by default K."
    )
    design_windows: Annotated[int, Field(strict=True, ge=100, le=10**8)] | None = Field(
        None, description="Simulated windows behind each threshold; by default chosen from α and the size."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.window / limits.OVERLAP <= self.step <= self.window:
            raise ValueError(f"`hop` must lie between window/{limits.OVERLAP} and `window`")
        names = [rule_name(rule) for rule in self.rules or ()]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the rule {twice[0]!r} is listed twice")
        if self.false_alarm_interval is not None and self.false_alarm_interval < 2 * self.step:
            raise ValueError("`false_alarm_interval` must be at least two hops")
        if self.subsets:
            if self.max_attacked or self.attack_probability:
                raise ValueError(
                    "`subsets` replaces `max_attacked` and `attack_probability`; leave those out"
                )
            if sum(subset.probability for subset in self.subsets) > 1 + 1e-9:
                raise ValueError("the probabilities of `subsets` add up to more than 1")
            if len({frozenset(subset.sensors) for subset in self.subsets}) < len(self.subsets):
                raise ValueError("`subsets` lists the same sensors twice")
        return self

    @property
    def step(self) -> float:
        return self.hop or self.window

    @property
    def alarm_interval(self) -> float:
        return self.false_alarm_interval or min(500 * self.step, 2e9)
