"""Rewritings of a model that concern logarithms."""

from dataclasses import replace

import numpy as np
import sympy as sp

from zlbest.errors import ZlbestError
from zlbest.model.compiler.codegen import scalar_function
from zlbest.model.compiler.program import Program
from zlbest.model.model import Model
from zlbest.model.records import Condition
from zlbest.model.symbols import resolve_bounds, steady, symbol


def real_logarithms(model: Model) -> Model:
    """The model with log(-x) for each log(x) that is negative at the file's starting values.

    Files write `log(b) - log(b_ss)` for a deficit, which MATLAB allows as the imaginary parts
    cancel. An equation is changed only if that leaves its value the same. Otherwise it has no real
    value, which the search for the steady state reports.
    """
    candidates = [e.residual.atoms(sp.log) for e in model.equations]
    logs = sorted({item for found in candidates if len(found) > 1 for item in found}, key=str)
    if not logs:
        return model
    try:
        parameters, guess = model.calibrate({})
    except ZlbestError:
        return model
    inputs = [*model.constants, *model.arguments]
    point = np.concatenate([parameters, np.tile(guess, 4), np.zeros(len(model.shocks))])

    def at_start(expressions: list[sp.Expr]) -> np.ndarray:
        return scalar_function(Program(), inputs, [*map(resolve_bounds, expressions)])(point)

    signs = at_start([item.args[0] for item in logs])
    turned = {log: sp.log(-log.args[0]) for log, x in zip(logs, signs, strict=True) if x < 0}
    if not turned:
        return model
    imaginary = sp.Dummy()  # log(x) = log(-x) + i pi

    def real(residual: sp.Expr) -> sp.Expr:
        if not residual.has(*turned):
            return residual
        exact = residual.xreplace({log: value + imaginary for log, value in turned.items()})
        slope = resolve_bounds(exact).diff(imaginary)
        cancels = sp.expand(sp.nsimplify(slope, rational=True)) == 0
        return residual.xreplace(turned) if cancels else residual

    return replace(
        model,
        equations=tuple(replace(e, residual=real(e.residual)) for e in model.equations),
        regime_residuals=tuple(map(real, model.regime_residuals)),
    )


def in_logarithms(model: Model) -> Model:
    """The model in which each variable stands for its logarithm, as under `loglinear`."""
    dated = [symbol(name, at) for name in model.variables for at in (-1, 0, 1)]
    levels = {item: sp.exp(item) for item in (*dated, *map(steady, model.variables))}

    def condition(side: Condition) -> Condition:
        return replace(side, excess=side.excess.xreplace(levels))

    return replace(
        model,
        equations=tuple(replace(e, residual=e.residual.xreplace(levels)) for e in model.equations),
        regime_residuals=tuple(item.xreplace(levels) for item in model.regime_residuals),
        constraints=tuple(
            replace(c, bind=condition(c.bind), relax=condition(c.relax)) for c in model.constraints
        ),
        linear=False,
        in_logs=True,
        in_levels=model,
    )
