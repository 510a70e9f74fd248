"""Which cells are paired: those whose batches hold the same random draws of the source, the noise and the channels.

A draw is found by the seed, the replication, the entry's name and its row, so it stays the same, and falls at the same
time, under any change that leaves those alone. A scale, a gain or a loss rate only transforms it, and the adversary
and the rules have streams of their own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion_sim.analysis.metrics.base import Layout
from fusion_sim.clock import exact
from fusion_sim.model.laws import Law
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import ConstantDelay, Sensor
from fusion_sim.workflows.sweep.cache import digest

Draws = Mapping[str, str | None]
"""A digest of what decides each set of draws that a cell makes."""

_TRIAL_SHAPE = (512, 2)


def _way_of_drawing(law: Any) -> list[Any]:
    """The same for two laws that turn the same random numbers into their samples, whatever their scales.

    They are of one kind, and leave a generator in the same state. That tells mixtures apart, and a user's laws too.
    """
    generator = np.random.default_rng(0)
    law.sample(generator, _TRIAL_SHAPE)
    return [type(law).__name__, generator.random()]


def _noise(sensor: Sensor, window: float) -> list[Any]:
    # A law that ties a window's samples together is drawn a window at a time.
    drawn_by = None if isinstance(sensor.noise, Law) else window
    rows_skipped = exact(sensor.phase) // exact(sensor.period)
    return [len(sensor.names), sensor.period, rows_skipped, drawn_by, _way_of_drawing(sensor.noise)]


def draws_of(scenario: Scenario, layout: Layout) -> Draws:
    """What a run of the scenario draws. Jitter and delays are listed only where there are any to draw."""
    source = scenario.source
    draws = {
        "batches": [scenario.seed, scenario.duration, layout.replications, layout.stretches],
        "source": [type(source.dynamics).__name__, scenario.source_step, _way_of_drawing(source.prior)],
        "noise": sorted([sensor.name, _noise(sensor, scenario.fusion.window)] for sensor in scenario.sensors),
    }
    for sensor in scenario.sensors:
        delay = sensor.channel.delay
        if delay is not None and not isinstance(delay, ConstantDelay):
            draws[f"delay of {sensor.name}"] = [type(delay).__name__]
        if sensor.jitter:
            # Whole nanoseconds are drawn by rejection, so another range gives other numbers.
            draws[f"jitter of {sensor.name}"] = [sensor.jitter]
    return {name: digest(decided_by) for name, decided_by in draws.items()}


def are_paired(one: Draws, other: Draws) -> bool:
    """Whether the draws that both cells make are the same."""
    return all(one[name] == other[name] for name in one.keys() & other.keys())
