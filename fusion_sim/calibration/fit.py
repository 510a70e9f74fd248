"""Fits the sensor model and the source to a log, leaving out the sensors that do not follow X."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fusion_sim.arrays import TINY, Flags, Floats, Ints
from fusion_sim.calibration import scales
from fusion_sim.calibration.clocks import in_words
from fusion_sim.calibration.columns import named_for_other_quantities
from fusion_sim.calibration.doubts import WEAK, doubts
from fusion_sim.calibration.fitter import LEAST_WINDOWS, Fitted, Fitter
from fusion_sim.calibration.holding import with_stand_ins
from fusion_sim.calibration.lines import SIGNIFICANT, Lines
from fusion_sim.calibration.reference import Reference
from fusion_sim.calibration.roster import Roster, without_labelled
from fusion_sim.calibration.series import usual_step
from fusion_sim.calibration.source import SourceFit, fit_source
from fusion_sim.calibration.tails import fit_level_tails
from fusion_sim.clock import SECOND
from fusion_sim.logs.log import Log

_AT_REST = 0.7
"""Below this correlation with X, most of a sensor's variance is its own."""
_ROUNDED_HELD = 0.4
"""In quanta. Two rounded sensors can rest a whole quantum apart, which this puts within 1.8 standard deviations."""
_MOST_WANDER = 0.99
"""Some of the error is always new, since a sensor's `noise` cannot be nothing."""
_FLICKER_SCATTER = 0.5
_FLICKER_STEP = math.sqrt(0.5)
"""In quanta: the root mean squares of a reading that flickers at random between two values."""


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
    wander_share: float
    wander_time: float
    """The share of `held`² that is the sensor's `wander`, and the seconds of its time constant."""
    quietest: float
    """See `Jitter.quietest`."""
    falls_quiet: bool
    """Whether its healthy scatter can be far below `jitter`, as when that is rounding, or the movement of X."""


@dataclass(frozen=True)
class Fit:
    sensors: list[SensorFit]
    source: SourceFit
    heard: Ints
    """The numbers of the windows that it was fitted on."""
    independent: float
    """How many independent windows those are worth; infinite for a plain fit, which takes itself as exact."""
    referenced: bool
    unit_gains: bool
    """Whether the log could not tell the gains from 1, and so they are."""
    faulty: Ints
    """The numbers of the windows that hold an outlier."""
    warnings: list[str]


def _leave_out_scarce(fitter: Fitter, roster: Roster, window: float) -> None:
    """Those with too few windows to fit on. The advice depends on why they have."""
    scarce = np.flatnonzero(fitter.windows() < LEAST_WINDOWS).tolist()
    own_windows = (fitter.cells.count > 0).sum(axis=1)
    alone = [fitter.series[sensor] for sensor in scarce if own_windows[sensor] >= LEAST_WINDOWS]
    short = [fitter.series[sensor].name for sensor in scarce if own_windows[sensor] < LEAST_WINDOWS]
    span = np.ptp(fitter.cells.index) + 1
    roster.leave_out(
        short, f"with fewer than {LEAST_WINDOWS} windows to fit on (of {span:,} that the log spans)"
    )
    if not alone:
        return

    names = [series.name for series in alone]
    if roster.needed == 1:
        roster.leave_out(names, f"with fewer than {LEAST_WINDOWS} windows in which X is known too")
        return
    heard = [series for series in fitter.series if series.name in roster.names]
    apart = (max(series.time[0] for series in heard) - min(series.time[-1] for series in heard)) / SECOND
    longest = max(usual_step(series.time) for series in alone) / SECOND
    if apart < 0 and longest > window:
        advice = f"They take turns, so give a longer --window, of {longest:g} s or more."
    elif apart > 0:
        advice = f"One starts {in_words(apart)} after another has ended. Is a clock off, or a file missing?"
    else:
        advice = "They are heard at different times. A longer --window may hold several."
    roster.leave_out(
        names, f"since they share fewer than {LEAST_WINDOWS} windows with any other sensor", advice
    )


def _at_rest(fitted: Fitted) -> bool:
    """Whether X moves too little to show which sensors follow it."""
    return fitted.unit_gains and bool(np.median(fitted.anchor.correlation()) < _AT_REST)


def _unrelated(fitted: Fitted) -> Flags:
    """Those that do not follow X. While it rests, those that do not read what the others read."""
    anchor = fitted.anchor
    hardly_kept = fitted.lines.kept.sum(axis=1) < LEAST_WINDOWS / 2
    if _at_rest(fitted):
        return hardly_kept | ~scales.level_with_x(anchor)
    unsure = abs(anchor.gain[:, 0]) < SIGNIFICANT * anchor.errors().gain
    return hardly_kept | ((anchor.correlation() < WEAK) & unsure)


def _fit_followers(fitter: Fitter, roster: Roster) -> Fitted:
    """Fit again and again, until no sensor is left out."""
    place = {series.name: sensor for sensor, series in enumerate(fitter.series)}
    while True:
        names = np.array(roster.names)
        fitted = fitter.fit([place[name] for name in roster.names])
        others = "the others" if fitted.anchor.truth is None else "the reference"
        roster.leave_out(names[_unrelated(fitted)].tolist(), f"as unrelated to {others}")
        if len(roster.names) == len(names):
            gains = fitted.anchor.gain[:, 0]
            negative = ", ".join(f"{gain:.3g}" for gain in gains[gains < 0][:4])
            roster.suspect(
                names[gains < 0].tolist(),
                f"for moving against {others}, with a negative gain ({negative})",
                "They may measure another quantity, or have a clock that is off.",
            )
        if len(roster.names) == len(names) and not roster.insisted:
            others_named = named_for_other_quantities(roster.names)
            roster.leave_out(
                others_named, "as named for another quantity", "Sensors that --sensors names are kept."
            )
        if len(roster.names) == len(names):
            return fitted


def _held(lines: Lines, factor: float, share: float) -> Floats:
    """Each sensor's held scale; 0 where its jitter explains the errors of its window means."""
    count = np.maximum(lines.kept.sum(axis=1), 1)
    blur = (lines.blur * lines.kept).sum(axis=1) / count
    variance = (lines.predict().variance * lines.kept).sum(axis=1) / count
    held = factor**2 * (lines.held[:, 0] + blur) - blur / share
    # Both the variance of the means and the jitter that it is compared with are estimates.
    real = (held > SIGNIFICANT * variance * np.sqrt(3 / count)) | (held > blur)
    return np.sqrt(np.where(real, held, 0.0))


def fit_log(log: Log, roster: Roster, window: float, reference: Reference | None, robust: bool) -> Fit:
    """`log` has been screened, and `roster` is what that left. Raises `InputError` if too few sensors follow X."""
    roster = replace(roster, warnings=list(roster.warnings))
    fitter = Fitter(without_labelled(with_stand_ins(log, window)), log.span[0], window, reference, robust)
    _leave_out_scarce(fitter, roster, window)
    flat = [
        s.name
        for s, quantum in zip(fitter.series, fitter.rounding, strict=True)
        if s.constant and not quantum
    ]
    roster.leave_out([name for name in flat if name in roster.names], "as constant")
    fitted = _fit_followers(fitter, roster)
    members = [log.names.index(name) for name in roster.names]
    lines = fitted.lines
    share = fitted.own_share

    tails = fit_level_tails(lines) if robust else None
    held = _held(lines, tails.scale if tails else 1.0, share)
    heard = fitter.cells.count[members] > 0
    if fitter.truth is not None:
        heard &= ~np.isnan(fitter.truth)
    outliers = 1 - lines.kept.sum(axis=1) / heard.sum(axis=1)
    offset_error = fitted.anchor.errors().offset
    correlation = fitted.anchor.correlation()
    persistence = lines.persistence()[:, 0]
    wanders = lines.wanders()
    # What persists is no jitter, even where that would explain as much.
    mean_variance = (lines.variance * lines.kept).sum(axis=1) / np.maximum(lines.kept.sum(axis=1), 1)
    lasting = (tails.scale if tails else 1.0) ** 2 * np.minimum(wanders.share, _MOST_WANDER) * mean_variance
    held = np.maximum(held, np.sqrt(lasting / _MOST_WANDER))
    wander_share = lasting / (held**2 + TINY)

    sensors = []
    for row, sensor in enumerate(members):
        wander = fitter.wander(sensor)
        scatter = fitter.jitter(sensor)
        jitter = wander or scatter
        quantum = fitter.rounding[sensor].item()
        flicker = quantum * (_FLICKER_STEP if wander else _FLICKER_SCATTER)
        sampling = fitter.series[sensor].sampling
        fit = SensorFit(
            name=log.names[sensor],
            gain=lines.gain[row, 0].item(),
            gain_error=fitted.gain_error[row].item(),
            offset=lines.offset[row, 0].item(),
            offset_error=offset_error[row].item(),
            held=max(held[row].item(), _ROUNDED_HELD * quantum),
            held_df=tails.df if tails else None,
            jitter=max(jitter.scale, flicker) if jitter.scale else 0.0,
            jitter_df=jitter.df,
            wander=wander is not None,
            period=sampling.period,
            loss=sampling.loss,
            correlation=correlation[row].item(),
            persistence=persistence[row].item(),
            outliers=outliers[row].item(),
            wander_share=wander_share[row].item(),
            wander_time=wanders.time_constant[row].item() * window,
            quietest=min(scatter.quietest, scatter.scale * math.sqrt(share))
            if share < 1
            else scatter.quietest,
            falls_quiet=quantum > 0 or share < 1,
        )
        sensors.append(fit)

    at_rest = _at_rest(fitted)
    return Fit(
        sensors=sensors,
        source=fit_source(lines, window, at_rest),
        heard=lines.index[heard.any(axis=0)],
        independent=lines.independent if robust else math.inf,
        referenced=fitted.anchor.truth is not None,
        unit_gains=fitted.unit_gains,
        faulty=lines.index[(heard & ~lines.kept).any(axis=0)],
        warnings=[*roster.warnings, *doubts(roster.names, fitted, outliers, at_rest)],
    )
