"""All that the figures of a run or a replay show, gathered in one pass over its windows."""

import math
from typing import Any

import numpy as np

from fusion_sim.report.data import reading
from fusion_sim.report.data.clock import Clock
from fusion_sim.report.data.switches import Switches
from fusion_sim.report.data.thinning import SensorCounts, Trace
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.results.about import about_rules
from fusion_sim.results.stored import Stored

_WORST = 3


class History:
    """`trace`, `sensors` and `episodes` follow one replication; `switches` and `worst` draw on all of them."""

    def __init__(self, result: Stored, rules: list[str], replication: int) -> None:
        summary = result.summary
        self.summary = summary
        self.rules = rules
        self.replication = replication
        self.components = reading.components(summary)
        self.numbered = self.components == [str(axis + 1) for axis in range(summary["dimensions"])]
        """Whether the components have no names."""
        self.about = about_rules(summary)
        self.colours = [rule_colour(rule, self.about) for rule in rules]
        hop = summary["hop"]
        window = summary["window"]
        self.extent = reading.extent(result)
        origin = self.extent.origin
        count = self.extent.stop
        self.span = (origin, origin + (count - 1) * hop + window)
        self.clock = Clock(summary, *self.span)
        shape = (origin + (window - hop) / 2, hop, len(rules), summary["dimensions"])

        def around(episode: Any) -> Trace:
            margin = max((episode.end - episode.start) / 5, 5 * hop) + window
            first = max(math.floor((episode.start - margin - origin) / hop), 0)
            stop = min(math.ceil((episode.end + margin - origin) / hop), count)
            return Trace(first, stop - first, *shape, bins=200)

        episodes = reading.episodes(result, rules)
        self.episodes = episodes[episodes["replication"] == replication]
        self.trace = Trace(0, count, *shape)
        self.sensors = SensorCounts(self.trace, summary["sensors"])
        self.switches = [Switches(episodes, onset, self.span, hop, len(rules)) for onset in (True, False)]
        self.worst = [(row, around(row)) for row in episodes.dropna().nlargest(_WORST, "harm").itertuples()]
        for block in reading.blocks(result, rules):
            for number in np.unique(block.replication):
                own = block.take(block.replication == number)
                takers: list[Any] = [self.trace, self.sensors] if number == replication else []
                takers += [trace for episode, trace in self.worst if episode.replication == number]
                for taker in (*takers, *self.switches):
                    taker.add(own)
        self.has_truth = bool(np.isfinite(self.trace.low["truth"]).any())
        self.attack_word = (
            "attack" if summary.get("log", {"attacked": True})["attacked"] else "labelled fault"
        )

    @property
    def worst_components(self) -> list[int]:
        """The components of X, from the one with the most error."""
        return np.argsort(-self.trace.squared_errors, kind="stable").tolist()

    def shown_components(self, most: int) -> list[int]:
        """Those that the scenario chose, however many, or else the `most` worst, in their own order."""
        chosen = self.summary.get("shown_components")
        if chosen is None:
            return sorted(self.worst_components[:most])
        return [self.components.index(name) for name in chosen]

    def called(self, component: int) -> str:
        name = self.components[component]
        return f"component {name}" if self.numbered else name

    @property
    def distrusting(self) -> list[int]:
        """The rules that alarm or leave sensors out. The oracles only echo the attacks, and count if no others do."""
        counts = self.sensors
        acting = [
            rule
            for rule in range(len(self.rules))
            if self.trace.can_alarm[rule] or (counts.flagged[rule] + counts.gated[rule]).nnz
        ]
        return [rule for rule in acting if not self.about[self.rules[rule]].needs_truth] or acting

    def caption(self, text: str, thinned: str) -> str:
        """The caption of a figure of `trace`. `thinned` says what it shows of each group of windows."""
        if self.trace.stride > 1:
            text += f" Windows are in groups of {self.trace.stride:,}: {thinned}."
        replications = self.summary["replications"]
        if replications > 1:
            text += f" This is replication {self.replication} of the {replications:,}, counted from 0."
        return text
