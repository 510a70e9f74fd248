"""The `informed` rule."""

from typing import Literal

from fusion_sim.rules.oracle import Oracle


class Informed(Oracle):
    """`oracle` with memory: the Kalman filter that is told which samples were attacked, and the floor for every rule.

    Examples
    --------
    >>> fs.Informed()

    References
    ----------
    docs/method.md, "Memory".
    """

    kind: Literal["informed"] = "informed"  # type: ignore[assignment]
    memory: Literal[True] = True
