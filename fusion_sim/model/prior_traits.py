"""What a prior says of the kind of quantity that X is."""

from typing import NamedTuple


class Bounds(NamedTuple):
    """The ends of the range in which X can lie."""

    low: float
    high: float


class PriorTraits:
    """The questions that every prior answers. The defaults are those of a scalar that shifts the readings."""

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of one value of X: () for a number, (p,) for a vector."""
        return ()

    @property
    def x_is_variance(self) -> bool:
        """Whether X scales the noise, and does not shift the readings."""
        return False

    @property
    def x_is_scalar(self) -> bool:
        """Whether X is one number that shifts the readings."""
        return not self.x_shape and not self.x_is_variance
