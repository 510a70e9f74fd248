"""The `[fusion]` table."""

from collections import Counter
from typing import Self

from pydantic import Field, model_validator

from fusion_sim.rules.builtin import Assumptions
from fusion_sim.rules.catalogue import DEFAULT_RULES, RuleEntry, rule_of
from fusion_sim.rules.settings import Settings


class Fusion(Settings):
    """How the fusion center cuts windows, what it assumes of attacks, and which rules it runs."""

    rules: tuple[RuleEntry, ...] | None = Field(
        None,
        min_length=1,
        description=f"Each is a kind of rule, or a table of its settings. By default: {', '.join(DEFAULT_RULES)}.",
    )
    assumes: Assumptions | None = Field(
        None,
        description="Changes, at dotted keys, to the model that every rule is given. The world stays as it is.",
    )

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        for name, count in Counter(rule_of(entry).name for entry in self.rules or ()).items():
            if count > 1:
                raise ValueError(f"the rule {name!r} is listed twice; give each its own `name`")
        return self
