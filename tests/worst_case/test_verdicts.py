"""Each verdict of an audit, on cases small enough to be quick."""

import math

import numpy as np
import pandas as pd
import pytest
from networks import NORMAL, WIDE, network
from scipy import stats

import fusion_sim as fs
from fusion_sim.report.pages.audit import _error_cell, _finding
from fusion_sim.workflows.audit.confirm import Confirmation, Finding
from fusion_sim.workflows.audit.goals import GOALS, goals_named
from fusion_sim.workflows.audit.job import _audited, _searches
from fusion_sim.workflows.design import Design
from fusion_sim.worst_case import search, stealth
from fusion_sim.worst_case.deeds import Deed
from fusion_sim.worst_case.exact import exact_white_box
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.survey import steady
from fusion_sim.worst_case.trials import Winner, attacked_scenario, keeps_growing
from fusion_sim.worst_case.white_box import WhiteBox


class Clipped(fs.Rule):
    """The mean of the readings, each clipped to ±`limit`."""

    name = "clipped"
    raises_alarms = False

    def __init__(self, limit):
        self.limit = limit

    def decide(self, windows):
        return fs.Decisions(np.clip(windows.values, -self.limit, self.limit).mean(axis=(1, 2)))


def confirmation_of(rule, effort=0.25, changes=None, **budget):
    scenario = network({"fusion.rules": [rule], "fusion.design_windows": 20_000, **(changes or {})})
    return Confirmation(Scope(scenario, None, 1.0, effort, **budget), Design(scenario, scenario.rules))


def lie(arena, size):
    return steady(arena.scope, (0,), Deed(shift=size))


@pytest.mark.parametrize(
    ("errors", "grows"),
    [
        ([9, 3, 1], True),
        ([9, 9, 1], False),
        ([9, 1, 1], False),
        ([1.9, 1.4, 1], False),
        ([9, math.nan, 1], False),
    ],
)
def test_an_error_has_no_bound_only_if_it_grows_at_both_steps(errors, grows):
    assert keeps_growing(errors) == grows


@pytest.mark.parametrize(("limit", "unbounded"), [(math.inf, True), (3000.0, False), (5.0, False)])
def test_a_rule_that_clips_far_out_is_still_bounded(limit, unbounded):
    arena = confirmation_of(Clipped(limit), effort=0.05).arena
    assert bool(arena.unbounded(lie(arena, 1.0), 1, look_further=True)) == unbounded


def alarms_of_chi2(size):
    """One of four sensors is off by so many standard errors."""
    return stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, 0.75 * size**2)


def test_the_search_hides_a_lie_at_twice_the_calm_alarms_and_no_more():
    arena = confirmation_of("chi2", effort=2.0).arena
    allowance = stealth.AlarmAllowance(arena)
    for start in (0.5, 2.5):
        winner = allowance.best(allowance.largest_hidden(lie(arena, start)))
        assert 0.08 < alarms_of_chi2(winner.attack.size) < 0.105


def test_a_winner_retreats_until_fresh_seeds_allow_it_or_is_given_up():
    confirmation = confirmation_of("chi2")
    hidden = confirmation.hidden(Winner(lie(confirmation.arena, 1.3)))
    finding = confirmation.finding(hidden)
    assert hidden.attack.size < 1.3
    assert 1.7 < finding.alarm_rate / finding.calm_alarm_rate <= 2
    assert confirmation.hidden(Winner(lie(confirmation.arena, 10.0))).attack is None


def test_a_vast_lie_hides_in_rare_bursts():
    arena = confirmation_of("scalable").arena
    found = stealth.most_stealthy(arena, (0,), is_unbounded=True, leads=[])
    assert found.winner.growth
    assert 1 / 30 < found.winner.attack.share <= 0.06
    assert not found.unresting.growth
    assert found.unresting.attack.share == 1


@pytest.mark.parametrize("rule", ["median", "trimmed", "huber"])
@pytest.mark.parametrize("stay", [None, math.inf])
@pytest.mark.parametrize("like", [True, False], ids=["like", "unlike"])
def test_the_white_box_comes_within_3_percent_of_the_exact_worst_case_and_never_passes_it(rule, stay, like):
    crude = {"name": "crude", "count": 4, "noise": NORMAL, "compromised": WIDE}
    sensors = [crude] if like else [{**crude, "name": "fine", "count": 1, "gain": -2.0}, crude]
    arena = confirmation_of(rule, effort=0.05, changes={"sensors": sensors}, stay=stay).arena
    attack = WhiteBox(1e6, members=1, stay=arena.scope.stay, team=(0,) if stay else ())
    assert 0.97 < arena.trial(attack, 4).mse / exact_white_box(arena, 4) < 1 + 1e-6


@pytest.mark.parametrize(
    ("rule", "stay"), [({"kind": "median", "memory": True}, None), ("median", 6.0), ("chi2", None)]
)
def test_no_worst_case_is_called_exact_that_is_not(rule, stay):
    assert exact_white_box(confirmation_of(rule, effort=0.05, stay=stay).arena, 1) is None


def found(mse, unbounded=False):
    finding = Finding(f"{mse}", unbounded, {"value": mse}, 0.0, 0.0, 0.0, {}, "", {}, 0)
    return {"finding": finding, "unresting": finding}


@pytest.mark.parametrize(
    ("searched", "reported"),
    [
        ([2, 1, 4, 3], [2, 1, 4, 3]),
        ([9, 1, 4, 3], [9, 1, 9, 3]),
        ([1, 5, 2, 3], [5, 5, 5, 5]),
        ([2, 1, 3, 4], [2, 1, 4, 4]),
    ],
)
def test_a_goal_gets_the_worst_of_the_attacks_that_it_admits(searched, reported):
    by_goal = dict(zip(GOALS.values(), map(found, searched), strict=True))
    audited = _audited(goals_named(None), {"rows": [], "about": {}, "notes": {}}, by_goal, [])
    assert [finding.mse["value"] for finding in audited.goals.values()] == reported


def test_a_white_box_goal_alone_still_takes_the_blind_search():
    scope = Scope(network(), None, 1.0, 1.0)

    def searches(goals, rule):
        return set().union(*_searches(goals_named(goals), scope, rule, settled=[]))

    assert _searches(goals_named("white_box"), scope, fs.Wary(), settled=["white_box"]) == [["damage"]]
    assert searches("white_box", fs.Wary()) == {"white_box", "damage"}
    assert searches("stealth", fs.Wary()) == {"stealth"}
    assert searches("white_box_stealth", fs.Median()) == {"white_box", "damage"}


def winners(**errors):
    rows = [{"rule": rule, "mse": mse, "unbounded": int(mse == math.inf)} for rule, mse in errors.items()]
    return pd.DataFrame(rows).eval("mse_low = 0.99 * mse").eval("mse_high = 1.01 * mse")


def test_no_rule_is_called_the_safest_on_a_small_lead():
    close = _finding("damage", winners(a=0.093, b=0.083, c=0.2, d=math.inf))
    assert "b (0.0830) and a (0.0930) had the least error found, and are too close to rank" in close
    assert "the error of d has no bound" in close
    assert "the least error found is that of b" in _finding("damage", winners(a=0.16, b=0.083))


def test_a_figure_reads_as_a_lower_bound_unless_it_is_exact():
    row = winners(a=0.25).iloc[0]
    assert _error_cell(row).text == "≥ 0.250"
    assert _error_cell(pd.concat([row, pd.Series({"exact": 0.255})])).text == "0.250 (exact: 0.255)"


def test_any_error_without_a_bound_outranks_any_with_one():
    assert found(0.1, unbounded=True)["finding"].harm > found(1e9)["finding"].harm


@pytest.mark.parametrize(("limit", "unbounded"), [(math.inf, True), (5.0, False)])
def test_fresh_seeds_confirm_a_growth_or_deny_it(limit, unbounded):
    confirmation = confirmation_of(Clipped(limit), effort=0.05)
    growth = tuple(lie(confirmation.arena, size) for size in (1e6, 1e4, 1e2))
    assert confirmation.shows_no_bound(Winner(growth[0], growth)) == unbounded


def test_a_loop_that_runs_away_has_no_bound():
    changes = {"source.dynamics.transition": 3.0, "control.gain": -3.0, "fusion.rules": ["innovation"]}
    scenario = fs.load("scalar_plant", {**changes, "adversary": None})
    confirmation = Confirmation(Scope(scenario, None, 1.0, 0.05), Design(scenario, scenario.rules))
    finding = confirmation.finding(
        Winner(steady(confirmation.arena.scope, (0,), Deed(trick="jam", amount=1.0)))
    )
    assert finding.unbounded
    assert "ran away" in finding.attack


def test_a_trial_of_a_vector_measures_what_a_run_does():
    vector = {
        "source.prior": {"kind": "multivariate-normal", "mean": [0.0, 0.0], "cov": 1.0},
        "sensors": [{"name": "m", "gains": np.tile(np.eye(2), (2, 1)), "noise": NORMAL, "compromised": WIDE}],
    }
    arena = confirmation_of("naive", effort=0.05, changes=vector).arena
    run = fs.run(attacked_scenario(arena.scope, arena.scenario, None, 1))
    assert arena.trial(None, 1).mse == pytest.approx(run.metrics.value["naive", "mse"])


def test_the_exact_worst_case_turns_each_lie_by_its_sensors_gain():
    like = {"noise": NORMAL, "compromised": WIDE}
    sensors = [{**like, "name": "up", "count": 3}, {**like, "name": "down", "count": 2, "gain": -1.0}]
    arena = confirmation_of("huber", 0.05, {"sensors": sensors, "fusion.max_attacked": 2}).arena
    attack = WhiteBox(1e6, members=2, stay=arena.scope.stay, team=())
    assert 0.97 < arena.trial(attack, 4).mse / exact_white_box(arena, 4) < 1 + 1e-6


def test_the_search_climbs_beyond_all_that_it_starts_from():
    """The score asks for a size and a period that no surveyed or drawn tactic happens to have."""
    arena = confirmation_of("median").arena

    def score(tactic, units):
        return -abs(math.log((tactic.size or 1e-9) / 3.21)) - abs(math.log(tactic.period / 23))

    start = search.evolved(arena, (0,), score, rounds=[])
    assert score(start[0], 1) == max(score(tactic, 1) for tactic in start)
    best = search.evolved(arena, (0,), score)[0]
    assert score(best, 1) > score(start[0], 1) / 2
