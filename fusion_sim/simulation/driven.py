"""An X that inputs move while it runs, and the controller of the `[control]` table."""

from collections.abc import Callable

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled
from fusion_sim.model.dynamics import take_steps
from fusion_sim.model.motion import square_root
from fusion_sim.model.plant import InputLog
from fusion_sim.scenario.plant import plant_of
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import RandomRows, Streams

_HEADROOM = 1e3
"""X moves on so far beyond its limit, so that the window in which it passes that is scored as any other."""


@compiled
def _rows_within(limit: Floats, path: Floats) -> int:
    """Give how many rows come before the first that passes the `limit`. Where X passes all headroom, it is held."""
    within = len(path)
    for number in range(1, len(path)):
        for component, most in enumerate(limit):
            if not abs(path[number, component]) < most:
                within = min(within, number)
            if not abs(path[number, component]) < _HEADROOM * most:
                path[number, component] = path[number - 1, component]
    return within


class DrivenPath(SourcePath):
    """It has the same draws as an X without inputs. Each step is taken when it is first needed, and never early.

    Attributes
    ----------
    now : callable
        Gives the present nanosecond. The engine sets it.
    ran_away_at : int or None
        When X passed the size at which its readings' noise is lost to rounding.
    """

    def __init__(self, scenario: Scenario, streams: Streams, windows: int) -> None:
        super().__init__(scenario.source, scenario.source_step, streams)
        plant = plant_of(scenario)
        self._plant = plant
        self._shape = scenario.network.x_shape
        self._limit = limits.SIGNAL_OVER_NOISE * plant.crudest_error
        self._scratch = np.empty(len(plant.A))
        self._path = np.empty(
            (int(self._grid.index(scenario.calendar.deadline(windows - 1))) + 1, len(plant.A))
        )
        self._path[0] = self._before_page[0]
        self._steps_taken = 0
        self._push = np.zeros(len(plant.A))
        self.input_log = InputLog(plant.B.shape[1])
        self.now: Callable[[], int] = lambda: 0
        self.ran_away_at: int | None = None
        self.has_ended = False

    def step_at(self, time: int) -> int:
        return int(self._grid.index(time))

    def after(self, steps: int) -> Floats:
        """X after so many steps, as (1, component). Their time must have come."""
        if self._steps_taken < steps:
            first = self._steps_taken
            path = self._path[first : steps + 1]
            np.add(
                self._draws.rows(first + 1, steps + 1).reshape(steps - first, -1), self._push, out=path[1:]
            )
            take_steps(self._plant.A, path, self._scratch)
            within = _rows_within(self._limit, path)
            if within < len(path) and self.ran_away_at is None:
                self.ran_away_at = self._grid.at(first + within)
            self._steps_taken = steps
        return self._path[steps : steps + 1]

    def set_input(self, u: Floats) -> None:
        """From now on. It acts on a step at this very instant, unless a sensor has seen that already."""
        if self.has_ended:
            return
        self.after(self.step_at(self.now() - 1))
        self._push = self._plant.B @ u
        self.input_log.set(self._grid.at(self._steps_taken), u)

    def knows_input_after(self, time: Ints) -> bool:
        """Whether X has taken the step that follows each of these times."""
        return self.has_ended or bool((time < self._grid.at(self._steps_taken)).all())

    def _at_steps(self, steps: Ints) -> Floats:
        """What is yet to come is given as the latest that is known."""
        latest = min(int(steps.max()), self.step_at(self.now()), len(self._path) - 1)
        self.after(latest)
        return self._path[np.minimum(steps, latest)].reshape(*steps.shape, *self._shape)


class Controller:
    """u = gain·estimate + watermark. The watermark has a random stream of its own, which no adversary is shown."""

    def __init__(self, scenario: Scenario, streams: Streams) -> None:
        assert scenario.control is not None
        self.rule = str(scenario.driver)
        self._gain, covariance = scenario.control.matrices(scenario.source.dynamics.input_count)
        root = square_root(covariance)
        self._watermarks = RandomRows(
            streams, lambda rng, shape: rng.standard_normal(shape) @ root.T, len(root)
        )

    def input_after(self, window: int, estimate: Floats) -> Floats:
        return self._gain @ estimate.reshape(-1) + self._watermarks.rows(window, window + 1)[0]
