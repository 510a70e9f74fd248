"""From a fit to a scenario file: the clean laws, a broad compromised law, and the fusion center's settings."""

import hashlib
import math
import re
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from fusion_sim import limits
from fusion_sim.calibration.fit import Fit, SensorFit
from fusion_sim.calibration.source import SourceFit
from fusion_sim.calibration.widening import UNWIDENED, Widening
from fusion_sim.clock import SECOND
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.rules.catalogue import calibrated_rules
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.spec import check_label
from fusion_sim.text import encodable

ALPHA = 0.05
_MOST_ATTACKED = 10
_OPTIMAL_SENSORS = 4
"""With more, `optimal` takes more than seconds to design."""
_RUN_WINDOWS = 2000
_DESIGN_WINDOWS = 5000
"""Heavy tails are slow to integrate, and no real log fits its model more closely than this sets α."""
_FIRM = 100
"""Independent windows, beyond which the errors of a fit are too small to matter."""
_QUIET_DF = 30.0
"""Near enough to normal, with tails that still keep the likelihood of a wild reading within a float's digits."""
_RARE_REPEAT = 1e-4
"""The chance a window of a repeat, below which one is taken for a fault."""
_SEAL = "# Written by `fusion-sim calibrate`, which will not replace it once it is edited. Checksum "


def _short(value: float, within: float | None = None) -> float:
    """Four figures, or as many as resolve a hundredth of `within`."""
    return round(value, 2 - math.floor(math.log10(within))) if within else float(f"{value:.4g}")


def _held(held: float, held_df: float | None, jitter: float, jitter_df: float | None) -> dict[str, Any]:
    keys = {"held": held, "held_df": held_df, "jitter": jitter, "jitter_df": jitter_df}
    return {"kind": "held", **{key: _short(value) for key, value in keys.items() if value is not None}}


def _predictive(fit: Fit) -> list[SensorFit]:
    """The offsets to expect on other days. A log worth few independent windows pins down neither line nor scale.

    Each scale is widened by the errors of the fit, and its tails by the doubt about the scale itself. As far as
    that doubt explains the differences between the sensors, their scales are pulled together.
    """
    unsure = [sensor for sensor in fit.sensors if sensor.held and sensor.gain and fit.independent < _FIRM]
    if not unsure:
        return fit.sensors
    freedom = max(fit.independent - 2, 2.0)
    logs = np.log(
        [
            math.hypot(s.held * math.sqrt(1 + 3 / freedom), s.gain_error * fit.source.std) / abs(s.gain)
            for s in unsure
        ]
    )
    if len(logs) > 3:
        logs -= (logs - logs.mean()) / max(2 * freedom * logs.var(ddof=1), 1.0)
    widened = {
        s.name: replace(
            s, held=math.exp(scale) * abs(s.gain), held_df=1 / (1 / (s.held_df or math.inf) + 1 / freedom)
        )
        for s, scale in zip(unsure, logs, strict=True)
    }
    return [widened.get(sensor.name, sensor) for sensor in fit.sensors]


def _noise(fit: SensorFit) -> dict[str, Any]:
    if not fit.jitter and fit.held_df:
        return {"kind": "student-t", "df": _short(fit.held_df), "scale": _short(fit.held)}
    if fit.jitter and (fit.held or fit.held_df or fit.jitter_df or fit.wander):
        return _held(fit.held, fit.held_df, fit.jitter, fit.jitter_df) | (
            {"wander": True} if fit.wander else {}
        )
    return {"kind": "normal", "std": _short(fit.jitter or fit.held)}


def _wander(fit: SensorFit, df: float | None, window: float) -> dict[str, Any]:
    """It steps once a window, since what it does within one is counted as jitter.

    `df` is that of the fit itself. The doubt about a scale is the same in every window, and so adds no tails here.
    """
    return {
        "std": _short(fit.held * math.sqrt(fit.wander_share)),
        **({"df": _short(df)} if df else {}),
        "time_constant": min(_short(fit.wander_time), limits.LONGEST_TIME),
        "every": window,
    }


def _compromised(fit: SensorFit, source_std: float, samples: float) -> Any:
    """Far off, noisy, both, or stuck. No tail is lighter than the clean law's, or a wild reading would look clean.

    Far off is ten times what the clean offset stays within in nine windows of ten.
    """
    usual = special.stdtrit(fit.held_df or 1e6, 0.95) * math.sqrt(fit.held**2 + fit.jitter**2 / samples)
    wide = max(abs(fit.gain) * source_std, 10 * usual)
    df = min(fit.held_df or 3.0, 3.0)
    if not fit.jitter:
        return {"kind": "student-t", "df": _short(df), "scale": _short(wide)}
    loud = 2 * fit.jitter * math.sqrt(special.fdtri(max(samples - 1, 1), fit.jitter_df or 1e6, 0.99))
    laws = [_noise(replace(fit, held=wide, held_df=df))]
    # Heavier tails put more weight on very quiet windows too, which would then pass for noisy ones.
    loud_df = fit.jitter_df if fit.falls_quiet else min(fit.jitter_df or 3.0, 3.0)
    laws += [_held(held, df, loud, loud_df) for held in (fit.held, wide)]
    if fit.quietest and samples >= 3:
        laws.append(_held(wide, df, fit.quietest / 10, None))
    return laws


def sensor_name(column: str) -> str:
    """A name that result files allow, and that the log reader still matches with `column`."""
    name = re.sub(r"\s+", " ", column).strip().replace(";", "；")
    try:
        return check_label("_" + name if name.startswith(tuple("=+-@")) else name)
    except ValueError as error:
        raise InputError(f"{error}; rename the column, or leave it out with --sensors") from None


def _sensor(fit: SensorFit, wander_df: float | None, source: SourceFit, window: float) -> dict[str, Any]:
    if fit.falls_quiet and fit.jitter:
        fit = replace(fit, jitter_df=fit.jitter_df or _QUIET_DF)
    samples = max(window / fit.period, 1.0)
    error = math.sqrt(fit.held**2 + fit.jitter**2 / samples)
    return {
        "name": sensor_name(fit.name),
        "gain": _short(fit.gain, error / (abs(source.mean) + 3 * source.std)),
        "gain_error": float(f"{fit.gain_error:.2g}"),
        "offset": _short(fit.offset, error),
        "period": fit.period,
        "noise": _noise(replace(fit, held=fit.held * math.sqrt(1 - fit.wander_share))),
        **({"wander": _wander(fit, wander_df, window)} if fit.held and fit.wander_share else {}),
        "compromised": _compromised(fit, source.std, samples),
        **({"channel": {"loss": fit.loss}} if fit.loss else {}),
    }


def _source(fit: SourceFit) -> dict[str, Any]:
    dynamics: dict[str, Any] = {"kind": "redraw"}
    if fit.time_constant:
        dynamics = {"kind": "gauss-markov", "time_constant": _short(fit.time_constant)}
    # The margin keeps the log's own extremes inside, in spite of the rounding.
    margin = fit.std / 50
    return {
        "prior": {"kind": "normal", "mean": _short(fit.mean, fit.std), "std": _short(fit.std)},
        "dynamics": dynamics,
        "fitted_range": [_short(fit.low - margin, fit.std), _short(fit.high + margin, fit.std)],
    }


def _repeats_are_faults(fit: Fit, log: Log, window: float) -> bool:
    """Whether a healthy sensor hardly ever gives one reading all through a window, or twice if it gives only one."""
    if log.layout.hold:
        return False
    for sensor in fit.sensors:
        readings = log.value[log.sensor == log.names.index(sensor.name)]
        steps = np.diff(readings[~np.isnan(readings)])
        repeats = max(window / sensor.period * (1 - sensor.loss) - 1, 1.0)
        rests = sensor.jitter and not sensor.quietest
        if rests or np.mean(steps == 0) ** repeats > _RARE_REPEAT:
            return False
    return True


def scenario_data(
    fit: Fit, log: Log, window: float, name: str, widening: Widening = UNWIDENED
) -> dict[str, Any]:
    count = len(fit.sensors)
    fusion: dict[str, Any] = {"window": window}
    if log.arrival is not None:
        delay = (log.arrival - log.time)[~np.isnan(log.value)]
        fusion["grace"] = _short(max(float(np.quantile(delay, 0.999)), 0.0) / SECOND)
    fusion |= {
        "max_attacked": min(max(count // 2, 1), _MOST_ATTACKED),
        "attack_probability": 0.1,
        "alpha": ALPHA,
        "repeats_are_faults": _repeats_are_faults(fit, log, window),
        "design_windows": _DESIGN_WINDOWS,
        "rules": calibrated_rules(with_optimal=count <= _OPTIMAL_SENSORS),
    }
    layout = to_data(log.layout.model_copy(update={"sensors": None}))
    return {
        "format": 1,
        "name": encodable(name),
        "duration": min(float(f"{window * _RUN_WINDOWS:.15g}"), limits.LONGEST_TIME),
        "source": _source(fit.source),
        "sensors": [
            _sensor(widening.apply(expected, window), fitted.held_df, fit.source, window)
            for fitted, expected in zip(fit.sensors, _predictive(fit), strict=True)
        ],
        "fusion": fusion,
        **({"log": layout} if layout else {}),
    }


def _seal(body: str) -> str:
    return f"{_SEAL}{hashlib.sha256(body.encode()).hexdigest()[:12]}\n{body}"


def scenario_text(data: dict[str, Any], fit: Fit, remarks: list[str]) -> str:
    """The file, with `remarks` at its head and each sensor's fit beside it."""
    printable = ("".join(c if c.isprintable() else " " for c in remark) for remark in remarks)
    head = [textwrap.fill(text, 110, initial_indent="# ", subsequent_indent="#   ") for text in printable]
    first, *tables = to_toml(data).split("\n[[sensors]]\n")
    comments = (
        f"\n[[sensors]]\n# offset ± {sensor.offset_error:.2g}, correlation with X "
        f"{sensor.correlation:.3f}, persistence {sensor.persistence:.2f}, outliers {sensor.outliers:.1%}\n"
        for sensor in fit.sensors
    )
    return _seal("\n".join([*head, "", first]) + "".join(map(str.__add__, comments, tables)))


def is_untouched(path: Path) -> bool:
    """Whether `path` is just as `scenario_text` made it."""
    with path.open(encoding="utf-8", errors="replace") as file:
        head = file.readline(200)
        if not head.startswith(_SEAL):
            return False
        body = file.read()
    return head + body == _seal(body)
