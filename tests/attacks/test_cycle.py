"""The `cycle` adversary, and the effect that scales the noise."""

import numpy as np
import pandas as pd
import pytest
from networks import assert_rate, network, samples

import fusion_sim as fs

EVERY = ["s1", "s2", "s3", "s4"]


def bias(size):
    return {"kind": "bias", "size": size}


def added(*phases, duration=24.0, **changes):
    """What the cycle adds to each reading, as (second, sensor)."""
    scenario = network(
        {"duration": duration, "adversary": {"kind": "cycle", "phases": list(phases)}, **changes}
    )
    sent, honest = (
        samples(scenario, other).pivot(index="time", columns="sensor", values="value")
        for other in ({}, {"adversary": {"kind": "none"}})
    )
    return (sent - honest).round(9)


def test_the_phases_repeat_with_their_own_teams_and_effects():
    table = added(
        {"seconds": 1.0},
        {"seconds": 2.0, "sensors": ["s1"], "effect": bias(3.0)},
        {"seconds": 3.0, "sensors": ["s4", "s2"], "effects": [bias(1.0), bias(-1.0)]},
    )
    one_cycle = [[0, 0, 0, 0], *[[3, 0, 0, 0]] * 2, *[[0, -1, 0, 1]] * 3]
    assert table.to_numpy().tolist() == one_cycle * 4


def test_a_team_goes_round_in_turn_and_is_kept_across_phases():
    roaming = {"seconds": 1.0, "sensors": EVERY[:3], "size": 2, "stay": 2.0}
    table = added({**roaming, "effect": bias(1.0)}, {**roaming, "effect": bias(2.0)}, duration=6.0)
    assert table.to_numpy()[:, :3].tolist() == [
        [1, 1, 0],
        [2, 2, 0],
        [1, 0, 1],
        [2, 0, 2],
        [0, 1, 1],
        [0, 2, 2],
    ]


def test_teams_at_random_are_equally_likely_and_the_same_in_both_engines():
    phase = {"seconds": 1.0, "sensors": EVERY, "size": 2, "at_random": True, "effect": bias(1.0)}
    table = added(phase, duration=3000.0)
    shares = table.value_counts(normalize=True)
    assert len(shares) == 6
    for share in shares:
        assert_rate(share, 1 / 6, len(table))
    pd.testing.assert_frame_equal(added(phase, duration=1500.0, engine="packets"), table[:1500])


def test_scaled_noise_keeps_that_share_of_each_readings_own():
    phases = [{"seconds": 1.0, "sensors": EVERY, "effect": {"kind": "scale-noise", "factor": 0.25}}]
    sent = samples(network({"duration": 20.0, "adversary": {"kind": "cycle", "phases": phases}}))
    honest = samples(network({"duration": 20.0, "adversary": None}))
    np.testing.assert_allclose(sent.eval("value - truth"), 0.25 * honest.eval("value - truth"))


@pytest.mark.parametrize(
    ("phase", "message"),
    [
        ({"effect": bias(1.0)}, "is a rest"),
        ({"sensors": ["s1", "s1"]}, "names a sensor twice"),
        ({"sensors": ["s1"], "size": 2}, "only 1 sensors"),
        ({"sensors": ["s1", "s2"], "effects": [bias(1.0)]}, "one for each of the 2 members"),
        ({"sensors": ["s9"]}, "no sensor 's9'"),
        ({"sensors": EVERY, "size": 1, "stay": 1e-5}, "switches a window are above the limit"),
    ],
)
def test_a_bad_phase_is_refused(phase, message):
    with pytest.raises(fs.InputError, match=message):
        network({"adversary": {"kind": "cycle", "phases": [{"seconds": 1.0, **phase}]}})
