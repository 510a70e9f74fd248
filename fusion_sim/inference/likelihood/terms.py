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
        ("shape", np.int32),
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
"""Under the shapes that read samples, `centre` and `precision` only say roughly where the term peaks."""

NO_TABLE = np.zeros((0, 3))
_NO_SAMPLES = np.zeros(0)
_LARGE_PRODUCT = 1e20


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

    def weighted(self, log_share: float) -> "Terms":
        records = self.records.copy()
        records["log_peak"] += log_share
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


@inline
def distance(point: float, low: float, high: float) -> float:
    """From a point to the nearest of [low, high]."""
    return max(low - point, point - high, 0.0)


@inline
def _log_student_product(samples: Floats, df: float, low: float, high: float) -> float:
    """Σ log(1 + u²/ν). A logarithm costs as much as many products, so one is taken only before they overflow."""
    total = 0.0
    product = 1.0
    inverse_df = 1 / df
    for sample in samples:
        if product > _LARGE_PRODUCT:
            total += math.log(product)
            product = 1.0
        product *= 1 + distance(sample, low, high) ** 2 * inverse_df
    return total + math.log(product)


@inner
def _log_mixture(components: Floats, sample: float, low: float, high: float) -> float:
    total = -np.inf
    for k in range(len(components)):
        gap = distance(sample - components[k, 2], low, high)
        total = log_add(total, components[k, 0] - 0.5 * components[k, 1] * gap**2)
    return total


@inline
def _log_of_samples(term: Any, terms: Terms, low: float, high: float) -> float:
    """The sum over the samples of a term, without its `log_peak`."""
    samples = terms.samples[term["first_sample"] : term["stop_sample"]]
    table = terms.table[term["first_row"] : term["stop_row"]]
    parameter = term["parameter"]
    # A negative slope swaps the ends.
    least = min(term["slope"] * low, term["slope"] * high)
    most = max(term["slope"] * low, term["slope"] * high)

    if term["shape"] == STUDENT_SAMPLES:
        return -(parameter + 1) / 2 * _log_student_product(samples, parameter, least, most)
    total = 0.0
    if term["shape"] == PLATEAU_SAMPLES:
        for sample in samples:
            total += log_height(table, parameter, distance(sample, least, most))
    else:
        for sample in samples:
            total += _log_mixture(table, sample, least, most)
    return total


@inner
def bound_sensors(terms: Terms, window: int, low: float, high: float, result: Floats) -> None:
    """Put in `result` an upper bound on each sensor's log L over [low, high]. It is exact if the two are equal."""
    for sensor in range(len(result)):
        result[sensor] = -np.inf
    for number in range(terms.records.shape[1]):
        term = terms.records[window, number]
        squares = term["precision"] * distance(term["centre"], low, high) ** 2
        if term["shape"] == GAUSSIAN:
            decay = -squares / 2
        elif term["shape"] == STUDENT:
            decay = -(term["parameter"] + 1) / 2 * math.log1p(squares / term["parameter"])
        else:
            decay = _log_of_samples(term, terms, low, high)
        result[term["sensor"]] = log_add(result[term["sensor"]], term["log_peak"] + decay)


@compiled
def log_likelihoods(terms: Terms, sensors: int, rows: Ints, low: Floats, high: Floats) -> Floats:
    """`bound_sensors` over ranges given as (row, node). The result is (row, node, sensor)."""
    result = np.empty((low.shape[0], low.shape[1], sensors))
    for row in range(low.shape[0]):
        for node in range(low.shape[1]):
            bound_sensors(terms, rows[row], low[row, node], high[row, node], result[row, node])
    return result
