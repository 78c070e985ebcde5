"""The commands that `zlbest run` carries out. A new one is a function and an entry here.

The function reads `context.state`, and leaves there what Dynare's command would. The blocks that
only it reads, such as `optim_weights`, wait in `context.state.kept`. It gives an `Outcome`, or
None if it only prepares a later command.
"""

from collections.abc import Callable

from zlbest.model.dynare.instructions import SETUPS, SIMULATIONS, Instruction
from zlbest.modfile import conditional, estimating, forecasts, histories, optimal, paths, stochastic
from zlbest.modfile.context import Context, Outcome

COMMANDS: dict[str, Callable[[Context, Instruction], Outcome | None]] = {
    "steady": paths.steady,
    "resid": paths.resid,
    "check": paths.check,
    "stoch_simul": stochastic.stoch_simul,
    **dict.fromkeys(("ramsey_policy", "discretionary_policy"), optimal.planner),
    "osr": optimal.osr,
    **dict.fromkeys((*SETUPS, "occbin_setup"), paths.set_up),
    **dict.fromkeys(SIMULATIONS, paths.simulation),
    "extended_path": paths.extended_path,
    "estimation": estimating.estimation,
    "identification": estimating.identification,
    "calib_smoother": histories.calib_smoother,
    "shock_decomposition": histories.shock_decomposition,
    "forecast": forecasts.forecast,
    "conditional_forecast": conditional.conditional_forecast,
    "plot_conditional_forecast": conditional.plot_conditional_forecast,
    "smoother2histval": histories.smoother2histval,
    "histval_file": histories.histval_file,
}
