"""What `check` says of a vector X: whether it is observable, and what can be attacked unseen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusion_sim.analysis.observability import Observed, critical_sensors, observed
from fusion_sim.analysis.security_index import security_index
from fusion_sim.arrays import Flags
from fusion_sim.report.wording import counted
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.text import listing

_LISTED = 8
_ROUNDING = 1e-12
"""A smaller part of c, which has length 1, is left out."""


def _index(scenario: Scenario, attackable: Flags) -> dict[str, Any] | None:
    found = security_index(scenario.network.gain, attackable)
    if found is None:
        return None
    shifts = zip(scenario.source.components, found.injection.direction.tolist(), strict=True)
    return {
        "low": found.low,
        "high": found.high,
        "sensors": [scenario.network.names[sensor] for sensor in found.injection.sensors],
        "direction": {component: shift for component, shift in shifts if abs(shift) > _ROUNDING},
    }


def observability(scenario: Scenario) -> dict[str, Any]:
    """The facts as plain data, with sensors and components by name."""
    network = scenario.network
    components = scenario.source.components
    motion = scenario.source.dynamics.motion()

    def described(part: Observed) -> dict[str, Any]:
        return {"rank": part.rank, "hidden": [components[axis] for axis in part.hidden]}

    index = _index(scenario, network.vulnerable)
    everyone = np.ones_like(network.vulnerable)
    return {
        "components": len(components),
        "in_one_window": described(observed(network.gain)),
        "over_time": described(observed(network.gain, motion.transition if motion else None)),
        "critical_sensors": [network.names[sensor] for sensor in critical_sensors(network.gain)],
        "security_index": index,
        "security_index_of_all": index if network.vulnerable.all() else _index(scenario, everyone),
    }


def _names(names: Sequence[str]) -> str:
    return listing(names, _LISTED)


def _observed_text(found: Mapping[str, Any]) -> str:
    now = found["in_one_window"]
    ever = found["over_time"]
    size = found["components"]
    if not now["hidden"]:
        return f"All {size} components of X are observable from one window in which every sensor is heard."
    hidden = _names(now["hidden"])
    text = f"X is not observable from one window: H has rank {now['rank']} of {size}, which hides {hidden}."
    if not ever["hidden"]:
        return f"{text} With its dynamics, it is observable over time."
    return f"{text} Nor is it over time, where the rank is {ever['rank']} and hides {_names(ever['hidden'])}."


def _index_text(index: Mapping[str, Any]) -> str:
    size = (
        str(index["high"]) if index["low"] == index["high"] else f"between {index['low']} and {index['high']}"
    )
    shifts = [f"{component} by {shift:.3g}" for component, shift in index["direction"].items()]
    sensors = _names(index["sensors"])
    return f"{size}. An attack on {sensors} can move {_names(shifts)}, or any multiple, with no residual."


def sentences(found: Mapping[str, Any]) -> list[str]:
    """The facts of `observability` in words."""
    critical = found["critical_sensors"]
    lines = [_observed_text(found)]
    if critical:
        lines.append(
            f"{counted(len(critical), 'critical sensor')}, which no other checks: {_names(critical)}."
        )
    else:
        lines.append("No sensor is critical.")
    index = found["security_index"]
    of_all = found["security_index_of_all"]
    if index:
        lines.append(f"The security index is {_index_text(index)}")
    else:
        lines.append("The sensors with a compromised law can make no attack that leaves no residual.")
    if of_all and (not index or of_all["high"] < index["high"]):
        lines.append(f"If any sensor could be attacked, the security index would be {_index_text(of_all)}")
    return lines
