"""Input past a limit is refused at once, with a message."""

import pytest
from networks import network, schedule

import fusion_sim as fs
from fusion_sim import limits
from fusion_sim.attacks import tampering
from fusion_sim.fusion import windowing
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.simulation import replication

HUGE = "9" * 5000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (['adversary={kind="periodic", period=1e-6}'], "switches a window"),
        (['adversary={kind="markov", mean_on=1e-6, mean_off=1e-5}'], "switches a window"),
        (['adversary={kind="periodic", period=0.01}', "duration=1e6"], "100,000,000 a run"),
        (["fusion.rules=optimal", "fusion.design_windows=100000000"], "lower fusion.design_windows"),
        (["fusion.rules=sequential", "fusion.design_windows=100000000"], "lower fusion.design_windows"),
        (["sensors.keep.clean=0.5", "fusion.design_windows=100000000"], "lower fusion.design_windows"),
        (["fusion.alpha=1e-320"], "design_windows must be at least"),
        (["fusion.alpha=1e-320", "fusion={window=2.0}"], "would take too long"),
        (["fusion.trim=1e30"], "fusion.trim"),
        (["fusion.trim=" + "9" * 30, "fusion.rules=trimmed"], "fusion.trim"),
        ([f"seed={HUGE}"], "300 digits"),
        ([f"seed=0x{HUGE}"], "300 digits"),
        ([f"sensors.{HUGE}.gain=1"], "no entry"),
        (["name=" + "[" * 5000], "nested"),
        (["name" + ".a" * 5000 + "=1"], "nested"),
        (['adversary.effect=[{kind="forge", copies=999}, {kind="forge", copies=1}]'], "1,000 copies"),
    ],
)
def test_check_refuses(cli, tmp_path, settings, message):
    (tmp_path / "s.toml").write_text(to_toml(to_data(network())), encoding="utf-8")
    status, _, err = cli("check", "s.toml", *(word for setting in settings for word in ("--set", setting)))
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    "text",
    [f"seed = {HUGE}", "a = " + "{a = " * 3000, "a = " + "[" * 100 + "]" * 100, "a" + ".a" * 100 + " = 1"],
)
def test_a_file_that_is_too_deep_or_too_long_is_refused(tmp_path, text):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(fs.InputError, match="limit"):
        fs.load(tmp_path / "s.toml")


def test_check_counts_switches_and_design_windows():
    found = fs.check(network({"adversary": {"kind": "periodic", "period": 0.5}, "replications": 3}))
    assert found["switches"] == 2 * 4000 * 3
    assert found["design_windows"] == 2000


def test_an_adversary_of_ones_own_that_switches_too_fast_is_stopped():
    class Frantic(fs.Adversary):
        def moves(self, view):
            while True:
                yield fs.Move(view.now + 1e-6)

    with pytest.raises(fs.InputError, match="switches a window"):
        fs.run(network({"adversary": Frantic(), "fusion.rules": ["naive"]}))


def test_a_center_refuses_more_decisions_than_fit_in_memory_and_goes_on():
    center = fs.FusionCenter(network({"fusion.rules": ["naive", "median"]}))
    with pytest.raises(fs.InputError, match="limit of 2,500,000"):
        center.advance(2.0 * 2_500_001)
    assert len(center.advance(4.0)) == 4


def test_a_schedule_of_distinct_effects_takes_linear_work(monkeypatch):
    """Effects are compared a few times each, and each is shown only its own samples."""
    work = []
    equal = fs.Bias.__eq__
    applied = tampering.applied
    monkeypatch.setattr(fs.Bias, "__eq__", lambda one, other: work.append(1) or equal(one, other))
    monkeypatch.setattr(
        tampering, "applied", lambda effect, packets: work.append(len(packets)) or applied(effect, packets)
    )
    attacks = [fs.Attack(start=n, end=2000, sensors=["s1"], effect=fs.Bias(size=n)) for n in range(2000)]
    changes = {"adversary": fs.Schedule(attacks=attacks), "fusion.rules": ["naive"], "output.samples": True}
    table = fs.run(network(changes)).table("samples").query("sensor == 's1'")
    assert (table.value - table.truth - table.time).abs().max() < 5
    assert 2000 <= sum(work) < 5 * 2000


def test_a_key_of_the_default_dynamics_can_be_set_in_a_file(tmp_path):
    data = to_data(network())
    del data["source"]["dynamics"]
    (tmp_path / "s.toml").write_text(to_toml(data), encoding="utf-8")
    assert fs.load(tmp_path / "s.toml", {"source.dynamics.every": 8.0}).source_step == 8


def test_the_steps_of_x_count_for_each_component():
    prior = {"kind": "multivariate-normal", "mean": [0.0] * 300, "cov": 1.0}
    source = {"prior": prior, "dynamics": {"kind": "redraw", "every": 1e-5}}
    with pytest.raises(fs.InputError, match="steps × components are 60,000,000"):
        network({"source": source, "sensors.gain": [1.0] * 300, "fusion.rules": ["kalman"]})


@pytest.fixture
def most_sorted(monkeypatch):
    """The most samples that a windower has put in order at once, and all that it has."""
    seen = {"most": 0, "all": 0}
    in_order = windowing._in_order

    def counting(samples):
        seen.update(most=max(seen["most"], samples.value.size), all=seen["all"] + samples.value.size)
        return in_order(samples)

    monkeypatch.setattr(windowing, "_in_order", counting)
    return seen


@pytest.mark.parametrize("seconds", [4000.0, 1e6])
def test_packets_stamped_far_ahead_are_not_sorted_again_and_again(most_sorted, seconds):
    effect = [{"kind": "forge", "copies": 999}, {"kind": "restamp", "seconds": seconds}]
    adversary = schedule((0.0, 200.0, "s1"), effect=effect)
    fs.run(network({"adversary": adversary, "duration": 6000.0, "fusion.rules": ["median"]}))
    # Each is sorted with the block that made it, and in at most two batches when it is due.
    assert most_sorted["all"] < 3 * 200_000 * (seconds < 6000) + 2 * 24_000


@pytest.mark.parametrize("engine", ["blocks", "packets"])
def test_packets_that_wait_for_later_windows_have_a_limit(monkeypatch, engine):
    monkeypatch.setattr(limits, "PACKETS_AT_ONCE", 1000)
    monkeypatch.setattr(replication, "_MOST_WINDOWS_A_BATCH", 50)
    adversary = schedule((0.0, 2000.0, "s1"), effect={"kind": "restamp", "seconds": 1500.0})
    with pytest.raises(fs.InputError, match="into later windows"):
        fs.run(
            network(
                {"adversary": adversary, "duration": 4000.0, "fusion.rules": ["median"], "engine": engine}
            )
        )


def test_an_adversary_of_ones_own_that_starts_to_forge_gets_shorter_batches(most_sorted):
    class Late(fs.Adversary):
        def moves(self, view):
            yield fs.Move(until=100.0)
            yield fs.Move(until=2000.0, sensors=["s1"], effect=fs.Forge(copies=999))

    foreseen = schedule((100.0, 2000.0, "s1"), effect={"kind": "forge", "copies": 999})
    own, planned = (
        fs.run(network({"adversary": adversary, "fusion.rules": ["naive"]}))
        for adversary in (Late(), foreseen)
    )
    assert own.windows["estimate"].tolist() == pytest.approx(planned.windows["estimate"].tolist())
    assert most_sorted["most"] < 200_000


def test_an_effect_of_ones_own_cannot_forge_without_limit(monkeypatch):
    class Flood(fs.Effect):
        def apply(self, packets):
            return packets.forged(1000)

    monkeypatch.setattr(limits, "PACKETS_AT_ONCE", 100_000)
    with pytest.raises(fs.InputError, match="List a `forge` after your effect"):
        fs.run(network({"adversary.effect": Flood(), "fusion.rules": ["naive"]}))
