"""Fits the sensor model and the source to a log, and says where the fit should be doubted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.calibration.cells import Cells, Sampling, samplings
from fusion_sim.calibration.lines import Lines, fit_lines
from fusion_sim.calibration.reference import Reference
from fusion_sim.calibration.tails import Jitter, fit_jitter, fit_level_tails
from fusion_sim.clock import SECOND, Grid, ticks
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.logs.names import listing

_LEAST_WINDOWS, _FEW_WINDOWS = 8, 30
_PROBE_WINDOWS = 2000
_WEAK = 0.5
"""A lower correlation with X than this draws a warning."""
_SIGNIFICANT = 3.5
"""Standard errors."""


@dataclass(frozen=True)
class SensorFit:
    """`held`, `jitter` and their degrees of freedom are those of a `held` law."""

    name: str
    gain: float
    gain_error: float
    offset: float
    offset_error: float
    held: float
    held_df: float | None
    jitter: float
    """0 if the windows hold single samples, whose whole error is then `held`."""
    jitter_df: float | None
    wander: bool
    period: float
    loss: float
    correlation: float
    """Of its window means with X."""
    persistence: float
    """The correlation of its residual from one window to the next."""
    outliers: float
    """The share of its windows that the fit left out."""
    quietest: float
    """See `Jitter.quietest`."""


@dataclass(frozen=True)
class Fit:
    sensors: list[SensorFit]
    mean: float
    std: float
    time_constant: float | None
    """None if X shows no memory from one window to the next."""
    windows: int
    independent: float
    """How many independent windows those are worth; infinite for a plain fit, which takes itself as exact."""
    referenced: bool
    warnings: list[str]


def _time_constant(lines: Lines, window: float) -> float | None:
    """From the steps of X less what noise adds to them, over the shortest lag at which they stand out."""
    x, doubt = lines.fused()
    seen = 1 - doubt / lines.x_variance
    heard = lines.kept.any(axis=0) & (seen > 1e-6)
    seen = np.where(heard, seen, 1.0)
    x, index, noise = (
        ((x - lines.x_mean) / seen)[heard],
        lines.index[heard],
        float((doubt / seen)[heard].mean()),
    )
    fresh, found, lag = 2 * noise * (1 - float(np.median(lines.persistence()))), None, 1
    while True:
        _, later, earlier = np.intersect1d(index, index + lag, assume_unique=True, return_indices=True)
        if len(later) < max(_LEAST_WINDOWS, len(index) / 2 * (lag > 1)):
            return found
        steps, error = float(np.mean((x[later] - x[earlier]) ** 2)), 1 / math.sqrt(len(later))
        correlation = 1 - max(steps - fresh, steps * error) / (2 * lines.x_variance)
        if correlation < min(_SIGNIFICANT * (1 + noise / lines.x_variance) * error, 0.7):
            return found
        found, lag = min(-lag * window / math.log(min(correlation, 1 - 1e-12)), 2e9), 2 * lag
        if steps > 2 * fresh or correlation < 0.6:
            return found


def _shared_error(lines: Lines) -> list[str]:
    """`lines` were fitted against a reference, so an error that all the sensors share shows in them."""
    scores, count = lines.scores(), lines.kept.sum(axis=0)
    pairs = max(int((count * (count - 1)).sum()), 1)
    shared = float((scores.sum(axis=0) ** 2 - (scores**2).sum(axis=0)).sum() / pairs)
    if shared < max(0.3, _SIGNIFICANT / math.sqrt(pairs / 2)):
        return []
    error = math.sqrt(shared * np.median(lines.variance / np.maximum(lines.gain**2, 1e-200)))
    return [
        f"Against the reference, the sensors err together by about {error:.2g} (correlation {shared:.2f}). Fusion "
        "cannot remove that, and its variances leave it out. If the error is the reference's, the gains are too low."
    ]


def _doubts(sensors: list[SensorFit], lines: Lines) -> list[str]:
    warnings = []
    if not lines.settled:
        warnings.append("The fit did not settle, so one X may not explain these sensors; see --sensors.")
    if lines.independent < _FEW_WINDOWS:
        warnings.append(
            f"There is too little data for a firm fit: it is worth about {lines.independent:.0f} independent windows. "
            "Other days may differ from these."
        )
    if weak := [sensor.name for sensor in sensors if sensor.correlation < _WEAK]:
        warnings.append(f"Only weakly related to the others (correlation below {_WEAK}): {listing(weak)}.")
    if wild := [f"{sensor.name} ({sensor.outliers:.0%})" for sensor in sensors if sensor.outliers > 0.05]:
        warnings.append(
            f"Many windows were left out as outliers, and a replay may flag them: {listing(wild)}."
        )
    if (persistence := np.median(lines.persistence())) > 0.5:
        warnings.append(
            f"Residuals persist from window to window (correlation {persistence:.2f}), and the model draws them "
            "afresh. False alarms will come in runs, and `sequential` will be too sure of itself."
        )
    return warnings


class _Fitter:
    """Fits any choice of a log's sensors."""

    def __init__(self, log: Log, window: float, reference: Reference | None, robust: bool) -> None:
        self.sampling: list[Sampling] = samplings(log)
        grid, origin = Grid(window), log.span[0]
        if log.label is not None:
            log = replace(log, value=np.where(log.label, np.nan, log.value))
            if np.isnan(log.value).all():
                raise InputError("--label marks every reading as faulty, so there is nothing to fit")
        number = grid.index(log.time - origin)
        self.cells, self._robust = Cells.of(number, log.sensor, log.value, len(log.names)), robust
        self.truth = self._slow = None
        known = None if log.truth is None else (number, log.truth)
        if reference and 5 * reference.step <= ticks(window):
            known = grid.index(reference.time - origin), reference.value
        elif reference:
            index, means = reference.beside(log)
            self._slow = index, means, reference.value[index]
        if known:
            self.truth = Cells.of(known[0], np.zeros(len(known[0])), known[1], 1).averages(self.cells.index)[
                0
            ]
        against = self._slow[2] if self._slow else self.truth
        if against is not None and len(np.unique(against[against == against])) < 2:
            raise InputError("the reference must overlap the log, and vary while it does")

    def windows(self) -> Floats:
        """How many windows each sensor can be fitted on."""
        heard = self.cells.count > 0
        company = (
            heard.sum(axis=0) > min(1, len(heard) - 1) if self.truth is None else self.truth == self.truth
        )
        own = (heard & company).sum(axis=1)
        return np.minimum(own, np.isfinite(self._slow[1]).sum(axis=1)) if self._slow else own

    def jitter(self, sensor: int) -> Jitter:
        count, squares = self.cells.count[sensor], self.cells.squares[sensor]
        return fit_jitter(count, squares, self.sampling[sensor].resolution, self._robust)

    def wander(self, sensor: int) -> Jitter | None:
        """The law of the steps, if the readings are smooth within a window.

        Squared steps add up to twice the scatter for white noise, and to 6/(n + 1) of it for a random walk.
        """
        cells, sampling = self.cells, self.sampling[sensor]
        count, squares, steps = cells.count[sensor], cells.squares[sensor], cells.steps[sensor]
        telling = (count >= 5) & (squares > 0)
        if (
            not self._robust
            or telling.sum() < _LEAST_WINDOWS
            or np.median(steps[telling] / squares[telling]) > 1.2
        ):
            return None
        return fit_jitter(count, steps * (1 - sampling.loss), sampling.resolution, True)

    def _own_share(self, cells: Cells, usable: Flags, blur: Floats) -> float:
        """How much of the scatter within windows is noise, and not X moving: the means show only the noise."""
        rows, scattered = slice(None, None, len(cells.index) // _PROBE_WINDOWS + 1), blur.any(axis=1)
        if len(blur) < 2 or not scattered.any():
            return 1.0
        usable, blur = usable[:, rows], blur[:, rows]
        probe = fit_lines(cells.index[rows], cells.mean[:, rows], usable, 0 * blur, self._robust)
        expected = np.maximum((blur * usable).sum(axis=1), 1e-200) / np.maximum(usable.sum(axis=1), 1)
        share = float(np.median((probe.held[:, 0] / expected)[scattered]))
        return share if share < 1 - max(0.3, _SIGNIFICANT / math.sqrt(len(probe.index))) else 1.0

    def lines(self, chosen: Flags, jitters: list[Jitter]) -> tuple[Lines, Lines, float]:
        """The fit in windows, the one that gave the gains (another, if the reference is slow), and `_own_share`."""
        cells, anchor = self.cells.of_sensors(chosen), None
        usable = (cells.count > 0) & ~np.array([jitter.outlier for jitter in jitters])
        blur = np.array([[jitter.scale**2] for jitter in jitters]) / np.maximum(cells.count, 1)
        if self._slow:
            index, means, truth = self._slow[0], self._slow[1][chosen], self._slow[2]
            anchor = fit_lines(
                index, np.nan_to_num(means), means == means, np.zeros(means.shape), self._robust, truth
            )
        given = (anchor.gain, anchor.offset) if anchor else None
        share = self._own_share(cells, usable, blur)
        lines = fit_lines(cells.index, cells.mean, usable, share * blur, self._robust, self.truth, given)
        return lines, anchor or lines, share


def _held(lines: Lines, factor: float, share: float) -> Floats:
    """Each sensor's held scale; 0 where its jitter explains the errors of its window means."""
    count = np.maximum(lines.kept.sum(axis=1), 1)
    blur, variance = ((part * lines.kept).sum(axis=1) / count for part in (lines.blur, lines.predict()[2]))
    held = factor**2 * (lines.held[:, 0] + blur) - blur / share
    # Both the variance of the means and the jitter that it is compared with are estimates.
    real = (held > _SIGNIFICANT * variance * np.sqrt(3 / count)) | (held > blur)
    return np.sqrt(np.where(real, held, 0.0))


def fit_log(log: Log, window: float, reference: Reference | None, robust: bool) -> Fit:
    """Sensors that are constant, unrelated or hardly heard are left out, with a warning."""
    fitter, names, warnings = _Fitter(log, window, reference, robust), np.array(log.names), []
    warnings += reference.clock_warnings(log) if reference else []
    chosen = np.ones(len(names), dtype=bool)

    def leave_out(which: Flags, why: str) -> bool:
        if (which := which & chosen).any():
            warnings.append(f"Left out, {why}: {listing(names[which].tolist())}.")
            chosen[which] = False
        if chosen.sum() < (2 if fitter.truth is None else 1):
            need = "a fit needs two sensors that follow a varying X, or one and its truth."
            raise InputError(" ".join([need, *warnings]))
        return bool(which.any())

    span = (log.time[-1] - log.time[0]) / SECOND
    few = f"with fewer than {_LEAST_WINDOWS} windows to fit on (the log spans {span / window:.3g} windows)"
    leave_out(fitter.windows() < _LEAST_WINDOWS, few)
    leave_out(np.array([not sampling.resolution for sampling in fitter.sampling]), "as constant")
    jitters = {sensor: fitter.jitter(sensor) for sensor in np.flatnonzero(chosen).tolist()}
    while True:
        members, unrelated = np.flatnonzero(chosen).tolist(), np.zeros(len(names), dtype=bool)
        lines, anchor, share = fitter.lines(chosen, [jitters[sensor] for sensor in members])
        errors, correlation = anchor.errors(), anchor.correlation()
        unrelated[members] = (correlation < _WEAK) & (abs(anchor.gain[:, 0]) < _SIGNIFICANT * errors[0])
        unrelated[members] |= lines.kept.sum(axis=1) < _LEAST_WINDOWS / 2
        if not leave_out(
            unrelated, "as unrelated to the " + ("others" if anchor.truth is None else "reference")
        ):
            break

    factor, held_df = (robust and fit_level_tails(lines)) or (1.0, None)
    held, persistence = _held(lines, factor, share), lines.persistence()[:, 0]
    heard = (fitter.cells.count[chosen] > 0) & (
        True if fitter.truth is None else fitter.truth == fitter.truth
    )
    walks = {sensor: fitter.wander(sensor) if jitters[sensor].scale else None for sensor in members}
    sensors = [
        SensorFit(
            name=log.names[sensor],
            gain=lines.gain[row, 0].item(),
            gain_error=errors[0][row].item(),
            offset=lines.offset[row, 0].item(),
            offset_error=errors[1][row].item(),
            held=held[row].item(),
            held_df=held_df,
            jitter=(walks[sensor] or jitters[sensor]).scale,
            jitter_df=(walks[sensor] or jitters[sensor]).df,
            wander=walks[sensor] is not None,
            period=fitter.sampling[sensor].period,
            loss=fitter.sampling[sensor].loss,
            correlation=correlation[row].item(),
            persistence=persistence[row].item(),
            outliers=float(1 - lines.kept[row].sum() / heard[row].sum()),
            quietest=jitters[sensor].quietest,
        )
        for row, sensor in enumerate(members)
    ]
    warnings += _doubts(sensors, lines)
    if share < 1:
        warnings.append(
            f"X moves within a window: about {1 - share:.0%} of the variance that is counted as jitter is common to "
            "the sensors, so the model overstates their noise. A shorter --window would tell the two apart."
        )
    if anchor.truth is not None:
        warnings += _shared_error(anchor)
    if len(sensors) == 2 and fitter.truth is None:
        warnings.append(
            "Two sensors cannot show whose error is whose, so each is given an equal share of it."
        )
    memory, used = _time_constant(lines, window), int(heard.any(axis=0).sum())
    worth, std = lines.independent if robust else math.inf, math.sqrt(lines.x_variance)
    return Fit(sensors, lines.x_mean, std, memory, used, worth, anchor.truth is not None, warnings)
