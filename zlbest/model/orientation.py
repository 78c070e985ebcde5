"""Decide which argument of a `max` or `min` is its free value: the one in force at rest."""

from dataclasses import replace

import numpy as np
import scipy
import sympy as sp

from zlbest.errors import ZlbestError
from zlbest.model.model import Model
from zlbest.model.symbols import Bound, resolve_bounds

_SOLVED = 1e-7  # of the first residuals; only the signs of the margins are read from the search


def orient_bounds(model: Model) -> Model:
    """The model with each bound slack in the steady state of the file's own values.

    A bound with variables on both sides starts on the side that the starting values choose, as
    in Dynare. One with a fixed limit starts slack, since a search from the limit would end in the
    deflation steady state. A bound is then turned round if the steady state says so.
    """
    if not model.bounds:
        return model
    try:
        parameters, guess = model.calibrate({})
    except ZlbestError:
        return model
    margins = [resolve_bounds(bound.margin) for bound in model.bounds]
    function, n = model.at_rest(lambda _, residuals: residuals + margins), len(guess)

    def at(values: np.ndarray, slack: np.ndarray) -> np.ndarray:
        calm = np.zeros(len(model.shocks))
        return function(np.concatenate([parameters, np.tile(values, 4), calm, slack]))

    slack, dated = np.ones(len(margins)), set(model.arguments)
    two_sided = np.array([bool(bound.args[2].free_symbols & dated) for bound in model.bounds])
    first = at(guess, slack)[n:]
    if not two_sided.any() and not (first < 0).any():
        return model
    slack[two_sided & (first < 0)] = -1.0
    for _ in range(2 + 2 * len(slack)):
        found = scipy.optimize.root(lambda x, held: at(x, held)[:n], guess, (slack,))
        is_solved = np.abs(found.fun).max() <= _SOLVED * max(np.abs(at(guess, slack)[:n]).max(), 1)
        # A side with no steady state is wrong too, if the starting values did not choose it.
        wrong = at(found.x, slack)[n:] * slack < 0 if is_solved else first * slack <= 0
        if not wrong.any():
            return _turned(model, slack)
        slack[wrong.argmax()] *= -1
    return model


def _turned(model: Model, slack: np.ndarray) -> Model:
    turned = {bound for bound, side in zip(model.bounds, slack, strict=True) if side < 0}

    def rewrite(node: sp.Expr) -> sp.Expr:
        if not node.has(Bound):
            return node
        parts = [rewrite(part) for part in node.args]
        return Bound(parts[0], parts[2], parts[1]) if node in turned else node.func(*parts)

    equations = tuple(replace(e, residual=rewrite(e.residual)) for e in model.equations)
    return replace(model, equations=equations) if turned else model
