"""A scenario as the matrices of a linear plant, and how far its X can grow before a simulation loses its digits."""

from bisect import bisect_left
from typing import Any

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.model.laws import Normal, Uniform
from fusion_sim.model.motion import Motion, State
from fusion_sim.model.plant import Plant
from fusion_sim.model.priors import MultivariateNormal
from fusion_sim.scenario.scenario import Scenario

_ROOM = 1e-4
"""The share of the limit that a tamed prior takes up."""


def _start(scenario: Scenario) -> State:
    prior = scenario.source.prior
    if isinstance(prior, MultivariateNormal):
        return State(np.array(prior.mean, dtype=float), np.array(prior.cov, dtype=float))
    assert isinstance(prior, Normal | Uniform)
    return State(np.array([prior.profile.centre], dtype=float), np.array([[prior.profile.spread**2]]))


def _variances(scenario: Scenario) -> Floats:
    """Of a reading. Under a law that ties a window's samples together, the one that gives their mean its error."""
    slots = scenario.sensor_slots
    return slots * SensorMeans(scenario.network, slots).lossless_error() ** 2


def plant_of(scenario: Scenario) -> Plant:
    """Dynamics with the correlation ρ from step to step are x′ = ρ·x + (1 − ρ)·μ + w."""
    network = scenario.network
    dynamics = scenario.source.dynamics
    step = scenario.source_step
    mean, cov = _start(scenario)
    rho = 1.0 if step is None else dynamics.persistence(step)
    motion = dynamics.motion() or Motion(rho * np.eye(len(mean)), (1 - rho) * mean, (1 - rho**2) * cov)
    return Plant(
        A=motion.transition,
        B=np.array(getattr(dynamics, "input", None) or np.zeros((len(mean), 0)), dtype=float),
        Q=motion.noise,
        H=network.rows,
        R=_variances(scenario),
        b=motion.shift,
        offset=network.offset + network.clean.centre,
        mean=mean,
        cov=cov,
        step=step,
        holds=dynamics.stationary or bool(getattr(dynamics, "holds", False)),
    )


def _share_of_limit(plant: Plant, steps: int) -> float:
    """The size of X after so many steps with no input, as the sensor that it is largest for sees it."""
    with np.errstate(over="ignore", invalid="ignore"):
        end = Motion(plant.A, plant.b, plant.Q).repeated(steps).predict(State(plant.mean, plant.cov))
        size = np.abs(end.mean) + np.sqrt(np.abs(end.covariance.diagonal()))
        return (
            float(np.nan_to_num(np.abs(plant.H) @ size / np.sqrt(plant.R), nan=np.inf).max())
            / limits.SIGNAL_OVER_NOISE
        )


def steps_within_limit(scenario: Scenario, most: int) -> int:
    """How many steps X can take, up to `most`, before its readings' noise is lost to rounding."""
    plant = plant_of(scenario)
    if _share_of_limit(plant, most) < 1:
        return most
    return bisect_left(range(1, most + 1), 1.0, key=lambda steps: _share_of_limit(plant, steps))


def tamed_prior(scenario: Scenario) -> dict[str, Any]:
    """The changes that let a design draw X from a prior that is too vague for that. No threshold depends on it."""
    if scenario.source.dynamics.stationary:
        return {}
    plant = plant_of(scenario)
    share = _share_of_limit(plant._replace(mean=0 * plant.mean), steps=0)
    if share <= _ROOM:
        return {}
    cov = plant.cov * (_ROOM / share) ** 2
    if scenario.network.x_shape:
        return {"source.prior.cov": cov.tolist()}
    return {"source.prior": Normal(mean=plant.mean.item(), var=cov.item())}


def refuse_growth(scenario: Scenario, has_feedback: bool = False) -> None:
    """Refuse to simulate an X that grows until its readings' noise is lost to rounding, unless feedback may hold it."""
    if scenario.source.dynamics.stationary or scenario.duration is None:
        return
    steps = int(scenario.duration / (scenario.source_step or scenario.duration))
    plant = plant_of(scenario)
    limit = f"the limit of {limits.SIGNAL_OVER_NOISE:.0e} times a sensor's noise"
    if _share_of_limit(plant, 0) >= 1:
        raise InputError(
            f"source.prior: an X that is drawn from it lies beyond {limit}. Simulate a narrower one, and give this "
            "one to the rules with fusion.assumes"
        )
    if not (has_feedback or scenario.control) and _share_of_limit(plant, steps) >= 1:
        raise InputError(
            f"source.dynamics: in {steps:,} steps X grows beyond {limit}; shorten the duration, or check `transition`"
        )
