"""Every attack that the search can reach keeps to its budget, and is what its words say."""

import math

import numpy as np
import pytest
from networks import NORMAL, WIDE, network

import fusion_sim as fs
from fusion_sim.scenario.keys import to_data
from fusion_sim.workflows.design import Design
from fusion_sim.worst_case import teams
from fusion_sim.worst_case.deeds import Deed
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.space import Space, simpler
from fusion_sim.worst_case.survey import steady, surveyed
from fusion_sim.worst_case.tactic import Phase, Tactic
from fusion_sim.worst_case.trials import Arena
from fusion_sim.worst_case.white_box import WhiteBox

MIXED = [
    {"name": "fine", "count": 2, "gain": 3.0, "period": 0.25, "noise": NORMAL, "compromised": WIDE},
    {"name": "crude", "count": 3, "jitter": 0.5, "noise": NORMAL, "compromised": WIDE},
    {"name": "safe", "gain": 5.0, "noise": NORMAL},
]
NETWORKS = {
    "like": network({"sensors.count": 6}),
    "sliding": network({"sensors.count": 6, "fusion.hop": 0.5}),
    "mixed, with grace": network({"sensors": MIXED, "fusion.grace": 0.3, "fusion.window": 2.1}),
    "vector": fs.load("position"),
    "variance": fs.load("unknown_variance"),
}


def arena_of(scenario, rule="naive", attacked=2, duty=1.0, stay=None):
    scenario = fs.load(scenario, {"fusion.rules": [rule], "fusion.design_windows": 200})
    scope = Scope(scenario, min(attacked, len(scenario.network.names)), duty, effort=0.05, stay=stay)
    return Arena(scope, scenario, Design(scenario, scenario.rules).rules[0])


def reachable(scope):
    """Some of the survey, random walks through the space, their simpler and rarer forms, and white boxes."""
    liars = tuple(teams.by_precision(scope)[:2])
    space = Space(scope, liars, np.random.default_rng(0))
    yield from surveyed(scope, liars)[::9]
    for _ in range(12):
        tactic = space.random()
        for _ in range(6):
            tactic = space.neighbour(space.neighbour(tactic))
            yield tactic
        yield from filter(None, [next(simpler(scope, tactic), None), tactic.thinned(scope, 1.5)])
    if not scope.network.x_is_variance:
        yield from (WhiteBox(4.0, 2, scope.stay).in_bursts(scope, length, 1) for length in (3, scope.span))


def shortest_stay(plans):
    """The least time from taking one team to taking another, in seconds."""
    held = [
        (start, tuple(codes > 0))
        for plan in plans
        for start, codes in zip(plan.starts, plan.codes, strict=True)
        if codes.any()
    ]
    taken = [start for (start, team), (_, before) in zip(held[1:], held, strict=False) if team != before]
    return np.diff(taken).min(initial=2**62) / 1e9


@pytest.mark.parametrize(
    ("name", "duty", "stay"),
    [
        *((name, 1.0, None) for name in NETWORKS),
        *((name, 0.3, None) for name in ("like", "sliding")),
        *((name, 1.0, 9.0) for name in ("like", "sliding")),
        ("like", 0.5, math.inf),
    ],
)
def test_no_attack_exceeds_the_budget(name, duty, stay):
    arena = arena_of(NETWORKS[name], duty=duty, stay=stay)
    most = 0
    for attack in reachable(arena.scope):
        (run,) = arena.runs(attack, units=1)
        truths = [decided.batch.truth for decided in run]
        sensors = max(truth.attacked.sum(axis=1).max() for truth in truths)
        assert sensors <= arena.scope.attacked, attack
        most = max(most, sensors)

        plans = [truth.plan for truth in truths]
        seconds = sum(np.diff([*plan.starts, plan.end])[plan.codes.any(axis=1)].sum() for plan in plans)
        assert 0 < seconds <= duty * plans[-1].end + 1000, attack
        assert shortest_stay(plans) >= min(stay or 0, 1e9), attack
        assert attack.shortest_stay(arena.scope) >= arena.scope.stay, attack
    assert most == arena.scope.attacked


def test_the_words_are_the_attack():
    scope = Scope(NETWORKS["like"], attacked=2, duty=1.0, effort=1.0)
    error = 0.5**0.5
    jamming = Phase(2, (0, 3), Deed(shift=1.5 / error), dissenters=1, dissent=Deed(trick="jam", amount=1))
    tactic = Tactic((Phase(3), jamming)).within(scope)
    assert tactic.words(scope) == (
        "The attacked sensors (s4) collude to shift X by 1.5 while others (s1) are jammed, for 4 s in every 10 s."
    )

    changes = {"adversary": tactic.adversary(scope), "duration": 20.0, "output.samples": True}
    attacked, calm = (
        fs.run(NETWORKS["like"], {**changes, "fusion.rules": ["naive"], **other}).table("samples")
        for other in ({}, {"adversary": {"kind": "none"}})
    )
    both = calm.merge(attacked, on=["time", "sensor"], how="left")
    during = both["time"] % 10 >= 6
    added = both["value_y"] - both["value_x"]
    assert (added.isna() == (during & (both["sensor"] == "s1"))).all()
    assert added.fillna(0).to_numpy() == pytest.approx(1.5 * (during & (both["sensor"] == "s4")).to_numpy())


def test_a_team_never_roams_to_the_spared_sensors():
    scope = Scope(network({"duration": 200.0}), None, 1.0, 1.0)
    tactic = Tactic((Phase(1, (1,), Deed(shift=3.0), roams=True),), spared=(0, 2)).within(scope)
    windows = fs.run(scope.scenario, {"adversary": tactic.adversary(scope)}).windows
    assert set(windows["attacked"]) == {"s2", "s4"}
    assert tactic.words(scope).endswith("but never to s1 and s3.")


def test_an_attack_that_fills_the_run_is_thinned_by_beginning_later():
    scope = Scope(network({"duration": 200.0}), None, 1.0, 1.0)
    stale = steady(scope, (0,), Deed(trick="replay", amount=1))
    assert stale.thinned(scope, 2.0).share == 0.5
    assert stale.thinned(scope, 2.0).thinned(scope, 2.0).share == 0.25
    assert stale.thinned(scope, 1000.0) is None


def test_a_leak_that_starts_beyond_the_surveyed_sizes_is_found():
    arena = arena_of(network({"sensors.compromised.std": 3000.0}), "bayes", attacked=1)
    lie = steady(arena.scope, (0,), Deed(shift=1.0))
    assert arena.unbounded(lie, 1) is None
    assert arena.unbounded(lie, 1, look_further=True).attack.size > 1e6


def test_a_vector_is_shifted_where_the_other_sensors_are_blind():
    rows = {"east": [1.0, 0.0], "north": [0.0, 1.0], "diagonal": [1.0, 1.0]}
    sensors = [
        {"name": name, "gain": gain, "noise": NORMAL, "compromised": WIDE} for name, gain in rows.items()
    ]
    prior = {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": [[1e4, 0.0], [0.0, 1e4]]}
    scope = Scope(network({"source.prior": prior, "sensors": sensors}), attacked=2, duty=1.0, effort=1.0)
    (phase,) = to_data(steady(scope, (0, 1), Deed(shift=2.0)).adversary(scope))["phases"]
    shift = phase["effect"]["shift"]
    assert np.abs(shift) == pytest.approx([2**0.5, 2**0.5], rel=1e-3)
    assert sum(shift) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("kind", ["shift", "ramp"])
def test_an_injection_moves_the_estimate_and_leaves_no_residual(kind):
    rows = [[1.0, 0.0], [2.0, 0.0], [1.0, 0.0], [1.0, -3.0], [0.0, 2.0]]
    sensors = [{"name": "m", "gains": rows, "noise": NORMAL, "compromised": WIDE}]
    prior = {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": [[1.0, 0.5], [0.5, 1.0]]}
    arena = arena_of(network({"source.prior": prior, "sensors": sensors}), "chi2")
    (team,) = teams.unseen(arena.scope)
    assert team == (3, 4)

    tactic = steady(arena.scope, team, Deed(**{kind: 1e6}))
    calm = next(arena.traces(None, 1))
    attacked = next(arena.traces(tactic, 1))
    assert (attacked.alarm == calm.alarm).all()
    quiet = ~calm.alarm
    grown = 1.0 if kind == "shift" else (2 * np.arange(50)[quiet] + 0.5) / 100
    assert (attacked.error - calm.error)[quiet, 1] == pytest.approx(tactic.size_in_x(arena.scope) * grown)
