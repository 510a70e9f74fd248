"""The fusion center's end of the network: the packets that it has, and the ground truth about those it lacks."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.clock import NEVER
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.samples import Fate, Samples, Tap
from fusion_sim.fusion.windowing import refuse_stamped_ahead
from fusion_sim.model.windows import CLEAN


@dataclass(slots=True)
class Packet:
    """Times are nanoseconds."""

    sensor: int
    taken: int
    stamp: int
    value: float
    """NaN once it is known that it will never arrive."""
    state: int = CLEAN
    fate: int = Fate.SENT
    delay: int = 0
    """For how long the adversary holds it back."""
    arrival: int = NEVER
    refused: bool = False
    """It arrived while its sensor was in quarantine."""

    @property
    def on_its_way(self) -> bool:
        return self.arrival == NEVER and not math.isnan(self.value)

    def lose(self) -> None:
        self.value = math.nan


class Filed(NamedTuple):
    """A packet as one window found it. They sort as that window's readings do."""

    sensor: int
    stamp: int
    taken: int
    value: float
    arrival: int
    state: int
    fate: int
    window: int


def filed_samples(filed: Sequence[Filed]) -> Samples:
    columns = dict(
        zip(Filed._fields, zip(*filed, strict=True) if filed else [()] * len(Filed._fields), strict=True)
    )
    kinds = {"value": float, "state": np.int8, "fate": np.int8}
    arrays = {name: np.array(column, dtype=kinds.get(name, np.int64)) for name, column in columns.items()}
    return Samples(time=arrays.pop("stamp"), **arrays)


def _as_samples(packets: Sequence[Packet]) -> Samples:
    return Samples(
        time=np.array([packet.stamp for packet in packets], dtype=np.int64),
        sensor=np.array([packet.sensor for packet in packets], dtype=np.int64),
        value=np.array([packet.value for packet in packets], dtype=float),
        arrival=np.array([packet.arrival for packet in packets], dtype=np.int64),
        state=np.array([packet.state for packet in packets], dtype=np.int8),
        taken=np.array([packet.taken for packet in packets], dtype=np.int64),
        fate=np.array([packet.fate for packet in packets], dtype=np.int8),
    )


class Inbox:
    """Files each packet under the hop of its stamp, from when it is sent until its last window is decided."""

    def __init__(self, calendar: Calendar, windows: int, tap: Tap | None) -> None:
        self.quarantined: set[int] = set()
        self._calendar = calendar
        self._end = calendar.end(windows - 1)
        self._open_from = 0
        self._by_hop: dict[int, list[Packet]] = defaultdict(list)
        self._filed_count = 0
        self._tap = tap
        self._untapped: deque[list[Packet]] = deque()

    def expect(self, packets: list[Packet]) -> None:
        """Note the packets of a sample that has just been taken. Only the scoring knows of them yet."""
        for packet in packets:
            if self._open_from <= packet.stamp < self._end:
                self._by_hop[int(self._calendar.starts.index(packet.stamp))].append(packet)
                self._filed_count += 1
        if self._tap:
            self._untapped.append(packets)

    def receive(self, packet: Packet, arrival: int) -> None:
        packet.arrival = arrival
        packet.refused = packet.sensor in self.quarantined

    def close(self, window: int) -> list[Filed]:
        """The samples of `window`. Those that have not arrived are late."""
        packets = self._by_hop.pop(window, [])
        self._filed_count -= len(packets)
        refuse_stamped_ahead(self._filed_count)
        if self._calendar.sliding:
            end = self._calendar.end(window)
            later_hops = range(window + 1, int(self._calendar.starts.index(end - 1)) + 1)
            packets += [packet for hop in later_hops for packet in self._by_hop.get(hop, ())]
            packets = [packet for packet in packets if packet.stamp < end]
        self._open_from = self._calendar.start(window + 1)
        if self._tap:
            self._tap_settled()
        return [self._filed(packet, window) for packet in packets]

    def _filed(self, packet: Packet, window: int) -> Filed:
        value = packet.value
        fate = packet.fate
        if (packet.refused or packet.sensor in self.quarantined) and packet.arrival != NEVER:
            value = math.nan
            fate = Fate.QUARANTINED
        return Filed(
            packet.sensor, packet.stamp, packet.taken, value, packet.arrival, packet.state, fate, window
        )

    def _tap_settled(self) -> None:
        """Show the tap the oldest samples, as far as their fate is known."""
        settled = []
        while self._untapped and not any(packet.on_its_way for packet in self._untapped[0]):
            settled += self._untapped.popleft()
        if self._tap and settled:
            self._tap(_as_samples(settled))

    def finish(self) -> None:
        """Show the tap the rest. A packet that is still under way never arrived."""
        if self._tap:
            samples = _as_samples([packet for packets in self._untapped for packet in packets])
            samples.value[samples.arrival == NEVER] = np.nan
            self._untapped.clear()
            self._tap(samples)
