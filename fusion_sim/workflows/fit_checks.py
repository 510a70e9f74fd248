"""How often a fitted scenario alarms: on its own log, and on the end of it after a fit on the rest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.calibration import draft
from fusion_sim.calibration.fit import Fit
from fusion_sim.calibration.roster import take_rows, take_sensors
from fusion_sim.calibration.widening import UNWIDENED, Widening, least_widening, tolerated
from fusion_sim.clock import Grid
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.rules.base import Rule
from fusion_sim.rules.catalogue import calibrated_rules, rule_of
from fusion_sim.scenario.editing import from_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.playback import Playback
from fusion_sim.simulation.replication import replication_streams
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.progress import Progress

_HELD_OUT_SHARE = 1 / 3
_LEAST_HELD_OUT = 20
"""Windows. Fewer would not hold one false alarm at α = 5%."""
_MOST_HELD_OUT = 2000
"""They give a rate of 5% to a tenth of itself, and more would only take longer."""
_DESIGN_WINDOWS = 1000
"""The rules are designed anew for each widening that is tried, so these designs are short."""


class Alarms(NamedTuple):
    """In the windows of a log that hold readings, and no labelled ones."""

    middle: Ints
    """The time of each window."""
    raised: Flags
    """(rule, window)."""
    heard_share: float
    """How many of all windows hold readings, if the window is far below the period. α counts the others too."""

    def rates(self, among: Flags | slice = slice(None)) -> Floats:
        return self.raised[:, among].mean(axis=1) * self.heard_share


def alarms(
    scenario: Scenario, rules: Sequence[str | Rule], fit: Fit, log: Log, done: Callable[[float], None]
) -> Alarms:
    """Replay `log` under the scenario of `fit`."""
    log = take_sensors(log, [sensor.name for sensor in fit.sensors])
    playback = Playback(scenario, replace(log, names=scenario.network.names, truth=None), attack=False)
    designed = Design(scenario, rules).rules
    middle = []
    raised = []
    decided = 0
    for batch, _ in playback.play(designed, replication_streams(scenario, 0)):
        clean: Flags = batch.counts.used.any(axis=1)
        if batch.truth.under_attack is not None:
            clean &= ~batch.truth.under_attack
        middle.append(playback.origin + (batch.start + (batch.end - batch.start) // 2)[clean])
        raised.append(np.array([batch.decisions[rule.name].alarm for rule in designed])[:, clean])
        decided += len(batch)
        done(decided / playback.windows)
    heard_share = 1 / float(np.median(np.diff(fit.heard))) if scenario.sparse_windows() else 1.0
    return Alarms(middle=np.concatenate(middle), raised=np.hstack(raised), heard_share=heard_share)


@dataclass(frozen=True)
class HeldOut:
    """The check on the last windows of a log. Each rate is that of the rule that alarms most."""

    windows: int
    rate: float
    """Before any widening, and so a fair test."""
    rule: str
    faulty: int
    """The windows in which the fit on the whole log found an outlier. They set no threshold."""
    widening: Widening
    widened_rate: float
    """It was used to choose the widening, so it is no test."""


def held_out(
    fit: Fit, log: Log, window: float, refit: Callable[[Log], Fit], widen: bool, progress: Progress
) -> HeldOut | None:
    """None if the log is too short to be split, or its parts cannot be used. `fit` is that of all of it."""
    grid = Grid(window)
    origin = log.span[0]
    late_count = min(int(len(fit.heard) * _HELD_OUT_SHARE), _MOST_HELD_OUT)
    if late_count < _LEAST_HELD_OUT:
        return None
    cut = int(np.searchsorted(log.time, origin + grid.at(fit.heard[-late_count:])[0]))
    late = take_rows(log, slice(cut, None))
    # `optimal` takes long to design, and tests at the same level as the others.
    rules = [entry for entry in calibrated_rules(with_optimal=False) if rule_of(entry).raises_alarms]

    @cache
    def tried(widening: Widening) -> Alarms:
        data = draft.scenario_data(early, log, window, "held out", widening)
        data["fusion"]["design_windows"] = _DESIGN_WINDOWS
        scenario = from_data(data, "the fitted scenario")
        return alarms(scenario, rules, early, late, lambda share: progress("Setting the thresholds", share))

    try:
        early = refit(take_rows(log, slice(cut)))
        first = tried(UNWIDENED)
    except InputError:
        return None
    if len(first.middle) < _LEAST_HELD_OUT:
        return None
    healthy = ~np.isin(grid.index(first.middle - origin), fit.faulty)

    def rates(widening: Widening, among: Flags | slice = slice(None)) -> Floats:
        return tried(widening).rates(among)

    widening = UNWIDENED
    too_high = rates(UNWIDENED).max() > tolerated(draft.ALPHA, len(healthy), _DESIGN_WINDOWS)
    if widen and too_high and healthy.sum() >= _LEAST_HELD_OUT:
        widening = least_widening(lambda trial: float(rates(trial, healthy).max()), draft.ALPHA)
    return HeldOut(
        windows=len(healthy),
        rate=float(rates(UNWIDENED).max()),
        rule=rule_of(rules[rates(UNWIDENED).argmax()]).name,
        faulty=int(np.sum(~healthy)),
        widening=widening,
        widened_rate=float(rates(widening).max()),
    )
