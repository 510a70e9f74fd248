"""After the fit: the warnings that say where it should not be believed."""

import math

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.calibration import scales
from fusion_sim.calibration.fitter import Fitted
from fusion_sim.calibration.lines import SIGNIFICANT, Lines
from fusion_sim.logs.names import listing

WEAK = 0.5
"""A lower correlation with X than this draws a warning."""
_FEW_WINDOWS = 30
_MANY_OUTLIERS = 0.05
_PERSISTENT = 0.5


def _shared_error(lines: Lines) -> list[str]:
    """`lines` were fitted against a reference, so an error that all the sensors share shows in them."""
    scores = lines.scores()
    count = lines.kept.sum(axis=0)
    pairs = max(int((count * (count - 1)).sum()), 1)
    shared = float((scores.sum(axis=0) ** 2 - (scores**2).sum(axis=0)).sum() / pairs)
    if shared < max(0.3, SIGNIFICANT / math.sqrt(pairs / 2)):
        return []
    error = math.sqrt(shared * np.median(lines.variance / np.maximum(lines.gain**2, 1e-200)))
    return [
        f"Against the reference, the sensors err together by about {error:.2g} (correlation {shared:.2f}). Fusion "
        "cannot remove that, and its variances leave it out. If the error is the reference's, the gains are too low."
    ]


def _several_scales(names: list[str], lines: Lines) -> list[str]:
    groups = [group for group in scales.groups(lines) if np.median(lines.gain[group]) > 0]
    referenced = lines.truth is not None
    # Sensors that each have a sensitivity of their own are no sign of two units, and a reference settles the scale.
    scattered = len(groups) > 2 and all(len(group) == 1 for group in groups)
    if (
        len(groups) < 2
        or scales.read_alike(lines)
        or ((referenced or scattered) and scales.in_proportion(lines))
    ):
        return []

    def named(group: Ints) -> str:
        return listing(names[row] for row in group)

    def line(group: Ints) -> str:
        gain = np.median(lines.gain[group])
        offset = np.median(scales.levels(lines)[group]) - gain * lines.x_mean
        return f"{named(group)} ≈ {gain:.3g}·X {'−' if offset < 0 else '+'} {abs(offset):.3g}"

    main = scales.main_group(lines)
    odd = [group for group in groups if referenced or group[0] != main[0]]
    return [
        f"The sensors are on different scales. X is on that of {'the reference' if referenced else named(main)}, and "
        f"{'; '.join(map(line, odd[:4]))}. That is right for one quantity in other units, such as °F beside °C. "
        "If they measure different quantities, choose those of one with --sensors."
    ]


def doubts(names: list[str], fitted: Fitted, outliers: Floats, at_rest: bool) -> list[str]:
    """`outliers` is the share of each sensor's windows that the fit left out."""
    lines = fitted.lines
    warnings = []
    if at_rest:
        warnings.append(
            "X hardly moves beside the sensors' errors, so the log cannot show their gains, or even that they measure "
            "one quantity. Each gain is taken to be 1. Fit again on a log in which X moves."
        )
    elif not lines.settled:
        warnings.append("The fit did not settle, so one X may not explain these sensors; see --sensors.")
    warnings += _several_scales(names, fitted.anchor)
    if lines.independent < _FEW_WINDOWS:
        warnings.append(
            f"There is too little data for a firm fit: it is worth about {lines.independent:.0f} independent windows. "
            "Other days may differ from these."
        )

    weak = [name for name, value in zip(names, fitted.anchor.correlation(), strict=True) if value < WEAK]
    if weak and not at_rest:
        warnings.append(f"Only weakly related to the others (correlation below {WEAK}): {listing(weak)}.")
    wild = [
        f"{name} ({share:.0%})" for name, share in zip(names, outliers, strict=True) if share > _MANY_OUTLIERS
    ]
    if wild:
        warnings.append(
            f"Many windows were left out as outliers, and a replay may flag them: {listing(wild)}."
        )
    persistence = np.median(lines.persistence())
    if persistence > _PERSISTENT:
        warnings.append(
            f"Residuals persist from window to window (correlation {persistence:.2f}), so the sensors are given a "
            "`wander`. False alarms will come in runs, and of the rules with memory only `guarded` allows for it."
        )
    if fitted.own_share < 1:
        warnings.append(
            f"X moves within a window: about {1 - fitted.own_share:.0%} of the variance that is counted as jitter is "
            "common to the sensors, so the model overstates their noise. A shorter --window would tell the two apart."
        )
    if fitted.anchor.truth is not None:
        warnings += _shared_error(fitted.anchor)
    if len(names) == 2 and lines.truth is None:
        warnings.append(
            "Two sensors cannot show whose error is whose, so each is given an equal share of it."
        )
    return warnings
