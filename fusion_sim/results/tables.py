"""The columns of a run's tables. Where a function gives a list, it has a group of columns for each rule."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from fusion_sim.analysis.comparisons import Comparison, Difference
from fusion_sim.analysis.scoring import Finished
from fusion_sim.analysis.stages import StageRow
from fusion_sim.arrays import Flags, Floats, set_keys
from fusion_sim.fusion.batch import Batch
from fusion_sim.fusion.samples import Samples
from fusion_sim.model.windows import Windows
from fusion_sim.results.csv_writer import Columns, Seconds
from fusion_sim.rules.base import Decisions

_FLAG_TEXT = np.array(["0", "1", ""], dtype=object)


def name_sets(flags: Flags | None, names: Sequence[str]) -> list[str] | None:
    """For each row of flags, the flagged names joined by `;`."""
    if flags is None:
        return None
    # Few sets occur, so each is spelled out once.
    _, examples, which = np.unique(set_keys(flags), return_index=True, return_inverse=True)
    distinct = flags[examples]
    members = iter([names[index] for index in np.nonzero(distinct)[1].tolist()])
    texts = [";".join(itertools.islice(members, size)) for size in distinct.sum(axis=1).tolist()]
    return np.array(texts, dtype=object)[which].tolist()


def _components(name: str, values: Floats | None, components: Sequence[str]) -> Columns:
    return {
        f"{name}_{component}": None if values is None else values[:, axis]
        for axis, component in enumerate(components)
    }


def shown_statistic(made: Decisions) -> Floats | None:
    """−∞ means that there was nothing to test."""
    return None if made.statistic is None else np.where(made.statistic > -np.inf, made.statistic, np.nan)


def shown_threshold(made: Decisions) -> float | None:
    return None if made.threshold is None or made.threshold == -np.inf else float(made.threshold)


def input_columns(name: str, inputs: Floats | None) -> Columns:
    """A column of that name for a single input. Several are numbered from 1."""
    if inputs is None or inputs.shape[1] == 1:
        return {} if inputs is None else {name: inputs[:, 0]}
    return _components(name, inputs, [str(number + 1) for number in range(inputs.shape[1])])


def window_columns(
    batch: Batch,
    names: Sequence[str],
    components: Sequence[str],
    replication: int,
    origin: int,
    readings: Columns,
) -> list[Columns]:
    """`windows.csv`. `components` names those of a vector X, and `origin` is added to every time."""
    truth = batch.truth
    heard = batch.counts.used > 0
    start = Seconds(batch.start + origin)
    end = Seconds(batch.end + origin)
    samples = batch.counts.used.sum(axis=1)
    attacked = name_sets(truth.attacked, names)
    true_components = _components("truth", truth.x, components)

    groups = []
    for rule, made in batch.decisions.items():
        groups.append(
            {
                "replication": replication,
                "window": batch.index,
                "start": start,
                "end": end,
                "rule": rule,
                "samples": samples,
                "truth": None if components else truth.x,
                "estimate": None if components else made.estimate,
                "variance": made.variance,
                "alarm": made.alarm,
                "isolated": name_sets(made.flagged, names),
                "attacked": attacked,
                "abstained": made.abstained,
                "statistic": shown_statistic(made),
                "threshold": shown_threshold(made),
                "gated": None if made.reliable is None else name_sets(heard & ~made.reliable, names),
                "under_attack": truth.under_attack,
                "straddles": truth.straddles,
                **true_components,
                **_components("estimate", made.estimate, components),
                **_components("variance", made.variances, components),
                **readings,
                "lossy": name_sets(made.lossy, names),
                "chi_squared": made.chi_squared,
                **input_columns("control", truth.control),
            }
        )
    return groups


def sensor_means(windows: Windows) -> Floats:
    """The mean of the readings that the rules were given, as (window, sensor). It is NaN where there were none."""
    return np.where(windows.counts > 0, windows.moments.mean.T, np.nan)


def reading_columns(batch: Batch, means: Floats, names: Sequence[str]) -> Columns:
    """The columns of `windows.csv` on the readings, which are the same for all rules."""
    jammed = batch.counts.jammed > 0
    by_sensor = np.ascontiguousarray(means.T)  # NumPy reduces whole rows far faster than short ones.
    return {
        "jammed": name_sets(jammed, names) if jammed.any() else None,
        "lowest_mean": np.fmin.reduce(by_sensor),
        "highest_mean": np.fmax.reduce(by_sensor),
    }


def mean_columns(batch: Batch, means: Floats, names: Sequence[str], replication: int) -> Columns:
    """`sensor_means.csv`."""
    return {
        "replication": replication,
        "window": np.repeat(batch.index, len(names)),
        "sensor": list(names) * len(batch),
        "mean": means.ravel(),
    }


def sensor_columns(batch: Batch, names: Sequence[str], replication: int) -> list[Columns]:
    """`sensors.csv`."""

    def flat(values: Floats | None) -> Floats | None:
        return None if values is None else values.ravel()

    window = np.repeat(batch.index, len(names))
    sensor = list(names) * len(batch)
    counts = {fate: flat(count) for fate, count in batch.counts._asdict().items()}
    attacked = flat(batch.truth.attacked)
    return [
        {
            "replication": replication,
            "window": window,
            "rule": rule,
            "sensor": sensor,
            "used": counts["used"],
            "lost": counts["lost"],
            "late": counts["late"],
            "attacked": attacked,
            "flagged": flat(made.flagged),
            "reliable": flat(made.reliable),
            "attack_probability": flat(made.attack_probability),
            "jammed": counts["jammed"],
            "quarantined": counts["quarantined"],
            "residual": flat(made.residuals),
        }
        for rule, made in batch.decisions.items()
    ]


def episode_columns(finished: Finished, names: Sequence[str], replication: int, origin: int) -> list[Columns]:
    """`episodes.csv`."""

    def flags(values: Floats) -> list[str]:
        return _FLAG_TEXT[np.where(np.isnan(values), -1, values).astype(int)].tolist()

    episodes = finished.episodes
    knows_sensors = episodes.sensors.shape[1] == len(names)
    common = {
        "replication": replication,
        "episode": episodes.number,
        "start": Seconds(episodes.start + origin),
        "end": Seconds(episodes.end + origin),
        "sensors": name_sets(episodes.sensors, names) if knows_sensors else None,
    }
    return [
        {
            **common,
            "rule": rule,
            "detected": flags(response.detected),
            "detection_delay": response.detection_delay,
            "isolated": flags(response.isolated),
            "isolation_delay": response.isolation_delay,
            "recovered": flags(response.recovered),
            "recovery_time": response.recovery_time,
            "error_while_undetected": response.error_while_undetected,
            "mse": response.mse,
            "inherited": flags(response.inherited),
            "time_undetected": response.time_undetected,
        }
        for rule, response in finished.responses.items()
    ]


def sample_columns(
    samples: Samples, names: Sequence[str], truth: Floats | None, components: Sequence[str]
) -> Columns:
    """`samples.csv`, a long log. A sample that never arrived has no value."""
    return {
        "time": Seconds(samples.time),
        "sensor": [names[index] for index in samples.sensor.tolist()],
        "value": samples.value,
        "arrival": Seconds(np.where(np.isnan(samples.value), samples.time, samples.arrival)),
        "attacked": samples.state > 0,
        "truth": None if components else truth,
        **({} if truth is None else _components("truth", truth, components)),
    }


def stage_columns(rows: Sequence[StageRow]) -> Columns:
    """`stages.csv`."""
    return {
        "rule": [row.rule for row in rows],
        "stage": [row.stage for row in rows],
        "windows": np.array([row.windows for row in rows], dtype=np.int64),
        "error": np.array([row.error for row in rows], dtype=float),
    }


def comparison_columns(comparisons: Sequence[Comparison]) -> Columns:
    """`comparisons.csv`."""
    columns: dict[str, Any] = {
        key: [getattr(row, key) for row in comparisons] for key in ("rule", "other", "metric")
    }
    for key in Difference._fields:
        columns[key] = np.array([getattr(row.difference, key) for row in comparisons], dtype=float)
    return columns
