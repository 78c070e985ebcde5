"""Global guidance against backward induction on a grid, in NumPy alone, with indexed prices.

Last quarter's inflation is an endogenous state. Given today's inflation and the natural rate,
expectations are known, so output follows, and the Phillips curve gives the lagged inflation that
goes with them (Carroll's endogenous grid).
"""

import numpy as np
import pytest

import zlbest
from zlbest.experiments import AddShock, Announce, Guidance, SwitchOff
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("error::zlbest.ZlbestWarning")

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
    while np.abs(rules).max() < 100:
        old, rules = rules, update(rules)
        if np.abs(rules - old).max() < 1e-5:
            return rules
    raise OverflowError("the grid's iteration has no limit")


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


@pytest.fixture(scope="module")
def indexed():
    return zlbest.solve(parse_model(MODEL, "own.mod"), method="projection"), ordinary()


@pytest.mark.parametrize(
    ("promise", "reference", "error"),
    [
        (Guidance([0, 0, 0, 0, 0.2]), ([0, 0, 0, 0, 0.2],), 0.002),
        (Guidance(quarters=8, credibility=0.8), ([0] * 8, 0.8), 0.002),
        (Guidance(quarters=6, until="x > 0", credibility=0.9), ([0] * 6, 0.9, (0, 0.0)), 0.004),
        (Guidance(until="pi > 0"), ([], 1.0, (1, 0.0)), 0.004),
    ],
    ids=["dated", "doubted", "either", "open"],
)
def test_global_guidance_agrees_with_a_grid(indexed, promise, reference, error):
    solution, usual = indexed
    shocked = [AddShock("e", -2), promise]
    paths = zlbest.forecast(solution, shocked, start="steady_state", quarters=1, paths=200).paths
    shocks, x, pi = (paths[name].to_numpy().ravel() for name in ("e", "x", "pi"))
    kept = (shocks > -4) & (shocks < -0.5)  # short of the threshold, where the rules jump
    expected = at(promised(usual, *reference), shocks[kept])
    assert x[kept] == pytest.approx(expected[0], abs=error)
    assert pi[kept] == pytest.approx(expected[1], abs=error / 10)


def test_global_announcements_agree_with_a_grid_where_the_bound_binds(indexed):
    text = MODEL.replace("varexo e;", "varexo e e_r;").replace("*x);", "*x + 0.01*e_r);")
    model = parse_model(text.replace("shocks;", "shocks; var e_r; stderr 1;"), "own.mod")
    news = [AddShock("e", -3), SwitchOff("e_r"), Announce("e_r", [-20, 0, -40])]
    solution, expected = zlbest.solve(model, method="projection"), indexed[1]
    paths = zlbest.forecast(solution, news, start="steady_state", quarters=1, paths=200).paths
    for easing in (0.4, 0, 0.2):
        expected = before(expected, easing=easing)
    assert 0.2 < paths["at_bound"].mean() < 0.8
    assert paths["i"].min() == 0
    reference = at(expected, paths["e"].to_numpy().ravel())
    assert np.quantile(np.abs(paths["x"].to_numpy().ravel() - reference[0]), 0.95) < 0.003


def test_a_promise_with_no_limit_is_refused_as_on_the_grid(indexed):
    with pytest.raises(OverflowError, match="has no limit"):
        promised(indexed[1], [], 1.0, (0, -0.25))
    with pytest.raises(zlbest.SolutionError, match="no limit without a last date"):
        zlbest.forecast(indexed[0], [AddShock("e", -2), Guidance(until="x > -0.25")], paths=100)
