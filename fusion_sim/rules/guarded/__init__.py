"""The `guarded` rule. Read `constants`, `health`, `jury` and `scalar` in that order; `rule` puts them together."""

from fusion_sim.rules.guarded.rule import Guarded

__all__ = ["Guarded"]
