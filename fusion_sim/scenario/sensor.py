"""A `[[sensors]]` entry and its channel."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictInt,
    ValidationError,
    field_validator,
    model_validator,
)

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.clock import SECOND, Grid, exact, ticks
from fusion_sim.inference.sensor_means import NORMAL_DF, scales_of
from fusion_sim.model.draws import exponential_draws
from fusion_sim.model.laws import Shape
from fusion_sim.model.matrices import as_lists
from fusion_sim.model.ranges import AXES
from fusion_sim.model.window_laws import AnyNoise, Held
from fusion_sim.scenario.matrix_file import read_matrix
from fusion_sim.scenario.wander import Wander
from fusion_sim.spec import Instant, Interval, Positive, Probability, Span, Spec, by_kind, check_label

Moderate = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]
_CORRELATED = "multivariate-normal"


class ExponentialDelay(Spec):
    """An exponential delay."""

    kind: Literal["exponential"] = "exponential"
    mean: Instant = Field(description="Mean seconds.")

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return exponential_draws(rng, self.mean, shape)


class ConstantDelay(Spec):
    """The same delay for every sample."""

    kind: Literal["constant"] = "constant"
    value: Instant = Field(description="Seconds.")

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return np.full(shape, self.value)


class UniformDelay(Spec):
    """A delay between two bounds."""

    kind: Literal["uniform"] = "uniform"
    low: Instant = Field(0.0, description="Least seconds.")
    high: Instant = Field(description="Most seconds.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError("`low` must not be above `high`")
        return self

    def sample(self, rng: np.random.Generator, shape: Shape) -> Floats:
        return rng.uniform(self.low, self.high, shape)


Delay = ExponentialDelay | ConstantDelay | UniformDelay
DELAYS: list[type[Spec]] = [ExponentialDelay, ConstantDelay, UniformDelay]
AnyDelay = Annotated[Delay, by_kind(Delay, lambda: DELAYS)]


class Burst(Spec):
    """Gilbert-Elliott loss: each sensor's channel moves between a good and a bad state."""

    mean_good: Interval = Field(
        description="Mean seconds in the good state, where the channel's `loss` applies."
    )
    mean_bad: Interval = Field(description="Mean seconds in the bad state.")
    loss: Probability = Field(1.0, description="The chance of losing a sample in the bad state.")


class Link(Spec):
    """A link that sends one sample at a time, first come first served."""

    rate: Annotated[float, Field(strict=True, ge=1e-6, le=1e9)] = Field(description="Samples a second.")
    queue: Annotated[int, Field(strict=True, ge=0)] | None = Field(
        None, description="How many samples can wait; any more are lost. By default there is no limit."
    )
    shared: bool = Field(False, description="Whether the entry's `count` sensors share one link.")

    @property
    def service_time(self) -> int:
        """The nanoseconds that it takes to send one sample."""
        return round(SECOND / self.rate)


class Outage(Span):
    """A span in which all samples are lost, once or again and again."""

    every: Interval | None = Field(None, description="Seconds from one start to the next, if it repeats.")
    until: Instant | None = Field(None, description="When the repeats stop; by default, never.")

    @model_validator(mode="after")
    def _repeats_fit(self) -> Self:
        if self.every is not None and ticks(self.every) < ticks(self.end) - ticks(self.start):
            raise ValueError("`every` must not be shorter than the outage")
        if self.until is not None and (self.every is None or self.until <= self.start):
            raise ValueError("`until` needs `every`, and must come after `start`")
        return self

    def covers(self, time: Ints) -> Flags:
        """Whether each nanosecond lies in an outage."""
        start = ticks(self.start)
        if self.every is None:
            return (time >= start) & (time < ticks(self.end))
        starts = Grid(self.every, phase=self.start)
        covered = (time >= start) & (time - starts.at(starts.index(time)) < ticks(self.end) - start)
        return covered if self.until is None else covered & (time < ticks(self.until))

    def meets(self, start: Ints, end: Ints) -> Flags:
        """Whether some part of each span of nanoseconds lies in an outage."""
        if self.every is None:
            return (start < ticks(self.end)) & (end > ticks(self.start))
        starts = Grid(self.every, phase=self.start)
        next_start = np.maximum(starts.at(starts.index(start) + 1), ticks(self.start))
        return self.covers(start) | ((next_start < end) & self.covers(next_start))


class Channel(Spec):
    """A sample meets outages, then the link, then loss, then delay."""

    loss: Probability = Field(0.0, description="The chance of losing a sample.")
    delay: AnyDelay | None = Field(None, description="Transit time, drawn for each sample.")
    burst: Burst | None = Field(None, description="Bursty loss.")
    outages: tuple[Outage, ...] = Field((), description="Samples taken in these spans are lost.")
    link: Link | None = Field(None, description="A limited rate, with a queue.")


class Keep(Spec):
    """The gate drops a sensor's doubtful estimates. ν is the least chance that one is rightly judged and kept."""

    clean: Probability | None = Field(None, description="ν when it is clean; left out, the gate is open.")
    compromised: Probability | None = Field(None, description="ν when it is attacked; likewise.")


class Range(Spec):
    """The sensor reads √(‖X_of − to‖² + height²) too. Its `gain` is then zero, unless it is given."""

    of: tuple[StrictInt | str, ...] = Field(
        min_length=1,
        max_length=AXES,
        description="The components that are the position, by name or by number from 1.",
    )
    to: Annotated[tuple[Moderate, ...], BeforeValidator(as_lists)] = Field(
        description="The anchor, with a number for each of them."
    )
    height: Moderate = Field(0.0, description="How far the anchor lies above or below their plane.")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len(self.to) != len(self.of):
            raise ValueError(f"`to` needs {len(self.of)} numbers, one for each component in `of`")
        return self


class Sensor(Spec):
    """One sensor, `count` like ones, or one for each row of `gains`, reading y = gain·X + offset + noise."""

    name: Annotated[str, AfterValidator(check_label)] = Field(
        description="With `count` or `gains`, a number is appended."
    )
    count: Annotated[int, Field(strict=True, ge=1, le=limits.SENSORS)] | None = Field(
        None, description="How many like sensors this entry stands for."
    )
    gain: Moderate | tuple[Moderate, ...] | None = Field(
        1.0, description="It multiplies X; a list if X is a vector."
    )
    gains: tuple[tuple[Moderate, ...], ...] | None = Field(
        None,
        max_length=limits.SENSORS,
        description="A row of H for each sensor, in place of `gain` and `count`: a list of rows, or a CSV file.",
    )
    range: Range | None = Field(None, description="With this, it reads a distance.")
    gain_error: Annotated[float, Field(strict=True, ge=0, le=1e30)] | None = Field(
        None,
        description="The standard error of a fitted gain. Rules allow for it outside `source.fitted_range`.",
    )
    offset: Moderate = Field(0.0, description="Added to every reading.")
    period: Interval = Field(1.0, description="Seconds between samples.")
    phase: Instant = Field(0.0, description="The time of the first sample.")
    jitter: Instant = Field(
        0.0, description="Each sample is taken up to this much late, uniformly; at most `period`."
    )
    noise: AnyNoise = Field(description="g⁰, the clean law. With `gains`, its `std` or `var` can be a list.")
    compromised: AnyNoise | None = Field(
        None, description="g¹, its law under attack. Without one, it cannot be made to lie."
    )
    wander: Wander | None = Field(None, description="An error of its own that persists; by default none.")
    constraint: bool | None = Field(
        None,
        strict=True,
        description="Whether its readings state a fact, such as that a bus has no load, and so may repeat. By default "
        "they do if it has no `compromised` law, and is a thousand times as precise as any sensor that has one.",
    )
    exposure: Positive = Field(1.0, description="Relative odds of being among the attacked.")
    channel: Channel = Field(
        default_factory=Channel, description="The way to the fusion center; by default perfect."
    )
    keep: Keep | None = Field(None, description="The reliability gate of `scalable`; by default open.")

    @model_validator(mode="before")
    @classmethod
    def _gain_or_gains(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        if data.get("gains") is None:
            return data if data.get("range") is None else {"gain": None, **data}
        if data.get("gain") is not None or data.get("count") is not None:
            raise ValueError("`gains` stands in place of `gain` and `count`; leave those out")
        return {**data, "gain": None}

    @field_validator("noise", "compromised", mode="before")
    @classmethod
    def _for_one_sensor(cls, law: Any) -> Any:
        if getattr(law, "kind", None) == _CORRELATED or (
            isinstance(law, Mapping) and law.get("kind") == _CORRELATED
        ):
            raise ValueError(
                "each sensor's noise is its own. Make an error that several share a component of X, "
                "as docs/vectors.md shows"
            )
        return law

    @field_validator("gains", mode="before")
    @classmethod
    def _as_rows(cls, gains: Any) -> Any:
        rows = read_matrix(Path(gains)) if isinstance(gains, str | Path) else as_lists(gains)
        if isinstance(rows, list | tuple) and (not rows or any(isinstance(row, int | float) for row in rows)):
            raise ValueError(
                "should be a list of rows, one for each sensor, such as [[1.0, 0.0], [1.0, -1.0]]"
            )
        return rows

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gain is None and self.gains is None and self.range is None:
            raise ValueError("give `gain` or `gains`")
        if self.jitter > self.period:
            raise ValueError("`jitter` must not be above `period`")
        if self.keep and self.keep.compromised is not None and self.compromised is None:
            raise ValueError("keep.compromised needs a `compromised` law")
        return self

    @property
    def size(self) -> int:
        """How many sensors the entry stands for."""
        return len(self.gains) if self.gains else self.count or 1

    @property
    def names(self) -> list[str]:
        if self.count is None and self.gains is None:
            return [self.name]
        return [f"{self.name}{number}" for number in range(1, self.size + 1)]

    def gain_rows(self, components: int) -> Floats:
        """H as (sensor, component). An X that is one number has one component."""
        if self.gains:
            return np.array(self.gains, dtype=float)
        row = np.zeros(components) if self.gain is None else np.array(self.gain, dtype=float)
        return np.tile(row, (self.size, 1))

    def rows_a_window(self, window: float) -> int:
        """The most samples that are scheduled in a window of so many seconds."""
        return math.ceil(exact(window) / exact(self.period))

    def slots(self, window: float) -> int:
        """The most that it takes in one, since jitter can carry a sample in from the window before."""
        return math.ceil((exact(window) + exact(self.jitter)) / exact(self.period))

    def off_air(self, start: Ints, end: Ints) -> Flags:
        """Whether each span of nanoseconds meets an outage, or lacks a sample because the sensor starts late."""
        off = start <= ticks(self.phase) - ticks(self.period)
        for outage in self.channel.outages:
            off |= outage.meets(start, end)
        return off

    def with_lasting_offsets(self, seconds: float, window: float) -> "Sensor":
        """The same sensor with a `wander` of this time constant, unless it has one.

        That takes the place of its `held` offset. If it has none, it is as wide as the error of a window's mean.
        """
        if self.wander:
            return self
        samples = self.rows_a_window(window)
        scales = scales_of(self.noise, samples)
        wander = Wander(
            std=float(scales.held or scales.jitter / math.sqrt(samples)),
            df=float(scales.mean_df) if scales.mean_df < NORMAL_DF else None,
            time_constant=max(seconds, limits.SHORTEST_TIME),
            every=window,
        )
        noise = self.noise.model_copy(update={"held": 0.0}) if isinstance(self.noise, Held) else self.noise
        return self.model_copy(update={"noise": noise, "wander": wander})

    def uninterrupted(self) -> "Sensor":
        """The same sensor, never off the air."""
        channel = self.channel.model_copy(update={"outages": ()})
        return self.model_copy(update={"channel": channel, "phase": self.phase % self.period})


def one_for_each_width(entry: Any) -> list[Any]:
    """The data of an entry or, if its laws list a `std` or `var` for each of its sensors, of an entry for each."""
    if not isinstance(entry, Mapping):
        return [entry]
    laws = {key: entry[key] for key in ("noise", "compromised") if isinstance(entry.get(key), Mapping)}
    widths = {(key, name): as_lists(law.get(name)) for key, law in laws.items() for name in ("std", "var")}
    widths = {place: listed for place, listed in widths.items() if isinstance(listed, list | tuple)}
    if not widths:
        return [entry]
    like = {**entry, **{key: {**laws[key], name: 1.0} for key, name in widths}}
    try:
        whole = Sensor.model_validate(like)
    except ValidationError:
        return [like]
    if whole.channel.link and whole.channel.link.shared:
        raise ValueError(f"the sensors of {whole.name!r} share a link, so they need one `std`")
    for (key, name), listed in widths.items():
        if len(listed) != whole.size:
            raise ValueError(
                f"{whole.name}.{key}.{name} has {len(listed)} numbers, but the entry has {whole.size} sensors"
            )

    common = {key: value for key, value in entry.items() if key not in ("count", "gains")}
    parts = [{**common, "name": name} for name in whole.names]
    for number, part in enumerate(parts):
        part |= {key: {**laws[key], name: listed[number]} for (key, name), listed in widths.items()}
        if whole.gains:
            row = whole.gains[number]
            part["gain"] = row if len(row) > 1 else row[0]
    return parts
