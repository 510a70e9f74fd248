"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fusion_sim.results.about import AboutMetric, about_metric

MISSING = "–"
NORMAL_95 = 1.96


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


def metric_value(metric: str | AboutMetric, value: float | None) -> str:
    return percent(value) if about_metric(metric).kind == "share" else number(value)


def metric_interval(metric: str | AboutMetric, found: Mapping[str, Any]) -> str:
    """The interval of a metric as a summary holds it, or "" if it has no value either."""
    low, high = (metric_value(metric, found[end]) for end in ("low", "high"))
    if low == MISSING:
        return "" if found["value"] is None else "no interval"
    return f"at least {low}" if high == MISSING else f"{low} to {high}"


def metric_title(metric: str | AboutMetric, unit: str | None = None) -> str:
    """A metric's title with its unit. `unit` is that of X."""
    squared = unit and (f"{unit}²" if unit.removeprefix("°").isalpha() else f"({unit})²")
    return with_unit(
        about_metric(metric).title, {"error": squared, "seconds": "s"}.get(about_metric(metric).kind)
    )


def with_unit(title: str, unit: str | None) -> str:
    return f"{title} ({unit})" if unit else title


def seconds(value: float) -> str:
    """A time as it was typed, to the microsecond."""
    return f"{value:,.6f}".rstrip("0").rstrip(".") + " s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(names: Sequence[str], most: int = 9) -> str:
    """As in "a, b and c"."""
    names = [*names[: most - 1], f"{len(names) - most + 1:,} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def computed(value: float | None, error: float | None) -> tuple[str, str]:
    """A numerical result and its 95% interval, from its standard error."""
    text = number(value, 4)
    if text == MISSING or error is None or math.isnan(error):
        return text, "" if text == MISSING else "no interval"
    return text, f"± {number(NORMAL_95 * error, 2)}"
