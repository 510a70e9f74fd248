"""Whether a rule names the right sensors."""

from abc import abstractmethod

from fusion_sim.analysis.metrics.alarms import ALARMS
from fusion_sim.analysis.metrics.base import Metric, Parts, mean_of
from fusion_sim.analysis.metrics.error import STRADDLING
from fusion_sim.analysis.outcome import Outcome
from fusion_sim.arrays import Flags
from fusion_sim.fusion.batch import Truth


class _OfFlags(Metric):
    """A metric that needs to know which sensors were attacked."""

    kind = "share"
    group = "Sensor by sensor"

    def measure(self, outcome: Outcome) -> Parts | None:
        flagged = outcome.decisions.flagged
        if flagged is None or outcome.truth.attacked is None:
            return None
        return self.judge(flagged, outcome.truth)

    @abstractmethod
    def judge(self, flagged: Flags, truth: Truth) -> Parts | None:
        """As `measure`. `flagged` is (window, sensor)."""


class MisidentificationRate(_OfFlags):
    name = "misidentification_rate"
    title = "Misidentification rate"
    meaning = "The share of attacked windows whose flagged sensors are not exactly the attacked ones (P_md)."
    group = ALARMS

    def judge(self, flagged: Flags, truth: Truth) -> Parts | None:
        return mean_of((flagged != truth.attacked).any(axis=1), truth.under_attack)


class StraddlingMisidentificationRate(_OfFlags):
    name = "misidentification_rate_straddling"
    title = "Misidentification at switches"
    meaning = "The misidentification rate in those same windows."
    group = STRADDLING

    def judge(self, flagged: Flags, truth: Truth) -> Parts | None:
        assert truth.under_attack is not None
        return mean_of((flagged != truth.attacked).any(axis=1), truth.under_attack & truth.straddles)


class SensorPrecision(_OfFlags):
    name = "sensor_precision"
    title = "Precision"
    meaning = "The share of flagged sensor windows that are faulty: at least half their samples are attacked."

    def judge(self, flagged: Flags, truth: Truth) -> Parts:
        return Parts(numerator=(flagged & truth.faulty).sum(axis=1), denominator=flagged.sum(axis=1))


class SensorRecall(_OfFlags):
    name = "sensor_recall"
    title = "Recall"
    meaning = "The share of faulty sensor windows that are flagged."

    def judge(self, flagged: Flags, truth: Truth) -> Parts:
        assert truth.faulty is not None
        return Parts(numerator=(flagged & truth.faulty).sum(axis=1), denominator=truth.faulty.sum(axis=1))


class SensorF1(_OfFlags):
    name = "sensor_f1"
    title = "F1"
    meaning = "The harmonic mean of precision and recall."

    def judge(self, flagged: Flags, truth: Truth) -> Parts:
        assert truth.faulty is not None
        caught = (flagged & truth.faulty).sum(axis=1)
        return Parts(numerator=caught, denominator=(flagged.sum(axis=1) + truth.faulty.sum(axis=1)) / 2)


class CleanFlagRate(_OfFlags):
    name = "clean_flag_rate"
    title = "Clean sensors flagged"
    meaning = "The share of sensor windows with no attacked sample that are flagged."

    def judge(self, flagged: Flags, truth: Truth) -> Parts:
        assert truth.attacked is not None
        clean = ~truth.attacked
        return Parts(numerator=(flagged & clean).sum(axis=1), denominator=clean.sum(axis=1))
