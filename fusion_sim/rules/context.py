"""What a rule may consult while it is designed."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

from fusion_sim import limits
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.inference.choose import estimator_for
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.inference.sensor_means import SensorMeans
from fusion_sim.inference.vector.estimator import VectorEstimator
from fusion_sim.inference.vector.least_squares import Regressions
from fusion_sim.model.course import Course
from fusion_sim.model.laws import Normal
from fusion_sim.model.network import Network
from fusion_sim.model.plant import Plant
from fusion_sim.model.priors import MultivariateNormal
from fusion_sim.model.strides import Strides
from fusion_sim.model.windows import Windows
from fusion_sim.rules.settings import Settings
from fusion_sim.streams import Streams

T = TypeVar("T")

_WORK_BUDGET = 1.2e8
"""The work that a design takes by default, in normal samples: about half a minute."""
_MOST_WORK = 30 * _WORK_BUDGET
"""A design that needs more than this is refused, unless `design_windows` insists."""
_OTHER_LAW_WORK = 6
"""The work of a sample whose law is not normal."""
_SENSOR_WORK = 8
"""The work of a sensor in a window, besides its samples."""
_PRODUCTS_A_WORK = 600
"""Multiplications, in the matrix products of a vector X, that count as one unit of work."""
_STEP_WORK = 3000
"""That of a window with a prior of its own, which cannot be taken in a batch."""
_SEARCH_WORK = 6000
"""That of a window in which the sets of attacked sensors are too many to list."""
_SHARE_FOR_RANGES = 0.1
"""Of the budget. A threshold holds only roughly on another path than the design's, so it is not worth more."""
_VARIANCE_RULES = "use scalable, optimal, discard, naive or oracle, without memory"
_VECTOR_RULES = "docs/vectors.md lists the rules that do"


class Rehearsed(NamedTuple):
    """A batch of simulated windows, with the truth behind them."""

    windows: Windows
    attacked: Flags
    """(window, sensor)."""
    x: Floats


class World(Protocol):
    """The source, sensors and channels of the rule's model, on random streams apart from any run's."""

    slots: int
    """The most samples that a sensor takes in a window."""
    sensor_slots: Ints
    """The same for each sensor."""
    still: bool
    """Whether X keeps one value through each window, as the paper assumes."""
    stationary: bool
    """Whether X has the same law at every time."""

    @property
    def course(self) -> Course:
        """How X moves from window to window."""

    @property
    def strides(self) -> Strides:
        """How it moves from any time to any other."""

    def rehearse(
        self, purpose: str, count: int, attacks: bool, unbroken: bool = False
    ) -> Iterator[Rehearsed]:
        """`count` windows in time order, spread over a run. If `unbroken`, about so many, in long stretches."""

    def patterns(self, purpose: str, count: int) -> Flags:
        """Which samples arrive in time, as (window, sensor, sample), in random order."""

    def off_air(self, index: Ints) -> Flags:
        """Where a window meets one of a sensor's outages, or the time before it starts, as (window, sensor)."""

    def calm_runs(self, purpose: str, count: int) -> Iterator[Iterator[Windows]]:
        """`count` windows without attacks, as whole runs: X moves as it really does, and no sensor is off the air."""

    def correlation(self, earlier: Ints, later: Ints) -> Floats:
        """The correlation between the averages of X over pairs of windows."""


@dataclass(eq=False)
class Context:
    """The rule's model, its `[fusion]` settings, and simulated windows to design on."""

    network: Network
    settings: Settings
    world: World
    streams: Streams
    is_lifted: bool = False
    """Whether X is a scalar, which `network` holds as a vector of one component."""
    _shared: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """Design something once, for all the rules with this model. `key` holds the settings that it reads."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def parts(self) -> list[Any]:
        """The context and all that it holds, which no replication changes."""
        return [self, self.network, self.settings, self.world, *self._shared.values()]

    def with_settings(self, settings: Settings) -> "Context":
        """The same model under other settings. The two share what has been designed."""
        return replace(self, settings=settings)

    def lifted(self) -> "Context | None":
        """Only inference on a vector has a prior for each window, and a variance for each reading. So a scalar that
        needs those is taken for a vector, if it has normal laws and the squared cost.
        """
        network = self.network
        laws = (network.prior, *network.clean.laws, *network.compromised.laws)
        if network.cost != "squared" or not all(isinstance(law, Normal | None) for law in laws):
            return None
        plant = self.plant
        prior = MultivariateNormal.model_construct(mean=tuple(plant.mean), cov=tuple(map(tuple, plant.cov)))
        lifted = self.shared(
            "lifted",
            lambda: replace(
                self,
                network=replace(network, prior=prior, gain=plant.H, fitted=None),
                is_lifted=True,
                _shared={},
            ),
        )
        return lifted.with_settings(self.settings)

    @property
    def most_attacked(self) -> int:
        """K, for a rule without g¹. It is read from the settings, since a model without that law has none."""
        most = self.settings.max_attacked or self.network.attacks.most or 1
        return min(most, len(self.network.names))

    @property
    def plant(self) -> Plant:
        """The model as the matrices `A`, `B`, `Q` and `H`, and the sensors' variances `R`."""
        self.refuse_variance("a linear plant")
        return self.world.strides.plant

    @property
    def estimator(self) -> Estimator:
        course = self.world.course if self.network.x_shape else None
        return self.shared("estimator", lambda: estimator_for(self.network, course))

    @property
    def sensor_means(self) -> SensorMeans:
        return self.shared("sensor means", lambda: SensorMeans(self.network, self.world.sensor_slots))

    @property
    def regressions(self) -> Regressions:
        return self.shared("regressions", lambda: Regressions(self.sensor_means, self.world.course))

    def scalar_estimator(self, purpose: str) -> ScalarEstimator:
        """The estimator, for a `purpose` that works only where a scalar X shifts the readings."""
        estimator = self.estimator
        if not isinstance(estimator, ScalarEstimator):
            raise InputError(
                f"{purpose} does not support the {self.network.prior.kind} prior; "
                + (_VECTOR_RULES if self.network.x_shape else _VARIANCE_RULES)
            )
        return estimator

    def refuse_variance(self, purpose: str) -> None:
        """For a `purpose` that works wherever X shifts the readings, be it a scalar or a vector."""
        if not self.network.x_shape:
            self.scalar_estimator(purpose)

    def refuse_blurred_windows(self, purpose: str) -> None:
        """For a `purpose` that tests the sensors' window means, which must then be brought to one time."""
        world = self.world
        if world.still or world.stationary or self.plant.is_stable:
            return
        if world.strides.logarithm is None:
            raise InputError(
                f"{purpose} cannot hold its false alarms here, since X drifts and steps within a window. Make "
                "source.dynamics.every a multiple of the window, with no sliding, or use the innovation rule"
            )

    @property
    def vector_estimator(self) -> VectorEstimator:
        assert isinstance(self.estimator, VectorEstimator)
        return self.estimator

    def mean_estimator(self, purpose: str) -> ScalarEstimator:
        """The estimator that a Kalman filter can follow: the posterior mean, under a normal prior."""
        estimator = self.scalar_estimator(purpose)
        if self.network.cost == "squared" and self.network.prior.kind == "normal":
            return estimator
        network = replace(self.network, prior=estimator.normal_prior, cost="squared")
        return self.shared("mean estimator", lambda: ScalarEstimator(network))

    def clean_windows(self, count: int) -> Iterator[Windows]:
        """Batches of simulated windows without attacks, `count` in all."""
        for batch in self.world.rehearse("clean", count, attacks=False):
            yield batch.windows

    def clean_sequence(self, count: int) -> Iterator[Windows]:
        """The same, where it matters what follows what: in long stretches with none left out."""
        for batch in self.world.rehearse("clean", count, attacks=False, unbroken=True):
            yield batch.windows

    def affordable(self, wanted: float, least: float = 0, kept: int = 0, work: int = 0) -> int:
        """How many windows to design on: `wanted`, or fewer if that would take long, but `least` at least.

        `kept` is how many numbers the design keeps in memory for each window, and `work` what it spends on one
        beyond the usual, in normal samples.
        """
        count = self.settings.design_windows or self._within_budget(wanted, least, work)
        most = limits.SAMPLES_A_RUN // (len(self.network.names) * self.world.slots)
        if kept:
            most = min(most, limits.DESIGN_NUMBERS // kept)
        if count > most:
            raise InputError(
                f"a design on {count:,} windows is above the limit, which is {most:,} for this network and "
                "rule; lower fusion.design_windows"
            )
        return count

    def _within_budget(self, wanted: float, least: float, work: int) -> int:
        network = self.network
        sample_work = _OTHER_LAW_WORK if network.clean.others or network.compromised.others else 1
        sensors = len(network.names)
        work += sensors * (self.world.slots * sample_work + _SENSOR_WORK)
        for components in network.x_shape:
            work += components * (components + sensors) ** 2 // _PRODUCTS_A_WORK
            work += _STEP_WORK * (not self.world.stationary)
            work += _SEARCH_WORK * (network.attacks.count > limits.LISTED_HYPOTHESES)
        if least * work > _MOST_WORK:
            raise InputError(
                f"the design needs {least:,.3g} simulated windows, which would take too long. "
                "Ask for more frequent false alarms (fusion.alpha), or set fusion.design_windows to insist."
            )
        budget = _WORK_BUDGET * (_SHARE_FOR_RANGES if network.ranges else 1)
        return int(max(min(wanted, budget / work), least, 100))
