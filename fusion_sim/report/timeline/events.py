"""The episodes and the faults that a timeline lists."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_sim.report.data import reading
from fusion_sim.report.data.history import History
from fusion_sim.report.wording import counted, short_listing
from fusion_sim.results.stored import Stored

_LISTED = 24
_SHORT = 10
"""An episode of at most this many hops can be one of a series, as those of an attack that hops are."""
_SERIES_EPISODES = 4
_SERIES_HOPS = 500
"""A series is listed as one if it has at least so many episodes, and lasts at most so many hops."""


class Event(NamedTuple):
    start: float
    end: float
    label: str
    sensors: list[str]


class EventList(NamedTuple):
    title: str
    worst_first: list[Event]


def _series_numbers(episodes: pd.DataFrame, hop: float) -> pd.Series:
    """A number for each episode. Short ones that follow straight on each other share theirs."""
    length = episodes["end"] - episodes["start"]
    short = length <= _SHORT * hop
    follows = short & short.shift(fill_value=False) & (episodes["start"] == episodes["end"].shift())
    series = length.groupby((~follows).cumsum())
    is_worth_joining = (series.transform("size") >= _SERIES_EPISODES) & (
        series.transform("sum") <= _SERIES_HOPS * hop
    )
    return (~(follows & is_worth_joining)).cumsum()


def _joined(episodes: pd.DataFrame) -> Event:
    sensors = list(dict.fromkeys(name for names in episodes["sensors"] for name in names.split(";") if name))
    label = short_listing(sensors)
    if len(episodes) > 1:
        label = f"{counted(len(episodes), 'episode')} in a row: {label}".removesuffix(": ")
    return Event(start=episodes["start"].min(), end=episodes["end"].max(), label=label, sensors=sensors)


def _title(noun: str, count: int) -> str:
    return f"{noun.capitalize()}s" if count <= _LISTED else f"The {_LISTED} worst of {counted(count, noun)}"


def _harm(history: History) -> pd.Series:
    """The squared error that each episode added in all, over the rules' usual one. With no truth, its time undetected.

    A mean would favour the briefest episodes, whose few windows scatter most.
    """
    episodes = history.episodes
    if not history.has_truth:
        return episodes["harm"]
    summary = history.summary
    usual = np.mean([summary["rules"][rule]["mse_clean"]["value"] or 0.0 for rule in history.rules])
    return (episodes["harm"] - usual) * (episodes["end"] - episodes["start"] + summary["window"])


def _episodes(history: History) -> EventList:
    episodes = history.episodes
    numbers = _series_numbers(episodes, history.summary["hop"])
    harm = _harm(history).groupby(numbers).sum()
    worst = harm.sort_values(ascending=False, kind="stable").index[:_LISTED]
    events = [_joined(episodes[numbers == number]) for number in worst]
    return EventList(_title(history.attack_word, len(harm)), events)


def _faults(faults: pd.DataFrame, rule: str) -> EventList:
    """The worst are the longest and the largest, in turn. A silent sensor's fault has no size."""
    rank = np.fmin(*(faults[measure].rank(ascending=False, method="first") for measure in ("windows", "rms")))
    events = [
        Event(
            start=fault.start,
            end=fault.end,
            label=f"Sensor {fault.sensor}" + (f", {fault.kind}" if "kind" in faults else ""),
            sensors=[fault.sensor],
        )
        for fault in faults.iloc[np.argsort(rank.to_numpy(), kind="stable")[:_LISTED]].itertuples()
    ]
    return EventList(f"{_title('fault', len(faults))} that {rule} found", events)


def event_lists(result: Stored, history: History) -> list[EventList]:
    """The faults that a replay's first rule found, and the known attacks, where there are any."""
    lists = []
    first_rule = next(iter(result.summary["rules"]))
    faults = reading.faults(result, first_rule)
    if faults is not None and len(faults):
        lists.append(_faults(faults, first_rule))
    if len(history.episodes):
        lists.append(_episodes(history))
    return lists
