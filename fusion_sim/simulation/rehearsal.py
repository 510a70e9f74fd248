"""A scenario's world, simulated for the design of rules."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.attacks.adversaries import Iid, NoAdversary
from fusion_sim.clock import Grid, ticks
from fusion_sim.model.course import Course, StationaryCourse
from fusion_sim.model.laws import Law
from fusion_sim.model.linear_course import LinearCourse
from fusion_sim.model.motion import State
from fusion_sim.model.strides import Strides
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context, Rehearsed
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.plant import plant_of, steps_within_limit, tamed_prior
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.simulation.blocks import run_in_blocks
from fusion_sim.simulation.replication import Replication
from fusion_sim.streams import Streams

_RUN_KEYS = ("name", "description", "adversary", "control", "engine", "replications", "output")
_RULE_KEYS = (
    *("rules", "alpha", "beta", "false_alarm_interval", "merge_alarms"),
    *("isolation", "randomize_gate", "trim", "offsets_last", "repeats_are_faults", "quorum"),
)
_WITHOUT_RULES = {"engine": None, "control": None, "fusion.rules": None, "fusion.assumes": None}
_FEWEST_SOURCE_DRAWS = 200
"""A constant X is drawn this often, so that α holds on average over its prior."""
_UNBROKEN_STRETCHES = 20
_OPEN_ENDED_WINDOWS = 200
"""What stands for a run, where X is not stationary and no duration is given."""
_INSTANTS = 16
"""The average of a moving X over a window is stood in for by its mean at this many instants."""


def _changes_over_time(sensor: Sensor, scenario: Scenario) -> bool:
    """Whether what arrives from `sensor` depends on the time in a way that only a whole run shows."""
    link = sensor.channel.link
    senders = len(sensor.names) if link and link.shared else 1
    queue_fills = link is not None and link.rate * sensor.period < senders
    starts_late = sensor.phase >= scenario.fusion.window
    slides_over_outages = scenario.calendar.sliding and bool(sensor.channel.outages)
    repeats_outages = any(outage.every for outage in sensor.channel.outages)
    return queue_fills or starts_late or slides_over_outages or repeats_outages


def _as_in_one_window(sensor: Sensor, scenario: Scenario) -> Sensor:
    """The sensor with its wander folded into its noise, as the rules' model has it."""
    network = scenario.network
    law = network.clean.laws[network.names.index(sensor.names[0])]
    return sensor.model_copy(update={"noise": law, "wander": None})


def _whole_run(scenario: Scenario) -> int | None:
    """The windows of a run, where a rehearsal must be made of such runs, since one time is not like another."""
    if scenario.source.dynamics.stationary:
        timed = any(_changes_over_time(sensor, scenario) for sensor in scenario.sensors)
        return scenario.window_count if timed and scenario.duration else None
    # With no feedback, an unstable X can be followed only for a while.
    windows = scenario.window_count if scenario.duration else _OPEN_ENDED_WINDOWS
    step = scenario.source_step or 0.0
    steps = math.ceil(scenario.calendar.end(windows - 1) / ticks(step))
    return min(max(scenario.calendar.ended(ticks(step) * steps_within_limit(scenario, steps)), 1), windows)


class Rehearsal:
    """Implements `World`."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        self._scenario = scenario
        self._tamed = tamed_prior(scenario)
        self._streams = streams
        self.slots = scenario.slots
        self.still = scenario.still
        self.stationary = scenario.source.dynamics.stationary
        self._counts = [sensor.size for sensor in scenario.sensors]
        self.sensor_slots = scenario.sensor_slots
        self._always_on_air = not any(s.channel.outages or s.phase >= s.period for s in scenario.sensors)

    def _stand_in(self, attacks: bool, unbroken: bool) -> Scenario:
        """The scenario under the model's own attacks, or none. X is redrawn wherever that changes no window's law.

        So is a wander, unless the order of the windows matters: few of them would otherwise be independent.
        """
        scenario = self._scenario
        sliding = scenario.calendar.sliding
        step = scenario.source_step
        changes: dict[str, object] = {
            "adversary": Iid() if attacks and scenario.network.attacks.count else NoAdversary(),
            **_WITHOUT_RULES,
            **self._tamed,
        }
        if scenario.network.lasting and not unbroken:
            changes["sensors"] = [_as_in_one_window(sensor, scenario) for sensor in scenario.sensors]
        if attacks and sliding:
            changes |= {"fusion.hop": None, "fusion.false_alarm_interval": None}
        outlasts_window = scenario.source.dynamics.timescale(step) > scenario.fusion.window
        if self.still and self.stationary and outlasts_window and (attacks or not sliding):
            changes["source.dynamics"] = {"kind": "redraw"}
        elif attacks and sliding:
            changes["source.dynamics.every"] = step
        return change(scenario, changes)

    def _spread_over_run(self, length: int, hop: float) -> Callable[[Ints], Ints] | None:
        """A clock that spreads `length` windows evenly over the run, so that each outage gets its share of them."""
        run = self._scenario
        if not run.duration:
            return None
        grid = Grid(run.fusion.window)
        run_length = max(int(run.duration / run.fusion.window), 1)
        stride = run_length / max(length * hop / run.fusion.window, 1)

        def run_time(time: Ints) -> Ints:
            window = grid.index(time)
            in_run = ((window + 0.5) * stride).astype(np.int64)
            return time - grid.at(window) + grid.at(in_run)

        return run_time

    def _thinned(self, purpose: str, total: int, count: int, stretch: int) -> Flags:
        """Which `count` of `total` windows to keep, in stretches of consecutive ones.

        They are picked at random, since a regular stride could lock onto periodic arrivals.
        """
        if count == total:
            return np.ones(total, dtype=bool)
        rng = (self._streams / purpose / "thin").generator()
        picked = rng.choice(total // stretch, count // stretch, replace=False)
        kept = np.zeros(total, dtype=bool)
        kept[picked[:, None] * stretch + np.arange(stretch)] = True
        return kept

    def rehearse(
        self, purpose: str, count: int, attacks: bool, unbroken: bool = False
    ) -> Iterator[Rehearsed]:
        run = self._scenario
        stand_in = self._stand_in(attacks, unbroken)

        # The rehearsal is made of parts of `length` windows, `total` in all.
        run_length = _whole_run(stand_in)
        whole_runs = run_length is not None
        length = max(1, min(count, int(limits.LONGEST_TIME / run.fusion.window)))
        total = count
        if run_length is not None:
            length = run_length
            total = -(-count // length) * length
        elif stand_in.source_step is None:
            length = min(length, max(count // _FEWEST_SOURCE_DRAWS, 100))  # Each part has an X of its own.
        run_time = None if whole_runs else self._spread_over_run(length, stand_in.fusion.step)

        kept = self._thinned(purpose, total, count, max(count // _UNBROKEN_STRETCHES, 1) if unbroken else 1)
        for first in range(0, total, length):
            part = Replication(stand_in, [], self._streams / purpose / first, min(length, total - first))
            for batch, windows in run_in_blocks(part, run_time=run_time):
                assert batch.truth.x is not None
                assert batch.truth.attacked is not None
                rows = np.flatnonzero(kept[first + batch.index])
                if len(rows) == len(batch):
                    yield Rehearsed(windows, attacked=batch.truth.attacked, x=batch.truth.x)
                elif len(rows):
                    yield Rehearsed(
                        windows.take(rows), attacked=batch.truth.attacked[rows], x=batch.truth.x[rows]
                    )

    def patterns(self, purpose: str, count: int) -> Flags:
        scenario = self._scenario
        present = np.zeros((count, len(scenario.network.names), self.slots), dtype=bool)
        order = (self._streams / purpose / "order").generator().permutation(count)
        # Of independent samples only the number matters. Packed to the front, they take the best Sobol coordinates.
        laws = [law for table in (scenario.network.clean, scenario.network.compromised) for law in table.laws]
        packed = all(isinstance(law, Law | None) for law in laws)
        filled = 0
        for rehearsed in self.rehearse(purpose, count, attacks=False):
            windows = rehearsed.windows
            rows = order[filled : filled + len(windows)]
            if packed:
                present[rows] = np.arange(self.slots) < windows.counts[:, :, None]
            else:
                present[rows, :, : windows.values.shape[2]] = ~np.isnan(windows.values)
            filled += len(windows)
        return present

    @cached_property
    def strides(self) -> Strides:
        fusion = self._scenario.fusion
        return Strides(plant_of(self._scenario), fusion.window, fusion.step)

    @cached_property
    def course(self) -> Course:
        if not self.stationary:
            return LinearCourse(self.strides, self._scenario.network)
        plant = self.strides.plant
        return StationaryCourse(State(plant.mean, plant.cov), self._scenario.network, self.correlation)

    def off_air(self, index: Ints) -> Flags:
        if self._always_on_air:
            return np.zeros((len(index), len(self.sensor_slots)), dtype=bool)
        start = self._scenario.calendar.start(index)
        end = self._scenario.calendar.end(index)
        by_entry = [sensor.off_air(start, end) for sensor in self._scenario.sensors]
        return np.repeat(np.column_stack(by_entry), self._counts, axis=1)

    def calm_runs(self, purpose: str, count: int) -> Iterator[Iterator[Windows]]:
        sensors = [sensor.uninterrupted() for sensor in self._scenario.sensors]
        calm = change(
            self._scenario, {**_WITHOUT_RULES, **self._tamed, "adversary": NoAdversary(), "sensors": sensors}
        )
        length = _whole_run(calm) or max(1, int(limits.LONGEST_TIME / calm.fusion.window))
        for first in range(0, count, length):
            run = Replication(calm, [], self._streams / purpose / "run" / first, min(length, count - first))
            yield (decided.windows for decided in run_in_blocks(run))

    def correlation(self, earlier: Ints, later: Ints) -> Floats:
        scenario = self._scenario
        step = scenario.source_step
        if step is None:
            return np.ones(len(later))
        dynamics = scenario.source.dynamics
        if self.still:
            windows = round(step / scenario.fusion.window)
            return np.asarray(
                dynamics.correlation(abs(later // windows - earlier // windows), step), dtype=float
            )

        def steps_in(index: Ints) -> Ints:
            """The source's step at evenly spaced instants of each window, as (window, instant)."""
            start = scenario.calendar.start(index)[:, None]
            length = scenario.calendar.end(index)[:, None] - start
            shares = (np.arange(_INSTANTS) + 0.5) / _INSTANTS
            return Grid(step).index(start + (length * shares).astype(np.int64))

        def covariance(one: Ints, other: Ints) -> Floats:
            apart = np.abs(one[:, :, None] - other[:, None, :])
            return dynamics.correlation(apart, step).mean(axis=(1, 2))

        before = steps_in(earlier)
        after = steps_in(later)
        shared = covariance(before, after) / np.sqrt(covariance(before, before) * covariance(after, after))
        return np.minimum(shared, 1.0)


def world_of(scenario: Scenario) -> dict[str, Any]:
    """The scenario's data, without the keys that change nothing in its `design_context` but the settings."""
    data = to_data(scenario)
    timed = any(sensor.channel.outages or _changes_over_time(sensor, scenario) for sensor in scenario.sensors)
    left_out = _RUN_KEYS if timed or not scenario.source.dynamics.stationary else (*_RUN_KEYS, "duration")
    world = {key: value for key, value in data.items() if key not in left_out}
    world["fusion"] = {key: value for key, value in data["fusion"].items() if key not in _RULE_KEYS}
    return world


def design_context(scenario: Scenario) -> Context:
    """What rules are designed in. Its random streams are apart from every replication's."""
    streams = Streams(scenario.seed) / "design"
    return Context(scenario.network, scenario.fusion, Rehearsal(scenario, streams), streams)
