"""What `check` says of a vector X: whether it is observable, and what can be attacked unseen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusion_sim.analysis.observability import Observed, critical_sensors, observed
from fusion_sim.analysis.security_index import security_index
from fusion_sim.arrays import Flags
from fusion_sim.report.wording import counted
from fusion_sim.scenario.plant import plant_of
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.text import listing

_LISTED = 8
_ROUNDING = 1e-12
"""A smaller part of c, which has length 1, is left out."""


def _index(scenario: Scenario, attackable: Flags) -> dict[str, Any] | None:
    found = security_index(scenario.network.rows, attackable)
    if found is None:
        return None
    shifts = zip(scenario.source.components, found.injection.direction.tolist(), strict=True)
    return {
        "low": found.low,
        "high": found.high,
        "sensors": [scenario.network.names[sensor] for sensor in found.injection.sensors],
        "direction": {component: shift for component, shift in shifts if abs(shift) > _ROUNDING},
    }


def _geometry(scenario: Scenario) -> dict[str, Any]:
    """At the prior's mean. The dilution is √trace (HᵀH)⁻¹ over the position, from one reading of each range sensor."""
    network = scenario.network
    ranges = network.ranges
    assert ranges is not None
    sensors = np.flatnonzero(ranges.is_range)
    mean = plant_of(scenario).mean
    position = np.unique(ranges.of[ranges.of >= 0])
    distances = ranges.distances(sensors, mean).tolist()
    found = {"distances": dict(zip([network.names[sensor] for sensor in sensors], distances, strict=True))}
    rows = network.rows[sensors]
    if set(observed(rows).hidden) & set(position.tolist()):
        return found | {"dilution": None, "errors": None}
    dilution = np.linalg.norm(np.linalg.pinv(rows)[position])
    errors = np.linalg.norm(np.linalg.pinv(rows / network.clean.sigma[sensors, None])[position], axis=1)
    names = [scenario.source.components[axis] for axis in position]
    return found | {"dilution": float(dilution), "errors": dict(zip(names, errors.tolist(), strict=True))}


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
        "in_one_window": described(observed(network.rows)),
        "over_time": described(observed(network.rows, motion.transition if motion else None)),
        "critical_sensors": [network.names[sensor] for sensor in critical_sensors(network.rows)],
        "security_index": index,
        "security_index_of_all": index if network.vulnerable.all() else _index(scenario, everyone),
        **({"geometry": _geometry(scenario)} if network.ranges else {}),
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


def _geometry_text(geometry: Mapping[str, Any]) -> str:
    distances = geometry["distances"].values()
    text = f"At the prior's mean, the anchors are {min(distances):.3g} to {max(distances):.3g} away, and "
    if geometry["dilution"] is None:
        return f"{text}their ranges do not fix the position. What follows holds only there."
    errors = _names([f"±{error:.2g} in {component}" for component, error in geometry["errors"].items()])
    return (
        f"{text}the dilution of precision is {geometry['dilution']:.3g}: one range from each gives {errors}. "
        "What follows holds only there, and for small shifts."
    )


def sentences(found: Mapping[str, Any]) -> list[str]:
    """The facts of `observability` in words."""
    critical = found["critical_sensors"]
    lines = [_geometry_text(found["geometry"])] if "geometry" in found else []
    lines.append(_observed_text(found))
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
