"""The whole description of a run, and the checks that span its tables."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictInt, ValidationError, field_validator, model_validator

from fusion_sim import limits
from fusion_sim.arrays import Ints
from fusion_sim.attacks.adversaries import AnyAdversary, NoAdversary
from fusion_sim.attacks.base import Load, rule_named, watched_rule
from fusion_sim.attacks.interceptor import Interceptor
from fusion_sim.attacks.view import View
from fusion_sim.clock import exact, ticks
from fusion_sim.errors import InputError
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.logs.layout import LogLayout
from fusion_sim.model.network import Network
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import PLANT_RULES, default_rules, rule_of
from fusion_sim.scenario.assembly import build_network
from fusion_sim.scenario.assumptions import MODEL_KEYS, assumed_data
from fusion_sim.scenario.control import Control
from fusion_sim.scenario.fusion import Fusion
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.sensor import Sensor, one_for_each_width
from fusion_sim.scenario.source import Source
from fusion_sim.spec import Interval, Spec, explain
from fusion_sim.streams import Streams

FORMAT = 1
_COMMON_KEYS = ("window", "hop", "grace", "merge_alarms", "rules")
"""The keys of `[fusion]` in which rules cannot differ, since all see the same windows."""


class Output(Spec):
    """Which optional files a run writes, and what its report shows of a vector X."""

    sensors: bool = Field(True, description="Write `sensors.csv` and `sensor_means.csv`.")
    samples: bool = Field(
        False, description="Write the first replication's samples to `samples.csv`, as a log."
    )
    components: tuple[StrictInt | str, ...] | None = Field(
        None,
        max_length=limits.SHOWN_COMPONENTS,
        description="The components to draw, by name or by number from 1; by default the four with the most error.",
    )
    track: tuple[StrictInt | str, StrictInt | str] | None = Field(
        None, description="The two components that are a position, to draw in the plane."
    )

    @field_validator("components", mode="before")
    @classmethod
    def _one_as_list(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | int) else value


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
    engine: Literal["auto", "packets", "blocks"] = Field(
        "auto",
        description='"packets" runs the SimPy processes, and "blocks" computes the same on arrays, much faster. '
        '"auto" takes blocks, except with feedback and in a `Simulation`.',
    )
    source: Source = Field(description="The quantity to estimate.")
    sensors: tuple[Sensor, ...] = Field(min_length=1, description="The sensors.")
    adversary: AnyAdversary = Field(default_factory=NoAdversary, description="The attacker; by default none.")
    fusion: Fusion = Field(description="The fusion center.")
    control: Control | None = Field(None, description="Feedback from an estimate to X; by default none.")
    output: Output = Field(default_factory=Output, description="Optional files and figures.")
    log: LogLayout | None = Field(None, description="How `replay` reads logs.")

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and data.get("format", FORMAT) != FORMAT:
            raise ValueError(
                f"this version reads format = {FORMAT}, not {data['format']!r}; a newer file needs an upgrade"
            )
        return data

    @field_validator("sensors", mode="before")
    @classmethod
    def _split_by_width(cls, entries: Any) -> Any:
        if not isinstance(entries, list | tuple):
            return entries
        return [part for entry in entries for part in one_for_each_width(entry)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_sensors()
        self._check_length()
        self._check_output()
        self.network  # noqa: B018 - building it checks the model
        self._check_control()
        try:
            self._check_adversary()
        except InputError as error:
            raise ValueError(f"adversary: {error}") from None
        if self.in_packets:
            self._check_packets()
        for rule in map(rule_of, self.rules):
            self._check_rule(rule)
        return self

    def _check_sensors(self) -> None:
        sensors = sum(sensor.size for sensor in self.sensors)
        if sensors > limits.SENSORS:
            raise ValueError(f"sensors: {sensors:,} sensors are above the limit of {limits.SENSORS:,}")
        if (
            len(self.source.components) > limits.FEW_COMPONENTS
            and sensors > limits.SENSORS_OF_MANY_COMPONENTS
        ):
            raise ValueError(
                f"sensors: {sensors:,} sensors are above the limit of {limits.SENSORS_OF_MANY_COMPONENTS:,} "
                f"for an X of more than {limits.FEW_COMPONENTS} components"
            )
        if sensors * self.slots > limits.SAMPLES_A_WINDOW:
            raise ValueError(
                f"fusion.window: {sensors:,} sensors with up to {self.slots:,} samples each are above the limit "
                f"of {limits.SAMPLES_A_WINDOW:,} samples a window"
            )
        if (self.fusion.quorum or 0) > sensors:
            raise ValueError(f"fusion.quorum: {self.fusion.quorum} can never be met by {sensors} sensors")
        for name, count in Counter(name for sensor in self.sensors for name in sensor.names).items():
            if count > 1:
                raise ValueError(f"sensors: the name {name!r} is used twice")

    def _check_output(self) -> None:
        for key, components in (("components", self.output.components), ("track", self.output.track)):
            try:
                places = [self.source.place_of(component) for component in components or ()]
            except ValueError as error:
                raise ValueError(f"output.{key}: {error}") from None
            if len(set(places)) < len(places):
                raise ValueError(f"output.{key}: a component is given twice")

    def _check_length(self) -> None:
        window = self.fusion.window
        if self.duration is not None:
            if not self.window_count:
                raise ValueError(f"duration: {self.duration:g} s is shorter than one window of {window:g} s")
            sensors = sum(sensor.size for sensor in self.sensors)
            if self.window_count * self.replications * sensors * self.slots > limits.SAMPLES_A_RUN:
                raise ValueError(
                    f"duration: the run is above the limit of {limits.SAMPLES_A_RUN:.0e} samples"
                )
        if self.source_step and window / self.source_step > limits.SAMPLES_A_WINDOW:
            raise ValueError(
                f"source.dynamics.every: above the limit of {limits.SAMPLES_A_WINDOW:,} steps a window"
            )
        if self.source_numbers > limits.SOURCE_NUMBERS:
            raise ValueError(
                f"source.dynamics.every: a window's steps × components are {self.source_numbers:,.0f}, "
                f"above the limit of {limits.SOURCE_NUMBERS:,}"
            )

    def _check_control(self) -> None:
        if self.control is None:
            return
        try:
            self.control.check(self.source, [rule_of(entry).name for entry in self.rules])
        except ValueError as error:
            raise ValueError(f"control{error}") from None
        if self.engine == "blocks":
            raise ValueError('engine: feedback decides one window at a time, and needs "packets" or "auto"')

    def _check_adversary(self) -> None:
        rules = [rule_of(entry) for entry in self.rules]
        watched_rule(self.adversary, rules)
        if isinstance(self.adversary, Interceptor):
            rule_named(self.adversary, rules)
        sensors = len(self.network.names)
        load = self.attack_load
        # Each switch takes a code for every sensor.
        most = min(limits.SWITCHES_A_WINDOW, 10 * limits.SAMPLES_A_WINDOW // sensors)
        switches = load.switch_rate * self.fusion.window
        if switches > most:
            raise InputError(
                f"{switches:,.0f} switches a window are above the limit of {most:,}; slow it down"
            )
        if self.duration is not None:
            self.count_switches(self.duration * self.replications)

    def _check_packets(self) -> None:
        sensors = len(self.network.names)
        seconds = (self.duration or 0.0) * self.replications
        packets = self.sample_rate * seconds * self.attack_load.packets_a_sample
        if sensors > limits.PACKET_SENSORS or packets > limits.PACKETS_A_RUN:
            raise ValueError(
                f"engine: {sensors:,} sensors and {packets:,.0f} packets are above the packet engine's limits of "
                f"{limits.PACKET_SENSORS:,} and {limits.PACKETS_A_RUN:,}"
            )
        steps = (self.duration or 0.0) / (self.source_step or 1.0)
        if (
            self.source.dynamics.input_count
            and steps * max(len(self.source.components), 1) > limits.DRIVEN_NUMBERS
        ):
            raise ValueError(
                f"duration: {steps:,.0f} steps of a plant with inputs are above the limit of "
                f"{limits.DRIVEN_NUMBERS:,} over its components"
            )

    def _check_rule(self, rule: Rule) -> None:
        """Refuse settings or assumptions of the rule that give no valid model."""
        where = f"fusion.rules.{rule.name}" if rule.fusion_keys() else "fusion.assumes"
        try:
            self.settings_of(rule)
        except ValidationError as error:
            raise ValueError(f"{where}: {explain(error)}") from None
        except InputError as error:
            raise ValueError(f"{where}: {error}") from None

    def count_switches(self, seconds: float) -> int:
        """How often the adversary will switch in so many seconds, as far as that is known. Refuses too many."""
        switches = round(self.attack_load.switch_rate * seconds)
        if switches > limits.SWITCHES_A_RUN:
            raise InputError(
                f"{switches:,} switches are above the limit of {limits.SWITCHES_A_RUN:,} a run; slow it down"
            )
        return switches

    @cached_property
    def network(self) -> Network:
        """The true model."""
        return build_network(self.source, self.sensors, self.fusion)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.fusion.window, self.fusion.step, self.fusion.grace)

    @property
    def source_numbers(self) -> float:
        """How many numbers the path of X has in a window."""
        window = self.fusion.window
        return window / (self.source_step or window) * max(len(self.source.components), 1)

    @cached_property
    def attack_load(self) -> Load:
        view = self.view(Streams(0))
        load = self.adversary.foreseen_load(view)
        view.allow_for(load.packets_a_sample)
        return load

    def view(self, streams: Streams) -> View:
        """A fresh view for the adversary."""
        return View(self.network, self.calendar, self.fusion.window, self.sensor_slots, streams)

    @property
    def in_packets(self) -> bool:
        """Whether it runs on the packet engine."""
        return self.engine == "packets" or self.control is not None

    @property
    def driver(self) -> str | None:
        """The name of the rule whose estimate is fed back."""
        return (self.control.rule or rule_of(self.rules[0]).name) if self.control else None

    @property
    def rules(self) -> tuple[str | Rule, ...]:
        """The entries of `fusion.rules`, or the default ones."""
        if self.fusion.rules is None and (self.source.dynamics.input_count or self.network.ranges):
            return PLANT_RULES
        return self.fusion.rules or default_rules(self.network.x_is_scalar)

    @cached_property
    def _assumed(self) -> dict[str, "Scenario"]:
        return {}

    def assumed_by(self, rule: Rule) -> "Scenario":
        """The world as `rule` is told of it. Rules that assume the same get the same object."""
        own = rule.fusion_keys()
        changes = {
            **(self.fusion.assumes or {}),
            **own.get("assumes", {}),
            **{f"fusion.{key}": own[key] for key in MODEL_KEYS if key in own},
        }
        lasting = own.get("offsets_last", self.fusion.offsets_last) if rule.knows_wander else None
        if not changes and not lasting:
            return self
        key = repr((changes, lasting))
        if key not in self._assumed:
            assumed = Scenario.model_validate(assumed_data(to_data(self), changes))
            if assumed.network.names != self.network.names or assumed.network.x_shape != self.network.x_shape:
                raise InputError("an assumed model must have the same sensors, and the same components of X")
            if assumed.source.dynamics.input_count not in (0, self.source.dynamics.input_count):
                raise InputError("an assumed model must have the same inputs, or none")
            self._assumed[key] = assumed._with_lasting_offsets(lasting) if lasting else assumed
        return self._assumed[key]

    def _with_lasting_offsets(self, seconds: float) -> "Scenario":
        if self.network.x_is_variance:
            return self
        sensors = [sensor.with_lasting_offsets(seconds, self.fusion.window) for sensor in self.sensors]
        tables = {key: getattr(self, key) for key in Scenario.model_fields}
        return Scenario.model_validate({**tables, "sensors": sensors})

    def settings_of(self, rule: Rule) -> Fusion:
        """`[fusion]` as `rule` reads it: with its own values, where it has any."""
        fusion = self.assumed_by(rule).fusion
        own = {key: value for key, value in rule.fusion_keys().items() if key not in (*MODEL_KEYS, "assumes")}
        if not own.keys().isdisjoint(_COMMON_KEYS):
            raise InputError(f"no rule can have its own {', '.join(_COMMON_KEYS)}")
        return Fusion.model_validate({**dict(fusion), **own}) if own else fusion

    @cached_property
    def slots(self) -> int:
        """The most samples that any sensor takes in a window."""
        return max(sensor.slots(self.fusion.window) for sensor in self.sensors)

    @property
    def sensor_slots(self) -> Ints:
        """The same for each sensor."""
        slots = [sensor.slots(self.fusion.window) for sensor in self.sensors]
        return np.repeat(slots, [sensor.size for sensor in self.sensors])

    def sparse_windows(self) -> list[str]:
        """A note, if the window is so far below every sensor's period that most windows are empty."""
        window = self.fusion.window
        period = min(sensor.period for sensor in self.sensors)
        if period < 2 * window or (self.log and self.log.hold):
            return []
        return [
            f"The window of {window:g} s is {period / window:.3g} times shorter than the sensors' period, so a sensor "
            f"is heard in few windows. α counts the empty windows too, so a rule can alarm in {period / window:.3g} "
            f"times that share of the others. "
            f"A window of {max(sensor.period for sensor in self.sensors):g} s would hear every sensor."
        ]

    @property
    def sample_rate(self) -> float:
        """The samples that all sensors together take a second."""
        return sum(sensor.size / sensor.period for sensor in self.sensors)

    @property
    def window_count(self) -> int:
        """The windows in one replication."""
        if self.duration is None:
            raise InputError("the scenario needs a `duration` to be simulated")
        return self.calendar.ended(ticks(self.duration))

    @property
    def source_step(self) -> float | None:
        """The seconds between changes of X; None if it never changes."""
        return self.source.dynamics.step(self.fusion.window, self.fusion.step)

    @property
    def still(self) -> bool:
        """Whether X keeps one value through each window."""
        step = self.source_step
        return step is None or (not self.calendar.sliding and exact(step) % exact(self.fusion.window) == 0)
