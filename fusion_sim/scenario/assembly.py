"""From a scenario's tables to its statistical model."""

import math
from collections.abc import Sequence

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import suggest
from fusion_sim.inference.sensor_means import NORMAL_DF
from fusion_sim.model.attack_prior import AttackPrior
from fusion_sim.model.law_table import LawTable
from fusion_sim.model.laws import Noise, Normal, Uniform
from fusion_sim.model.network import FittedRange, Lasting, Network
from fusion_sim.model.priors import InverseChiSquared, MultivariateNormal, Prior
from fusion_sim.model.ranges import Ranges
from fusion_sim.rules.settings import Settings, Subset
from fusion_sim.scenario.sensor import Keep, Sensor
from fusion_sim.scenario.source import Source

_DEFAULT_ATTACK_PROBABILITY = 0.5
_EXACT = 1000.0


def _check_rows(rows: Sequence[Sequence[float]], prior: Prior, where: str) -> None:
    if prior.x_is_variance:
        raise ValueError(f"{where}.gains: X is a variance here, so it has no gains")
    components = math.prod(prior.x_shape)
    for number, row in enumerate(rows, start=1):
        if len(row) != components:
            raise ValueError(
                f"{where}.gains: row {number} has {len(row)} numbers, but needs {components}, "
                "one for each component of X"
            )


def _check_gain(sensor: Sensor, prior: Prior, where: str) -> None:
    components = len(prior.mean) if isinstance(prior, MultivariateNormal) else None
    gains = len(sensor.gain) if isinstance(sensor.gain, tuple) else None
    if gains != components:
        expected = f"a list of {components} numbers" if components else "one number"
        raise ValueError(f"{where}.gain: expected {expected}")
    if isinstance(prior, InverseChiSquared) and sensor.gain != 1:
        raise ValueError(
            f"{where}.gain: X is a variance here, so it has no gain; scale the law's `std` instead"
        )


def _check_sensor(sensor: Sensor, prior: Prior) -> None:
    where = f"sensors.{sensor.name}"
    if sensor.gains:
        _check_rows(sensor.gains, prior, where)
    elif sensor.gain is not None:
        _check_gain(sensor, prior, where)
    if isinstance(prior, Normal | Uniform):
        return
    if sensor.wander and prior.x_is_variance:
        raise ValueError(f"{where}.wander: the {prior.kind} prior does not support it")
    for key, law in (("noise", sensor.noise), ("compromised", sensor.compromised)):
        if not isinstance(law, Normal | None):
            kind = getattr(law, "kind", type(law).__name__)
            raise ValueError(f"{where}.{key}: the {prior.kind} prior supports only normal laws, not {kind}")


def _listed_prior(listed: Sequence[Subset], names: list[str], vulnerable: Flags) -> AttackPrior:
    position = {name: index for index, name in enumerate(names)}
    subsets = np.zeros((len(listed), len(names)), dtype=bool)
    for row, subset in zip(subsets, listed, strict=True):
        for name in subset.sensors:
            if name not in position:
                raise ValueError(f"fusion.subsets: there is no sensor {name!r}; {suggest(name, names)}")
            if not vulnerable[position[name]]:
                raise ValueError(f"fusion.subsets: the sensor {name!r} has no `compromised` law")
            row[position[name]] = True
    weights = np.array([subset.probability for subset in listed])
    shares = weights / weights.sum()
    return AttackPrior(
        exposure=shares @ subsets,
        most=int(subsets.sum(axis=1).max()),
        probability=min(weights.sum(), 1.0),
        subsets=subsets,
        shares=shares,
    )


def _sized_prior(settings: Settings, exposure: Floats) -> AttackPrior:
    exposed = int(np.count_nonzero(exposure))
    most = (settings.max_attacked or 1) if exposed else 0
    if most > exposed:
        raise ValueError(
            f"fusion.max_attacked: K = {most}, but only {exposed} sensors have a `compromised` law"
        )
    commonest = min(most, exposed // 2)
    log_subsets = math.lgamma(exposed + 1) - math.lgamma(commonest + 1) - math.lgamma(exposed - commonest + 1)
    if log_subsets > limits.LOG_SUBSETS:
        raise ValueError(
            f"fusion.max_attacked: {exposed:,} sensors with K = {most} are above the limit of "
            f"e^{limits.LOG_SUBSETS:.0f} subsets of one size"
        )
    return AttackPrior(
        exposure=exposure / (exposure.max() or 1.0),
        most=most,
        probability=settings.attack_probability or _DEFAULT_ATTACK_PROBABILITY,
    )


def _alike(entries: Sequence[Sensor], listed_subsets: bool) -> tuple[Ints, ...]:
    """Groups of sensors that can be exchanged without changing the model."""
    groups = []
    first = 0
    for entry in entries:
        members = np.arange(first, first + entry.size)
        first += len(members)
        # A shared link serves its sensors in order, and a list of subsets can favour any one.
        shares_link = entry.channel.link is not None and entry.channel.link.shared
        if shares_link or listed_subsets:
            groups += list(members[:, None])
        elif entry.gains:
            by_row: dict[tuple[float, ...], list[int]] = {}
            for member, row in zip(members.tolist(), entry.gains, strict=True):
                by_row.setdefault(row, []).append(member)
            groups += map(np.array, by_row.values())
        else:
            groups.append(members)
    return tuple(groups)


def _clean_law(entry: Sensor, prior: Prior, window: float) -> Noise:
    if entry.wander is None:
        return entry.noise
    return entry.wander.added_to(entry.noise, entry.period, window, keep_normal=bool(prior.x_shape))


def _lasting(entries: Sequence[Sensor], window: float) -> Lasting | None:
    if not any(entry.wander for entry in entries):
        return None
    parts = [entry.wander.in_windows(entry.period, window) if entry.wander else None for entry in entries]
    sizes = [entry.size for entry in entries]
    return Lasting(
        variance=np.repeat([part.of_mean if part else 0.0 for part in parts], sizes),
        correlation=np.repeat([part.correlation if part else 0.0 for part in parts], sizes),
        df=np.repeat([(entry.wander and entry.wander.df) or NORMAL_DF for entry in entries], sizes),
    )


def _ranges(sensors: Sequence[Sensor], source: Source) -> Ranges | None:
    if not any(sensor.range for sensor in sensors):
        return None
    ranges = Ranges.none(len(sensors))
    for row, sensor in enumerate(sensors):
        if sensor.range:
            try:
                places = [source.place_of(component) for component in sensor.range.of]
            except ValueError as error:
                raise ValueError(f"sensors.{sensor.name}.range.of: {error}") from None
            if len(set(places)) < len(places):
                raise ValueError(f"sensors.{sensor.name}.range.of: a component is given twice")
            ranges.of[row, : len(places)] = places
            ranges.to[row, : len(places)] = sensor.range.to
            ranges.height[row] = sensor.range.height
    return ranges


def _constraints(sensors: Sequence[Sensor], gain: Floats, clean: LawTable) -> Flags:
    lengths = np.linalg.norm(gain.reshape(len(gain), -1), axis=1)
    sharpness = np.hypot(lengths, [sensor.range is not None for sensor in sensors]) / clean.sigma
    is_meter = np.array([sensor.compromised is not None for sensor in sensors])
    is_exact = (
        clean.normal
        & (sharpness > _EXACT * sharpness[is_meter].max(initial=0.0))
        & is_meter.any()
        & (gain.ndim > 1)
    )
    return np.array(
        [exact if s.constraint is None else s.constraint for s, exact in zip(sensors, is_exact, strict=True)]
    )


def build_network(source: Source, entries: Sequence[Sensor], settings: Settings) -> Network:
    """The model, with every entry expanded to its sensors."""
    if isinstance(source.prior, MultivariateNormal) and settings.cost != "squared":
        raise ValueError("fusion.cost: a vector X supports only the squared cost")
    for entry in entries:
        if entry.range and not source.components:
            raise ValueError(
                f"sensors.{entry.name}.range: X must be a vector, with components for the position"
            )
        _check_sensor(entry, source.prior)

    sensors = [entry for entry in entries for _ in range(entry.size)]
    names = [name for entry in entries for name in entry.names]
    vulnerable = np.array([sensor.compromised is not None for sensor in sensors])
    if settings.subsets:
        attacks = _listed_prior(settings.subsets, names, vulnerable)
    else:
        attacks = _sized_prior(settings, np.array([sensor.exposure for sensor in sensors]) * vulnerable)
    clean_laws = [_clean_law(entry, source.prior, settings.window) for entry in entries]
    open_gate = Keep()
    keeps = [sensor.keep or open_gate for sensor in sensors]
    gain_error = np.array([sensor.gain_error or 0.0 for sensor in sensors])
    gain = np.concatenate([entry.gain_rows(math.prod(source.prior.x_shape)) for entry in entries]).reshape(
        -1, *source.prior.x_shape
    )
    clean = LawTable([law for law, entry in zip(clean_laws, entries, strict=True) for _ in range(entry.size)])
    return Network(
        names=tuple(names),
        prior=source.prior,
        gain=gain,
        offset=np.array([sensor.offset for sensor in sensors], dtype=float),
        clean=clean,
        compromised=LawTable([sensor.compromised for sensor in sensors]),
        attacks=attacks,
        cost=settings.cost,
        keep=np.array([(keep.clean, keep.compromised) for keep in keeps], dtype=float).T,
        alike=_alike(entries, listed_subsets=bool(settings.subsets)),
        fitted=FittedRange(*source.fitted_range, gain_error) if source.fitted_range else None,
        lasting=_lasting(entries, settings.window),
        constraints=_constraints(sensors, gain, clean),
        ranges=_ranges(sensors, source),
    )
