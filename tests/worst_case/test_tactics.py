"""Every tactic that the search can reach keeps to its budget, and is what its words say."""

import numpy as np
import pytest
from networks import NORMAL, WIDE, network

import fusion_sim as fs
from fusion_sim.scenario.keys import to_data
from fusion_sim.simulation.blocks import run_in_blocks
from fusion_sim.simulation.replication import Replication
from fusion_sim.streams import Streams
from fusion_sim.workflows.design import Design
from fusion_sim.worst_case import teams, timings
from fusion_sim.worst_case.methods import METHODS, suitable
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.tactic import Tactic
from fusion_sim.worst_case.trials import Arena, attacked_scenario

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


def reachable(scope):
    """Each method once, and the first of them at every timing."""
    liars = teams.leading(scope, teams.by_precision(scope))
    surveyed = timings.surveyed(scope)
    nearby = [other for timing in surveyed for other in timings.neighbours(scope, timing)]
    for number, method in enumerate(suitable(scope)):
        for team in method.teams(scope, liars):
            team = team if method.can_hop else team.fixed
            tactic = Tactic(method.name, method.sizes(scope, team)[-1], team, surveyed[0])
            every = dict.fromkeys([*surveyed, *nearby, *timings.reactive(scope)])
            for timing in [surveyed[number % len(surveyed)]] if number else every:
                if team.reserves or timing.kind != "hop":
                    yield tactic.timed(timing)


@pytest.mark.parametrize(
    ("name", "duty"), [*((name, 1.0) for name in NETWORKS), ("like", 0.3), ("sliding", 0.3)]
)
@pytest.mark.slow
def test_no_tactic_exceeds_the_budget(name, duty):
    scenario = fs.load(NETWORKS[name], {"fusion.rules": ["discard"], "fusion.design_windows": 200})
    budget = min(2, len(scenario.network.names))
    scope = Scope(scenario, attacked=budget, duty=duty, effort=0.05)
    rules = Design(scenario, scenario.rules).rules
    most = 0
    for tactic in reachable(scope):
        attacked = attacked_scenario(scope, scenario, tactic, units=1)
        run = Replication(attacked, rules, Streams(0), attacked.window_count)
        truths = [decided.batch.truth for decided in run_in_blocks(run)]
        sensors = max(truth.attacked.sum(axis=1).max() for truth in truths)
        assert sensors <= budget, tactic
        most = max(most, sensors)
        if not tactic.timing.reacts:
            seconds = sum(
                np.diff([*truth.plan.starts, truth.plan.end])[truth.plan.codes.any(axis=1)].sum() / 1e9
                for truth in truths
            )
            assert 0 < seconds <= duty * attacked.duration + 1e-6, tactic
    assert most == budget


def test_the_words_are_the_attack():
    scope = Scope(NETWORKS["like"], attacked=2, duty=1.0, effort=1.0)
    tactic = Tactic("jam and lie", 1.5, teams.Team((0, 3), jammed=1), timings.repeated(scope, "bursts", 2, 5))
    words = "The attacked sensors (s4) collude to shift X by 1.5 with s1 jammed, for 4 s in every 10 s."
    assert tactic.words(scope) == words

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


def test_a_leak_that_starts_beyond_the_surveyed_sizes_is_found():
    scenario = network(
        {"sensors.compromised.std": 3000.0, "fusion.rules": ["bayes"], "fusion.design_windows": 200}
    )
    scope = Scope(scenario, attacked=1, duty=1.0, effort=0.05)
    arena = Arena(scope, scenario, Design(scenario, scenario.rules).rules[0])
    tactic = Tactic("collusion", 0.0, teams.Team((0,)), timings.steady(scope))
    largest = tactic.sized(tactic.sizes(scope)[-1])
    assert arena.unbounded(largest, 1) is None
    assert arena.unbounded(largest, 1, look_further=True).size > largest.size


def test_a_vector_is_shifted_where_the_other_sensors_are_blind():
    rows = {"east": [1.0, 0.0], "north": [0.0, 1.0], "diagonal": [1.0, 1.0]}
    sensors = [
        {"name": name, "gain": gain, "noise": NORMAL, "compromised": WIDE} for name, gain in rows.items()
    ]
    prior = {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": [[1e4, 0.0], [0.0, 1e4]]}
    scope = Scope(network({"source.prior": prior, "sensors": sensors}), attacked=2, duty=1.0, effort=1.0)
    tactic = Tactic("collusion", 2.0, teams.Team((0, 1)), timings.steady(scope))
    shift = to_data(tactic.adversary(scope))["effect"]["shift"]
    assert np.abs(shift) == pytest.approx([2**0.5, 2**0.5], rel=1e-3)
    assert sum(shift) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("method", ["injection", "injection ramp"])
def test_an_injection_moves_the_estimate_and_leaves_no_residual(method):
    rows = [[1.0, 0.0], [2.0, 0.0], [1.0, 0.0], [1.0, -3.0], [0.0, 2.0]]
    sensors = [{"name": "m", "gains": rows, "noise": NORMAL, "compromised": WIDE}]
    prior = {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": [[1.0, 0.5], [0.5, 1.0]]}
    changes = {
        "source.prior": prior,
        "sensors": sensors,
        "fusion.rules": ["chi2"],
        "fusion.design_windows": 200,
    }
    scenario = network(changes)
    scope = Scope(scenario, attacked=2, duty=1.0, effort=0.05)
    (team,) = METHODS[method].teams(scope, teams.Team((0, 1)))
    assert team.members == (3, 4)

    arena = Arena(scope, scenario, Design(scenario, scenario.rules).rules[0])
    calm = next(arena.traces(None, 1))
    attacked = next(arena.traces(Tactic(method, 1e6, team, timings.steady(scope)), 1))
    assert (attacked.alarm == calm.alarm).all()
    quiet = ~calm.alarm
    grown = 1.0 if method == "injection" else (2 * np.arange(50)[quiet] + 0.5) / 100
    assert (attacked.error - calm.error)[quiet, 1] == pytest.approx(1e6 * grown)
