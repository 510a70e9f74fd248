"""The whole description of a run, and the checks that span its tables."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim import limits
from fusion_sim.attacks.adversaries import AnyAdversary, BuiltIn, NoAdversary
from fusion_sim.attacks.base import View
from fusion_sim.attacks.campaign import watched_rule
from fusion_sim.attacks.tampering import check_effect
from fusion_sim.clock import exact, ticks
from fusion_sim.errors import InputError
from fusion_sim.fusion.windowing import Calendar
from fusion_sim.model.laws import Normal, Uniform
from fusion_sim.model.network import Network
from fusion_sim.rules.base import Rule
from fusion_sim.rules.settings import Fusion, rule_name
from fusion_sim.scenario.assembly import build_network
from fusion_sim.scenario.layout import LogLayout
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.scenario.source import Constant, Redraw, Source
from fusion_sim.spec import Interval, Spec
from fusion_sim.streams import Streams

FORMAT = 1


class Output(Spec):
    """Which optional files a run writes."""

    sensors: bool = Field(True, description="Write `sensors.csv`.")
    samples: bool = Field(
        False, description="Write the first replication's samples to `samples.csv`, as a log."
    )


class Scenario(Spec):
    """Everything that decides a run's results."""

    format: int = Field(FORMAT, strict=True, description="The version of the file format.")
    name: str = Field("scenario", min_length=1, max_length=200, description="By default, the file's name.")
    description: str | None = Field(
        None, max_length=2000, description="A line for `examples` and the report."
    )
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = Field(
        0, description="The seed of every stream."
    )
    duration: Interval | None = Field(
        None, description="Seconds to simulate. Only whole windows are decided."
    )
    replications: Annotated[int, Field(strict=True, ge=1, le=100_000)] = Field(
        1, description="Independent repeats."
    )
    source: Source = Field(description="The quantity to estimate.")
    sensors: tuple[Sensor, ...] = Field(min_length=1, description="The sensors.")
    adversary: AnyAdversary = Field(default_factory=NoAdversary, description="The attacker; by default none.")
    fusion: Fusion = Field(description="The fusion center.")
    output: Output = Field(default_factory=Output, description="Optional files.")
    log: LogLayout | None = Field(None, description="How `replay` reads logs.")

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and data.get("format", FORMAT) != FORMAT:
            raise ValueError(
                f"this version reads format = {FORMAT}, not {data['format']!r}; a newer file needs an upgrade"
            )
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sensors = sum(sensor.count or 1 for sensor in self.sensors)
        if sensors > limits.SENSORS:
            raise ValueError(f"sensors: {sensors:,} sensors are above the limit of {limits.SENSORS:,}")
        if sensors * self.slots > limits.SAMPLES_A_WINDOW:
            raise ValueError(
                f"fusion.window: {sensors:,} sensors with up to {self.slots:,} samples each are above the limit "
                f"of {limits.SAMPLES_A_WINDOW:,} samples a window"
            )
        if twice := [name for name, n in Counter(n for s in self.sensors for n in s.names).items() if n > 1]:
            raise ValueError(f"sensors: the name {twice[0]!r} is used twice")
        if self.duration is not None:
            if not self.window_count:
                raise ValueError(
                    f"duration: {self.duration:g} s is shorter than one window of {self.fusion.window:g} s"
                )
            if self.window_count * self.replications * sensors * self.slots > limits.SAMPLES_A_RUN:
                raise ValueError(
                    f"duration: the run is above the limit of {limits.SAMPLES_A_RUN:.0e} samples"
                )
        step = self.source_step
        if step and self.fusion.window / step > limits.SAMPLES_A_WINDOW:
            raise ValueError(
                f"source.dynamics.every: above the limit of {limits.SAMPLES_A_WINDOW:,} steps a window"
            )
        view = self.view(Streams(0))
        try:
            watched_rule(self.adversary, [rule_name(rule) for rule in self.rules])
            for effect in self.adversary.check(view) if isinstance(self.adversary, BuiltIn) else ():
                check_effect(effect, self.network)
        except InputError as error:
            raise ValueError(f"adversary: {error}") from None
        return self

    @cached_property
    def network(self) -> Network:
        """The fusion center's model."""
        return build_network(self.source, self.sensors, self.fusion)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.fusion.window, self.fusion.step, self.fusion.grace)

    def view(self, streams: Streams) -> View:
        """A fresh view for the adversary."""
        return View(self.network, self.calendar, self.fusion.window, streams)

    @property
    def rules(self) -> tuple[str | Rule, ...]:
        if self.fusion.rules:
            return self.fusion.rules
        if isinstance(self.source.prior, Normal | Uniform):
            return ("scalable", "bayes", "naive", "oracle", "median")
        return ("scalable", "naive", "oracle")

    def slots_of(self, sensor: Sensor) -> int:
        """The most samples that `sensor` takes in a window."""
        return math.ceil((exact(self.fusion.window) + exact(sensor.jitter)) / exact(sensor.period))

    @cached_property
    def slots(self) -> int:
        return max(map(self.slots_of, self.sensors))

    @property
    def window_count(self) -> int:
        """The windows in one replication."""
        if self.duration is None:
            raise InputError("the scenario needs a `duration` to be simulated")
        return int(self.calendar.ended(np.int64(ticks(self.duration))))

    @property
    def source_step(self) -> float | None:
        """The seconds between changes of X; None if it never changes."""
        dynamics = self.source.dynamics
        if isinstance(dynamics, Constant):
            return None
        return dynamics.every or (self.fusion.window if isinstance(dynamics, Redraw) else self.fusion.step)

    @property
    def still(self) -> bool:
        """Whether X keeps one value through each window."""
        step = self.source_step
        return step is None or (not self.calendar.sliding and exact(step) % exact(self.fusion.window) == 0)
