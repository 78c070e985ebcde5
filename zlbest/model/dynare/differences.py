"""Notices of where zlbest's model departs from Dynare's on purpose, if that matters to a file."""

from collections.abc import Collection

from zlbest.model.dynare.notices import listed
from zlbest.model.dynare.reader import Reader
from zlbest.model.model import Model
from zlbest.model.records import EstimationOptions
from zlbest.model.symbols import dating


def differences(model: Model, reader: Reader) -> list[str]:
    """Those that concern `solve`, `filter` and `estimate`."""
    found = [
        f"{reader.stale[name].within(reader.file)} uses {name} as the file assigned it, where "
        "Dynare has the value that the steady state gave it"
        for name in sorted(model.derived & reader.stale.keys())
    ]
    if model.estimation is not None:
        found += of_likelihood(model, model.estimation)
        found += of_followers(followers(model, [entry.name for entry in model.estimated]))
    return found


def followers(model: Model, estimated: Collection[str]) -> list[str]:
    """The parameters of the equations that the calibration computes from `estimated` ones."""
    moving = set(estimated)
    for target, value in model.calibration:
        if any(item.name in moving for item in value.free_symbols):
            moving.add(target.name)
        elif target.name not in estimated:
            moving.discard(target.name)
    moving &= model.needed - set(estimated)
    return [name for name in model.declared_parameters if name in moving]


def of_followers(names: list[str]) -> list[str]:
    verb = "follows" if len(names) == 1 else "follow"
    cause = f"{listed(names)} {verb} the estimated parameters here, where Dynare's estimation keeps"
    return [f"{cause} the value from the calibration"] if names else []


def of_likelihood(model: Model, options: EstimationOptions) -> list[str]:
    found = []
    is_lag = [item.is_Symbol and dating(item)[1] == -1 for item in model.auxiliary_values]
    if options.lik_init == 2 and (model.has_diff or not all(is_lag)):
        found.append(
            "under lik_init=2 the likelihood differs from Dynare's, whose auxiliary variables, "
            "each with a variance of 10, are other than ours"
        )
    first = options.first_obs if isinstance(options.first_obs, int) else 1
    if options.heteroskedastic_filter and any(
        x.first <= first <= x.last for x in model.shock_scales
    ):
        found.append("the shocks of the first quarter are scaled too, which Dynare leaves out")
    return found
