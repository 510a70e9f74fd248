"""Which sensor went wrong, when, and by how much: runs of windows in which a rule flagged it."""

from collections import defaultdict

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.fusion.center import Batch
from fusion_sim.model.network import Network
from fusion_sim.model.priors import InverseChiSquared
from fusion_sim.model.windows import Windows


class FaultFinder:
    """Collects the flagged sensor windows of one replication."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._found: dict[str, list[tuple[Floats, ...]]] = defaultdict(list)

    def add(self, batch: Batch, windows: Windows) -> None:
        network, gain = self._network, self._network.gain.reshape(len(self._network.names), -1)
        for rule, made in batch.decisions.items():
            if made.flagged is None:
                continue
            row, sensor = np.nonzero(made.flagged)
            count, mean, squares = (part[sensor, row] for part in windows.moments)
            residual = mean - (network.offset + network.clean.centre)[sensor]
            if not isinstance(network.prior, InverseChiSquared):
                residual -= (gain[sensor] * made.estimate.reshape(len(windows), -1)[row]).sum(axis=1)
            times = (batch.index[row], batch.start[row], batch.end[row])
            self._found[rule].append((sensor, *times, count, count * residual, squares + count * residual**2))

    def faults(self) -> dict[str, dict[str, Floats]]:
        """For each rule, its runs in time order.

        `size` is the mean of the readings less what the rule's estimate predicts, and `rms` its root mean square.
        """
        result = {}
        for rule, parts in self._found.items():
            columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
            order = np.lexsort((columns[1], columns[0]))
            sensor, index, start, end, count, total, squares = (column[order] for column in columns)
            first = np.flatnonzero((np.diff(sensor, prepend=-1) != 0) | (np.diff(index, prepend=-2) != 1))
            first = first[np.argsort(start[first], kind="stable")]
            edges = np.sort(first)
            windows = np.diff(edges, append=len(sensor))[np.searchsorted(edges, first)]
            run = np.searchsorted(edges, np.arange(len(sensor)), side="right") - 1
            count, total, squares = (
                np.bincount(run, part, len(edges))[run[first]] for part in (count, total, squares)
            )
            count = np.where(count > 0, count, np.nan)
            result[rule] = {
                "sensor": sensor[first],
                "start": start[first],
                "end": end[first + windows - 1],
                "windows": windows,
                "size": total / count,
                "rms": np.sqrt(squares / count),
            }
        return result
