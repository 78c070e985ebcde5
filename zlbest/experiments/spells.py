"""How often a bound binds and for how long, from a long simulation of any solution."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from zlbest.errors import InputError, SolutionError
from zlbest.model import Model
from zlbest.model.compiler.codegen import array_function
from zlbest.model.compiler.program import Program
from zlbest.model.symbols import has_lead, resolve_bounds, symbol
from zlbest.results import Result
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import draw_regimes, run_paths, stationary

PATHS = 256
_STRETCH = 128  # quarters held in memory at once
_LONGEST = 50_000  # quarters for which an unfinished spell is followed
_MOST_QUARTERS = 10**9
_TOLERATED_OUTSIDE = 0.01

# From outputs by (row, quarter, path), which start a quarter early, and (quarter, shock, path).
_Event = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Spells(Result):
    """The result of `simulate_spells`.

    Attributes
    ----------
    frequency
        The share of quarters at the bound.
    mean_duration
        The mean length of a spell, in quarters; 0 if there was none.
    frequency_error, mean_duration_error
        Their standard errors, taken across independent paths.
    counts
        The number of spells of each duration.
    mean, sd
        A row for each variable, and the columns "all", "at_bound" and "away". A column is left out
        if no quarter falls in it.
    """

    quarters: int
    frequency: float
    frequency_error: float
    mean_duration: float  # 0 if there was no spell
    mean_duration_error: float
    counts: pd.Series
    mean: pd.DataFrame
    sd: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<Spells: {self.frequency:.2%} of {self.quarters:,} quarters, in "
            f"{self.counts.sum():,} spells of {self.mean_duration:.2f} quarters on average>"
        )

    @property
    def longest(self) -> int:
        """The longest spell, in quarters."""
        return len(self.counts)

    @property
    def distribution(self) -> pd.Series:
        """The share of spells that last exactly so many quarters."""
        return (self.counts / self.counts.sum()).rename("share")

    @property
    def hazard(self) -> pd.Series:
        """The probability that a spell which has reached a duration ends with that quarter."""
        return (self.counts / self.counts[::-1].cumsum()[::-1]).rename("hazard")

    def share_longer_than(self, quarters: int) -> float:
        """How heavy the tail of the durations is.

        Parameters
        ----------
        quarters
            A duration.

        Returns
        -------
        float
            The share of spells that last longer.
        """
        self._require_spells()
        return float(self.counts[self.counts.index > quarters].sum() / self.counts.sum())

    def quantile(self, probability: float, *, interpolate: bool = False) -> float:
        """The shortest duration that a given share of spells do not exceed.

        Parameters
        ----------
        probability
            That share.
        interpolate
            Whether to join the distribution function by straight lines between whole quarters, from
            0 at a duration of 0.

        Returns
        -------
        float
            A number of quarters.
        """
        if not 0 < probability <= 1:
            raise InputError(f"a quantile needs a probability in (0, 1], not {probability}")
        self._require_spells()
        reached = np.append(0, self.counts.cumsum()) / self.counts.sum()
        duration = int(np.searchsorted(reached, probability))
        if not interpolate:
            return float(duration)
        before, after = reached[duration - 1 : duration + 1]
        return float(duration - (after - probability) / (after - before))

    def _require_spells(self) -> None:
        if self.counts.empty:
            raise SolutionError(f"no spell began in {self.quarters:,} quarters", "no spell")


def simulate_spells(
    solution: Solution,
    bound: int | str = 0,
    *,
    below: float | None = None,
    quarters: int = 2_000_000,
    seed: int = 0,
) -> Spells:
    """Simulate from the ergodic set, and count the spells in which a bound binds.

    For a perturbation, which ignores bounds, spells are those in which the bound would bind.

    Parameters
    ----------
    solution
        The solved model.
    bound
        The position of a `max` or `min` in the model file, from 0, or the variable on the left of
        its equation.
    below
        If given, `bound` names any variable, and a spell is a run of quarters at or below this
        level.
    quarters
        The length of the simulation, shared among 256 paths. A spell that begins within it is
        followed to its end.
    seed
        The seed of the random numbers.

    Returns
    -------
    Spells
        Their frequency and durations.
    """
    event = _event(solution, bound, below)
    length = path_length(quarters)
    tally, sums = _Tally(), _Sums(solution)
    stretches = ergodic_stretches(solution, length, seed)
    outputs, shocks = next(stretches)
    tally.begin(event(outputs, shocks)[-1])
    done = outside = checked = 0
    while done < length or tally.unfinished:
        if done > length + _LONGEST:
            cause = f"a spell had not ended after {_LONGEST:,} quarters"
            raise SolutionError(f"{solution.model.name}: {cause}", "endless spell")
        outputs, shocks = next(stretches)
        binding = event(outputs, shocks)
        tally.add(binding, counting=done < length)
        if done < length:
            sums.add(outputs[:, 1:], binding)
            flags = solution.outside(outputs[:, 1::16])
            outside, checked = outside + int(flags.sum()), checked + flags.size
        done += len(binding)
    # That a perturbation ignores the bound is what was asked to be measured.
    enforced = not solution.approximation.ignores_bound
    if enforced and outside > _TOLERATED_OUTSIDE * checked:
        solution.warn_about(f"{outside / checked:.0%} of the simulated quarters")

    spells, shares = tally.spells.sum(), tally.binding / length
    if shares.any() and not spells:
        cause = f"the bound binds, but no spell began in {length * PATHS:,} quarters"
        raise SolutionError(f"{solution.model.name}: {cause}", "endless spell")
    duration = tally.lengths.sum() / max(spells, 1)
    spread = (tally.lengths - duration * tally.spells).std(ddof=1)
    counts = np.trim_zeros(tally.counts[1:], "b")
    return Spells(
        length * PATHS,
        float(shares.mean()),
        float(shares.std(ddof=1) / math.sqrt(PATHS)),
        float(duration),
        float(spread * math.sqrt(PATHS) / max(spells, 1)),
        pd.Series(counts, pd.RangeIndex(1, len(counts) + 1, name="duration"), name="spells"),
        *sums.moments(),
    )


def path_length(quarters: int) -> int:
    """The quarters that each path takes."""
    if not isinstance(quarters, Integral) or not 1 <= quarters <= _MOST_QUARTERS:
        raise InputError(
            f"the number of quarters must be a whole number from 1 to {_MOST_QUARTERS:,}, "
            f"not {quarters}"
        )
    return -(-quarters // PATHS)


def ergodic_stretches(
    solution: Solution, length: int, seed: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Successive pieces of independent paths, without end.

    Each is outputs by (row, quarter, path), starting with the quarter before, and shocks by
    (quarter, shock, path). The first piece is the last quarter of the burn-in, and a later one
    ends exactly `length` quarters after it.
    """
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0, not {seed}")
    step, start = solution.step, solution.start
    # Separate streams keep the same shocks in each quarter when a parameter moves the burn-in.
    early, late = np.random.default_rng(seed).spawn(2)
    shares = stationary(solution.transition).cumsum()[:-1]
    regime = np.searchsorted(shares, early.random(PATHS))
    noise = early.standard_normal((start.factor.shape[1], PATHS))
    states = start.means[regime].T + start.factor @ noise

    def advance(quarters: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        nonlocal states, regime
        shocks = generator.standard_normal((quarters, step.shocks, PATHS))
        regimes = draw_regimes(solution.transition, regime, generator.random((quarters, PATHS)))
        outputs = run_paths(step, states, shocks, regimes)
        solution.require_finite(outputs)
        states, regime = outputs[step.state_rows, -1], regimes[-1]
        return outputs, shocks

    for _ in range(0, start.burn_in, _STRETCH):
        advance(_STRETCH, early)
    outputs, shocks = advance(2, early)
    yield outputs, shocks[1:]
    while True:
        later, shocks = advance(min(length, _STRETCH) if length > 0 else _STRETCH // 4, late)
        outputs = np.concatenate([outputs[:, -1:], later], axis=1)
        length -= len(shocks)
        yield outputs, shocks


class _Tally:
    """Spell lengths across pieces. A spell under way at the start is not counted."""

    def __init__(self) -> None:
        self.counts = np.zeros(1, np.int64)
        self.binding, self.spells, self.lengths, self.age = np.zeros((4, PATHS), np.int64)
        self.inside = np.zeros(PATHS, bool)

    @property
    def unfinished(self) -> bool:
        return bool(self.age.any())

    def begin(self, binding: np.ndarray) -> None:
        self.inside = binding

    def add(self, binding: np.ndarray, counting: bool) -> None:
        """`age` is 0 on a path that is not in a counted spell."""
        ended = np.zeros(binding.shape, np.int64)
        for t, now in enumerate(binding):
            ended[t] = self.age * ~now
            self.age = (self.age + ((self.age > 0) | (~self.inside & counting))) * now
            self.inside = now
        self.binding += binding.sum(axis=0) * counting
        self.spells += (ended > 0).sum(axis=0)
        self.lengths += ended.sum(axis=0)
        counts = np.bincount(ended[ended > 0], minlength=len(self.counts))
        counts[: len(self.counts)] += self.counts
        self.counts = counts


class _Sums:
    """Sums of deviations from the steady state, and of their squares, at the bound and away."""

    def __init__(self, solution: Solution) -> None:
        self.centre = solution.steady_state
        self.sums = np.zeros((2, len(self.centre), 2))
        self.sizes = np.zeros(2)

    def add(self, outputs: np.ndarray, binding: np.ndarray) -> None:
        count = len(self.centre)
        gaps = outputs[:count].reshape(count, -1) - self.centre.to_numpy()[:, None]
        sides = np.column_stack([binding.ravel(), ~binding.ravel()]).astype(float)
        self.sums += gaps @ sides, gaps**2 @ sides
        self.sizes += sides.sum(axis=0)

    def moments(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        groups = np.array([[1, 1, 0], [1, 0, 1]])
        kept = self.sizes @ groups > 0
        first, second = self.sums @ groups[:, kept] / (self.sizes @ groups[:, kept])
        labels = self.centre.index, np.array(["all", "at_bound", "away"])[kept]
        return (
            pd.DataFrame(first + self.centre.to_numpy()[:, None], *labels),
            pd.DataFrame(np.sqrt(np.maximum(second - first**2, 0.0)), *labels),
        )


def _event(solution: Solution, bound: int | str, below: float | None) -> _Event:
    model, n = solution.model, len(solution.model.unknowns)
    if below is not None:
        if not isinstance(bound, str) or not math.isfinite(below):
            raise InputError("`below` needs the name of a variable and a finite level")
        model.check_name(bound, "variable", model.variables)
        row = model.variables.index(bound)
        # A variable held at the level may miss it by a rounding error.
        level = below + 1e-12 * max(abs(below), abs(solution.point.values[row]))
        return lambda outputs, _: outputs[row, 1:] <= level
    position = _position(model, bound)
    if position == 0:
        return lambda outputs, _: outputs[solution.step.margin_row, 1:] <= 0
    margin = resolve_bounds(model.bounds[position].margin)
    if has_lead(margin):
        raise InputError(
            f"{model.name}: bound {position} holds an expectation; give its argument an equation "
            "of its own, or name a variable and a level with `below`"
        )
    dated = [symbol(name, offset) for offset in (-1, 0) for name in model.unknowns]
    arguments = [*model.constants, *dated, *map(symbol, model.shocks)]
    function = array_function(Program(), arguments, [margin])

    def binds(outputs: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        values = [*outputs[:n, :-1], *outputs[:n, 1:], *shocks.swapaxes(0, 1)]
        margins = function([*solution.point.constants, *values])[0]
        solution.require_finite(margins)
        return np.broadcast_to(margins <= 0, shocks[:, 0].shape)

    return binds


def _position(model: Model, bound: int | str) -> int:
    if not model.bounds:
        raise InputError(
            f"{model.name} has no max or min; name a variable and a level with `below` instead"
        )
    if not isinstance(bound, str):
        if not isinstance(bound, Integral) or not 0 <= bound < len(model.bounds):
            last = len(model.bounds) - 1
            raise InputError(f"{model.name}: its bounds are numbered 0 to {last}, not {bound}")
        return int(bound)
    owners: dict[str, set[int]] = {}
    for equation in model.equations:
        held = {k for k, item in enumerate(model.bounds) if equation.residual.has(item)}
        for name in model.variables:
            if held and symbol(name) in equation.left:
                owners.setdefault(name, set()).update(held)
    model.check_name(bound, "bounded variable", owners)
    if len(owners[bound]) > 1:
        choices = " or ".join(map(str, sorted(owners[bound])))
        raise InputError(f"{model.name}: '{bound}' has several bounds; choose {choices}")
    return min(owners[bound])
