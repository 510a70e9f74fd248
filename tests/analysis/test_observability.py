"""Observability, critical sensors and the security index, against brute force and known networks."""

import itertools

import numpy as np
import pytest

import fusion_sim as fs
from fusion_sim.analysis import injections, observability
from fusion_sim.analysis.observability import critical_sensors, observed, sparse_injections
from fusion_sim.analysis.security_index import security_index

rank = np.linalg.matrix_rank


def brute_force(gain, attackable):
    """The fewest attackable rows without which H loses rank."""
    full = rank(gain)
    for size in range(1, attackable.sum() + 1):
        for rows in itertools.combinations(np.flatnonzero(attackable), size):
            if rank(np.delete(gain, rows, axis=0)) < full:
                return size
    return None


def random_network(seed):
    """Small whole gains, so that rows repeat, vanish and depend on each other."""
    rng = np.random.default_rng(seed)
    shape = (rng.integers(4, 12), rng.integers(2, 6))
    gain = rng.integers(-2, 3, shape) * (rng.random(shape) < 0.7)
    return gain.astype(float), rng.random(len(gain)) < 0.85


def assert_is_injection(gain, injection):
    change = np.abs(gain @ injection.direction)
    assert np.linalg.norm(injection.direction) == pytest.approx(1)
    assert np.flatnonzero(change > 1e-9).tolist() == injection.sensors.tolist()


@pytest.mark.parametrize("method", ["listed", "searched"])
def test_the_index_is_that_of_brute_force_in_any_units(method, monkeypatch):
    if method == "searched":
        monkeypatch.setattr(injections, "_MOST_LISTED", 0)
        monkeypatch.setattr(injections, "_MOST_BASES", 1)
        monkeypatch.setattr("fusion_sim.analysis.security_index._FIRST_BASES", 1)
    found = set()
    for seed in range(50):
        gain, attackable = random_network(seed)
        expected = brute_force(gain, attackable)
        found.add(expected)
        rng = np.random.default_rng(seed)
        rescaled = gain * 10 ** rng.uniform(-12, 12, (len(gain), 1)) * 10 ** rng.uniform(-4, 4, gain.shape[1])
        for rows in (rescaled, gain):
            index = security_index(rows, attackable)
            assert (index and index[:2]) == (expected and (expected, expected)), seed
        if index:
            assert_is_injection(gain, index.injection)
            assert attackable[index.injection.sensors].all()
        critical = [row for row in range(len(gain)) if rank(np.delete(gain, row, axis=0)) < rank(gain)]
        assert critical_sensors(rescaled).tolist() == critical
        assert observed(rescaled).rank == rank(gain)
    assert found >= {None, 1, 2, 3, 4}


def test_ieee_14_falls_to_the_three_meters_of_its_one_leaf():
    network = fs.load("ieee14").network
    attackable = network.vulnerable.copy()
    assert brute_force(network.gain, attackable) == 3
    facts = fs.check("ieee14")["observability"]
    assert facts["in_one_window"] == {"rank": 13, "hidden": []}
    assert facts["critical_sensors"] == []
    assert facts["security_index"] == {
        "low": 3,
        "high": 3,
        "sensors": ["flow14", "injection7", "injection8"],
        "direction": {"bus8": pytest.approx(1)},
    }

    # With that branch protected, a bus on two branches is next: their two flows, and three injections.
    attackable[13] = False
    assert security_index(network.gain, attackable)[:2] == (5, 5)


def test_sparse_injections_keep_to_the_budget_and_come_sparsest_first():
    network = fs.load("ieee14").network
    found = sparse_injections(network.gain, network.vulnerable, budget=5, count=4)
    assert [len(injection.sensors) for injection in found] == [3, 5, 5, 5]
    again = sparse_injections(network.gain, network.vulnerable, budget=5, count=4)
    for injection, same in zip(found, again, strict=True):
        assert_is_injection(network.gain, injection)
        assert np.array_equal(injection.direction, same.direction)
    assert sparse_injections(network.gain, network.vulnerable, budget=2) == []


def test_without_time_the_bounds_still_hold():
    gain = np.random.default_rng(0).normal(size=(60, 12))
    index = security_index(gain, np.ones(60, dtype=bool), seconds=0.0)
    assert index.low < index.high == 60 - 12 + 1


def test_over_time_the_rank_is_that_of_the_observability_matrix():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        gain = rng.integers(-1, 2, (2, 5)) * (rng.random((2, 5)) < 0.5) * 1.0
        transition = rng.integers(-1, 2, (5, 5)) * (rng.random((5, 5)) < 0.4) * 1.0
        stacked = np.vstack([gain @ np.linalg.matrix_power(transition, power) for power in range(5)])
        hidden = [axis for axis in range(5) if rank(np.vstack([stacked, np.eye(5)[axis]])) > rank(stacked)]
        found = observability.observed(gain, transition)
        assert (found.rank, found.hidden.tolist()) == (rank(stacked), hidden)


def test_the_rounding_of_a_zero_observes_nothing():
    assert observed(np.array([[np.cos(np.pi / 2), 1.0], [0.0, 1.0]])).hidden.tolist() == [0]


def test_check_says_it_in_words(cli):
    blind = "sensors.odometer.gains=[[0.0, 0.0, 1.0, 0.0]]"
    status, out, _ = cli("check", "vehicle", "--set", blind)
    assert status == 0
    assert "rank 3 of 4, which hides north_speed. With its dynamics, it is observable over time." in out
    assert "1 critical sensor, which no other checks: odometer1." in out
    assert "The security index is 4." in out
    assert "If any sensor could be attacked, the security index would be 1." in out
