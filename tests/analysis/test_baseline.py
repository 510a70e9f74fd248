from fusion_sim.analysis.baseline import Baseline


def test_only_a_rough_attack_free_cost_gets_a_note():
    assert Baseline(cost=10.0, error=0.5).notes() == []
    (note,) = Baseline(cost=10.0, error=7.4).notes()
    assert "known only to ±74%" in note
