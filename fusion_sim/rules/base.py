"""What a rule is: designed once, then applied to batches of windows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.model.windows import Windows
from fusion_sim.rules.context import Context
from fusion_sim.streams import Streams


@dataclass(frozen=True)
class Decisions:
    """A rule's answer for a batch of windows. None means "does not apply".

    Parameters
    ----------
    estimate : (window,), or (window, component) for a vector X
        Never NaN: a rule that abstains gives its best guess all the same.
    variance : (window,)
        The squared error that the rule expects of its estimate.
    alarm : (window,)
        Whether some sensor is deemed attacked. By default, wherever one is flagged.
    flagged : (window, sensor)
        The sensors deemed attacked.
    abstained : (window,)
        Where no sample informed the estimate. By default, the windows without samples.
    reliable : (window, sensor)
        The sensors whose samples went into the estimate.
    attack_probability : (window, sensor)
        Each sensor's posterior probability of being attacked.
    statistic : (window,)
        The number that is held against the threshold.
    threshold : float
        The level above which the statistic raises an alarm.
    variances : (window, component)
        For a vector X, the variance of each component. They add up to `variance`.
    lossy : (window, sensor)
        The sensors that deliver fewer samples than their channels should. It says nothing of their readings.
    residuals : (window, sensor)
        Each sensor's residual or innovation, in its own standard deviations; NaN where it has none.
    chi_squared : (window,)
        J, the weighted sum of squares that the rule tests.
    """

    estimate: Floats
    variance: Floats | None = None
    alarm: Flags | None = None
    flagged: Flags | None = None
    abstained: Flags | None = None
    reliable: Flags | None = None
    attack_probability: Floats | None = None
    statistic: Floats | None = None
    threshold: float | None = None
    variances: Floats | None = None
    lossy: Flags | None = None
    residuals: Floats | None = None
    chi_squared: Floats | None = None


class Attacks(NamedTuple):
    """The ground truth that an oracle is told."""

    states: Ints
    """The true state of each sample, shaped like `windows.values`."""
    attacked: Flags
    """(window, sensor)."""


class Rule(ABC):
    """Subclass this, and put an instance in `fusion.rules`, to run a rule of your own.

    Only `name` and `decide` are required.

    Attributes
    ----------
    name : str
        What the results call the rule.
    raises_alarms : bool
        Set it to False if the rule never alarms, so that no adversary is left to wait for one.
    remembers_alarms : bool
        Whether an alarm can be due to earlier windows. The scoring then takes care not to credit it to a later
        attack, or to count it as false. Set it to False if the rule judges each window alone.
    """

    name: str = ""
    raises_alarms: ClassVar[bool] = True
    remembers_alarms: ClassVar[bool] = True
    needs_truth: ClassVar[bool] = False
    """Whether the rule is an oracle, which decides through `decide_knowing`."""
    needs_compromised_law: ClassVar[bool] = False
    """Whether its alarms rest on g¹, so that it has none without."""
    ignores_subsets: ClassVar[bool] = False
    """Whether it guards against any sensors, even where `fusion.subsets` lists those that can be attacked."""
    knows_wander: ClassVar[bool] = False
    """Whether its memory allows for errors that persist. If so, `fusion.offsets_last` adds some to its model."""

    def fusion_keys(self) -> Mapping[str, Any]:
        """The keys of `[fusion]` for which this rule has values of its own, such as `alpha` or `assumes`."""
        return {}

    def refuse_unsupported(self, context: Context) -> None:  # noqa: B027 - optional
        """Raise `InputError` if the rule cannot run on `context.network`. Called before any design work."""

    def design(self, context: Context) -> None:
        """Work out thresholds and the like. Called once, on a copy of the rule, for all replications.

        Parameters
        ----------
        context
            The rule's model as `network`, its `settings`, and `clean_windows(count)` to design on.
        """
        self.context = context

    def start(self, streams: Streams) -> None:
        """Forget the last replication.

        Parameters
        ----------
        streams
            This replication's random numbers, through `streams.generator()`.
        """
        self.streams = streams

    @abstractmethod
    def decide(self, windows: Windows) -> Decisions:
        """Decide a batch. Batches come in time order, and how they are cut must not matter.

        Parameters
        ----------
        windows
            `values[w, l, r]` is sample r of sensor l in window w, or NaN, and `index[w]` the window's number.
        """

    def decide_knowing(self, windows: Windows, attacks: Attacks) -> Decisions:
        """Decide a batch, being told of the attacks. Called only if the rule `needs_truth`."""
        raise NotImplementedError(f"the rule {self.name!r} needs the truth, so it must define decide_knowing")

    def details(self) -> dict[str, Any]:
        """What the design found, for `summary.json`."""
        return {}

    def design_notes(self) -> list[str]:
        """What a reader of the results should know about the design, in sentences."""
        return []

    # What follows serves the built-in rules.

    @property
    def integrates_prior(self) -> bool:
        """Whether it judges each window by the law that X has there."""
        return False

    @property
    def takes_ranges(self) -> bool:
        """Whether it can run where a sensor reads a distance."""
        return True

    @property
    def weighs_readings(self) -> bool:
        """Whether, on a scalar X, it takes a reading's own standard deviation as it is."""
        return True

    def alarms(self, windows: Windows) -> Flags:
        """The alarms that `decide` gives, in its place. A rule may know a shorter way to them."""
        return self.decide(windows).alarm

    def design_size(self, context: Context) -> int:
        """How many windows the design will simulate, as far as that is known."""
        return 0

    def designed_false_alarms(self) -> float | None:
        """The chance that a false alarm starts in a window, if the design has set one."""
        return None

    def at_interval(self, seconds: float) -> "Rule | None":
        """The same rule with this mean time between false alarms, if it can be set so."""
        return None

    def chosen_keys(self) -> dict[str, Any]:
        """The settings that the design chose, to be written into the stored scenario."""
        return {}

    def described(self) -> dict[str, Any]:
        """What a report must know of the rule."""
        return {"kind": None, "needs_truth": self.needs_truth, "memory": None, "variance": None}

    @property
    def follows_alpha(self) -> bool:
        """Whether the rule names a subset at the level `fusion.alpha`, and so has a place beside a frontier."""
        return self.raises_alarms and not self.needs_truth
