"""The SimPy processes of a run: the sensors, their packets, the adversary and the fusion center.

This is the definition of a run, and the block engine is its fast path. At one instant, things happen in this order:

1. Packets leave links and arrive, and users' processes wake. So a packet that arrives on its deadline counts.
2. The fusion center decides, and the processes that wait for its decision act on it.
3. The adversary makes its move.
4. The sensors sample, in the network's order. So an attack holds from its first instant on.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping

import simpy

from fusion_sim.fusion.center import Decided
from fusion_sim.fusion.samples import Tap
from fusion_sim.simulation.packets.attack_state import AttackState
from fusion_sim.simulation.packets.channels import Channel, OwnChannel, channels_of
from fusion_sim.simulation.packets.clock import Clock, Order, Process, own_traceback
from fusion_sim.simulation.packets.inbox import Inbox, Packet
from fusion_sim.simulation.packets.sampling import Sample, Sampler, samplers_of
from fusion_sim.simulation.replication import Replication


class PacketEngine:
    """Starts a replication's processes in `env`. `announce` is called with each window as it is decided.

    `own_channels` replaces the channels of some sensors, by their positions.
    """

    def __init__(
        self,
        replication: Replication,
        env: simpy.Environment,
        announce: Callable[[Decided], None],
        tap: Tap | None = None,
        own_channels: Mapping[int, OwnChannel] | None = None,
    ) -> None:
        self._env = env
        self._replication = replication
        self._calendar = replication.scenario.calendar
        self._announce = announce
        self._end = self._calendar.end(replication.windows - 1)
        self.clock = Clock(env)
        self.attacks = AttackState(len(replication.scenario.network.names))
        self.inbox = Inbox(self._calendar, replication.windows, tap)
        self.broken = False
        """Whether an error has ended one of the processes, so that the run is not the scenario's any more."""

        channels = channels_of(replication.scenario, self.clock, own_channels or {})
        for sampler, channel in zip(samplers_of(replication, self._end), channels, strict=True):
            self._start(self._sensor(sampler, channel))
        self._start(self._adversary())
        self.finished = self._start(self._fusion_center())

    def _start(self, steps: Process) -> simpy.Process:
        process = self._env.process(steps)
        process.callbacks.append(self._note_end)
        return process

    def _note_end(self, process: simpy.Event) -> None:
        if not process.ok:
            self.broken = True

    def _sensor(self, sampler: Sampler, channel: Channel) -> Process:
        """A sensor waits out its period, takes a sample, and sends it."""
        for sample in sampler:
            yield self.clock.at(sample.taken, Order.SENSORS + sample.sensor)
            # The attack that holds the sensor now decides what will become of the sample.
            packets = sampler.packets(sample, self.attacks)
            self.inbox.expect(packets)
            self._start(self._journey(sample, packets, channel))

    def _journey(self, sample: Sample, packets: list[Packet], channel: Channel) -> Process:
        """A sample crosses its channel. On the last hop the adversary can hold it back, or add forgeries."""

        def lose() -> None:
            for packet in packets:
                packet.lose()

        yield from channel.carry(sample, packets[0].value, lose)
        crossed = self.clock.now
        for packet in sorted(packets, key=lambda packet: packet.held):
            if packet.on_its_way:
                if packet.held:
                    yield self.clock.at(crossed + packet.held)
                self.inbox.receive(packet, arrival=crossed + packet.held)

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
        center = replication.center
        for window in range(replication.windows):
            deadline = self._calendar.deadline(window)
            yield self.clock.at(deadline, Order.DECISION)
            replication.record.extend(self.attacks.plan_until(deadline))
            center.windower.clear()
            center.windower.add(self.inbox.close(window))
            for decided in center.decide_until(window + 1):
                replication.campaign.hear(decided.batch)
                self._announce(decided)
        # Let those who waited for the last decision see it.
        yield self.clock.at(self.clock.now, Order.ADVERSARY)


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
