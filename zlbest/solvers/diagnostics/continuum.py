"""Whether a steady state that was searched for is one of a line of them."""

import numpy as np

from zlbest._warnings import warn
from zlbest.model import Model
from zlbest.model.dynare.notices import listed
from zlbest.solvers.steady.state import SteadyState

_SINGULAR = 1e-10  # of the static Jacobian's singular values, with each row's terms summing to one
_FREE = 1e-6  # the least weight of a variable in a direction along which the equations hold


def warn_of_continuum(model: Model, point: SteadyState, guess: np.ndarray) -> None:
    """Along such a line, as for a price level, where a search ends depends on its steps."""
    values, expansion = point.values, point.expansion
    if model.steady_state_given or model.linear or np.allclose(values, guess, 1e-5, 1e-8):
        return
    n, sizes = len(values), np.where(np.abs(values) > 1e-8, np.abs(values), 1.0)
    dated = np.hstack([expansion.jacobian[:, : 3 * n], expansion.steady_jacobian]).reshape(n, 4, n)
    terms = (np.abs(dated) * sizes).sum(axis=(1, 2))
    if not np.isfinite(terms).all():
        return
    _, singular, vectors = np.linalg.svd(dated.sum(axis=1) * sizes / (terms[:, None] + 1e-300))
    weights = np.linalg.norm(vectors[singular < _SINGULAR], axis=0)
    is_moved = ~np.isclose(values, guess, 1e-5, 1e-8) & (weights > _FREE)
    if names := [name for name, moved in zip(model.variables, is_moved, strict=False) if moved]:
        warn(
            f"{model.name}: the equations leave the steady state of {listed(names)} open, so "
            "Dynare's search may end at other values; give them in `steady_state_model`"
        )
