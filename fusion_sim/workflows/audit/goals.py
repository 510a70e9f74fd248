"""What an audit's attacker can be after, and what it knows."""

from collections.abc import Iterable
from typing import NamedTuple

from fusion_sim.errors import InputError, suggest


class Goal(NamedTuple):
    name: str
    white_box: bool
    hidden: bool

    def admits(self, other: "Goal") -> bool:
        """Whether every attack for the `other` goal is one for this: it knows no more, and hides no less."""
        return self.white_box >= other.white_box and self.hidden <= other.hidden


DAMAGE = Goal("damage", white_box=False, hidden=False)
STEALTH = Goal("stealth", white_box=False, hidden=True)
WHITE_BOX = Goal("white_box", white_box=True, hidden=False)
WHITE_BOX_STEALTH = Goal("white_box_stealth", white_box=True, hidden=True)
GOALS = {goal.name: goal for goal in (DAMAGE, STEALTH, WHITE_BOX, WHITE_BOX_STEALTH)}


def goals_named(names: str | Iterable[str] | None) -> list[Goal]:
    """In their usual order; by default all. One text may hold several, with commas between them."""
    if names is None:
        return list(GOALS.values())
    given = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
    for name in given or [""]:
        if name not in GOALS:
            raise InputError(f"there is no goal {name!r}; {suggest(name, GOALS)}")
    return [goal for goal in GOALS.values() if goal.name in given]
