"""The likelihoods of the built-in smooth laws, as a table that compiled loops read.

A sensor's likelihood is the sum of its terms: usually one, several under `alternatives`, and none if it has no law.
Every term is made of factors that fall with the distance from one point. So the distance from that point to a range
of x gives an upper bound over the range, and the range [x, x] gives the value at x.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.compiled import compiled, inline, inner
from fusion_sim.inference.log_domain import log_add
from fusion_sim.model.laws.plateau import log_height

# The shapes of a term. d is x − centre, and u_r is sample r less slope·x.
GAUSSIAN = 0
"""log_peak − precision·d²/2."""
STUDENT = 1
"""log_peak − (ν + 1)/2 · log(1 + precision·d²/ν), where ν is the parameter."""
STUDENT_SAMPLES = 2
"""log_peak − (ν + 1)/2 · Σ_r log(1 + u_r²/ν)."""
PLATEAU_SAMPLES = 3
"""log_peak + Σ_r log height(u_r), for the plateau whose half-width is the parameter."""
MIXTURE_SAMPLES = 4
"""log_peak + Σ_r log Σ_k exp(a_k − b_k·(u_r − c_k)²/2), where row k of the table is (a, b, c)."""

TERM = np.dtype(
    [
        ("shape", np.int16),
        ("extra", np.int16),
        ("sensor", np.int32),
        ("log_peak", float),
        ("centre", float),
        ("precision", float),
        ("parameter", float),
        ("slope", float),
        ("first_sample", np.int32),
        ("stop_sample", np.int32),
        ("first_row", np.int32),
        ("stop_row", np.int32),
    ]
)
"""A term is `extra` if an earlier one has its sensor. Under the shapes that read samples, `centre` and `precision`
only say roughly where it peaks."""

NO_TABLE = np.zeros((0, 3))
_NO_SAMPLES = np.zeros(0)
_FACTORS_A_LOGARITHM = 8
_LARGEST_FACTOR = 1e38
"""That many of these have a finite product."""


class Terms(NamedTuple):
    records: Any
    """Of type `TERM`, as (window, term)."""
    samples: Floats = _NO_SAMPLES
    table: Floats = NO_TABLE
    """(row, 3). A term reads its own range of this, and of `samples`."""

    @classmethod
    def none(cls, windows: int) -> "Terms":
        return cls(np.zeros((windows, 0), dtype=TERM))

    @classmethod
    def one_a_sensor(
        cls, shape: int, log_peak: Floats, centre: Floats, precision: Floats, parameter: float = 0.0
    ) -> "Terms":
        """From arrays of (sensor, window)."""
        records = np.empty(centre.T.shape, dtype=TERM)
        _fill(records, shape, float(parameter), log_peak.T.ravel(), centre.T.ravel(), precision.T.ravel())
        return cls(records)

    def weighted(self, log_share: float, extra: bool) -> "Terms":
        """As one of a sensor's alternatives. All but the first are `extra`."""
        records = self.records.copy()
        records["log_peak"] += log_share
        records["extra"] |= extra
        return self._replace(records=records)

    @classmethod
    def join(cls, parts: Sequence["Terms"], members: Sequence[Ints]) -> "Terms":
        """Several as one, in which sensor l of part i is sensor `members[i][l]`."""
        records = np.empty((len(parts[0].records), sum(part.records.shape[1] for part in parts)), dtype=TERM)
        terms = 0
        samples = 0
        rows = 0
        for part, sensors in zip(parts, members, strict=True):
            _move(part.records, records, sensors, terms, samples, rows)
            terms += part.records.shape[1]
            samples += len(part.samples)
            rows += len(part.table)
        return cls(
            records,
            samples=np.concatenate([part.samples for part in parts]),
            table=np.concatenate([part.table for part in parts]),
        )


@compiled
def _fill(
    records: Any, shape: int, parameter: float, log_peak: Floats, centre: Floats, precision: Floats
) -> None:
    windows, sensors = records.shape
    for window in range(windows):
        for sensor in range(sensors):
            term = records[window, sensor]
            term["shape"] = shape
            term["extra"] = False
            term["sensor"] = sensor
            term["parameter"] = parameter
            term["log_peak"] = log_peak[window * sensors + sensor]
            term["centre"] = centre[window * sensors + sensor]
            term["precision"] = precision[window * sensors + sensor]
            term["slope"] = 0.0
            term["first_sample"] = term["stop_sample"] = term["first_row"] = term["stop_row"] = 0


@compiled
def _move(part: Any, records: Any, sensors: Ints, terms: int, samples: int, rows: int) -> None:
    """Copy `part` into `records`, behind so many terms, samples and rows of the table."""
    for window in range(part.shape[0]):
        for number in range(part.shape[1]):
            records[window, terms + number] = part[window, number]
            term = records[window, terms + number]
            term["sensor"] = sensors[term["sensor"]]
            term["first_sample"] += samples
            term["stop_sample"] += samples
            term["first_row"] += rows
            term["stop_row"] += rows


@inner
def distance(point: float, low: float, high: float) -> float:
    """From a point to the nearest of [low, high]."""
    return max(low - point, point - high, 0.0)


@inner
def _gap(sample: float, slope: float, low: float, high: float) -> float:
    """The least |sample − slope·x| over [low, high]. A negative slope swaps the ends."""
    return distance(sample, min(slope * low, slope * high), max(slope * low, slope * high))


@inner
def _add_student_samples(samples: Floats, term: Any, low: Floats, high: Floats, result: Floats) -> None:
    """A logarithm costs as much as many products, so it is taken of several factors 1 + u²/ν at a time."""
    exponent = -(term["parameter"] + 1) / 2
    inverse_df = 1 / term["parameter"]
    for node in range(len(result)):
        for first in range(0, len(samples), _FACTORS_A_LOGARITHM):
            product = 1.0
            for sample in samples[first : first + _FACTORS_A_LOGARITHM]:
                factor = 1 + _gap(sample, term["slope"], low[node], high[node]) ** 2 * inverse_df
                if factor > _LARGEST_FACTOR:
                    result[node] += exponent * math.log(factor)
                else:
                    product *= factor
            result[node] += exponent * math.log(product)


@inner
def _add_plateau_samples(
    samples: Floats, table: Floats, term: Any, low: Floats, high: Floats, result: Floats
) -> None:
    half_width = term["parameter"]
    slope = term["slope"]
    for node in range(len(result)):
        least = low[node]
        most = high[node]
        total = 0.0
        for sample in samples:
            total += log_height(table, half_width, _gap(sample, slope, least, most))
        result[node] += total


@inner
def _add_mixture_samples(
    samples: Floats, table: Floats, term: Any, low: Floats, high: Floats, result: Floats
) -> None:
    for node in range(len(result)):
        for sample in samples:
            log_density = -np.inf
            for k in range(len(table)):
                gap = _gap(sample - table[k, 2], term["slope"], low[node], high[node])
                log_density = log_add(log_density, table[k, 0] - 0.5 * table[k, 1] * gap**2)
            result[node] += log_density


@inline
def _bound_other_shape(terms: Terms, term: Any, low: Floats, high: Floats, result: Floats) -> None:
    for node in range(len(result)):
        result[node] = term["log_peak"]
    samples = terms.samples[term["first_sample"] : term["stop_sample"]]
    table = terms.table[term["first_row"] : term["stop_row"]]
    if term["shape"] == STUDENT:
        df = term["parameter"]
        for node in range(len(result)):
            squares = term["precision"] * distance(term["centre"], low[node], high[node]) ** 2
            result[node] -= (df + 1) / 2 * math.log1p(squares / df)
    elif term["shape"] == STUDENT_SAMPLES:
        _add_student_samples(samples, term, low, high, result)
    elif term["shape"] == PLATEAU_SAMPLES:
        _add_plateau_samples(samples, table, term, low, high, result)
    else:
        _add_mixture_samples(samples, table, term, low, high, result)


@inner
def bound_sensors(
    terms: Terms, window: int, low: Floats, high: Floats, spare: Floats, result: Floats
) -> None:
    """Put in `result`, as (sensor, node), an upper bound on log L between `low` and `high`, which are (node,).

    It is exact where the two are equal. `spare` is room for a number at each node.
    """
    for sensor in range(result.shape[0]):
        for node in range(result.shape[1]):
            result[sensor, node] = -np.inf
    for term in terms.records[window]:
        own = result[term["sensor"]]
        target = spare if term["extra"] else own
        if term["shape"] == GAUSSIAN:
            log_peak = term["log_peak"]
            centre = term["centre"]
            precision = term["precision"]
            for node in range(len(target)):
                target[node] = log_peak - 0.5 * precision * distance(centre, low[node], high[node]) ** 2
        else:
            _bound_other_shape(terms, term, low, high, target)
        if term["extra"]:
            for node in range(len(own)):
                own[node] = log_add(own[node], spare[node])


@compiled
def bound_rows(terms: Terms, rows: Ints, low: Floats, high: Floats, spare: Floats, result: Floats) -> None:
    """`bound_sensors` for each of `rows`, which is the first axis of the ranges and of the result."""
    for row, window in enumerate(rows):
        bound_sensors(terms, window, low[row], high[row], spare, result[row])
