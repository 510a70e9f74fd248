"""Which sensors and readings of a log take part in its fit."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fusion_sim.arrays import Flags
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing

_BY_READING = ("time", "sensor", "value", "label", "truth", "arrival")


def take_rows(log: Log, rows: Flags | slice) -> Log:
    columns = {key: getattr(log, key) for key in _BY_READING}
    return replace(log, **{key: column[rows] for key, column in columns.items() if column is not None})


def take_sensors(log: Log, names: Sequence[str]) -> Log:
    """The log of these sensors alone, which are in the log's order."""
    if len(names) == len(log.names):
        return log
    keep = np.isin(log.names, names)
    log = take_rows(log, keep[log.sensor])
    return replace(log, names=tuple(names), sensor=(np.cumsum(keep, dtype=np.int32) - 1)[log.sensor])


def without_labelled(log: Log) -> Log:
    """The log with no reading where it marks a fault."""
    if log.label is None:
        return log
    value = np.where(log.label, np.nan, log.value)
    if np.isnan(value).all():
        raise InputError("--label marks every reading as faulty, so there is nothing to fit")
    return replace(log, value=value)


@dataclass
class Roster:
    """The sensors that are still in, and what there is to say of the rest."""

    names: list[str]
    needed: int
    """Two, or one if X is known."""
    insisted: bool = False
    """Whether the user named the sensors. One that is only suspect is then kept, with a warning."""
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, names: Collection[str], why: str, advice: str = "") -> None:
        """Raises `InputError`, with all the warnings so far, if too few are left."""
        if names:
            self.warnings.append(f"Left out, {why}: {listing(names)}. {advice}".strip())
            self.names = [name for name in self.names if name not in names]
        if len(self.names) < self.needed:
            need = "a fit needs two sensors that follow one X, or one and its truth."
            raise InputError(" ".join([need, *self.warnings]))

    def suspect(self, names: Collection[str], why: str, advice: str = "") -> None:
        """Leave them out if the fit can do without them, and the user did not ask for them. Warn in any case."""
        if not names:
            return
        if self.insisted or len(self.names) - len(names) < self.needed:
            self.warnings.append(f"Kept, but suspect {why}: {listing(names)}. {advice}".strip())
        else:
            self.leave_out(names, why, f"{advice} Sensors that --sensors names are kept.".strip())
