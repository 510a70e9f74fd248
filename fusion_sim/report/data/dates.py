"""A result's times as text. The terminal needs this too, so it loads nothing that draws."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from fusion_sim.logs.layout import zone_named
from fusion_sim.report.wording import seconds

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def time_text(summary: Mapping[str, Any], time: float) -> str:
    """In seconds, or in a log's own dates."""
    log = summary.get("log", {})
    if not log.get("dated"):
        return seconds(time)
    zone = log.get("timezone")
    moment = (EPOCH + timedelta(seconds=time)).astimezone(zone_named(zone or "UTC"))
    return (moment if zone else moment.replace(tzinfo=None)).isoformat(" ")
