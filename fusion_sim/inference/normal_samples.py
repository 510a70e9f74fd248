"""The sufficient statistics of a network whose laws are all normal, as a vector X or a variance requires."""

from typing import NamedTuple

from fusion_sim.arrays import Flags, Floats
from fusion_sim.model.law_table import LawTable
from fusion_sim.model.network import Network
from fusion_sim.model.packed import Moments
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
    """The law's σ, as (sensor, 1)."""


def under_law(network: Network, table: LawTable, samples: Moments) -> NormalSamples:
    sigma = table.sigma[:, None]
    return NormalSamples(
        size=samples.count,
        mean=samples.mean - (network.offset + table.mean)[:, None],
        scatter=samples.squares / sigma**2,
        sigma=sigma,
    )


def by_state(network: Network, windows: Windows, compromised: Flags | None) -> list[NormalSamples]:
    """The clean samples and then, unless `compromised` is None, those that it flags."""
    if compromised is None:
        return [under_law(network, network.clean, windows.moments)]
    return [
        under_law(network, network.clean, windows.only(~compromised).moments),
        under_law(network, network.compromised, windows.only(compromised).moments),
    ]
