"""The block engine computes what the packet engine defines."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from networks import NORMAL, WIDE, network

import fusion_sim as fs


def one_of(*values):
    return st.sampled_from(values)


def table(**keys):
    """A table in which each key may be left out."""
    return st.fixed_dictionaries({}, optional=keys)


class Stutter(fs.Effect):
    """A user's own, which uses all that an effect can do, and differently on each packet."""

    def apply(self, packets):
        packets = packets.forged((packets.uniform("copies") < 0.5) * 1)
        packets = packets.with_values(packets.noisy(packets.value + packets.elapsed, fs.Laplace(scale=0.5)))
        packets = packets.restamped(np.round(4 * packets.uniform("stamp") - 2, 1)).delayed(
            packets.uniform("hold")
        )
        return packets.jammed(packets.uniform() < 0.2)


class Sulky(fs.Adversary):
    """A user's own, which listens, and gives each sensor another effect."""

    delay = 0.5

    def moves(self, view):
        while True:
            yield fs.Move(
                view.now + view.rng.choice([0.5, 1, 3]), {"a1": None, "b": fs.Restamp(seconds=-1.0)}
            )
            yield fs.Move(view.now + len(view.alarms()))


EFFECTS = one_of(
    {"kind": "noise", "law": {"kind": "held", "held": 3.0, "jitter": 1.0}},
    {"kind": "bias", "size": 6.0},
    {"kind": "scale-noise", "factor": 0.1},
    {"kind": "ramp", "rate": 1.0},
    {"kind": "gain", "factor": -2.0},
    {"kind": "stuck"},
    {"kind": "replay", "lag": 3.0},
    {"kind": "collude", "value": 5.0},
    {"kind": "jam", "loss": 0.6},
    {"kind": "delay", "seconds": 1.0},
    {"kind": "restamp", "seconds": 2.0},
    {"kind": "restamp", "seconds": -1.5},
    {"kind": "forge", "copies": 2},
    Stutter(),
)
EFFECT = st.one_of(st.none(), EFFECTS, st.lists(EFFECTS, min_size=2, max_size=3))
ATTACK = st.builds(
    lambda start, length, sensors, effect: {
        "start": start,
        "end": start + length,
        "sensors": sensors,
        "effect": effect,
    },
    one_of(0.0, 3.0, 4.5, 10.1),
    one_of(0.3, 2.0, 9.0, 100.0),
    one_of(["a1"], ["a2", "b"], ["a1", "a3"]),
    EFFECT,
)
ADVERSARY = st.one_of(
    st.builds(
        lambda adversary, effect: {**adversary, "effect": effect},
        one_of(
            {"kind": "iid"},
            {"kind": "periodic", "period": 3.7, "phase": 1.0},
            {"kind": "periodic", "period": 1.0, "duty": 1.0, "size": 1},
            {"kind": "markov", "mean_on": 3.0, "mean_off": 2.0},
            {"kind": "reactive", "rest": 2.0},
            {"kind": "reactive", "response": "hop", "size": 1, "delay": 1.0},
        ),
        EFFECT,
    ),
    st.builds(
        lambda attacks: {"kind": "schedule", "attacks": attacks}, st.lists(ATTACK, min_size=1, max_size=4)
    ),
    st.builds(
        lambda effect: {
            "kind": "cycle",
            "phases": [
                {"seconds": 1.5},
                {"seconds": 2.2, "sensors": ["a1", "a2", "b"], "size": 1, "stay": 1.0, "effect": effect},
            ],
        },
        EFFECT,
    ),
    st.just(Sulky()),
)
CHANNEL = table(
    loss=one_of(0.2),
    delay=one_of({"kind": "exponential", "mean": 0.7}, {"kind": "constant", "value": 1.0}),
    burst=one_of({"mean_good": 4.0, "mean_bad": 2.0}),
    outages=one_of([{"start": 5.0, "end": 9.0}], [{"start": 1.0, "end": 2.0, "every": 5.0}]),
    link=one_of({"rate": 1.0}, {"rate": 2.0, "queue": 1, "shared": True}, {"rate": 0.8, "queue": 0}),
)
TIMING = table(
    period=one_of(0.5, 1 / 3, 1.7), phase=one_of(0.2, 3.0), jitter=one_of(0.1, 1 / 3), channel=CHANNEL
)


def both_engines(scenario):
    return [fs.run(scenario, {"engine": engine}) for engine in ("packets", "blocks")]


def assert_same(packets, blocks):
    assert (packets.folder / "samples.csv").read_bytes() == (blocks.folder / "samples.csv").read_bytes()
    for name in ("windows", "sensors", "episodes"):
        pd.testing.assert_frame_equal(packets.table(name), blocks.table(name), rtol=1e-7, atol=1e-7)
    assert packets.summary["samples"] == blocks.summary["samples"]


@settings(max_examples=80, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    timings=st.tuples(TIMING, TIMING),
    adversary=ADVERSARY,
    windows=one_of((2.0, 2.0), (3.0, 1.0), (2.5, 1.0), (0.3, 0.3)),
    grace=one_of(0.0, 0.5, 1.0, 4.0),
    dynamics=one_of(
        {"kind": "redraw"}, {"kind": "constant"}, {"kind": "gauss-markov", "time_constant": 30.0}
    ),
    seed=st.integers(0, 1000),
)
def test_both_engines_give_the_same_run(timings, adversary, windows, grace, dynamics, seed):
    laws = {"noise": NORMAL, "compromised": WIDE}
    changes = {
        "seed": seed,
        "duration": 24.0,
        "source.dynamics": dynamics,
        "sensors": [{"name": "a", "count": 3, **laws, **timings[0]}, {"name": "b", **laws, **timings[1]}],
        "adversary": adversary,
        "fusion": {
            "window": windows[0],
            "hop": windows[1],
            "grace": grace,
            "max_attacked": 2,
            "design_windows": 100,
        },
        "fusion.rules": ["scalable", "sequential", "informed"],
        "output": {"samples": True},
    }
    assert_same(*both_engines(network(changes)))


@pytest.mark.parametrize("name", ["switching", "position", "unknown_variance"])
def test_both_engines_agree_on_bundled_scenarios_over_many_pages(name):
    scenario = fs.load(name)
    changes = {"duration": 600.0, "replications": 2, "fusion.design_windows": 1000, "output.samples": True}
    changes |= {"adversary": {"kind": "markov", "mean_on": 20.0, "mean_off": 20.0}, "fusion.beta": None}
    changes |= {
        "sensors.keep": None,
        "fusion.window": 10 * scenario.fusion.window,
        "fusion.rules": ["scalable", "oracle"],
    }
    assert_same(*both_engines(fs.load(scenario, changes)))


def test_both_engines_agree_where_seconds_no_longer_hold_nanoseconds():
    changes = {"duration": 4e8, "fusion.window": 2e7, "fusion.grace": 1.0, "sensors.period": 1e7 / 3}
    changes |= {"sensors.channel.link": {"rate": 1e-6, "shared": True}, "output": {"samples": True}}
    assert_same(*both_engines(network({**changes, "fusion.rules": ["oracle"]})))


def test_the_packet_engine_has_limits():
    with pytest.raises(fs.InputError, match="packet engine's limits"):
        network({"engine": "packets", "sensors.count": 10_001})
