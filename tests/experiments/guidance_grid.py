"""Guidance by backward induction on a grid, in NumPy alone, for a model with indexed prices.

Last quarter's inflation is an endogenous state. Given today's inflation and the natural rate,
expectations are known, so output follows, and the Phillips curve gives the lagged inflation that
goes with them (Carroll's endogenous grid).
"""

import numpy as np

BETA, KAPPA, INDEXED, PHI_PI, PHI_X, RBAR, RHO, SD = 0.99, 0.02, 0.5, 1.8, 0.25, 0.7, 0.7, 0.3
MODEL = f"""
var x pi i rn; varexo e;
model;
    x = x(+1) - (i - pi(+1) - rn);
    pi - {INDEXED}*pi(-1) = {BETA}*(pi(+1) - {INDEXED}*pi) + {KAPPA}*x;
    i = max(0, {RBAR} + {PHI_PI}*pi + {PHI_X}*x);
    rn = {RBAR} + {RHO}*(rn(-1) - {RBAR}) + e;
end;
initval; i = {RBAR}; rn = {RBAR}; end;
shocks; var e; stderr {SD}; end;
"""
NATURAL, INFLATION = RBAR + np.linspace(-2.7, 2.7, 271), np.sinh(np.linspace(-3, 3, 121)) / 5
_DENSITY = np.exp(-(((NATURAL - RBAR - RHO * (NATURAL[:, None] - RBAR)) / SD) ** 2) / 2)
TRANSITION = _DENSITY / _DENSITY.sum(axis=1, keepdims=True)


def before(later, rate=None, easing=0.0):
    """Output and inflation by (natural rate, lagged inflation), from next quarter's."""
    output, inflation = TRANSITION @ later
    demand = output + inflation + NATURAL[:, None]
    if rate is None:
        rate = np.maximum((RBAR + PHI_PI * INFLATION + PHI_X * demand - easing) / (1 + PHI_X), 0)
    x = demand - rate
    lagged = (INFLATION - BETA * (inflation - INDEXED * INFLATION) - KAPPA * x) / INDEXED
    cells = (lagged[:, None, :] < INFLATION[:, None]).sum(axis=2).clip(1, len(INFLATION) - 1)
    table = np.array([lagged, x, 0 * x + INFLATION])
    low, high = (np.take_along_axis(table, at[None], 2) for at in (cells - 1, cells))
    return (low + (high - low) * (INFLATION - low[0]) / (high[0] - low[0]))[1:]


def _limit(update, rules):
    for _ in range(500):
        old, rules = rules, update(rules)
        if np.abs(rules - old).max() < 1e-5:
            return rules
    raise AssertionError("the grid's iteration did not converge")


def ordinary():
    return _limit(before, np.zeros((2, len(NATURAL), len(INFLATION))))


def promised(usual, path, credibility=1.0, until=None):
    """The rules at the promise's start. With no `path` it is zero, and has no last date."""
    over = 0.0
    if until is not None:  # the share of each cell in which the rule would put it above the level
        variable, level = usual[until[0]], until[1]
        over = (0.5 + (variable - level) / np.gradient(variable, axis=0)).clip(0, 1)

    def update(kept, rate=0.0):
        held = before(credibility * kept + (1 - credibility) * usual, rate)
        return over * usual + (1 - over) * held

    rules = usual
    for rate in reversed(path):
        rules = update(rules, rate)
    return rules if len(path) else _limit(update, usual)


def at(rules, shocks):
    """Output and inflation in the first quarter from the steady state, for shocks in sds."""
    middle = rules[:, :, len(INFLATION) // 2]
    return np.array([np.interp(RBAR + SD * np.asarray(shocks), NATURAL, row) for row in middle])
