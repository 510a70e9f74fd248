"""A fault, as a row of `faults.csv` has it."""

import math
from typing import Literal, NamedTuple

Kind = Literal["offset", "noisy", "stuck", "silent", "lossy"]


class Fault(NamedTuple):
    """`first` and `last` count the decided windows, and both belong to the fault."""

    sensor: int
    first: int
    last: int
    windows: int
    """How many of its windows were flagged, or had no reading."""
    kind: Kind
    size: float = math.nan
    """The mean residual in the flagged windows: the readings, less what the rule's estimate predicts for them."""
    rms: float = math.nan
    """Their root mean square."""
    delivered: float = math.nan
    """For a lossy sensor, the share of its samples that arrived."""
