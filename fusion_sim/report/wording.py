"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from fusion_sim.analysis.intervals import Estimate
from fusion_sim.analysis.metrics.error import NORMAL_95
from fusion_sim.results.about import AboutMetric
from fusion_sim.text import listing

MISSING = "–"
_WIDEST_RATIO = 1000
"""An interval whose ends are further apart than this factor says nothing."""


def number(value: float | None, digits: int = 3) -> str:
    """To `digits` significant figures, and with all the digits before the point below a million."""
    if value is None or math.isnan(value):
        return MISSING
    if 10 ** (digits - 1) - 0.05 <= abs(value) < 1e6:
        text = f"{value:,.0f}"
    else:
        text = f"{value:#.{digits}g}".replace("inf", "∞") if value else "0"
    return "−" + text[1:] if value < 0 else text


def percent(share: float | None) -> str:
    """A share. Only exactly all of them reads as 100%."""
    if share is None or math.isnan(share):
        return MISSING
    return ">99.9%" if 0.9995 <= share < 1 else f"{number(100 * share)}%"


def metric_value(metric: AboutMetric, value: float | None) -> str:
    return percent(value) if metric.kind == "share" else number(value)


def is_lower_bound(found: Estimate) -> bool:
    """As is a q with likely hypotheses left out, or the wait for what never came."""
    return found.low is not None and found.high is None


def metric_estimate(metric: AboutMetric, found: Estimate) -> str:
    """A metric's value. One with no upper bound reads "at least" the lower end of its interval."""
    if is_lower_bound(found):
        return f"at least {metric_value(metric, found.low)}"
    return metric_value(metric, found.value)


def interval(low: float | None, high: float | None, written: Callable[[float], str] = number) -> str:
    """An end that is None has no bound."""
    if low is None and high is None:
        return "no interval"
    return f"{'−∞' if low is None else written(low)} to {'∞' if high is None else written(high)}"


def says_nothing(metric: AboutMetric, low: Any, high: Any) -> Any:
    """Whether intervals are too wide to be worth showing. That of a share is not: its upper end still tells."""
    return (metric.kind != "share") & (low > 0) & (high / _WIDEST_RATIO > low)


def metric_interval(metric: AboutMetric, found: Estimate) -> str:
    """The interval of a metric, or "" if it has no value, or if "at least" has said all."""
    if found.value is None or is_lower_bound(found):
        return ""
    if found.low is not None and found.high is not None and says_nothing(metric, found.low, found.high):
        return "too uncertain to rely on"
    if found.low is not None and found.low == found.high:
        return "no spread seen"
    return interval(found.low, found.high, lambda end: metric_value(metric, end))


def quoted(metric: AboutMetric, found: Estimate) -> str:
    """A metric's value, and its interval in brackets."""
    text = metric_estimate(metric, found)
    ends = metric_interval(metric, found)
    return f"{text} ({ends})" if ends else text


def signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def metric_title(metric: AboutMetric, unit: str | None = None) -> str:
    """A metric's title with its unit. `unit` is that of X."""
    squared = unit and (f"{unit}²" if unit.removeprefix("°").isalpha() else f"({unit})²")
    return with_unit(metric.title, {"error": squared, "seconds": "s"}.get(metric.kind))


def with_unit(title: str, unit: str | None) -> str:
    return f"{title} ({unit})" if unit else title


def seconds(value: float) -> str:
    """A time as it was typed, to the microsecond."""
    return f"{value:,.6f}".rstrip("0").rstrip(".") + " s"


def duration(value: float, dated: bool) -> str:
    """A length of time: in seconds or, for a log with dates, in the largest unit of which it has two."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if dated and value >= 2 * length:
            return f"{round(value / length, 1):,g} {unit}"
    return seconds(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short_listing(names: Sequence[str]) -> str:
    """For a label, as in "a, b, 5 more"."""
    return listing(names, most=3, before_last=", ")


def computed(value: float | None, error: float | None) -> tuple[str, str]:
    """A numerical result and its 95% interval, from its standard error."""
    text = number(value, 4)
    if text == MISSING or error is None or math.isnan(error):
        return text, "" if text == MISSING else "no interval"
    return text, f"± {number(NORMAL_95 * error, 2)}"
