"""Every metric of `summary.json`: its title, its kind, and its meaning in a line."""

from typing import Literal, NamedTuple


class Metric(NamedTuple):
    title: str
    kind: Literal["error", "ratio", "share", "seconds"]
    """An error is in the square of X's unit."""
    meaning: str


METRICS = {
    "mse": Metric("Mean squared error", "error", "The squared distance from estimate to truth, over all windows."),
    "mse_clean": Metric("Error without attack", "error", "The mean squared error in windows with no attacked sensor."),
    "mse_attacked": Metric("Error under attack", "error", "The mean squared error in windows with an attacked sensor."),
    "mse_straddling": Metric("Error at switches", "error", "The mean squared error in windows within which the attack changed."),
    "mean_variance": Metric("Reported variance", "error", "The rule's own variance, averaged; it matches the error if the model is right."),
    "mean_cost": Metric("Mean cost", "ratio", "The scenario's estimation cost, over all windows."),
    "q": Metric("Degradation q", "ratio", "The worst mean cost among rightly chosen hypotheses, over the attack-free cost (q̂ for scalable). It ignores wrong decisions."),
    "alarm_rate": Metric("Alarm rate", "share", "The share of all windows with an alarm."),
    "false_alarm_rate": Metric("False-alarm rate", "share", "The share of attack-free windows with an alarm (P_fa)."),
    "miss_rate": Metric("Miss rate", "share", "The share of attacked windows with no alarm."),
    "misidentification_rate": Metric("Misidentification rate", "share", "The share of attacked windows whose flagged sensors are not exactly the attacked ones (P_md)."),
    "miss_rate_straddling": Metric("Miss rate at switches", "share", "The miss rate in attacked windows within which the attack changed."),
    "misidentification_rate_straddling": Metric("Misidentification at switches", "share", "The misidentification rate in those same windows."),
    "abstention_rate": Metric("Abstention rate", "share", "The share of windows in which no sample informed the estimate. They still count in the error."),
    "sensor_precision": Metric("Precision", "share", "The share of flagged sensor windows that are faulty, meaning that at least half their samples are attacked."),
    "sensor_recall": Metric("Recall", "share", "The share of faulty sensor windows that are flagged."),
    "sensor_f1": Metric("F1", "share", "The harmonic mean of precision and recall."),
    "clean_flag_rate": Metric("Clean sensors flagged", "share", "The share of sensor windows with no attacked sample that are flagged."),
    "detection_delay": Metric("Detection delay", "seconds", "From an episode's start to the decision that first alarms on it, over the detected episodes."),
    "undetected_share": Metric("Episodes never detected", "share", "The share of episodes with no alarm in any of their windows."),
    "time_undetected": Metric("Time undetected", "seconds", "The detection delay over all episodes, an undetected one counting with its whole length."),
    "error_while_undetected": Metric("Error while undetected", "error", "The mean squared error in an episode's windows before its first alarm."),
    "isolation_delay": Metric("Isolation delay", "seconds", "From an episode's start to the decision that first flags exactly its sensors, where one does."),
    "unisolated_share": Metric("Episodes never isolated", "share", "The share of episodes whose sensors are never flagged exactly."),
    "recovery_time": Metric("Recovery time", "seconds", "From a detected episode's end to the first decision without an alarm."),
    "unrecovered_share": Metric("Episodes never cleared", "share", "The share of detected episodes whose alarm stayed on through the quiet windows that followed."),
    "time_between_false_alarms": Metric("Time between false alarms", "seconds", "The mean attack-free time from a quiet window to the next false alarm."),
}  # fmt: skip
