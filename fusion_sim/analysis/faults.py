"""Which sensor went wrong, when, and by how much: runs of windows in which a rule flagged it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.fusion.batch import Batch
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Rule


class Faults(NamedTuple):
    """One rule's runs, in time order. Times are nanoseconds."""

    sensor: Ints
    start: Ints
    end: Ints
    windows: Ints
    size: Floats
    """The mean residual: the readings, less what the rule's estimate predicts for them."""
    rms: Floats
    """Their root mean square."""


class _Flagged(NamedTuple):
    """Flagged sensor windows, with the number, the sum and the sum of squares of their residuals."""

    sensor: Ints
    window: Ints
    start: Ints
    end: Ints
    samples: Floats
    total: Floats
    squares: Floats


class FaultFinder:
    """Collects the flagged sensor windows of one replication."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self._flagged: dict[str, list[_Flagged]] = {}

    def add(self, batch: Batch, windows: Windows) -> None:
        moments = windows.moments
        for rule in self._rules:
            decisions = batch.decisions[rule.name]
            if decisions.flagged is None:
                continue
            network = rule.context.network
            row, sensor = np.nonzero(decisions.flagged)
            count = moments.count[sensor, row]
            residual = moments.mean[sensor, row] - (network.offset + network.clean.centre)[sensor]
            if not network.x_is_variance:
                gain = network.gain.reshape(len(network.names), -1)[sensor]
                residual -= (gain * decisions.estimate.reshape(len(batch), -1)[row]).sum(axis=1)
            found = _Flagged(
                sensor=sensor,
                window=batch.index[row],
                start=batch.start[row],
                end=batch.end[row],
                samples=count,
                total=count * residual,
                squares=moments.squares[sensor, row] + count * residual**2,
            )
            self._flagged.setdefault(rule.name, []).append(found)

    def faults(self) -> dict[str, Faults]:
        """For each rule that flags sensors."""
        return {rule: _runs(parts) for rule, parts in self._flagged.items()}


def _runs(parts: list[_Flagged]) -> Faults:
    flagged = _Flagged(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((flagged.window, flagged.sensor))
    flagged = _Flagged(*(column[order] for column in flagged))

    starts_run = (np.diff(flagged.sensor, prepend=-1) != 0) | (np.diff(flagged.window, prepend=-2) != 1)
    first = np.flatnonzero(starts_run)
    run = np.cumsum(starts_run) - 1
    length = np.bincount(run)
    samples = np.bincount(run, flagged.samples)
    samples = np.where(samples > 0, samples, np.nan)
    faults = Faults(
        sensor=flagged.sensor[first],
        start=flagged.start[first],
        end=flagged.end[first + length - 1],
        windows=length,
        size=np.bincount(run, flagged.total) / samples,
        rms=np.sqrt(np.bincount(run, flagged.squares) / samples),
    )
    by_time = np.argsort(faults.start, kind="stable")
    return Faults(*(column[by_time] for column in faults))
