"""The scenario's world, simulated for the design of rules."""

from collections.abc import Iterator

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.attacks.adversaries import Iid, NoAdversary
from fusion_sim.clock import SECOND, Grid
from fusion_sim.model.laws import Law
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.scenario.source import GaussMarkov
from fusion_sim.simulation.blocks import Simulation
from fusion_sim.streams import Streams

_LONGEST = 2e9
_FEWEST_SOURCE_DRAWS = 200


def _changes_over_time(sensor: Sensor, scenario: Scenario) -> bool:
    """Whether what arrives from `sensor` depends on the time in a way that only a whole run shows."""
    link = sensor.channel.link
    fills = link is not None and link.rate * sensor.period < ((sensor.count or 1) if link.shared else 1)
    return (
        fills
        or sensor.phase >= scenario.fusion.window
        or bool(scenario.calendar.sliding and sensor.channel.outages)
    )


class Rehearsal:
    """Implements `World`."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        self._scenario, self._streams = scenario, streams
        self.slots, self.still = scenario.slots, scenario.still

    def _stand_in(self, attacks: bool) -> Scenario:
        """The scenario, with X redrawn for every window where that changes no window's law."""
        scenario, fusion = self._scenario, self._scenario.fusion
        changes: dict[str, object] = {}
        dynamics, step = scenario.source.dynamics, scenario.source_step
        memory = dynamics.time_constant if isinstance(dynamics, GaussMarkov) else step or np.inf
        if attacks and scenario.calendar.sliding:
            changes["fusion.hop"] = None
        if self.still and memory > fusion.window and (attacks or not scenario.calendar.sliding):
            return change(scenario, {**changes, "source.dynamics": {"kind": "redraw"}})
        return change(scenario, {**changes, "source.dynamics.every": step} if changes else {})

    def rehearse(self, purpose: str, count: int, attacks: bool) -> Iterator[tuple[Windows, Flags, Floats]]:
        scenario, run = self._stand_in(attacks), self._scenario
        length = max(1, min(count, int(_LONGEST / run.fusion.window)))
        grid, hop = Grid(run.fusion.window), scenario.fusion.step
        run_length, total = max(int((run.duration or 0) / run.fusion.window), 1), count
        whole = bool(run.duration) and any(_changes_over_time(sensor, run) for sensor in run.sensors)
        if whole:
            length = scenario.window_count
            total = -(-count // length) * length
        elif scenario.source_step is None:
            length = min(length, max(count // _FEWEST_SOURCE_DRAWS, 100))  # Each part has an X of its own.
        # Whole runs are thinned at random, since a regular stride could lock onto periodic arrivals.
        kept = np.zeros(total, dtype=bool)
        kept[(self._streams / purpose / "thin").generator().choice(total, count, replace=False)] = True

        def run_time(time: Ints) -> Ints:
            """Spread the rehearsal's windows evenly over the run, so that each outage gets its share."""
            if whole or not run.duration:
                return time
            window = grid.index(time)
            spread = (window + 0.5) * (run_length / max(length * hop / run.fusion.window, 1))
            return time - grid.at(window) + grid.at(spread.astype(np.int64))

        for first in range(0, total, length):
            simulation = Simulation(
                scenario,
                [],
                self._streams / purpose / first,
                windows=min(length, total - first),
                adversary=Iid() if attacks else NoAdversary(),
                run_time=run_time,
            )
            for batch, closed, _ in simulation:
                assert batch.truth.x is not None
                rows = np.flatnonzero(kept[first + batch.index])
                if len(rows) == len(batch.index):
                    yield closed.windows, batch.truth.attacked, batch.truth.x
                elif len(rows):
                    yield closed.windows.take(rows), batch.truth.attacked[rows], batch.truth.x[rows]

    def patterns(self, purpose: str, count: int) -> Flags:
        present, at = np.zeros((count, len(self._scenario.network.names), self.slots), dtype=bool), 0
        order = (self._streams / purpose / "order").generator().permutation(count)
        # Of independent samples only the number matters. Packed to the front, they take the best Sobol coordinates.
        laws = (law for sensor in self._scenario.sensors for law in (sensor.noise, sensor.compromised))
        packed = all(isinstance(law, Law | None) for law in laws)
        for windows, _, _ in self.rehearse(purpose, count, attacks=False):
            rows = order[at : at + len(windows)]
            if packed:
                present[rows] = np.arange(self.slots) < windows.counts[:, :, None]
            else:
                present[rows, :, : windows.values.shape[2]] = windows.values == windows.values
            at += len(windows)
        return present

    def correlation(self, earlier: Ints, later: Ints) -> Floats:
        scenario, step = self._scenario, self._scenario.source_step
        if step is None:
            return np.ones(len(later))
        calendar, grid, dynamics = scenario.calendar, Grid(step), scenario.source.dynamics
        if isinstance(dynamics, GaussMarkov):
            steps = grid.index(calendar.start(later)) - grid.index(calendar.start(earlier))
            return np.exp(-steps * (float(grid.step) / SECOND) / dynamics.time_constant)
        return (grid.index(calendar.start(earlier)) == grid.index(calendar.end(later) - 1)).astype(float)


def design_context(scenario: Scenario) -> Context:
    """What rules are designed in. Its random streams are apart from every replication's."""
    # Freeing one large array makes glibc keep later ones on its heap, instead of asking the kernel for fresh
    # pages at every step. That saves up to a third of the time.
    np.empty(30 * 2**20, dtype=np.uint8)
    streams = Streams(scenario.seed) / "design"
    return Context(scenario.network, scenario.fusion, Rehearsal(scenario, streams), streams)
