"""A piecewise-linear solution with announced spells, as in Kulish, Morley and Robinson (2017).

The rate stays at its bound for as long as has been promised, and after that for as long as the rule
asks. So the expected spell is the rule's own plus guidance, which is never negative.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from zlbest.errors import InputError
from zlbest.model.surveys import find_lift_off, guidance_law
from zlbest.solvers.economy import Economy
from zlbest.solvers.local.piecewise_linear.approximation import PiecewiseLinear
from zlbest.solvers.local.piecewise_linear.promise_step import pieces_of, promise_step
from zlbest.solvers.pieces import Pieces, Promises
from zlbest.solvers.step import Start, Step


@dataclass(frozen=True, eq=False)
class Promising(PiecewiseLinear):
    """It is `Promised`. The promise comes between the lagged variables and the last state."""

    promises: Promises = Promises(0, -1, 0.0, 0)  # noqa: RUF009, for it is frozen

    @cached_property
    def start(self) -> Start:
        start = self.linear.start(self.linear.memory + 4 * self.promises.longest)
        means, factor = np.pad(start.means, ((0, 0), (0, 2))), np.pad(start.factor, (0, 2))
        return start._replace(means=means, factor=factor)

    @cached_property
    def step(self) -> Step:
        linear, countdowns, impacts, responses = self.tables
        tables = linear, countdowns[-1].effects, impacts, responses
        return promise_step(self.linear.rows, *tables, self._bounds, self.promises)

    @cached_property
    def pieces(self) -> Pieces:
        return pieces_of(self.step)

    @cached_property
    def spell_pieces(self) -> Pieces:
        return pieces_of(self.step, given_spell=True)

    @property
    def rule_row(self) -> int:
        return self.step.outputs - 1


def with_promises(rules: PiecewiseLinear, economy: Economy) -> PiecewiseLinear:
    """The same rules, unless the model counts the quarters until lift-off."""
    model = economy.model
    if (count := find_lift_off(model)) is None:
        return rules
    if rules.episodes:
        raise InputError(f"{model.name}: a survey of lift-off cannot be combined with episodes")
    law = Promises(model.unknowns.index(count.variable), -1, 0.0, 0)
    if count.shock is not None:
        chance, longest = guidance_law(model, count.shock, economy.point.constants)
        law = Promises(law.row, model.shocks.index(count.shock), chance * rules.kinked, longest)
    return Promising(**{f.name: getattr(rules, f.name) for f in fields(rules)}, promises=law)
