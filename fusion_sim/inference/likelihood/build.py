"""The likelihood that fits each law."""

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.inference.likelihood.base import Likelihood
from fusion_sim.inference.likelihood.composite import AlternativesLikelihood, SensorGroup, Stacked
from fusion_sim.inference.likelihood.sample_by_sample import SampleBySample
from fusion_sim.inference.likelihood.window_mean import held_likelihood, normal_likelihood
from fusion_sim.model.laws import Law, Noise, Normal
from fusion_sim.model.network import Network
from fusion_sim.model.packed import Packed
from fusion_sim.model.window_laws import Alternatives, Held
from fusion_sim.model.windows import Windows


def likelihood_of(law: Noise, samples: Packed, offset: Floats, gain: Floats) -> Likelihood:
    """For sensors that share `law`. `offset` and `gain` are both (sensor, 1), or (1, window) for one sensor."""
    if isinstance(law, Held):
        return held_likelihood(law, samples, offset, gain)
    if isinstance(law, Alternatives):
        options = [likelihood_of(option, samples, offset, gain) for option in law.laws]
        return AlternativesLikelihood(law, options)
    if isinstance(law, Normal):
        sensors = samples.first.shape[1]
        return normal_likelihood(
            samples.moments(),
            members=np.arange(sensors),
            shift=np.ascontiguousarray(offset.T + law.mean),
            sigma=np.full(sensors, law.sigma),
            gain=np.ascontiguousarray(gain.T),
        )
    assert isinstance(law, Law)
    return SampleBySample(law, samples, offset, gain)


def by_group(network: Network, windows: Windows, compromised: bool) -> list[SensorGroup]:
    """The likelihood of each group of like sensors, under their clean or their compromised laws."""
    table = network.law_table(compromised)
    groups = []

    # Normal laws need only the moments, which the batch computes once for all rules.
    if len(table.normal_members):
        likelihood: Likelihood = normal_likelihood(
            windows.moments,
            members=table.normal_members,
            shift=(network.offset + table.mean)[None],
            sigma=table.sigma,
            gain=network.gain[None],
        )
        groups.append(SensorGroup(members=table.normal_members, likelihood=likelihood, law=None))

    for law, members in table.others:
        samples = windows.packed.of_sensors(members)
        likelihood = likelihood_of(law, samples, network.offset[members, None], network.gain[members, None])
        groups.append(SensorGroup(members=members, likelihood=likelihood, law=law))
    return groups


def of_all_sensors(network: Network, windows: Windows, compromised: bool) -> Likelihood:
    """The likelihood of every sensor, under its clean or its compromised law."""
    groups = by_group(network, windows, compromised)
    sensors = len(network.names)
    if len(groups) == 1 and len(groups[0].members) == sensors:
        return groups[0].likelihood
    return Stacked(groups, sensors, len(windows))
