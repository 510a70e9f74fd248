"""The `kalman` rule."""

from typing import Literal

from fusion_sim.rules.naive import Naive


class Kalman(Naive):
    """`naive` with memory: the plain Kalman filter, which trusts every sensor.

    Examples
    --------
    >>> fs.Kalman(name="sluggish", assumes={"source.dynamics": {"kind": "constant"}})

    References
    ----------
    Kalman, A New Approach to Linear Filtering and Prediction Problems, 1960.
    """

    kind: Literal["kalman"] = "kalman"  # type: ignore[assignment]
    memory: Literal[True] = True
