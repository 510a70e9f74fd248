"""A prior over subsets, in the form that compiled loops read."""

from typing import NamedTuple

from fusion_sim.arrays import Flags, Floats

# The forms of the prior.
NONE_ATTACKED = 0
BY_SIZE = 1
INDEPENDENT = 2
LISTED = 3
BY_SIZE_IN_LOGS = 4


class SubsetTable(NamedTuple):
    """Arrays of (window, …) have one row if all windows share it. A form leaves empty what it does not read."""

    form: int
    log_weights: Floats
    """As (window, size) by size, and as (window, subset) for `LISTED`."""
    weights: Floats
    """The same outside the log domain, for `BY_SIZE`."""
    log_exposure: Floats
    """(window, sensor). For `INDEPENDENT`, the log odds."""
    members: Flags
    """(subset, sensor)."""


class Workspace(NamedTuple):
    """The sums of one window at a few values of X, and room to work them out, so that the loops ask for no memory.

    The last axis of each array is the node. Loops over it are innermost, where the processor takes several at once.
    """

    clean: Floats
    """Each sensor's log L⁰."""
    compromised: Floats
    """Each sensor's log L¹."""
    log_total: Floats
    """The result."""
    sums: Floats
    """A number for each size, or for each listed subset."""
    factors: Floats
    """(2, sensor, node)."""
    log_scale: Floats
    tilt: Floats
