"""What a replay leads with, on its page and in the terminal: the estimate and the faults of its first rule."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion_sim.report.content import Cell, Table
from fusion_sim.report.data import reading
from fusion_sim.report.data.dates import time_text
from fusion_sim.report.wording import MISSING, counted, number, seconds, with_unit
from fusion_sim.results.stored import Stored
from fusion_sim.text import listing

_LISTED_COMPONENTS = 6
_TITLE = "Which sensor went wrong, and when"
_MEANINGS = [
    (
        "Kind",
        "An offset is a steady or drifting error. A noisy sensor scatters or spikes, a stuck one repeats one "
        "reading, and a silent one sends none while others do. A lossy one delivers too few, which may all be right.",
    ),
    ("Size", "The mean of the sensor's flagged readings, less what the rule's estimate predicts for them."),
    ("RMS", "The root mean square of the same differences, which also shows a fault that averages out."),
]


def _value(value: float | list[float], error: float | None = None) -> str:
    """An estimate, with as many figures as its standard `error` gives a meaning to."""
    if isinstance(value, list):
        more = ", …" if len(value) > _LISTED_COMPONENTS else ""
        return f"({', '.join(map(_value, value[:_LISTED_COMPONENTS]))}{more})"
    if not (error and value):
        return number(value, 4)
    figures = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return number(value, int(np.clip(figures, 1, 15)))


def _estimate_sentences(summary: Mapping[str, Any]) -> list[str]:
    answer = summary.get("answer")
    if answer is None:
        return []
    if answer["estimate"] is None:
        return ["It abstained in every window."]
    unit = f" {summary['unit']}" if summary["unit"] else ""
    error = math.sqrt(answer["variance"]) if answer["variance"] else None
    last = _value(answer["estimate"], error) + unit
    last += f", with a standard error of {number(error, 2)}" if error else ""
    sentences = [
        f"Its last estimate, at {time_text(summary, answer['end'])}, is {last}.",
        f"Its estimates run from {_value(answer['lowest'], error)} to {_value(answer['highest'], error)}{unit}.",
    ]
    if answer["doubtful_windows"]:
        windows = counted(answer["doubtful_windows"], "window")
        sentences.append(f"It is in doubt in {windows}, where too many sensors look wrong; see the notes.")
    return sentences


def _kind(fault: Any) -> str:
    kind = getattr(fault, "kind", MISSING)
    return f"lossy: {fault.delivered:.0%} arrive" if kind == "lossy" else kind


class FirstRule:
    """The answer of a stored replay. A folder from before faults had kinds shows what it has."""

    def __init__(self, result: Stored) -> None:
        self._summary = result.summary
        self.name = next(iter(self._summary["rules"]))
        self._faults = reading.faults(result, self.name)

    def findings(self) -> list[str]:
        """One on the estimate, and one on the faults."""
        estimate = [
            f"The answer is that of the first rule, {self.name}.",
            *_estimate_sentences(self._summary),
        ]
        return [" ".join(sentences) for sentences in (estimate, self._fault_sentences()) if sentences]

    def _fault_sentences(self) -> list[str]:
        faults = self._faults
        if faults is None:
            return []
        flags = self._summary["rules"][self.name].get("alarm_rate", {}).get("value") is not None
        caveat = [] if flags else ["It flags no sensors, so it can find no fault but silence and loss."]
        if faults.empty:
            return caveat or ["It found no fault."]
        sensors = faults["sensor"].unique().tolist()
        found = f"It found {counted(len(faults), 'fault')}, in sensor{'s' * (len(sensors) > 1)} {listing(sensors)}"
        if "kind" in faults:
            found += ": " + listing(
                [f"{count:,} {kind}" for kind, count in faults["kind"].value_counts().items()]
            )
        return [f"{found}.", *caveat]

    def faults(self, most: int) -> list[Table]:
        """The `most` longest faults in time order, if there are any."""
        if self._faults is None or self._faults.empty:
            return []
        summary = self._summary
        longest = self._faults.nlargest(most, "windows").sort_values("start", kind="stable")
        rows = [
            [
                Cell(row.sensor),
                Cell(_kind(row)),
                Cell(time_text(summary, row.start)),
                Cell(time_text(summary, row.end)),
                Cell(seconds(row.end - row.start)),
                Cell(number(row.size)),
                Cell(number(row.rms)),
            ]
            for row in longest.itertuples()
        ]
        which = (
            f"The {most} longest of the {len(self._faults):,} faults"
            if len(self._faults) > most
            else "The faults"
        )
        caption = f"{which} that {self.name} found. Those of every rule are in faults.csv."
        sizes = [with_unit(title, summary["unit"]) for title in ("Size", "RMS")]
        return [Table(_TITLE, ["Sensor", "Kind", "Start", "End", "Length", *sizes], rows, caption, _MEANINGS)]
