"""From a scenario's tables to the fusion center's model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fusion_sim import limits
from fusion_sim.errors import suggest
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.laws import Normal, Uniform
from fusion_sim.model.network import LawTable, Network
from fusion_sim.model.priors import InverseChiSquared, MultivariateNormal
from fusion_sim.rules.settings import Fusion
from fusion_sim.scenario.sensor import Sensor
from fusion_sim.scenario.source import Source


def _check_model(source: Source, sensors: Sequence[Sensor], fusion: Fusion) -> None:
    prior = source.prior
    shape = (len(prior.mean),) if isinstance(prior, MultivariateNormal) else ()
    if shape and fusion.cost != "squared":
        raise ValueError("fusion.cost: a vector X supports only the squared cost")
    for sensor in sensors:
        where = f"sensors.{sensor.name}"
        if (len(sensor.gain),) != shape if isinstance(sensor.gain, tuple) else shape:
            raise ValueError(
                f"{where}.gain: expected " + (f"a list of {shape[0]} numbers" if shape else "one number")
            )
        if isinstance(prior, InverseChiSquared) and sensor.gain != 1:
            raise ValueError(
                f"{where}.gain: X is a variance here, so it has no gain; scale the law's `std` instead"
            )
        for key, law in (("noise", sensor.noise), ("compromised", sensor.compromised)):
            if not isinstance(prior, Normal | Uniform) and not isinstance(law, Normal | None):
                kind = getattr(law, "kind", type(law).__name__)
                raise ValueError(
                    f"{where}.{key}: the {prior.kind} prior supports only normal laws, not {kind}"
                )


def _listed_prior(fusion: Fusion, names: list[str], vulnerable: list[bool]) -> AttackPrior:
    listed, index = fusion.subsets or (), {name: number for number, name in enumerate(names)}
    subsets = np.zeros((len(listed), len(names)), dtype=bool)
    for row, subset in zip(subsets, listed, strict=True):
        for name in subset.sensors:
            if name not in index:
                raise ValueError(f"fusion.subsets: there is no sensor {name!r}; {suggest(name, names)}")
            if not vulnerable[index[name]]:
                raise ValueError(f"fusion.subsets: the sensor {name!r} has no `compromised` law")
            row[index[name]] = True
    weights = np.array([subset.probability for subset in listed])
    shares = weights / weights.sum()
    return AttackPrior(
        shares @ subsets, int(subsets.sum(axis=1).max()), min(weights.sum(), 1.0), subsets, shares
    )


def _sized_prior(fusion: Fusion, exposure: list[float]) -> AttackPrior:
    exposed = int(np.count_nonzero(exposure))
    most = (fusion.max_attacked or 1) if exposed else 0
    if most > exposed:
        raise ValueError(
            f"fusion.max_attacked: K = {most}, but only {exposed} sensors have a `compromised` law"
        )
    size = min(most, exposed // 2)
    if (
        math.lgamma(exposed + 1) - math.lgamma(size + 1) - math.lgamma(exposed - size + 1)
        > limits.LOG_SUBSETS
    ):
        raise ValueError(
            f"fusion.max_attacked: {exposed:,} sensors with K = {most} are above the limit of "
            f"e^{limits.LOG_SUBSETS:.0f} subsets of one size"
        )
    scaled = np.array(exposure) / (max(exposure) or 1.0)
    return AttackPrior(scaled, most, fusion.attack_probability or 0.5)


def build_network(source: Source, sensors: Sequence[Sensor], fusion: Fusion) -> Network:
    """The model, with every entry expanded to its `count` sensors."""
    _check_model(source, sensors, fusion)
    counts = [sensor.count or 1 for sensor in sensors]
    each = [sensor for sensor, count in zip(sensors, counts, strict=True) for _ in range(count)]
    names = [name for sensor in sensors for name in sensor.names]

    def column(key: str) -> list[Any]:
        return [getattr(sensor, key) for sensor in each]

    vulnerable = [law is not None for law in column("compromised")]
    if fusion.subsets:
        attacks, cuts = _listed_prior(fusion, names, vulnerable), np.arange(1, len(names))
    else:
        attacks = _sized_prior(fusion, list(np.multiply(column("exposure"), vulnerable)))
        # A shared link serves its sensors in order, so those are not alike.
        shared = [sensor.channel.link is not None and sensor.channel.link.shared for sensor in each]
        cuts = np.union1d(np.cumsum(counts)[:-1], np.flatnonzero(shared[:-1]) + 1)
    keep = [(keep.clean, keep.compromised) if keep else (None, None) for keep in column("keep")]
    return Network(
        names=tuple(names),
        prior=source.prior,
        gain=np.array(column("gain"), dtype=float),
        offset=np.array(column("offset"), dtype=float),
        clean=LawTable(column("noise")),
        compromised=LawTable(column("compromised")),
        attacks=attacks,
        cost=fusion.cost,
        keep=np.array(keep, dtype=float).T,
        alike=tuple(np.split(np.arange(len(names)), cuts)),
    )
