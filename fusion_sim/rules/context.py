"""What a rule may consult while it is designed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.inference.choose import estimator_for
from fusion_sim.inference.estimator import Estimator
from fusion_sim.inference.scalar import ScalarEstimator
from fusion_sim.model.network import Network
from fusion_sim.model.windows import Windows
from fusion_sim.rules.settings import Fusion
from fusion_sim.streams import Streams

T = TypeVar("T")
_BUDGET = 1.2e8


class World(Protocol):
    """The scenario's source, sensors and channels, on random streams apart from any run's."""

    slots: int
    """The most samples that a sensor takes in a window."""
    still: bool
    """Whether X keeps one value through each window, as the paper assumes."""

    def rehearse(self, purpose: str, count: int, attacks: bool) -> Iterator[tuple[Windows, Flags, Floats]]:
        """`count` consecutive windows in batches, with the attacked sensors and the true X of each."""

    def patterns(self, purpose: str, count: int) -> Flags:
        """Which samples arrive in time, as (window, sensor, sample), in random order."""

    def correlation(self, earlier: Ints, later: Ints) -> Floats:
        """The correlation of X between pairs of windows."""


@dataclass(eq=False)
class Context:
    """The model, the `[fusion]` settings, and simulated windows to design on."""

    network: Network
    settings: Fusion
    world: World
    streams: Streams
    _shared: dict[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def estimator(self) -> Estimator:
        return estimator_for(self.network)

    def scalar_estimator(self, purpose: str) -> ScalarEstimator:
        """The estimator, for a `purpose` that works only where a scalar X shifts the readings."""
        if not isinstance(self.estimator, ScalarEstimator):
            raise InputError(
                f"{purpose} does not support the {self.network.prior.kind} prior; "
                "use scalable, optimal, discard, naive or oracle"
            )
        return self.estimator

    def clean_windows(self, count: int) -> Iterator[Windows]:
        """Batches of simulated windows without attacks, `count` in all."""
        return (windows for windows, _, _ in self.world.rehearse("clean", count, attacks=False))

    def affordable(self, wanted: float, least: float = 0) -> int:
        """How many windows to design on: `wanted`, or fewer if that would take long, but `least` at least."""
        if self.settings.design_windows:
            return self.settings.design_windows
        network = self.network
        each_sample = 6 if network.clean.others or network.compromised.others else 1
        work = len(network.names) * (self.world.slots * each_sample + 8)
        if least * work > 30 * _BUDGET:
            raise InputError(
                f"the design needs {least:,.0f} simulated windows, which would take too long. "
                "Raise fusion.alpha, or set fusion.design_windows to insist."
            )
        return int(max(min(wanted, _BUDGET / work), least, 100))

    def shared(self, key: str, make: Callable[[], T]) -> T:
        """Design something once, for all the rules that use it."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]
