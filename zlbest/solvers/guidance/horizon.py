"""How the effect of a promise grows with its length: the forward guidance puzzle.

While the rate is pegged nothing leans against the economy, so the recursion back from the promise's
end is unstable (Carlstrom, Fuerst and Paustian 2015). With inertia it also has poles, beyond which
a lower rate lowers output. Both show at first order.
"""

import numpy as np

from zlbest.solvers.diagnostics.sizes import typical_sizes
from zlbest.solvers.economy import Economy
from zlbest.solvers.guidance.rate import PolicyRate

# With no feedback, twice the length doubles the effect on output, and at most quadruples that on
# inflation, which sums output. Beyond that the effect feeds on itself.
_EXPLOSIVE = 4.0


def _effects(
    economy: Economy, rate: PolicyRate, quarters: int, credibility: float
) -> tuple[np.ndarray, np.ndarray]:
    """Of a rate that is higher by one for 1, 2, ... quarters, on today's unknowns in their sizes.

    Also the sign of each quarter's determinant, which changes at a pole.
    """
    linear, sizes = economy.linear, typical_sizes(economy)
    count = len(sizes)
    slopes = economy.point.expansion.jacobian[:, : 3 * count] * np.tile(sizes, 3)
    slopes[rate.equation] = np.eye(3 * count)[count + rate.instrument_row]
    lag, now, lead = np.hsplit(slopes / np.abs(slopes).max(axis=1, keepdims=True), 3)
    ordinary = np.zeros((count, count + 1))  # y = rule [y(-1); 1]
    ordinary[:, linear.rows] = linear.on_states * sizes[linear.rows] / sizes[:, None]
    expected, effects, signs = ordinary, [], []
    for _ in range(quarters):
        given = np.column_stack([lag, lead @ expected[:, -1] - np.eye(count)[rate.equation]])
        rule = -np.linalg.solve(today := now + lead @ expected[:, :-1], given)
        effects.append(rule[:, -1])
        signs.append(np.linalg.slogdet(today)[0])
        expected = credibility * rule + (1 - credibility) * ordinary
    return np.array(effects), np.array(signs)


def puzzle(economy: Economy, rate: PolicyRate, quarters: int, credibility: float) -> str:
    """What a user must know about a promise of this length; empty if its effect is moderate."""
    if quarters < 2 or economy.equilibrium == "deflation":  # whose rate is on the bound anyway
        return ""
    effects, signs = _effects(economy, rate, quarters, credibility)
    advice = "Shorten the promise or lower its credibility, and see how much the result moves"
    if (signs != signs[0]).any():
        return (
            f"at first order, the effect of a promised rate explodes and then changes its sign at "
            f"{np.argmax(signs != signs[0]) + 1} quarters, and this promise lasts {quarters}: a "
            f"lower rate may then lower output. {advice}"
        )
    half, sizes = (quarters + 1) // 2, np.abs(effects[:, : len(economy.model.variables)])
    # Variables that move little may start from next to nothing, and then grow at any rate.
    growth = sizes[-1] / (sizes[:half].max(axis=0) + 1e-300) * (sizes[-1] > sizes[-1].max() / 2)
    if growth.max() > _EXPLOSIVE:
        return (
            f"the effect of a promised rate explodes with its horizon: at first order, {quarters} "
            f"quarters move {economy.model.variables[growth.argmax()]} {growth.max():,.1f} times "
            f"as much today as {half} do. That rests on expectations far ahead. {advice}"
        )
    return ""
