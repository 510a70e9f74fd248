"""The SimPy processes of a run: the sensors, their packets, the adversary and the fusion center.

This is the definition of a run, and the block engine is its fast path. At one instant, things happen in this order:

1. Packets leave links and arrive, and users' processes wake. So a packet that arrives on its deadline counts.
2. The fusion center decides. The controller, and the processes that wait for the decision, act on it.
3. The adversary makes its move.
4. X takes its step, and the sensors sample, in the network's order. So an attack holds from its first instant on.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Protocol

import simpy

from fusion_sim.fusion.center import Decided
from fusion_sim.fusion.samples import Tap
from fusion_sim.rules.base import Decisions
from fusion_sim.simulation.packets.attack_state import AttackState
from fusion_sim.simulation.packets.channels import Channel, OwnChannel, channels_of
from fusion_sim.simulation.packets.clock import Clock, Order, Process, own_traceback
from fusion_sim.simulation.packets.desk import Desk
from fusion_sim.simulation.packets.inbox import Inbox, Packet
from fusion_sim.simulation.packets.sampling import Sample, Sampler, samplers_of
from fusion_sim.simulation.replication import Replication


class Listener(Protocol):
    @property
    def awaited(self) -> Collection[str]:
        """The rules whose next decision it waits for."""

    def hear(self, window: int, decisions: Mapping[str, Decisions], is_last: bool) -> None:
        """`window` is the last in the `decisions`."""


class PacketEngine:
    """Starts a replication's processes in `env`. `record` is called with the decided windows, some at a time.

    `own_channels` replaces the channels of some sensors, by their positions.

    Attributes
    ----------
    listener : Listener or None
        Set it to hear of each decision as it is made.
    """

    def __init__(
        self,
        replication: Replication,
        env: simpy.Environment,
        record: Callable[[Decided], None],
        tap: Tap | None = None,
        own_channels: Mapping[int, OwnChannel] | None = None,
    ) -> None:
        self._env = env
        self._replication = replication
        self._calendar = replication.scenario.calendar
        self._end = self._calendar.end(replication.windows - 1)
        self.clock = Clock(env)
        self.attacks = AttackState(len(replication.scenario.network.names))
        self.inbox = Inbox(self._calendar, replication.windows, tap)
        self.listener: Listener | None = None
        self._desk = Desk(replication, self.attacks, record)
        if replication.driven:
            replication.driven.now = lambda: self.clock.now
        self.broken = False
        """Whether an error has ended one of the processes, so that the run is not the scenario's any more."""

        channels = list(channels_of(replication.scenario, self.clock, own_channels or {}))
        for samplers in samplers_of(replication, self._end):
            self._start(self._sensors(samplers, channels))
        self._start(self._adversary())
        self.finished = self._start(self._fusion_center())

    def _start(self, steps: Process) -> simpy.Process:
        process = self._env.process(steps)
        process.callbacks.append(self._note_end)
        return process

    def _note_end(self, process: simpy.Event) -> None:
        if not process.ok:
            self.broken = True

    def _sensors(self, samplers: list[Sampler], channels: list[Channel]) -> Process:
        """Sensors on one clock wait out their period. Then each takes a sample, and sends it."""
        for samples in zip(*samplers, strict=True):
            yield self.clock.at(samples[0].taken, Order.SENSORS + samples[0].sensor)
            if samples[0].taken >= self._end:
                return
            for sampler, sample in zip(samplers, samples, strict=True):
                # The attack that holds the sensor now decides what will become of the sample.
                packets = sampler.packets(sample, self.attacks)
                self.inbox.expect(packets)
                self._send(sample, packets, channels[sample.sensor])

    def _send(self, sample: Sample, packets: list[Packet], channel: Channel) -> None:
        packet = packets[0]
        if len(packets) == 1 and not packet.delay and channel.is_instant(sample) and packet.on_its_way:
            self.inbox.receive(packet, arrival=sample.taken)
        else:
            self._start(self._journey(sample, packets, channel))

    def _journey(self, sample: Sample, packets: list[Packet], channel: Channel) -> Process:
        """A sample crosses its channel. On the last hop the adversary can hold it back, or add forgeries."""

        def lose() -> None:
            for packet in packets:
                packet.lose()

        yield from channel.carry(sample, packets[0].value, lose)
        crossed = self.clock.now
        for packet in sorted(packets, key=lambda packet: packet.delay):
            if packet.on_its_way:
                if packet.delay:
                    yield self.clock.at(crossed + packet.delay)
                self.inbox.receive(packet, arrival=crossed + packet.delay)

    def _adversary(self) -> Process:
        """The adversary makes a move, and waits for its end to make the next."""
        now = 0
        yield self.clock.at(now, Order.ADVERSARY)
        while now < self._end:
            plan = self._replication.campaign.next_commitment(now).plan
            for codes, until in zip(plan.codes, [*plan.starts[1:].tolist(), plan.end], strict=True):
                self.attacks.follow_plan(now, codes)
                if until >= self._end:
                    return
                yield self.clock.at(until, Order.ADVERSARY)
                now = until

    def _fusion_center(self) -> Process:
        """The center waits for each window's deadline, and decides on what has arrived by then."""
        replication = self._replication
        controller = replication.controller
        watched = replication.campaign.watched
        needed = [rule for rule in (controller and controller.rule, watched) if rule]
        for window in range(replication.windows):
            yield self.clock.at(self._calendar.deadline(window), Order.DECISION)
            wanted = [*needed, *self.listener.awaited] if self.listener else needed
            decisions = self._desk.decide(self.inbox.close(window), wanted)
            if watched:
                replication.campaign.hear_latest(decisions[watched])
            if controller and replication.driven:
                replication.driven.set_input(
                    controller.input_after(window, decisions[controller.rule].estimate[-1])
                )
            has_run_away = replication.ran_away_at is not None
            if self.listener:
                self.listener.hear(
                    window, decisions, is_last=has_run_away or window == replication.windows - 1
                )
            if has_run_away:
                self._end = self._calendar.end(window)
                break
        self._desk.catch_up()
        # Let those who waited for the last decision, or for the end, see it.
        yield self.clock.at(self.clock.now, Order.ADVERSARY)
        replication.end()


def run_in_packets(replication: Replication, tap: Tap | None = None) -> Iterator[Decided]:
    """Run a replication in an environment of its own."""
    env = simpy.Environment()
    decided: deque[Decided] = deque()
    engine = PacketEngine(replication, env, decided.append, tap)
    with own_traceback():
        while not engine.finished.processed:
            env.step()
            while decided:
                yield decided.popleft()
        if tap:
            env.run()  # until the last straggler has arrived
    engine.inbox.finish()
