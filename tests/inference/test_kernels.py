"""The compiled steps against NumPy, and the lattice against the panels and the laws' own densities."""

import numpy as np
import pytest
from networks import NORMAL, SMEARED, WIDE, designed, drawn, network

from fusion_sim.compiled import compiled
from fusion_sim.inference.likelihood import likelihood_of
from fusion_sim.inference.log_domain import exp_or_zero
from fusion_sim.inference.quadrature.lattice import integrate_on_lattice
from fusion_sim.inference.quadrature.nodes import NodeList, Nodes
from fusion_sim.inference.quadrature.panels import integrate_on_panels
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.subsets import any_state
from fusion_sim.model.packed import Packed
from fusion_sim.model.windows import Windows
from fusion_sim.rules.stages.isolation import best_subset

STUDENT = {"kind": "student-t", "df": 3.0, "scale": 2.0, "mean": 0.5}
MIXTURE = {"kind": "mixture", "laws": [NORMAL, {**WIDE, "mean": 4.0}], "weights": [3, 1]}


@compiled
def exponentials(x, result):
    for position in range(len(x)):
        result[position] = exp_or_zero(x[position])


def test_the_exponential_is_exact_to_rounding_and_zero_below_its_range():
    x = np.append(np.random.default_rng(0).uniform(-699, 700, 20_000), [0.0, -701.0, -np.inf, np.nan])
    result = np.empty(len(x))
    exponentials(x, result)
    assert result[:-3] == pytest.approx(np.exp(x[:-3]), rel=1e-15, abs=0)
    assert result[-4:].tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("law", [SMEARED, STUDENT, MIXTURE, {"kind": "laplace", "scale": 1.0}])
def test_a_likelihood_is_the_sum_of_its_log_densities_and_stays_below_its_bound(law):
    law = network({"sensors.compromised": law}).network.compromised.laws[0]
    rng = np.random.default_rng(1)
    values = rng.normal(0, 8, (6, 3, 40)) * rng.choice([1, 1e25], (6, 1, 1), p=[0.7, 0.3])
    values[rng.random(values.shape) < rng.random((6, 3, 1)) * 1.3] = np.nan
    offset, gain = np.array([[1.0], [0.0], [-2.0]]), np.array([[1.5], [0.0], [-0.7]])
    likelihood = likelihood_of(law, Packed.of_padded(values), offset, gain)

    x = np.sort(rng.normal(0, 5, (9, 6)), axis=0)
    noise = (values - offset).transpose(2, 1, 0)[:, :, None] - gain[:, :, None] * x
    expected = np.where(np.isnan(noise), 0.0, law.logpdf(np.nan_to_num(noise))).sum(axis=0)
    assert likelihood.at(x, slice(None)) == pytest.approx(expected, rel=1e-9)
    bound = likelihood.upper_bound(x[:1], x[-1:], slice(None))
    assert (bound >= expected - 1e-9 * np.abs(expected)).all()


@pytest.mark.parametrize("law", [WIDE, SMEARED, STUDENT, MIXTURE])
@pytest.mark.parametrize(
    "prior", [{"kind": "normal", "std": 30.0}, {"kind": "uniform", "low": -40.0, "high": 40.0}]
)
def test_the_lattice_finds_every_mode_that_the_panels_do(law, prior):
    scenario = network({"sensors.compromised": law, "source.prior": prior, "fusion.max_attacked": 2})
    values = drawn(scenario, 150, slots=3)[2].values
    values[::2, :2] += np.linspace(0, 25, 75)[:, None, None]  # two camps, ever further apart
    integrand = ScalarEstimator(scenario.network).over_subsets(
        Windows(values, np.arange(150)), any_state(scenario.network.attacks)
    )

    parts, unsettled = integrate_on_lattice(integrand, np.arange(150), moments=True)
    settled = np.setdiff1d(np.arange(150), unsettled)
    assert len(settled) > (100 if prior["kind"] == "uniform" else 149)
    quick = Nodes(integrand, NodeList.join(parts))
    general = Nodes(integrand, NodeList.join(integrate_on_panels(integrand, settled)))
    assert quick.log_integral[settled] == pytest.approx(general.log_integral[settled], abs=1e-4)
    assert quick.moments.variance[settled] == pytest.approx(general.moments.variance[settled], rel=1e-3)
    error = np.abs(quick.moments.mean - general.moments.mean) / np.sqrt(general.moments.variance)
    assert error[settled].max() < 1e-3


def test_mixed_rates_are_never_padded_to_the_fastest_sensor():
    scenario = network({"sensors.compromised": STUDENT, "fusion.rules": ["scalable", "bayes", "sequential"]})
    lengths = np.tile([300, 10, 1, 0], (5, 1))
    stops = lengths.cumsum().reshape(lengths.shape)
    readings = np.random.default_rng(2).normal(0, 1.5, lengths.sum())
    packed = Windows(Packed(readings, stops - lengths, stops, slots=300), np.arange(5))

    made = {name: rule.decide(packed) for name, rule in designed(scenario).items()}
    assert "values" not in vars(packed)
    padded = Windows(packed.values, packed.index)
    for name, rule in designed(scenario).items():
        assert rule.decide(padded).estimate.tolist() == made[name].estimate.tolist()


@pytest.mark.parametrize("law", [SMEARED, STUDENT, {"kind": "laplace", "scale": 4.0}])
def test_leaving_out_the_ratios_that_cannot_lead_flags_the_same_sensors(law):
    scenario = network({"sensors.compromised": law, "sensors.count": 6, "fusion.max_attacked": 2})
    batch = drawn(scenario, 300, slots=6)[2]
    estimator = ScalarEstimator(scenario.network)
    every, leading = (estimator.local_ratios(batch, only_leading) for only_leading in (False, True))
    assert np.isinf(leading).any()
    assert (every.max(axis=1) < 0).any()
    assert (
        best_subset(leading, scenario.network.attacks) == best_subset(every, scenario.network.attacks)
    ).all()


def test_a_huge_reading_leaves_the_estimate_inside_a_uniform_prior():
    prior = {"kind": "uniform", "low": -10.0, "high": 10.0}
    rule = designed(network({"source.prior": prior, "fusion.rules": ["bayes"]}))["bayes"]
    values = np.ones((1, 4, 2))
    values[0, 3] = 1e10
    assert rule.decide(Windows(values, np.arange(1))).estimate == pytest.approx(10.0, abs=1e-3)
