"""The built-in metrics, and the check on a user's own."""

import re
from collections.abc import Iterable
from typing import get_args

from fusion_sim.analysis.metrics import alarms, degradation, error, flags, loop, timing
from fusion_sim.analysis.metrics.base import Kind, Metric
from fusion_sim.errors import InputError

# Add a new one at the end: this is the order of the columns of `sweep.csv`.
_BUILT_IN: list[Metric] = [
    error.MeanSquaredError(),
    error.CleanError(),
    error.AttackedError(),
    error.StraddlingError(),
    error.MeanVariance(),
    error.MeanCost(),
    degradation.Degradation(),
    alarms.AlarmRate(),
    alarms.FalseAlarmRate(),
    alarms.MissRate(),
    flags.MisidentificationRate(),
    alarms.StraddlingMissRate(),
    flags.StraddlingMisidentificationRate(),
    error.AbstentionRate(),
    flags.SensorPrecision(),
    flags.SensorRecall(),
    flags.SensorF1(),
    flags.CleanFlagRate(),
    timing.DetectionDelay(),
    timing.UndetectedShare(),
    timing.TimeUndetected(),
    timing.ErrorWhileUndetected(),
    timing.IsolationDelay(),
    timing.UnisolatedShare(),
    timing.RecoveryTime(),
    timing.UnrecoveredShare(),
    alarms.TimeBetweenFalseAlarms(),
    alarms.CalmAlarmShare(),
    timing.UndetectedByChance(),
    timing.InheritedShare(),
    error.VarianceRatio(),
    loop.StateCost(),
    loop.ControlEffort(),
    error.BandCoverage(),
]
METRICS = {metric.name: metric for metric in _BUILT_IN}
_TAKEN_COLUMNS = ("cell", "rule", "status", "error", "notes", "seed", "duration", "replications", "adversary")


def with_own(own: Iterable[Metric]) -> list[Metric]:
    """The built-in metrics, then a user's `own`."""
    metrics = dict(METRICS)
    for metric in [own] if isinstance(own, Metric | str) else own:
        if not isinstance(metric, Metric):
            raise InputError(f"`metrics` takes instances of your own subclasses of Metric, not {metric!r}")
        name = metric.name
        well_formed = isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name)
        if not well_formed or name.endswith(("_low", "_high")):
            raise InputError(
                f"{type(metric).__name__} needs a `name` of letters, digits and underscores, "
                "which does not end in _low or _high"
            )
        if name in metrics or name in _TAKEN_COLUMNS:
            raise InputError(f"the name {name!r} is taken; give {type(metric).__name__} another")
        if metric.kind not in get_args(Kind):
            raise InputError(f"the `kind` of the metric {name!r} must be one of {', '.join(get_args(Kind))}")
        metrics[name] = metric
    return list(metrics.values())
