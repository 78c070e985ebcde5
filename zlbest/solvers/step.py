"""The compiled step that every solution provides, and simulation with it."""

from typing import NamedTuple, NoReturn

import numpy as np

from zlbest.kernels.jit import BLOCK, call_block, kernel
from zlbest.kernels.rows import copy, fill
from zlbest.kernels.threads import in_lanes, share


class Step(NamedTuple):
    """A block function from one quarter to the next, with the names of its rows.

    Inputs are the states, the shocks, the regime, and the branch (0 lets the model choose; 1 and
    -1 force the bound to be slack and to bind). Outputs are the model's unknowns, the margin
    (positive where the bound is slack), and then extras that only the solver understands. Kernels
    read the fields; Python code also has the slices and methods.
    """

    address: int
    constants: np.ndarray
    states: int  # how many; they are the first inputs
    shocks: int
    shock_row: int  # the first shock among the inputs
    regime_row: int
    branch_row: int
    inputs: int
    state_rows: np.ndarray  # the outputs that are next quarter's states
    margin_row: int
    extra_row: int  # the first extra among the outputs
    outputs: int

    @classmethod
    def of(
        cls,
        address: int,
        constants: np.ndarray,
        state_rows: np.ndarray,
        *,
        shocks: int,
        unknowns: int,
        extras: int,
    ) -> "Step":
        """Lay the rows out, given how many there are of each kind."""
        states = len(state_rows)
        return cls(
            address,
            constants,
            states=states,
            shocks=shocks,
            shock_row=states,
            regime_row=states + shocks,
            branch_row=states + shocks + 1,
            inputs=states + shocks + 2,
            state_rows=state_rows,
            margin_row=unknowns,
            extra_row=unknowns + 1,
            outputs=unknowns + 1 + extras,
        )

    def __reduce__(self) -> NoReturn:
        raise TypeError("a step is an address in this process; pickle its solution instead")

    @property
    def shock_rows(self) -> slice:
        return slice(self.shock_row, self.regime_row)

    @property
    def unknown_rows(self) -> slice:
        return slice(self.margin_row)

    @property
    def extra_rows(self) -> slice:
        return slice(self.extra_row, self.outputs)

    def split(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The states, shocks and regimes among inputs by (row, ...)."""
        regimes = inputs[self.regime_row].astype(np.int64)
        return inputs[: self.states], inputs[self.shock_rows], regimes

    def apply(self, inputs: np.ndarray) -> np.ndarray:
        """One quarter's outputs by (row, point), from inputs by (row, point)."""
        states, shocks, regimes = self.split(inputs)
        return run_paths(self, states, shocks[None], regimes)[:, 0]

    def binds(self, outputs: np.ndarray) -> np.ndarray:
        """Where outputs by (row, ...) are at the first bound, or beyond it."""
        return outputs[self.margin_row] <= 0


class Start(NamedTuple):
    """Draws from the ergodic distribution: a normal draw in each regime, then `burn_in` steps."""

    probabilities: np.ndarray
    means: np.ndarray  # regime, state
    factor: np.ndarray
    burn_in: int


@kernel
def _run(
    lane: int,
    lanes: int,
    _gate: np.ndarray,
    step: Step,
    states: np.ndarray,
    shocks: np.ndarray,
    regimes: np.ndarray,
    branch: float,
    out: np.ndarray,
) -> None:
    quarters, _, paths = shocks.shape
    inputs = np.zeros((step.inputs, BLOCK))
    outputs = np.empty((step.outputs, BLOCK))
    fill(inputs[step.branch_row], branch)
    for block in range(*share(lane, lanes, (paths + BLOCK - 1) // BLOCK)):
        first = block * BLOCK
        width = min(BLOCK, paths - first)
        for k in range(step.states):
            for i in range(width):
                inputs[k, i] = states[k, first + i]
        for t in range(quarters):
            for k in range(step.shocks):
                for i in range(width):
                    inputs[step.shock_row + k, i] = shocks[t, k, first + i]
            for i in range(width):
                inputs[step.regime_row, i] = regimes[t, first + i]
            call_block(step.address, step.constants, inputs, outputs)
            for k in range(step.outputs):
                for i in range(width):
                    out[k, t, first + i] = outputs[k, i]
            for k in range(step.states):
                copy(outputs[step.state_rows[k]], inputs[k])


def run_paths(
    step: Step, states: np.ndarray, shocks: np.ndarray, regimes: np.ndarray, branch: int = 0
) -> np.ndarray:
    """Outputs by (row, quarter, path).

    `shocks` is (quarter, shock, path); `states` and `regimes` broadcast to (state, path) and
    (quarter, path).
    """
    quarters, _, paths = shocks.shape
    out = np.empty((step.outputs, quarters, paths))
    in_lanes(
        _run,
        min(paths // BLOCK, paths * quarters // 20_000),
        step,
        np.array(np.broadcast_to(states, (step.states, paths)), float, order="C"),
        np.ascontiguousarray(shocks, float),
        np.array(np.broadcast_to(regimes, (quarters, paths)), np.int64, order="C"),
        float(branch),
        out,
    )
    return out


def draw_regimes(transition: np.ndarray, previous: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Paths of the Markov chain after `previous`, from uniform draws by (quarter, path)."""
    regimes = np.zeros(uniform.shape, np.int64)
    if len(transition) > 1:
        thresholds = transition.cumsum(axis=1)[:, :-1]
        for t, draws in enumerate(uniform):
            previous = regimes[t] = (draws[:, None] > thresholds[previous]).sum(axis=1)
    return regimes


def stationary(transition: np.ndarray) -> np.ndarray:
    """The stationary distribution of a Markov chain."""
    count = len(transition)
    if count == 1:
        return np.ones(1)
    return np.linalg.lstsq((np.eye(count) - transition + 1).T, np.ones(count))[0]


class Draws(NamedTuple):
    """Everything random in a simulation, so that it can be run again under other rules."""

    initial: np.ndarray
    shocks: np.ndarray
    regimes: np.ndarray

    @classmethod
    def make(
        cls, states: int, shocks: int, transition: np.ndarray, size: tuple[int, int], seed: int
    ) -> "Draws":
        """`size` is (quarters, paths). Paths come in pairs with opposite shocks."""
        quarters, paths = size
        generator = np.random.default_rng(seed)
        half = generator.standard_normal((states + quarters * shocks, (paths + 1) // 2))
        normal = np.concatenate([half, -half], axis=1)[:, :paths]
        shares = stationary(transition).cumsum()[:-1]
        first = np.searchsorted(shares, generator.permutation((np.arange(paths) + 0.5) / paths))
        regimes = draw_regimes(transition, first, generator.random(size))
        return cls(normal[:states], normal[states:].reshape(quarters, shocks, paths), regimes)

    def run(self, step: Step, start: Start) -> np.ndarray:
        states = start.means[self.regimes[0]].T + start.factor @ self.initial
        return run_paths(step, states, self.shocks, self.regimes)
