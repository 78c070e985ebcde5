"""Iterate decision rules to a fixed point, with the tests of Richter and Throckmorton (2014).

Acceleration can reach a fixed point from which plain iteration would walk away, such as the
deflation equilibrium or one of many under an indeterminate rule. So every answer is tested for
stability, and only plain iteration may declare that there is none.
"""

from typing import NamedTuple, Protocol

import numpy as np

from zlbest.errors import SolutionError

TOLERANCE = 1e-7  # on the largest change, in units of each rule's spread over the grid
_CALM_RUN, _RISING_RUN = 10, 100
_MEMORY = 12
_PATIENCE = {True: 150, False: 1500}  # iterations without a gain of 10%, if accelerated and if not
_SETTLING = 1e-3
_STABLE = 1 - 1e-5  # nearer to one, a root cannot be told from a unit root
_KRYLOV, _RESTARTS, _NUDGE = 24, 12, 1e-5


class Operator(Protocol):
    """One iteration on a table of decision rules."""

    def __call__(self, table: np.ndarray) -> np.ndarray:
        """Today's rules, given tomorrow's. Raises SolutionError if they have drifted."""

    def visible(self, table: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The part of `change` that falls on the rules in force in `table`, scaled, as a vector."""

    def nudge(self, table: np.ndarray) -> np.ndarray:
        """A random change of unit scale."""

    def refresh(self) -> None:
        """Forget whatever was kept from earlier iterations."""


class FixedPoint(NamedTuple):
    table: np.ndarray
    iterations: int


class _Anderson:
    """Mix recent iterates so as to cancel their changes (Anderson 1965)."""

    def __init__(self) -> None:
        self.count = -1
        self.last = self.moves = (np.empty(0), np.empty(0))
        self.gram = np.zeros((_MEMORY, _MEMORY))

    def __call__(self, image: np.ndarray, change: np.ndarray) -> np.ndarray:
        """What to add to `image`."""
        if len(self.moves[0]) == 0:
            self.moves = np.empty((_MEMORY, image.size)), np.empty((_MEMORY, change.size))
        (images, changes), last, self.last = self.moves, self.last, (image, change)
        self.count += 1
        if self.count == 0:
            return np.zeros_like(image)
        slot, used = (self.count - 1) % _MEMORY, min(self.count, _MEMORY)
        length = np.linalg.norm(change - last[1]) + 1e-300
        images[slot], changes[slot] = (image - last[0]).ravel(), change - last[1]
        images[slot] /= length
        changes[slot] /= length
        self.gram[slot, :used] = self.gram[:used, slot] = changes[:used] @ changes[slot]
        gram = self.gram[:used, :used] + 1e-10 * np.eye(used)
        return -(np.linalg.solve(gram, changes[:used] @ change) @ images[:used]).reshape(
            image.shape
        )

    def forget(self) -> None:
        self.count = -1


def iterate(
    operator: Operator, table: np.ndarray, accelerate: bool, most: int, tolerance: float = TOLERANCE
) -> FixedPoint:
    """Converged means ten plain iterations in a row that change less than `tolerance`."""
    mixer, settled = _Anderson(), False
    calm = rising = since_best = 0
    size = best = growth = np.inf
    operator.refresh()
    for count in range(1, most + 1):
        image = operator(table)
        change = operator.visible(image, image - table)
        previous, size = size, float(np.abs(change).max(initial=0.0))
        rising = rising + 1 if size - previous >= max(growth, 0.0) and size > tolerance else 0
        growth = size - previous
        calm = calm + 1 if size < tolerance else 0
        if calm == _CALM_RUN:
            return FixedPoint(image, count)
        if rising == _RISING_RUN:
            raise SolutionError(
                f"time iteration diverges: its step grew ever faster for {rising} iterations",
                "no equilibrium",
            )
        best, since_best = (size, 0) if size < 0.9 * best else (best, since_best + 1)
        if since_best > _PATIENCE[accelerate]:
            break
        table = image
        if size < _SETTLING and not settled:
            settled = True
            operator.refresh()
            mixer.forget()
        elif accelerate and size >= 0.3 * tolerance and not (calm > 1):
            extra = mixer(image, change)
            seen = operator.visible(image, extra)
            # Going against the plain step is how acceleration finds unstable fixed points.
            if (change + seen) @ change > 0:
                table = image + extra * min(1.0, 0.5 / (np.abs(seen).max(initial=0.0) + 1e-300))
    raise SolutionError(
        f"time iteration did not converge in {count:,} iterations (the last step was {size:.1e})"
    )


def contraction(operator: Operator, table: np.ndarray) -> float:
    """The factor by which one iteration multiplies a small disturbance, in the long run.

    It is the largest eigenvalue of the iteration's derivative, by Arnoldi's method, which stops
    as soon as it is clear on which side of one that lies.
    """
    base, direction = operator(table), operator.nudge(table)
    if not (size := operator.visible(table, direction).size):
        return 0.0
    root, unit = 0.0, np.sqrt(size)
    for _ in range(_RESTARTS):
        basis, seen = np.empty((_KRYLOV + 1, table.size)), np.empty((_KRYLOV + 1, size))
        hessenberg = np.zeros((_KRYLOV + 1, _KRYLOV))
        for k in range(_KRYLOV + 1):
            basis[k], seen[k] = direction.ravel(), operator.visible(table, direction) / unit
            for _ in range(2 * (k > 0)):
                parts = seen[:k] @ seen[k]
                basis[k] -= parts @ basis[:k]
                seen[k] -= parts @ seen[:k]
                hessenberg[:k, k - 1] += parts
            length = float(np.linalg.norm(seen[k]))
            if k:
                hessenberg[k, k - 1] = length
                roots, vectors = np.linalg.eig(hessenberg[:k, :k])
                leading = vectors[:, np.abs(roots).argmax()]
                root, doubt = float(np.abs(roots).max()), length * abs(leading[-1])
                clear = doubt < (0.3 if root < 1 else 0.01) * abs(1 - root)
                if length < 1e-5 or (clear and k >= _KRYLOV // 2):
                    return root
            basis[k] /= length
            seen[k] /= length
            if k < _KRYLOV:
                moved = operator(table + _NUDGE * basis[k].reshape(table.shape))
                direction = (moved - base) / _NUDGE
        direction = ((leading.real + leading.imag) @ basis[:-1]).reshape(table.shape)
    return root


def stable_fixed_point(
    operator: Operator, table: np.ndarray, most: int, accelerate: bool = True
) -> FixedPoint:
    if accelerate:
        try:
            found = iterate(operator, table, True, most)
            if contraction(operator, found.table) < _STABLE:
                return found
        except SolutionError:
            pass
    found = iterate(operator, table, False, most)
    if not (root := contraction(operator, found.table)) < _STABLE:
        raise SolutionError(
            "time iteration does not return to its fixed point after a small disturbance, which "
            f"each iteration multiplies by {root:.4f}",
            "indeterminate",
        )
    return found
