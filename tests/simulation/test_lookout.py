"""A lookout changes how soon a run ends, and nothing else."""

import pandas as pd
import pytest
from networks import LOSSY, network

import fusion_sim as fs
from fusion_sim.fusion.center import Center
from fusion_sim.fusion.lookout import Lookout
from fusion_sim.rules.catalogue import RULES

WATCHABLE = [kind for kind, rule in RULES.items() if rule.raises_alarms and not rule.needs_truth]
HOPPING = {"kind": "reactive", "response": "hop", "delay": 1.0}
CHANGES = {"duration": 300.0, "sensors.channel": LOSSY, "fusion.design_windows": 1000, "adversary": HOPPING}
NARROW_FIT = {"source.fitted_range": [-0.1, 0.1], "sensors.gain_error": 0.3}


@pytest.mark.parametrize("kind", WATCHABLE)
@pytest.mark.parametrize("fit", [{}, NARROW_FIT], ids=["unfitted", "beyond a fit"])
def test_the_adversary_moves_as_if_the_center_decided_at_every_stop(kind, fit, monkeypatch):
    rules = {"fusion.rules": [kind, "kalman"], "fusion.false_alarm_interval": 50.0}
    scenario = network({**CHANGES, **fit, **rules})
    quick = fs.run(scenario)
    monkeypatch.setattr(Lookout, "can_serve", lambda center, rule: False)
    slow = fs.run(scenario)
    assert len(slow.table("episodes")) > 10
    for name in ("windows", "episodes"):
        pd.testing.assert_frame_equal(quick.table(name), slow.table(name), rtol=1e-12)


def test_the_center_decides_in_one_batch(monkeypatch):
    scenario = network(CHANGES)
    lengths = []
    decide_until = Center.decide_until

    def counted(center, stop):
        for decided in decide_until(center, stop):
            lengths.extend([len(decided.batch)] if decided.batch.decisions else [])
            yield decided

    monkeypatch.setattr(Center, "decide_until", counted)
    fs.run(scenario)
    assert lengths == [150]


def test_a_subclass_of_a_rule_is_asked_itself():
    class Mute(fs.Scalable):
        def decide(self, windows):
            made = super().decide(windows)
            return fs.Decisions(estimate=made.estimate, alarm=made.alarm & False)

    assert len(fs.run(network({**CHANGES, "fusion.rules": [Mute(name="mute")]})).table("episodes")) == 1


def test_a_subclass_of_the_adversary_sees_the_flags():
    seen = []

    class Curious(fs.Reactive):
        def moves(self, view):
            while True:
                yield fs.Move(view.now + 10, ["s1"])
                seen.extend(alarm.sensors for alarm in view.alarms())

    fs.run(network({**CHANGES, "adversary": Curious()}))
    assert ("s1",) in seen
