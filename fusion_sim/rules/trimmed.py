"""The `trimmed` rule."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from fusion_sim.arrays import Ints
from fusion_sim.rules.median import Median
from fusion_sim.rules.settings import Trim


class Trimmed(Median):
    """The mean of the sensors' own estimates, without the `trim` highest and lowest; at the most, their median.

    Examples
    --------
    >>> fs.Trimmed(trim=1)

    References
    ----------
    Huber, Robust Statistics, 1981.
    """

    kind: Literal["trimmed"] = "trimmed"  # type: ignore[assignment]
    trim: Trim | None = Field(None, description="Sensors to drop at each end.")

    def _trim(self) -> int:
        trim = self.context.settings.trim
        return self.context.network.attacks.most if trim is None else trim

    def _dropped(self, heard: Ints) -> Ints:
        return np.minimum(super()._dropped(heard), self._trim())

    def chosen_keys(self) -> dict[str, Any]:
        return {"trim": self._trim()}
