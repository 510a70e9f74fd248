"""A prior over subsets, in the form that compiled loops read."""

from typing import NamedTuple

from fusion_sim.arrays import Flags, Floats

# The forms of the prior.
NONE_ATTACKED = 0
BY_SIZE = 1
INDEPENDENT = 2
LISTED = 3


class SubsetTable(NamedTuple):
    """Arrays of (window, …) have one row if all windows share it. A form leaves empty what it does not read."""

    form: int
    log_weights: Floats
    """As (window, size) for `BY_SIZE`, and as (window, subset) for `LISTED`."""
    weights: Floats
    """The same outside the log domain, for `BY_SIZE`."""
    log_exposure: Floats
    """(window, sensor). For `INDEPENDENT`, the log odds."""
    members: Flags
    """(sensor, subset)."""


class Workspace(NamedTuple):
    """Room for the sum at one x, so that the loops ask for no memory."""

    clean: Floats
    """Each sensor's log L⁰."""
    compromised: Floats
    """Each sensor's log L¹."""
    sums: Floats
    """A number for each size, or for each listed subset."""
    factors: Floats
    """(sensor, 2)."""
