"""Every number that shapes `guarded`, and the states that it allows a sensor."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fusion_sim.inference.tracker import PATIENCE
from fusion_sim.spec import Count, NonNegative, Probability, Spec

Chance = Annotated[float, Field(strict=True, ge=1e-12, le=0.5)]
AboveOne = Annotated[float, Field(strict=True, gt=1, le=1e6)]


class Constants(Spec):
    """Distances are in standard errors of a sensor's mean, and chances are for a window in which it is heard."""

    onset: Chance = Field(0.002, description="The chance that a sound sensor gets an offset, or turns noisy.")
    recovery: Chance = Field(0.05, description="The chance that such a fault ends.")
    small_offset: NonNegative = Field(
        1.6, description="The size of a small offset. A large one is twice that."
    )
    wide_offset: AboveOne = Field(8.0, description="The scale of the Cauchy law of any other offset.")
    loudness: AboveOne = Field(
        6.0, description="The factor by which a noisy sensor's scatter has more variance."
    )
    gain_errors: NonNegative = Field(
        3.0,
        description="Outside the fitted range, a gain may be off by so many of its standard errors for good.",
    )
    learning_rate: Probability = Field(
        0.005,
        description="The weight of a window in what is learnt of the network: by how much its noise exceeds the "
        "model's, and how often an offset passes. With 0 nothing is learnt.",
    )
    passes: Annotated[Count, Field(le=100)] = Field(
        2,
        description="How often the sensors are weighed in a window, each time against the others' last weights.",
    )
    hysteresis: NonNegative = Field(
        2.0,
        description="How far below the threshold a sensor's score must fall for its flag to drop. To raise the flag "
        "again, it must rise by twice that.",
    )
    patience: Annotated[Count, Field(le=10**9)] = Field(
        PATIENCE,
        description="For a vector X: after distrusting a sensor in so many windows, while all readings agree with each "
        "other and with the dynamics, it takes its own past to be wrong.",
    )

    def as_record(self) -> Any:
        """The same in a form that compiled code can read."""
        values = {name: getattr(self, name) for name in Constants.model_fields}
        return np.array([tuple(values.values())], [(name, type(value)) for name, value in values.items()])[0]


SOUND = 0
SIDES = (1.0, -1.0, 1.0, -1.0)
SIZES = (1.0, 1.0, 2.0, 2.0)
"""States 1 to 4: a small or large offset, up or down. It is Student with 3 degrees of freedom about `small_offset`
times this size, which is also its squared scale."""
WIDE = 5
"""Any other offset. All five are equally likely."""
STATES = 6

LEAST_NEWS = 0.01
"""Of the error of a sensor that wanders, at least this share is taken to be new in each window."""
RAREST_RUN = 1e-6
"""A run of equal readings shows a stuck sensor once its own habit of repeating makes that less likely than this."""
USUAL = 0.98
"""A law with heavy tails gets wider limits, by how much further it reaches than a normal one in this share of its
windows."""
