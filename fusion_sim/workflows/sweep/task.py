"""One cell of a sweep, as a worker runs it."""

import os
import pickle
import traceback
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, Protocol

from fusion_sim.errors import InputError
from fusion_sim.scenario.editing import from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows import worker
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.workflows.sweep.scored import Scored


class TaskOutcome(NamedTuple):
    """What a task found, such as a cell's `Scored`, as plain data; or its error, and whether bad input caused it."""

    scored: dict[str, Any] | None
    error: str = ""
    bad_input: bool = False


def _explain(error: Exception) -> str:
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(place.filename)}, line {place.lineno})"


def outcome_of(work: Callable[[], dict[str, Any]]) -> TaskOutcome:
    try:
        return TaskOutcome(scored=work())
    except InputError as error:
        return TaskOutcome(scored=None, error=str(error), bad_input=True)
    except Exception as error:
        return TaskOutcome(scored=None, error=_explain(error))


def unpickled(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        raise InputError(
            f"the worker cannot load one of your Python objects ({type(error).__name__}: {error}); "
            "install its module there, or define it in the script itself"
        ) from None


class PoolTask(worker.Task[TaskOutcome], Protocol):
    """A cell, or a step of an audit. Those with the same `design`, or at least `world`, run best on one worker."""

    @property
    def design(self) -> str | None: ...

    @property
    def world(self) -> str | None: ...


TaskOutcomes = Generator[tuple[int, TaskOutcome], None, None]
"""Each task's number and outcome, as it finishes."""
RunTasks = Callable[[Mapping[int, PoolTask]], TaskOutcomes]


class Task(NamedTuple):
    """A cell to run."""

    pickled: bytes
    """The scenario's data."""
    design: str | None
    """The key of its designed rules."""
    code: str
    compared: tuple[str, ...] = ()
    """The metrics that will be compared, so that their batches are needed."""
    metrics: bytes = pickle.dumps(())
    """A user's own, pickled."""
    world: str | None = None
    """The key of the world that its rules are designed in."""

    def run(self, kept: dict[str, Any]) -> TaskOutcome:
        # A cell that fails may leave its rules in any state, so only a good one is built on.
        last = kept.pop("cell", None)

        def score() -> dict[str, Any]:
            scenario = from_data(unpickled(self.pickled))
            metrics = unpickled(self.metrics)
            design = self._design(scenario, *last) if last else Design(scenario, scenario.rules)
            scored = Scored.of(scenario, simulate(scenario, design=design, metrics=metrics), self.compared)
            kept["cell"] = (self, design)
            return scored._asdict()

        return outcome_of(score)

    def _design(self, scenario: Scenario, last: "Task", last_design: Design) -> Design:
        """This cell's design, with as much of the last one's as rests on the same inputs."""
        if self.design and self.design == last.design:
            return last_design
        same_world = self.world and self.world == last.world
        return Design(scenario, scenario.rules, world=last_design.world if same_world else None)

    def crashed(self, cause: str) -> TaskOutcome:
        return TaskOutcome(scored=None, error=cause)
