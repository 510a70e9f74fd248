"""`Simulation`: the clock matters, and a user's processes act from their moment on."""

import time
import traceback

import numpy as np
import pandas as pd
import pytest
import simpy
import simpy.rt
from networks import LOSSY, assert_mean, network, schedule

import fusion_sim as fs
from fusion_sim import limits

CALM = {"adversary": {"kind": "none"}, "duration": 20.0, "output.sensors": True, "fusion.rules": ["naive"]}
LOUD = fs.Bias(size=50.0)


def calm(changes=None, **options):
    return fs.Simulation(network({**CALM, **(changes or {})}), **options)


def at(sim, moment, action, *arguments):
    def process():
        yield sim.env.timeout(moment)
        action(*arguments)

    sim.env.process(process())


def counts(result, sensor, column):
    return result.sensors.query("sensor == @sensor")[column].tolist()


def test_left_alone_it_is_the_scenarios_run(tmp_path):
    changes = {"sensors.channel": LOSSY, "duration": 100.0, "fusion.rules": ["scalable", "oracle"]}
    scenario = network({**changes, "adversary": {"kind": "reactive"}})
    result = fs.Simulation(scenario).run(out=tmp_path)
    expected = fs.run(scenario)
    pd.testing.assert_frame_equal(result.windows, expected.windows)
    pd.testing.assert_frame_equal(result.metrics, expected.metrics)
    assert result.summary["notes"] == expected.summary["notes"]
    assert (tmp_path / "report.html").is_file()


@pytest.mark.parametrize("origin", [0, 1000.25])
def test_a_decision_is_seen_at_exactly_its_deadline(origin):
    changes = {
        "fusion.window": 0.3,
        "fusion.hop": 0.1,
        "fusion.grace": 0.07,
        "sensors.period": 0.1,
        "duration": 3.0,
    }
    sim = calm(changes, env=simpy.Environment(origin))
    seen = []

    def watcher():
        while True:
            decision = yield sim.decision("naive")
            seen.append((sim.env.now, decision))

    sim.env.process(watcher())
    frame = sim.run().windows
    assert [now for now, _ in seen] == [origin + (37 + 10 * window) / 100 for window in range(28)]
    assert [(decision.window, decision.end) for _, decision in seen] == list(enumerate(origin + frame.end))
    assert [decision.estimate for _, decision in seen] == frame.estimate.tolist()


@pytest.mark.parametrize("engine", ["packets", "blocks"])
@pytest.mark.parametrize(("delay", "late"), [(0.399999999, 0), (0.4, 0), (0.400000001, 1)])
def test_a_packet_counts_up_to_its_deadline_and_not_a_nanosecond_later(engine, delay, late):
    changes = {
        "fusion.window": 0.3,
        "fusion.grace": 0.3,
        "sensors.period": 0.1,
        "duration": 30.0,
        "engine": engine,
    }
    changes["sensors.channel.delay"] = {"kind": "constant", "value": delay}
    table = fs.run(network({**CALM, **changes})).sensors
    assert set(table.late) == {late}
    assert set(table.used) == {3 - late}


@pytest.mark.parametrize(("wait", "used"), [(1.5, 2), (1.5001, 1)])
def test_the_same_holds_on_a_channel_of_ones_own(wait, used):
    env = simpy.Environment()

    def slow(packet):
        yield env.timeout(wait)

    result = calm({"fusion.grace": 0.5}, env=env, channel={"s1": slow}).run()
    assert counts(result, "s1", "used") == [used] * 10
    assert counts(result, "s2", "used") == [2] * 10


def test_an_attack_by_a_process_is_the_same_as_a_scheduled_one():
    changes = {"fusion.rules": ["bayes", "oracle"], "output.samples": True}
    sim = calm(changes)
    at(sim, 5, sim.attack, ["s1", "s3"], [fs.Ramp(rate=2.0), fs.Jam(loss=0.3)])
    at(sim, 12.5, sim.release, "s1")
    at(sim, 16, sim.release, ["s3"])
    own = sim.run()
    effect = [fs.Ramp(rate=2.0), fs.Jam(loss=0.3)]
    adversary = schedule((5.0, 12.5, "s1"), (5.0, 16.0, "s3"), effect=effect)
    scheduled = fs.run(network({**CALM, **changes, "adversary": adversary}))
    for table in ("samples", "windows", "sensors", "episodes"):
        pd.testing.assert_frame_equal(own.table(table), scheduled.table(table))

    untouched = calm(changes).run().windows
    pd.testing.assert_frame_equal(own.windows[:4][["estimate"]], untouched[:4][["estimate"]])
    assert own.windows.query("window >= 2 and window < 8").under_attack.all()
    assert any("scenario.toml alone" in note for note in own.summary["notes"])


def test_a_dict_gives_each_sensor_its_own_effect():
    sim = calm()
    sim.attack({"s1": fs.Jam(), "s2": None}, LOUD)
    result = sim.run()
    assert result.summary["effects"] == ["bias", "jam"]
    assert counts(result, "s1", "jammed") == counts(result, "s2", "used") == [2] * 10


def test_a_packet_that_is_late_by_a_rounding_error_is_late_in_a_replay_too():
    env = simpy.Environment()

    def five_hops(packet):
        for _ in range(5):
            yield env.timeout(0.2)

    result = calm({"output.samples": True}, env=env, channel=five_hops).run()
    layout = {"sensor": "sensor", "value": "value", "arrival": "arrival"}
    replayed = fs.replay(result.folder / "scenario.toml", result.folder / "samples.csv", **layout)
    assert set(result.windows.samples) == {4, 8}
    assert replayed.windows.samples.tolist() == result.windows.samples.tolist()


def test_a_release_gives_the_sensor_back_to_the_scenarios_adversary():
    sim = calm({"adversary": schedule((0.0, 20.0, "s1"), effect=LOUD)})
    at(sim, 4, sim.attack, "s1", fs.Jam())
    at(sim, 8, sim.release, "s1")
    result = sim.run()
    assert counts(result, "s1", "jammed") == [0, 0, 2, 2, 0, 0, 0, 0, 0, 0]
    assert counts(result, "s1", "attacked") == [1] * 10


def test_a_quarantine_keeps_a_liar_out_until_it_is_restored():
    adversary = schedule((4.0, 20.0, "s2"), effect=LOUD)
    sim = calm(
        {
            "adversary": adversary,
            "fusion.rules": ["bayes", "naive"],
            "fusion.grace": 1.5,
            "fusion.alpha": 0.003,
        }
    )

    def operator():
        while not (decision := (yield sim.decision())).alarm:
            pass
        sim.quarantine(decision.flagged)
        yield sim.env.timeout(7)
        sim.restore(decision.flagged)

    sim.env.process(operator())
    result = sim.run()
    # The alarm comes at 7.5 s, when two samples of the next window are in already. The end is at 14.5 s.
    table = result.sensors.query("rule == 'naive' and sensor == 's2'")
    assert table.quarantined.tolist() == [0, 0, 0, 2, 2, 2, 2, 1, 0, 0]
    assert (table.used + table.quarantined == 2).all()
    frame = result.windows.query("rule == 'naive'")
    assert ((frame.estimate - frame.truth).abs() > 3).tolist() == [0, 0, 1, 0, 0, 0, 0, 1, 1, 1]


def test_sensors_can_contend_for_a_medium_that_drops_packets():
    env = simpy.Environment()
    medium = simpy.Resource(env)

    def contend(packet):
        with medium.request() as turn:
            yield turn | env.timeout(0.5)
            if not turn.triggered:
                return False
            yield env.timeout(0.2)

    result = calm({"output.samples": True}, env=env, channel=contend).run()
    table = result.table("samples")
    waits = (table.arrival - table.time).where(table.value.notna()).groupby(table.sensor).mean()
    assert waits.tolist() == pytest.approx([0.2, 0.4, 0.6, np.nan], nan_ok=True)
    assert counts(result, "s4", "lost") == [2] * 10


def test_a_links_mean_wait_is_that_of_queueing_theory():
    """N sensors that each send once a period, at uniform times, offer nearly Poisson traffic to a fixed server.

    The Pollaczek-Khinchine wait is ρ·s / 2(1 − ρ). Finite N takes off a share of the order of 1/N.
    """
    changes = {"sensors.count": 400, "sensors.jitter": 1.0, "duration": 60.0, "engine": "packets"}
    changes |= {
        "sensors.channel.link": {"rate": 800.0, "shared": True},
        "output": {"samples": True, "sensors": False},
    }
    table = fs.run(network({**CALM, **changes})).table("samples")
    in_services = (table.arrival - table.time) * 800 - 1
    assert_mean(in_services.groupby(table.time // 2).mean(), 0.5 / (2 * (1 - 0.5)))


class Odd(Exception):
    pass


@pytest.mark.parametrize("where", ["process", "channel"])
def test_an_error_in_a_process_comes_with_its_own_traceback(where, tmp_path):
    env = simpy.Environment()
    mine = Odd("mine")

    def faulty(packet=None):
        yield env.timeout(3)
        raise mine

    sim = calm(env=env, channel=faulty if where == "channel" else None)
    env.process(faulty()) if where == "process" else None
    with pytest.raises(Odd) as caught:
        sim.run(out=tmp_path / "out")
    assert caught.value is mine
    assert traceback.extract_tb(mine.__traceback__)[-1].line == "raise mine"
    assert not (tmp_path / "out").exists()
    with pytest.raises(fs.InputError, match="has failed"):
        sim.run()


class Reworded(Exception):
    def __init__(self, what):
        super().__init__(f"bad {what}")


class TwoPart(Exception):
    def __init__(self, what, why):
        super().__init__(f"{what}: {why}")


@pytest.mark.parametrize("mine", [Odd(np.ones(2)), Reworded("pump"), TwoPart("pump", "dry")], ids=repr)
def test_an_error_that_simpy_cannot_copy_comes_as_it_was_raised(mine):
    def fail():
        try:
            {}["key"]
        except KeyError:
            raise mine  # noqa: B904 - the context is under test

    sim = calm()
    at(sim, 3, fail)
    with pytest.raises(type(mine)) as caught:
        sim.run()
    assert caught.value is mine
    assert isinstance(mine.__context__, KeyError)
    assert not mine.__suppress_context__


def test_a_run_that_has_lost_a_sensor_to_an_error_gives_no_result():
    class Faulty(fs.Effect):
        def apply(self, packets):
            raise Odd

    sim = calm()
    sim.attack("s1", Faulty())
    with pytest.raises(Odd):
        sim.env.run()
    with pytest.raises(fs.InputError, match="has failed"):
        sim.run()


def test_the_failure_of_one_simulation_does_not_cut_short_another_in_its_environment():
    short = calm()
    long = calm({"duration": 40.0}, env=short.env)
    at(short, 3, short.quarantine, "s9")
    with pytest.raises(fs.InputError):
        short.run()
    pd.testing.assert_frame_equal(long.run().windows, calm({"duration": 40.0}).run().windows)


def test_the_user_can_run_the_environment_and_ask_for_the_result_twice(tmp_path):
    sim = calm()
    sim.env.run(until=7)
    sim.attack("s1")
    sim.env.run()
    (tmp_path / "windows.csv").write_text("mine")
    with pytest.raises(fs.InputError, match="in the way"):
        sim.run(out=tmp_path)
    assert sim.run().episodes[["start", "end"]].to_numpy().tolist() == [[7, 20]]
    assert len(sim.run().windows) == 10


def test_it_runs_in_real_time():
    env = simpy.rt.RealtimeEnvironment(factor=0.005, strict=False)
    pd.testing.assert_frame_equal(calm(env=env).run().windows, calm().run().windows)
    assert env.now == 20


def test_real_time_goes_on_from_the_present():
    env = simpy.rt.RealtimeEnvironment(factor=1.0, strict=False)
    env.real_start -= 60  # as if the minute had passed
    env.run(until=60)
    sim = calm({"duration": 0.2, "fusion.window": 0.1, "sensors.period": 0.1}, env=env)
    began = time.monotonic()
    sim.run()
    assert 0.2 <= time.monotonic() - began < 30


def elsewhere(packet):
    yield simpy.Environment().timeout(0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda sim: sim.decision("bayse"), "no rule 'bayse'"),
        (lambda sim: sim.quarantine("s9"), "no sensor 's9' to quarantine"),
        (lambda sim: sim.attack(["s1"], 3.0), "effect"),
        (lambda sim: calm({"engine": "blocks"}), "needs the packet engine"),
        (lambda sim: calm(channel={"x": print}), "no sensor 'x'"),
        (lambda sim: calm(channel=lambda packet: 0.1).run(), "yields events"),
        (lambda sim: calm(channel=elsewhere).run(), "another environment"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(fs.InputError, match=message):
        call(calm())


@pytest.mark.parametrize("runs_away", [False, True])
def test_the_end_is_seen_by_all_who_wait_for_it_or_for_a_decision(runs_away):
    unstable = {"kind": "linear", "transition": 100.0, "noise": 1.0, "input": 1.0}
    sim = calm({"source.dynamics": unstable, "fusion.rules": ["kalman"]} if runs_away else {})
    seen = []

    def follower():
        while not sim.finished.triggered:
            decision = yield sim.decision()
        seen.append(decision.window)

    def waiter():
        yield sim.env.timeout(1)
        yield sim.finished | sim.env.timeout(1e6)
        seen.append("end")

    sim.env.process(follower())
    sim.env.process(waiter())
    windows = len(sim.run().windows)
    assert seen == [windows - 1, "end"]
    assert (windows < 10) == runs_away


def test_stepping_from_decision_to_decision_ends_with_the_run():
    sim = calm({"fusion.rules": ["naive", "median"]})
    heard = []
    while not sim.finished.triggered:
        both = sim.env.run(until=sim.decision("naive") & sim.decision("median"))
        heard.append([decision.window for decision in both.values()])
    assert heard == [[window, window] for window in range(10)]
    assert len(sim.run().windows) == 20


@pytest.mark.parametrize("start", [0.0, np.float64(0), np.float32(0), np.int64(7)])
def test_a_packet_on_its_deadline_counts_on_any_kind_of_clock(start):
    changes = {
        "duration": 6.0,
        "fusion.window": 0.3,
        "fusion.grace": 0.8,
        "sensors.period": 0.3,
        "sensors.channel": {"delay": {"kind": "constant", "value": 1.1}},
    }
    assert calm(changes, env=simpy.Environment(start)).run().summary["samples"]["used"] == 80


def test_an_attack_that_would_overfill_a_window_is_refused_at_once():
    sim = calm({"sensors.count": 1000})
    with pytest.raises(fs.InputError, match="forged packets"):
        sim.attack(["s1"], fs.Forge(copies=1000))


def test_ones_own_attacks_cannot_switch_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "SWITCHES_A_WINDOW", 10)
    sim = calm()
    for _ in range(100):
        sim.attack("s1")

    def flicker():
        while True:
            yield sim.env.timeout(0.01)
            sim.release("s1")

    sim.env.process(flicker())
    with pytest.raises(fs.InputError, match=r"at 0\.2\d* s .* 10 switches a window"):
        sim.run()
