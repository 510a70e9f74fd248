"""`wary`: against a plain rewrite, its guarantee, and its published figures."""

import numpy as np
import pytest
from networks import NORMAL, WIDE, assert_rate, designed, network, schedule, windows

import fusion_sim as fs
from fusion_sim.inference import trust
from fusion_sim.inference.sensor_means import Means
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate

TEMPER = trust.Temper(2, *(getattr(fs.Wary(), key) for key in trust.Temper._fields[1:]))
MEDIAN = {"kind": "median", "memory": True}
QUIET = {"kind": "scale-noise", "factor": 0.01}


def plainly(readings, most=2):
    """The steps of docs/wary.md, for like sensors with a standard error of 1."""
    offset = np.zeros(readings.shape[1])
    distance = offset + np.sqrt(2 / np.pi)
    belief = 0.0
    for z in readings:
        suspicion = np.maximum(
            abs(offset - np.median(offset)), (distance - np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 / np.pi)
        )
        suspects = [sensor for sensor in np.argsort(-suspicion)[:most] if suspicion[sensor] > 0.7]
        others = np.sort(np.delete(z, suspects))
        freedom = len(others) - 1
        agree = len(others) * others.var() <= freedom + 2.5 * np.sqrt(2 * freedom)
        r, a, c = z[suspects] - others.mean(), offset[suspects], distance[suspects]
        up = (c + a + 0.1) / (2 * c + 0.2)
        evidence = np.log(up * np.exp(c * r - c**2 / 2) + (1 - up) * np.exp(-c * r - c**2 / 2)).sum()
        borne_out = agree and evidence > -2
        belief = min(belief + 0.2, 1 if suspects else 0.7) if borne_out else 0.0
        yield np.median(z) + belief * (others[most:-most].mean() - np.median(z))
        residual = np.clip(z - np.median(z), -3, 3)
        offset += 0.1 * (residual - offset)
        distance += 0.1 * (abs(residual) - distance)


def judged(readings, errors=1.0):
    heard_errors = np.where(np.isnan(readings), np.inf, errors)
    seen = trust.Seen.of(Means(np.nan_to_num(readings), heard_errors), lossless_error=errors)
    lanes = np.zeros(len(readings), dtype=np.int64)
    return trust.judge(seen, TEMPER, lanes, trust.Opinion.at_start(1, readings.shape[1]))


def lied_to(rng, sensors=9, count=600):
    """Readings of X = 0, with a pair and a lie that change now and then. Also, who lies."""
    liars = np.repeat(rng.random((count // 30, sensors)).argsort(axis=1) < 2, 30, axis=0)
    lies = np.repeat(rng.choice([0, 1.5, -2, 4, -30], count // 10), 10)
    return rng.normal(size=(count, sensors)) + liars * lies[:, None], liars


def test_it_is_the_method_that_its_page_describes():
    readings, _ = lied_to(np.random.default_rng(0))
    found = judged(readings)
    assert list(found.estimate) == pytest.approx(list(plainly(readings)))
    assert {0.0, 0.7, 1.0} <= set(found.trust)


@pytest.mark.parametrize(("sensors", "slack"), [(5, 6.0), (6, 6.0), (7, 1e-12), (9, 1e-12)])
def test_a_windows_estimate_lies_among_the_honest_readings_whatever_came_before(sensors, slack):
    """With 3K sensors or fewer it can lie beside them, by what the χ² test allows at a standard error of 2."""
    rng = np.random.default_rng(sensors)
    readings, liars = lied_to(rng, sensors, count=6000)
    readings[liars & (rng.random(liars.shape) < 0.1)] = np.nan
    estimate = judged(readings, errors=np.where(liars, 0.01, rng.uniform(0.5, 2, sensors))).estimate
    honest = np.where(liars, np.nan, readings)
    assert (estimate >= np.nanmin(honest, axis=1) - slack).all()
    assert (estimate <= np.nanmax(honest, axis=1) + slack).all()


@pytest.fixture(scope="module")
def collusion():
    """Gives the metrics of `wary` and of the median with memory, under one phase after another."""
    scenario = fs.load("collusion", {"fusion.rules": ["wary", MEDIAN], "duration": 200_000.0})
    design = Design(scenario, scenario.rules)

    def run(*phases):
        adversary = {"kind": "cycle", "phases": list(phases)} if phases else None
        rules = simulate(fs.load(scenario, {"adversary": adversary}), design=design).summary["rules"]
        return [{metric: found["value"] for metric, found in own.items()} for own in rules.values()]

    return run


def pair(*effects, seconds=4.0, sensors=("s1", "s2")):
    return {"seconds": seconds, "sensors": list(sensors), "effect": list(effects)}


def shift(size):
    return {"kind": "collude", "shift": size}


def test_without_attack_its_error_variance_and_false_alarms_are_as_published(collusion):
    wary, median = collusion()
    assert wary["mse"] < 0.031 < median["mse"]
    assert wary["variance_ratio"] == pytest.approx(1, abs=0.06)
    assert_rate(4 / wary["time_between_false_alarms"], 4 / 2000, 50_000, 100_000)


@pytest.mark.parametrize("size", [0.4, 0.5, 0.6, 0.8, 1.5, 1e6])
@pytest.mark.parametrize("noise", [[], [QUIET]], ids=["noisy", "quiet"])
def test_a_pair_that_keeps_up_one_lie_gains_little(collusion, noise, size):
    wary, _ = collusion(pair(*noise, shift(size)))
    assert wary["mse"] < 0.05
    assert wary["variance_ratio"] < 1.6


def test_a_pair_does_not_clear_itself_by_changing_sign_or_pausing(collusion):
    flipping = [pair(shift(6.0), seconds=8.0), pair(shift(-6.0), seconds=8.0)]
    pausing = [pair(shift(6.0), seconds=36.0), {"seconds": 4.0}]
    for phases in (flipping, pausing):
        wary, median = collusion(*phases)
        assert wary["mse"] < 0.05 < 0.06 < median["mse"]


def test_pairs_that_take_turns_do_no_more_than_to_the_median(collusion):
    wary, _ = collusion(pair(QUIET, shift(-3.0), sensors=("s3", "s4")), pair(QUIET, shift(1.7)))
    _, median = collusion(pair(shift(100.0)))
    assert wary["mse"] < median["mse"]


def test_a_pair_gains_no_slack_by_sending_fewer_samples(collusion):
    one_in_four = {"kind": "delay", "seconds": 3.5}
    wary, median = collusion(*(pair(QUIET, shift(size), one_in_four, seconds=24.0) for size in (1.15, -1.15)))
    assert wary["mse"] < 0.05 < 0.07 < median["mse"]


@pytest.mark.parametrize(("sensors", "liars"), [(8, 2), (7, 3), (3, 1), (40, 8)])
def test_the_reach_of_liars_is_the_mean_of_the_median_that_they_make(sensors, liars):
    readings = np.random.default_rng(0).normal(size=(40_000, sensors))
    readings[:, :liars] = 1e6
    assert trust.reach(sensors, liars) == pytest.approx(np.median(readings, axis=1).mean(), abs=0.04)


def test_forged_copies_add_no_weight():
    rule = designed(network({"fusion.rules": ["wary"]}))["wary"]
    values = np.full((30, 4, 20), np.nan)
    values[:, :, :2] = np.random.default_rng(0).normal(size=(30, 4, 2))
    plain = rule.decide(windows(values))
    values[:, 0] = np.tile(values[:, 0, :2], 10)
    rule.start(rule.streams)
    forged = rule.decide(windows(values))
    assert forged.estimate == pytest.approx(plain.estimate)
    assert forged.variance == pytest.approx(plain.variance)


@pytest.mark.parametrize("hop", [None, 0.5], ids=["tumbling", "sliding"])
def test_among_unlike_and_silent_sensors_it_flags_the_precise_liar_alone(hop):
    sensors = [
        {"name": "fine", "count": 2, "gain": -4.0, "offset": 9.0, "noise": NORMAL, "compromised": WIDE},
        {"name": "crude", "count": 4, "noise": NORMAL, "compromised": WIDE, "channel": {"loss": 0.3}},
        {"name": "slow", "period": 7.0, "noise": NORMAL},
    ]
    changes = {
        "sensors": sensors,
        "source.dynamics": {"kind": "gauss-markov", "time_constant": 5000.0},
        "fusion.hop": hop,
        "fusion.rules": ["wary"],
        "fusion.design_windows": 40_000,
        "adversary": schedule((1000.0, 2000.0, "fine1"), effect=shift(3.0)),
    }
    result = fs.run(network(changes))
    attacked = result.windows.query("start > 1020")
    assert (attacked["isolated"] == "fine1").mean() > 0.9
    assert result.windows.query("end < 1000")["alarm"].mean() < 0.1
    assert ((attacked["estimate"] - attacked["truth"]) ** 2).mean() < 0.05


def test_with_no_reading_it_abstains_and_predicts():
    changes = {"fusion.rules": ["wary"], "source.dynamics": {"kind": "gauss-markov", "time_constant": 1e6}}
    values = np.full((2, 4, 2), 2.0)
    values[1] = np.nan
    made = designed(network(changes))["wary"].decide(windows(values))
    assert list(made.abstained) == [False, True]
    assert made.estimate[1] == pytest.approx(made.estimate[0], rel=1e-4)


def test_it_says_what_it_cannot_use():
    with pytest.raises(fs.InputError, match="the wary rule does not support the multivariate-normal prior"):
        fs.check("position", {"fusion.rules": ["wary"]})
    subsets = [{"sensors": ["s1"], "probability": 0.5}]
    result = fs.run(network({"fusion.rules": ["wary"], "fusion.subsets": subsets, "duration": 10.0}))
    assert any("fusion.subsets are not used by wary" in note for note in result.summary["notes"])
