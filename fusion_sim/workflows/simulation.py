"""A run in your own SimPy environment, beside your own processes."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import simpy
import simpy.rt
from numpy.typing import ArrayLike

from fusion_sim.analysis.metrics.base import Metric
from fusion_sim.analysis.metrics.catalogue import with_own
from fusion_sim.arrays import Floats, Ints
from fusion_sim.attacks.effects.base import Effect
from fusion_sim.errors import InputError, suggest
from fusion_sim.model.plant import checked_input
from fusion_sim.results.summary import stamped
from fusion_sim.rules.base import Decisions
from fusion_sim.scenario.files import ScenarioLike, load
from fusion_sim.scenario.plant import refuse_growth
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.packets.channels import OwnChannel
from fusion_sim.simulation.packets.clock import Clock, own_traceback
from fusion_sim.simulation.packets.engine import PacketEngine
from fusion_sim.simulation.replication import Replication, replication_streams
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.export import SampleExport
from fusion_sim.workflows.progress import Progress, forgiving_progress, silent
from fusion_sim.workflows.recorder import Recorder
from fusion_sim.workflows.result import Result, produce
from fusion_sim.workflows.run import run_files, run_notes

_OWN_ATTACKS = "Your own processes attacked sensors, so scenario.toml alone does not give this run."
_OWN_INPUTS = "Your own processes set the plant's input, so scenario.toml alone does not give this run."
_QUARANTINE = (
    "Your own processes quarantined sensors, so scenario.toml alone does not give this run. An attack on a sensor "
    "in quarantine still counts as one, and no rule can see it."
)
_OWN_CHANNEL = (
    "Packets crossed a channel of your own, so scenario.toml alone does not give this run. Thresholds are designed "
    "on the scenario's channels, and hold only as far as yours is like them."
)


@dataclass(frozen=True)
class Decision:
    """One rule's decision on one window. Times are on the environment's clock."""

    window: int
    start: float
    end: float
    estimate: float | Floats
    variance: float | None
    alarm: bool
    flagged: tuple[str, ...]
    variances: Floats | None = None
    """Of each component of a vector X."""


class _Announcer:
    """Hands each decision to the processes that wait for it."""

    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self.awaited: dict[str, simpy.Event] = {}
        self.finished = clock.env.event()
        self.progress: Progress = silent
        self._clock = clock
        self._calendar = scenario.calendar
        self._names = scenario.network.names
        self._is_vector = bool(scenario.network.x_shape)
        self._windows = scenario.window_count

    def next_decision(self, rule: str) -> simpy.Event:
        if rule not in self.awaited:
            self.awaited[rule] = self._clock.env.event()
        return self.awaited[rule]

    def hear(self, window: int, decisions: Mapping[str, Decisions], is_last: bool) -> None:
        self.progress("Simulating", (window + 1) / self._windows)
        awaited = self.awaited
        self.awaited = {}
        for rule, event in awaited.items():
            event.succeed(self._decision(window, decisions[rule]))
        if is_last:
            self.finished.succeed()

    def _decision(self, window: int, made: Decisions) -> Decision:
        flags = [] if made.flagged is None else made.flagged[-1].tolist()
        return Decision(
            window=window,
            start=self._clock.seconds(self._calendar.start(window)),
            end=self._clock.seconds(self._calendar.end(window)),
            estimate=made.estimate[-1].copy() if self._is_vector else made.estimate.item(-1),
            variance=None if made.variance is None else made.variance.item(-1),
            alarm=made.alarm is not None and made.alarm.item(-1),
            flagged=tuple(compress(self._names, flags)),
            variances=made.variances[-1].copy() if self._is_vector and made.variances is not None else None,
        )


def _resume_in_real_time(env: simpy.rt.RealtimeEnvironment) -> None:
    """Tie the environment's present to the wall clock's, so that no pause, such as the design, is caught up on."""
    env.sync()
    # `sync` ties the environment's start, and would wait out again all that it has run since.
    env.real_start -= (env.now - env.env_start) * env.factor


class Simulation:
    """One replication of a scenario on the packet engine, in which your own SimPy processes can take part.

    The rules are designed when it is made. The run starts at the environment's present, and its results count
    time from there.

    Parameters
    ----------
    scenario
        A file, a bundled name, a dict laid out like the file, or a `Scenario`.
    changes
        New values at dotted keys.
    env
        A SimPy environment whose unit is the second; by default a new one.
    channel
        A SimPy process, `channel(packet)`, that carries each packet in place of the scenario's channel. The packet
        arrives when it ends, unless it returns False. A dict gives one to some sensors, by name.
    metrics
        Your own, to compute beside the built-in ones.

    Attributes
    ----------
    env : simpy.Environment
    finished : simpy.Event
        Happens with the last decision. It is `triggered` by the time that those who waited for that go on.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        changes: Mapping[str, Any] | None = None,
        *,
        env: simpy.Environment | None = None,
        channel: OwnChannel | Mapping[str, OwnChannel] | None = None,
        metrics: Iterable[Metric] = (),
    ) -> None:
        given = load(scenario, changes)
        if given.engine == "blocks":
            raise InputError('a Simulation needs the packet engine, but the scenario has engine = "blocks"')
        self._scenario = load(given, {"engine": "packets", "replications": 1})
        self._notes = run_notes(self._scenario)
        if given.replications > 1:
            self._notes.append("A Simulation is one replication. For more, make one for each seed.")
        self.env = simpy.Environment() if env is None else env
        if not isinstance(self.env, simpy.Environment):
            raise InputError(f"`env` must be a simpy.Environment, not {type(env).__name__}")

        windows = self._scenario.window_count
        all_metrics = with_own(metrics)
        has_inputs = self._scenario.source.dynamics.input_count > 0
        refuse_growth(self._scenario, has_feedback=has_inputs)
        design = Design(self._scenario, self._scenario.rules)
        streams = replication_streams(self._scenario, 0)
        self._replication = Replication(self._scenario, design.rules, streams, windows, own_inputs=has_inputs)
        self._view = self._replication.campaign.view
        self._rules = [rule.name for rule in design.rules]
        self._summary: dict[str, Any] | None = None
        self._failed = False
        own_channels = self._own_channels(channel)

        # You may run the environment before you say where the results go, so they wait in a folder of their own.
        self._folder = Path(tempfile.mkdtemp(prefix="fusion-sim-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._recorder = Recorder(design, all_metrics, self._folder, replications=1, windows=windows)
        self._recorder.start(0)
        export = None
        if self._scenario.output.samples:
            export = self._replication.tapping(SampleExport(self._folder / "samples.csv", self._replication))
        self._engine = PacketEngine(self._replication, self.env, self._recorder.add, export, own_channels)
        self._announcer = _Announcer(self._scenario, self._engine.clock)
        self._engine.listener = self._announcer
        self.finished: simpy.Event = self._announcer.finished

    def _own_channels(self, channel: OwnChannel | Mapping[str, OwnChannel] | None) -> dict[int, OwnChannel]:
        """A user's channel for each sensor that has one, by position."""
        if channel is None:
            return {}
        by_name = (
            channel if isinstance(channel, Mapping) else dict.fromkeys(self._scenario.network.names, channel)
        )
        if not all(map(callable, by_name.values())):
            raise InputError("a channel must be a SimPy process: a function of the packet that yields events")
        self._note(_OWN_CHANNEL)
        return dict(zip(self._view.positions(by_name, "give a channel"), by_name.values(), strict=True))

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)

    def decision(self, rule: str | None = None) -> simpy.Event:
        """The event of the next decision, which comes at its window's end plus the grace.

        Its value has `window`, `start`, `end`, `estimate`, `variance`, `alarm`, and the names of the `flagged` sensors.
        To hear two rules on one window, wait for both at once, with `&`. None comes once the run has `finished`.

        Parameters
        ----------
        rule
            The rule's name; by default the first.
        """
        rule = self._rules[0] if rule is None else rule
        if rule not in self._rules:
            raise InputError(f"there is no rule {rule!r} in fusion.rules; {suggest(str(rule), self._rules)}")
        return self._announcer.next_decision(rule)

    def control(self, u: ArrayLike) -> None:
        """Set the plant's input from now on. Every rule is told.

        At a decision, it acts on a step of X at that instant. A `[control]` table sets it anew at each decision.

        Parameters
        ----------
        u
            A number for each column of `source.dynamics.input`.
        """
        value = checked_input(u, self._scenario.source.dynamics.input_count)
        assert self._replication.driven is not None
        self._replication.driven.set_input(value)
        self._note(_OWN_INPUTS)

    def attack(
        self,
        sensors: str | Iterable[str] | Mapping[str, Effect | Sequence[Effect] | None],
        effect: Effect | Sequence[Effect] | None = None,
    ) -> None:
        """Attack sensors from now until `release`. On them, this overrides the scenario's adversary.

        Parameters
        ----------
        sensors
            A name, or several. A dict gives each name an effect of its own.
        effect
            What is done to them: an effect, or a list of effects. By default they follow their compromised laws.
        """
        codes = self._view.codes(sensors, effect)
        targets = np.flatnonzero(codes).tolist()
        self._override(targets, codes[targets])
        self._note(_OWN_ATTACKS)

    def release(self, sensors: str | Iterable[str]) -> None:
        """End your attack on `sensors`, a name or several. The scenario's adversary is not affected."""
        self._override(self._view.positions(sensors, "release"), code=0)

    def _override(self, sensors: list[int], code: int | Ints) -> None:
        now = self._engine.clock.now
        self._replication.campaign.count_move(now)
        self._engine.attacks.override(now, sensors, code)

    def quarantine(self, sensors: str | Iterable[str]) -> None:
        """Leave the samples of `sensors`, a name or several, out of every decision from now until `restore`."""
        self._engine.inbox.quarantined.update(self._view.positions(sensors, "quarantine"))
        self._note(_QUARANTINE)

    def restore(self, sensors: str | Iterable[str]) -> None:
        """Take the samples of `sensors`, a name or several, again. Those that arrived meanwhile stay left out."""
        self._engine.inbox.quarantined.difference_update(self._view.positions(sensors, "restore"))

    @forgiving_progress
    def run(
        self, *, out: str | Path | None = None, report: bool | None = None, progress: Progress = silent
    ) -> Result:
        """Run the environment until the last window is decided, if it is not yet, and give the scored result.

        Parameters
        ----------
        out, report, progress
            As for `fusion_sim.run`.
        """
        self._announcer.progress = progress

        def work(folder: Path) -> dict[str, Any]:
            summary = self._summary or self._run_to_end()
            shutil.copytree(self._folder, folder, dirs_exist_ok=True)
            return summary

        return produce(out, report, run_files(self._scenario), work, progress)

    def _run_to_end(self) -> dict[str, Any]:
        if self._failed or self._engine.broken:
            raise InputError("this simulation has failed, and cannot go on; make a new one")
        if isinstance(self.env, simpy.rt.RealtimeEnvironment):
            _resume_in_real_time(self.env)
        self._failed = True
        with own_traceback():
            # An earlier `env.run(until=…)` that ended in an error has left its stop behind.
            while not self._engine.finished.triggered:
                self.env.run(until=self._engine.finished)
        self._engine.inbox.finish()
        self._recorder.finish(self._replication.effect_names(), self._replication.ran_away_at)
        self._summary = stamped("run", self._recorder.close(self._notes).summary)
        self._failed = False
        return self._summary
