"""The standard deviations and anchors that real readings bring with them."""

from typing import NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.model.network import Network
from fusion_sim.model.packed import OWN_COLUMNS

NO_STD = "a missing standard deviation, for which the scenario's stood in"
BAD_STD = "a reading whose standard deviation is not between 1e-30 and 1e30"
BAD_ANCHOR = "a range whose anchor is missing, or no finite number"
DESIGNED_WITHOUT_OWN = (
    "Thresholds are designed with the scenario's own noise and anchors, and not those of the readings. That of the χ² "
    "test of innovation holds for any; the others hold as far as the two are alike."
)
_LARGEST = 1e30


class Checked(NamedTuple):
    value: Floats
    """NaN where a reading cannot be used."""
    own: Floats | None
    problems: dict[str, Flags]
    """The readings that have each."""


def check_anchor_size(network: Network, numbers: int) -> None:
    if network.ranges is None:
        raise InputError("anchors are given, but no sensor of the scenario has a `range`")
    needed = int((network.ranges.of >= 0).sum(axis=1).max())
    if numbers != needed:
        raise InputError(
            f"an anchor needs {needed} numbers, one for each component in `range.of`, not {numbers}"
        )


def checked_own(
    network: Network, sensor: Ints, value: Floats, std: Floats | None, anchor: Floats | None
) -> Checked:
    """`std` has a number for each reading, and `anchor` a row. Sensors that read no distance need no anchor."""
    if std is None and anchor is None:
        return Checked(value, None, {})
    heard = ~np.isnan(value)
    own = np.full((len(value), OWN_COLUMNS), np.nan)
    problems = {}
    if anchor is not None:
        check_anchor_size(network, anchor.shape[1])
        assert network.ranges is not None
        needed = network.ranges.of[sensor, : anchor.shape[1]] >= 0
        problems[BAD_ANCHOR] = heard & (needed & ~(np.abs(anchor) <= _LARGEST)).any(axis=1)
        heard &= ~problems[BAD_ANCHOR]
        own[:, 1 : 1 + anchor.shape[1]] = np.where(needed, anchor, np.nan)
    if std is not None:
        problems[BAD_STD] = heard & ((std < 1 / _LARGEST) | (std > _LARGEST))
        heard &= ~problems[BAD_STD]
        problems[NO_STD] = heard & np.isnan(std)
        own[:, 0] = std
    own[~heard] = np.nan
    return Checked(np.where(heard, value, np.nan), own, problems)
