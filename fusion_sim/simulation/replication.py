"""The parts of one replication, which either engine sets in motion."""

from collections.abc import Sequence

from fusion_sim.attacks.campaign import Campaign
from fusion_sim.attacks.interception import Interception
from fusion_sim.attacks.interceptor import Interceptor
from fusion_sim.attacks.record import AttackRecord
from fusion_sim.fusion.batch import Truth
from fusion_sim.fusion.center import Center
from fusion_sim.fusion.samples import Tap
from fusion_sim.fusion.windowing import Closed
from fusion_sim.model.plant import InputLog
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.driven import Controller, DrivenPath
from fusion_sim.simulation.sensors import simulated_feeds
from fusion_sim.simulation.source import SourcePath
from fusion_sim.streams import Streams

_SAMPLES_A_BATCH = 2**19
"""Enough to hide the cost of a NumPy call, and few enough to stay in the processor's cache."""
_MOST_WINDOWS_A_BATCH = 8192
_SAMPLES_A_SWITCH = 4
"""What a switch of the attack costs in memory, besides a code for each sensor."""


def replication_streams(scenario: Scenario, number: int) -> Streams:
    return Streams(scenario.seed) / "replication" / number


def batch_length(scenario: Scenario) -> int:
    """How many windows the rules get at a time."""
    window = scenario.fusion.window
    sensors = len(scenario.network.names)
    samples = sensors * max(scenario.slots * scenario.attack_load.packets_a_sample, 2)
    switches = scenario.attack_load.switch_rate * window * (sensors + _SAMPLES_A_SWITCH)
    # Every entry costs a few calls a block, so a scenario with many gets longer batches.
    room = _SAMPLES_A_BATCH * min(1 + len(scenario.sensors) // 64, 8)
    return int(min(max(room // max(samples, scenario.source_numbers, switches), 1), _MOST_WINDOWS_A_BATCH))


class Replication:
    """The source, the sensors, the adversary and the fusion center of a run of `windows` windows.

    With `own_inputs`, a user's process may drive X.
    """

    def __init__(
        self,
        scenario: Scenario,
        rules: Sequence[Rule],
        streams: Streams,
        windows: int,
        own_inputs: bool = False,
    ) -> None:
        self.scenario = scenario
        self.rules = rules
        self.windows = windows
        self.controller = Controller(scenario, streams / "watermark") if scenario.control else None
        self.driven = (
            DrivenPath(scenario, streams / "source", windows) if scenario.control or own_inputs else None
        )
        self.source = self.driven or SourcePath(scenario.source, scenario.source_step, streams / "source")
        self.feeds = simulated_feeds(scenario, self.source, streams)
        self.campaign = Campaign(scenario.adversary, scenario.view(streams / "adversary"), rules)
        self.record = AttackRecord(scenario.calendar)
        self.center = Center(
            rules,
            scenario.calendar,
            sensors=len(scenario.network.names),
            streams=streams / "rules",
            batch_length=batch_length(scenario),
            truth_of=self._truth,
        )
        self.center.windower.input_log = (
            self.driven.input_log if self.driven else InputLog(scenario.source.dynamics.input_count)
        )
        self._interception = None
        if isinstance(scenario.adversary, Interceptor):
            self._interception = Interception(
                scenario.adversary, self.campaign.view, rules, self.record, self.source.average, windows
            )
            self.center.intercept = self._interception

    def tapping(self, tap: Tap) -> Tap:
        """What an engine is to call, for `tap` to be shown the samples as the rules get them."""
        return self._interception.deferring(tap) if self._interception else tap

    @property
    def ran_away_at(self) -> int | None:
        """When X grew beyond the limit, which ends the replication."""
        return self.driven.ran_away_at if self.driven else None

    def end(self) -> None:
        """No more windows will be decided, so whatever waits for one can go on."""
        if self.driven:
            self.driven.has_ended = True
        if self._interception:
            self._interception.end()

    def effect_names(self) -> list[str]:
        """What the results call the effects that were used."""
        return self.campaign.view.effect_names() + (["interception"] if self._interception else [])

    def _truth(self, closed: Closed) -> Truth:
        return self.record.truth(closed, self.source.average(closed.start, closed.end))
