import numpy as np
import pytest
from networks import assert_mean, assert_rate, network, samples, schedule

import fusion_sim as fs

LOUD = {"kind": "bias", "size": 100.0}


def episodes(adversary, changes=None):
    table = fs.run(
        network({"adversary": adversary, "duration": 40.0, "fusion.alpha": 0.01, **(changes or {})})
    ).episodes
    return list(table[["start", "end", "sensors"]].itertuples(index=False, name=None))


def test_a_schedule_switches_in_mid_window_and_may_overlap_and_exceed_k():
    adversary = schedule((1.0, 4.5, "s1"), (3.0, 7.0, "s2", "s3"))
    frame = fs.run(network({"adversary": adversary, "duration": 10.0})).windows
    assert frame.attacked.tolist() == ["s1", "s1;s2;s3", "s1;s2;s3", "s2;s3", ""]
    assert frame.straddles.tolist() == [1, 1, 1, 1, 0]


def test_iid_draws_each_window_from_the_prior():
    frame = fs.run("case2", {"fusion.rules": ["naive"]}).windows
    for name, share in (("", 0.2), ("s1", 0.2), ("s2", 0.6)):
        assert_rate((frame.attacked == name).mean(), share, len(frame))


def test_periodic_has_its_duty_phase_and_rotation():
    adversary = {"kind": "periodic", "period": 12.0, "duty": 0.25, "phase": 0.5, "size": 3}
    assert episodes(adversary) == [
        (0.5, 3.5, "s1;s2;s3"),
        (12.5, 15.5, "s1;s2;s4"),
        (24.5, 27.5, "s1;s3;s4"),
        (36.5, 39.5, "s2;s3;s4"),
    ]


def test_markov_has_its_mean_times():
    start, end, _ = map(
        np.array,
        zip(
            *episodes({"kind": "markov", "mean_on": 3.0, "mean_off": 7.0}, {"duration": 20_000.0}),
            strict=True,
        ),
    )
    assert_mean(end - start, 3)
    assert_mean(start[1:] - end[:-1], 7)


def test_reactive_sees_an_alarm_only_after_the_grace_period_and_its_delay():
    hide = {"kind": "reactive", "delay": 3.0, "rest": 10.0, "effect": LOUD}
    assert episodes(hide, {"fusion.grace": 1.0}) == [(0, 6, "s1"), (16, 22, "s1"), (32, 38, "s1")]
    hop = {**hide, "response": "hop", "rest": 0.0, "delay": 10.0}
    assert episodes(hop) == [(0, 12, "s1"), (12, 24, "s2"), (24, 36, "s3"), (36, 40, "s4")]


class Listener(fs.Adversary):
    """Attacks whichever sensor was flagged last but one."""

    delay = 1.0

    def moves(self, view):
        yield fs.Move(4.0)
        yield fs.Move(6.5, ["s3"], fs.Bias(size=100))
        assert view.alarms() == []
        yield fs.Move(7.0)
        (alarm,) = view.alarms()
        yield fs.Move(alarm.time + 4, [view.sensors[view.sensors.index(alarm.sensors[0]) + 1]])


def test_a_users_adversary_sees_only_the_past():
    assert episodes(Listener()) == [(4, 6.5, "s3"), (7, 10, "s4")]


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (fs.Move(5.0, ["s9"]), "no sensor 's9'"),
        (fs.Move(-1.0), "before the present"),
        (fs.Move(0.0), "no length"),
    ],
)
def test_a_users_bad_move_is_an_error(move, message):
    class Bad(fs.Adversary):
        def moves(self, view):
            while True:
                yield move

    with pytest.raises(fs.InputError, match=message):
        episodes(Bad())


def altered(effect):
    """Sensor s2's honest and reported readings and X, with the attack from 10 s on."""
    scenario = network({"sensors.gain": 2.0, "sensors.offset": 1.0, "duration": 3000.0})
    logs = [
        samples(scenario, {"adversary": a})
        for a in ({"kind": "none"}, schedule((10.0, 3000.0, "s2"), effect=effect))
    ]
    others = (logs[0].sensor != "s2") | (logs[0].time < 10)
    assert logs[0].value[others].equals(logs[1].value[others])
    honest, reported = (log.query("sensor == 's2'") for log in logs)
    return honest.value.to_numpy(), reported.value.to_numpy(), honest.truth.to_numpy()


@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        (fs.Bias(size=3), lambda y, x, t: y[t] + 3),
        (fs.Ramp(rate=0.5), lambda y, x, t: y[t] + 0.5 * (t - 10)),
        (fs.GainChange(factor=3), lambda y, x, t: y[t] + 4 * x[t]),
        (fs.Stuck(), lambda y, x, t: y[9] + 0 * t),
        (fs.Stuck(value=4), lambda y, x, t: 4 + 0 * t),
        (fs.Replay(lag=15), lambda y, x, t: y[np.maximum(t - 15, 0)]),
        (fs.Collude(value=5), lambda y, x, t: y[t] + 2 * (5 - x[t])),
        (fs.Collude(shift=5), lambda y, x, t: y[t] + 10),
    ],
)
def test_effects(effect, expected):
    honest, reported, x = altered(effect)
    assert reported[10:] == pytest.approx(expected(honest, x, np.arange(10, 3000)))


@pytest.mark.parametrize(("effect", "variance"), [(None, 25), (fs.OtherNoise(law=fs.Laplace(scale=1)), 2)])
def test_noise_effects(effect, variance):
    _, reported, x = altered(effect)
    assert_mean((reported - 2 * x - 1)[10:] ** 2, variance)
