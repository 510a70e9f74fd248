"""The sufficient statistics of a network whose laws are all normal, as a vector X or a variance requires."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.model.law_table import LawTable
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows


class NormalSamples(NamedTuple):
    """Each sensor's samples in one state, as (sensor, window)."""

    size: Floats
    """How many there are."""
    mean: Floats
    """Their mean, less the sensor's offset and the law's mean."""
    scatter: Floats
    """Their sum of squared deviations, over σ²."""
    sigma: Floats
    """The law's σ, as (sensor, 1). Where readings bring their own, that of equally many like ones."""


def under_law(network: Network, table: LawTable, windows: Windows) -> NormalSamples:
    """An attack adds as much variance to a reading that brings its own as it does to any other."""
    samples = windows.moments
    mean = samples.mean
    sigma = table.sigma[:, None]
    if len(windows.packed.own):
        usual = network.clean.sigma**2
        own = windows.packed.own_means(usual, added=table.sigma**2 - usual)
        mean = np.where(own.differs.T, own.mean.T, mean)
        sigma = np.where(own.differs.T, np.sqrt(own.variance.T), sigma)
    return NormalSamples(
        size=samples.count,
        mean=mean - (network.offset + table.mean)[:, None],
        scatter=samples.squares / sigma**2,
        sigma=sigma,
    )


def by_state(network: Network, windows: Windows, compromised: Flags | None) -> list[NormalSamples]:
    """The clean samples and then, unless `compromised` is None, those that it flags."""
    if compromised is None:
        return [under_law(network, network.clean, windows)]
    return [
        under_law(network, network.clean, windows.only(~compromised)),
        under_law(network, network.compromised, windows.only(compromised)),
    ]
