"""The space of blind attacks: drawing one at random, a step to a neighbour, and the steps that simplify one."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case.deeds import TRICKS, Deed, suitable_tricks
from fusion_sim.worst_case.scope import Scope, rounded
from fusion_sim.worst_case.survey import QUIET
from fusion_sim.worst_case.tactic import Phase, Tactic
from fusion_sim.worst_case.trials import largest_size

T = TypeVar("T")

MOST_PHASES = 4
"""That attack. Rests come on top."""
_TYPICAL_SIZE = 3.0
"""Standard errors. Sizes are drawn about it, with a standard deviation of 1 in their logarithm."""
_STRIDES = (0.1, 0.3, 1.0)
"""Standard deviations of a step in the logarithm of a size or a length."""
_NOISE_FACTORS = (QUIET, QUIET, 0.5, 1.0, 1.0, 3.0)
_LENGTHS = (1, 1, 1, 2, 3, 5, 10, 30)
_ATTEMPTS = 100


class Space:
    """The attacks within a scope. New ones are more often made by the `liars`, whose steady lie did most."""

    def __init__(self, scope: Scope, liars: Team, rng: np.random.Generator) -> None:
        self._scope = scope
        self._liars = liars
        self._rng = rng
        self._tricks = suitable_tricks(scope)
        self._vulnerable = np.flatnonzero(scope.network.vulnerable)
        self._largest = largest_size(scope)

    def random(self) -> Tactic | None:
        def drawn() -> Tactic:
            phases = tuple(self._new_phase() for _ in range(self._rng.integers(1, MOST_PHASES)))
            return Tactic(phases, at_random=self._chance(0.5), spared=self._new_spared(phases))

        return self._first_allowed(drawn)

    def neighbour(self, tactic: Tactic) -> Tactic | None:
        """One step away, or now and then several."""

        def stepped() -> Tactic:
            found = self._step(tactic)
            while self._chance(0.3) and found.active:
                found = self._step(found)
            return found

        return self._first_allowed(stepped, but=tactic)

    def _first_allowed(self, make: Callable[[], Tactic], but: Tactic | None = None) -> Tactic | None:
        for _ in range(_ATTEMPTS):
            tactic = make().within(self._scope)
            if (
                tactic
                and tactic != but
                and tactic.size <= self._largest
                and len(tactic.active) <= MOST_PHASES
            ):
                return tactic
        return None

    # Draws.

    def _chance(self, probability: float) -> bool:
        return self._rng.random() < probability

    def _one_of(self, options: Sequence[T]) -> T:
        return options[int(self._rng.integers(len(options)))]

    def _factor(self) -> float:
        return math.exp(self._rng.normal(0, self._one_of(_STRIDES)))

    def _new_size(self) -> float:
        return rounded(self._one_of((-1, 1)) * _TYPICAL_SIZE * math.exp(self._rng.normal()))

    def _new_team(self) -> Team:
        if self._chance(0.4):
            return self._liars
        most = min(self._scope.attacked, len(self._vulnerable))
        size = most if self._chance(0.8) else self._rng.integers(1, most + 1)
        return tuple(self._rng.choice(self._vulnerable, size, replace=False).tolist())

    def _new_spared(self, phases: tuple[Phase, ...]) -> Team:
        """Nobody, or the team of one of the phases."""
        return self._one_of([(), *(tuple(sorted(phase.team)) for phase in phases if not phase.roams)])

    def _with_new_trick(self, deed: Deed) -> Deed:
        trick = self._one_of(self._tricks)
        amounts = TRICKS[trick].amounts
        return deed._replace(trick=trick, amount=self._one_of(amounts) if amounts else self._new_size())

    def _new_deed(self) -> Deed:
        deed = Deed(shift=self._new_size(), noise=self._one_of(_NOISE_FACTORS))
        if self._chance(0.15):
            deed = deed._replace(ramp=self._new_size())
        return self._with_new_trick(deed) if self._chance(0.15) else deed

    def _new_phase(self) -> Phase:
        if self._chance(0.1):
            return Phase(self._one_of(_LENGTHS))
        return Phase(self._one_of(_LENGTHS), self._new_team(), self._new_deed(), roams=self._chance(0.4))

    # Steps. Each list has an entry for each kind, and the same entry twice makes that twice as likely.

    def _stepped_deed(self, deed: Deed) -> Deed:
        shift = rounded(deed.shift * self._factor()) or self._new_size()
        return self._one_of(
            [
                *[deed._replace(shift=shift)] * 4,
                deed.scaled(self._factor()),
                deed.scaled(-1),
                deed._replace(ramp=rounded(deed.ramp * self._factor()) or self._new_size()),
                deed._replace(noise=self._one_of(_NOISE_FACTORS)),
                self._with_new_trick(deed),
                self._with_other_amount(deed),
            ]
        )

    def _with_other_amount(self, deed: Deed) -> Deed:
        amounts = TRICKS[deed.trick].amounts if deed.trick else None
        return deed._replace(
            amount=self._one_of(amounts) if amounts else rounded(deed.amount * self._factor())
        )

    def _with_other_member(self, team: Team) -> Team:
        """Any sensor can be attacked through its packets."""
        place = int(self._rng.integers(len(team) + 1))
        sensor = int(self._rng.integers(len(self._scope.network.names)))
        return tuple(dict.fromkeys((*team[:place], sensor, *team[place + 1 :])))

    def _stepped_phase(self, phase: Phase) -> Phase:
        longer = phase._replace(
            length=self._one_of((phase.length * self._factor(), phase.length + 1, phase.length - 1))
        )
        if not phase.team:
            return longer
        dissent = self._one_of([phase.deed.scaled(-1), self._new_deed(), self._with_new_trick(Deed())])
        dissenting = phase._replace(dissenters=int(self._rng.integers(len(phase.team))), dissent=dissent)
        if phase.dissenters:
            dissenting = phase._replace(dissent=self._stepped_deed(phase.dissent))
        return self._one_of(
            [
                *[phase._replace(deed=self._stepped_deed(phase.deed))] * 8,
                *[longer] * 2,
                phase._replace(team=self._with_other_member(phase.team)),
                phase._replace(team=self._new_team()),
                phase._replace(roams=not phase.roams),
                dissenting,
            ]
        )

    def _step(self, tactic: Tactic) -> Tactic:
        place = int(self._rng.integers(len(tactic.phases)))
        own = tactic.phases[place]

        def in_its_place(*phases: Phase) -> Tactic:
            return tactic._replace(phases=(*tactic.phases[:place], *phases, *tactic.phases[place + 1 :]))

        if self._chance(0.65):
            return in_its_place(self._stepped_phase(own))
        if len(tactic.phases) == 1:
            # A lone phase fills the run, and must make room.
            own = own._replace(length=self._one_of(_LENGTHS))
        mirrored = own._replace(team=self._new_team(), deed=own.deed.scaled(-self._factor()))
        return self._one_of(
            [
                *[tactic.scaled(self._factor())] * 2,
                in_its_place(own, self._new_phase()),
                in_its_place(own, mirrored),
                in_its_place(own, self._stepped_phase(own)),
                in_its_place(Phase(self._one_of(_LENGTHS)), own),
                in_its_place(),
                tactic._replace(
                    stay=max(round(tactic.stay * self._factor()), 1), at_random=self._chance(0.5)
                ),
                tactic._replace(aim=tuple(sorted(self._new_team()))),
                tactic._replace(spared=self._new_spared(tactic.phases)),
            ]
        )


def _simpler_deeds(deed: Deed) -> list[Deed]:
    return [
        deed._replace(trick="", amount=0.0),
        *(deed._replace(**{key: Deed._field_defaults[key]}) for key in ("ramp", "noise", "shift")),
    ]


def simpler(scope: Scope, tactic: Tactic) -> Iterator[Tactic]:
    """The tactics that lack one of its parts."""
    options = [tactic._replace(spared=())]
    for place, phase in enumerate(tactic.phases):
        plainer = [phase._replace(deed=deed) for deed in _simpler_deeds(phase.deed)]
        plainer += [phase._replace(dissenters=0), phase._replace(roams=False)]
        for replacement in [(), *((other,) for other in plainer)]:
            options.append(
                tactic._replace(phases=(*tactic.phases[:place], *replacement, *tactic.phases[place + 1 :]))
            )
    allowed = dict.fromkeys(option.within(scope) for option in options)
    return (option for option in allowed if option and option != tactic)
