"""The sufficient statistics of a network whose laws are all normal, as a vector X or a variance requires."""

from typing import NamedTuple

from fusion_sim.arrays import Flags, Floats
from fusion_sim.model.law_table import LawTable
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Moments, Windows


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


def _under(network: Network, table: LawTable, samples: Moments) -> NormalSamples:
    sigma = table.sigma[:, None]
    return NormalSamples(
        size=samples.count,
        mean=samples.mean - (network.offset + table.mean)[:, None],
        scatter=samples.squares / sigma**2,
        sigma=sigma,
    )


def _moments_where(windows: Windows, chosen: Flags) -> Moments:
    """The moments of the samples flagged in `chosen`, which broadcasts against `values`."""
    whole_sensors = chosen.shape[2] == 1
    if not whole_sensors:
        return windows.only(chosen).moments

    # The batch's own moments serve, without another pass over the samples.
    count, mean, squares = windows.moments
    sensors = chosen.T[0]
    return Moments(count=count * sensors, mean=mean, squares=squares * sensors)


def by_state(network: Network, windows: Windows, compromised: Flags | None) -> list[NormalSamples]:
    """The clean samples and then, unless `compromised` is None, those that it flags."""
    if compromised is None:
        return [_under(network, network.clean, windows.moments)]
    return [
        _under(network, network.clean, _moments_where(windows, ~compromised)),
        _under(network, network.compromised, _moments_where(windows, compromised)),
    ]
