"""Rank policy rules against each other, and against commitment and discretion."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zlbest._warnings import held_warnings, warn
from zlbest.errors import InputError, MachineError, SolutionError, ZlbestError
from zlbest.estimation import Posterior
from zlbest.model import Model, load_model
from zlbest.model.defines import Defines
from zlbest.model.planner.problem import POLICIES
from zlbest.policy import exhibits
from zlbest.policy.best import Ranges, checked_ranges, search, within
from zlbest.policy.loss import Criterion, Simulated, consumption_name, sampling_error
from zlbest.policy.planner import optimal_policy
from zlbest.progress import Progress, silent
from zlbest.results import Result
from zlbest.solvers.dispatch import solve, solve_with
from zlbest.solvers.settings import Settings
from zlbest.solvers.solution import Solution


@dataclass(frozen=True)
class Rule:
    """One entry of `compare_rules`.

    Parameters
    ----------
    model
        A .mod file, a bundled name or a loaded model.
    defines
        Macro variables, as in `load_model`.
    parameters
        Values that replace the file's, the comparison's and the posterior's.
    optimise
        The range of each coefficient that is to be optimised first, as in `best_rule`.
    """

    model: str | os.PathLike[str] | Model
    defines: Defines | None = None
    parameters: Mapping[str, float] | None = None
    optimise: Ranges | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Review(Result):
    """The result of `compare_rules`.

    Attributes
    ----------
    table
        A row for each policy, from the best: its `loss` and the `excess` over the best, each with
        a 95% error; `bound_frequency`, `mean_duration` and `inflation_bias`; whether a `deflation`
        equilibrium was found; the `method`; and a `note` if it has no result.
    coefficients
        The optimised coefficients, by rule and name.
    solutions
        The solved models, by policy.
    recession
        Each variable's path through one recession, by quarter, with columns (policy, variable).
    frontier
        The root mean square deviations of two of the loss's variables: first under each policy,
        and then under commitment as their weights vary.
    draws
        Given a posterior, the loss by draw and policy; NaN where no equilibrium was found.
    """

    table: pd.DataFrame
    coefficients: dict[str, dict[str, float]]
    solutions: dict[str, Solution]
    recession: pd.DataFrame
    frontier: pd.DataFrame
    draws: pd.DataFrame | None
    shocks: dict[str, list[float]] = field(default_factory=dict)  # of the recession
    conditional: bool = False

    def __repr__(self) -> str:
        return repr(self.table)


class _Entry(NamedTuple):
    """`fixed` are the caller's values, which a posterior's draw does not replace."""

    model: Model
    fixed: dict[str, float]
    ranges: dict[str, tuple[float, float]]


def compare_rules(
    rules: Mapping[str, "Rule | str | os.PathLike[str] | Model"],
    *,
    loss: str | None = None,
    conditional: bool = False,
    discount: str | float | None = None,
    instrument: str | None = None,
    benchmarks: Sequence[str] = POLICIES,
    consumption: str | None = None,
    posterior: Posterior | pd.DataFrame | None = None,
    draws: int = 40,
    recession: Mapping[str, Sequence[float]] | None = None,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    quarters: int = 200_000,
    seed: int = 0,
    progress: Progress = silent,
) -> Review:
    """Rank rules by their expected loss under the risk of the bound, on common random numbers.

    A policy with no equilibrium gets a warning, and a row that says why.

    Parameters
    ----------
    rules
        A `Rule` or a model, by the name that its row is to have. The planners take the first one's
        economy.
    loss, discount, instrument
        As in `optimal_policy`.
    conditional
        Discount the losses from the first rule's steady state on. Unless that is distorted, this
        is what commitment minimises. By default the loss is the long-run mean.
    benchmarks
        The planners to rank too: "commitment", "discretion", both or neither.
    consumption
        The variable "c", or "exp(c)" if it is a logarithm. The table then has the percent of
        `consumption` that people would give up under the best policy, to avoid each other one.
    posterior
        A `Posterior`, or a table of draws. The comparison is at its mean, and is repeated across
        draws with the same coefficients, for `probability_best`, `posterior_loss` and `solved`.
    draws
        How many of those to use.
    recession
        The shocks of the recession, in standard deviations by quarter. By default it is four
        quarters of 1.5 in the shock that most lowers the first rule's rate.
    method
        The solution method; by default each model's own.
    parameters
        Values that replace those of every file, and the posterior's.
    quarters
        The length of each simulation.
    seed
        The seed of the random numbers.
    progress
        Called with the stage, the parts done, and their total or None.

    Returns
    -------
    Review
        The ranking, and what its figures show.
    """
    entries = _entries(rules, parameters or {}, benchmarks)
    first = next(iter(entries.values()))
    criterion = Criterion.of(first.model, loss, discount, conditional, quarters, seed)
    for entry in entries.values():
        criterion.require(entry.model)
    if consumption is not None:
        consumption_name(criterion.loss, consumption)
    table_of_draws = _draws(posterior, draws, first.model)
    mean = {} if posterior is None else _all_draws(posterior).mean().to_dict()
    criterion = criterion.starting_from(first.model, _changes(first, mean))
    shocks = None if recession is None else exhibits.checked_shocks(first.model, recession)

    notes: dict[str, str] = {}
    for policy in benchmarks:
        with _noting(policy, notes, ZlbestError):
            given: dict[str, Any] = {"loss": loss, "discount": discount, "instrument": instrument}
            entries[policy] = _Entry(optimal_policy(first.model, policy, **given), first.fixed, {})
    samples: dict[str, Simulated] = {}
    rows: dict[str, dict[str, Any]] = {}
    for name, entry in entries.items():
        progress(f"judging {name}", len(rows), len(entries))
        with _noting(name, notes, SolutionError):
            solution = solve(entry.model, method=method, parameters=_changes(entry, mean))
            if entry.ranges:
                solution = search(solution, entry.ranges, criterion, silent)[0]
                entry.fixed.update({key: solution.parameters[key] for key in entry.ranges})
            sample = criterion.sample(solution)
            rows[name], samples[name] = _row(sample, criterion), sample
    if not samples.keys() & rules.keys():
        name = next(iter(rules))
        raise SolutionError(f"no rule has an equilibrium; under {name}: {notes[name]}")
    table = _ranked(rows, samples, criterion, consumption)
    solutions = {name: samples[name].solution for name in table.index}
    losses = None
    if table_of_draws is not None:
        losses = _across(table_of_draws, entries, solutions, criterion, progress)
        table = table.join(_odds(losses, [name for name in losses if name in rules]))
    table = table.reindex([*table.index, *notes]).assign(note=pd.Series(notes, dtype=object))
    if shocks is None:
        shocks = exhibits.usual_recession(next(iter(samples.values())).solution)
    progress("tracing the frontier", 0, None)
    return Review(
        table.fillna({"note": ""}).rename_axis("policy"),
        {n: {k: entries[n].fixed[k] for k in entries[n].ranges} for n in rules if n in solutions},
        solutions,
        exhibits.recession_paths(solutions, shocks),
        exhibits.frontier({name: samples[name] for name in solutions}, criterion),
        losses,
        shocks,
        conditional,
    )


def _entries(
    rules: Mapping[str, Any], parameters: Mapping[str, float], benchmarks: Sequence[str]
) -> dict[str, _Entry]:
    if not (isinstance(rules, Mapping) and rules):
        raise InputError("give the rules to compare by name, as {'Taylor': 'taylor.mod'}")
    if isinstance(benchmarks, str) or not set(benchmarks) <= set(POLICIES):
        raise InputError(f"the benchmarks are a list of {' or '.join(POLICIES)}")
    entries = {}
    for name, given in rules.items():
        if name in benchmarks:
            raise InputError(f"'{name}' is the name of a benchmark; give the rule another")
        rule = given if isinstance(given, Rule) else Rule(given)
        model = load_model(rule.model, defines=rule.defines)
        model.calibrate(fixed := {**parameters, **(rule.parameters or {})})
        ranges = checked_ranges(model, rule.optimise) if rule.optimise else {}
        entries[name] = _Entry(model, fixed, ranges)
    return entries


def _all_draws(posterior: Posterior | pd.DataFrame) -> pd.DataFrame:
    return posterior if isinstance(posterior, pd.DataFrame) else posterior.draws


def _draws(
    posterior: Posterior | pd.DataFrame | None, count: int, model: Model
) -> pd.DataFrame | None:
    """Evenly spaced ones."""
    if posterior is None:
        return None
    table = _all_draws(posterior)
    if count < 1 or table.empty:
        raise InputError("a comparison across a posterior needs at least one draw")
    if not set(table) & set(model.parameter_names):
        raise InputError(f"{model.name} has none of the posterior's parameters")
    if others := [str(name) for name in table if name not in model.parameter_names]:
        warn(f"{model.name} lacks the posterior's {', '.join(others)}, which are left out")
    rows = np.linspace(0, len(table) - 1, min(count, len(table))).round().astype(int)
    return table.iloc[rows].reset_index(drop=True)


def _changes(entry: _Entry, draw: Mapping[str, float]) -> dict[str, float]:
    known = {name: x for name, x in draw.items() if name in entry.model.parameter_names}
    return within(entry.model, known | entry.fixed, entry.ranges)


@contextmanager
def _noting(name: str, notes: dict[str, str], survives: type[ZlbestError]) -> Iterator[None]:
    """Name the policy in its warnings. If it fails, note why, and go on to the next."""
    with held_warnings() as notices:
        try:
            yield
        except MachineError:
            raise
        except survives as failure:
            notes[name] = str(failure)
            notices.append(f"there is no result: {failure}")
    for notice in dict.fromkeys(notices):
        warn(f"{name}: {notice}")


def _row(sample: Simulated, criterion: Criterion) -> dict[str, Any]:
    solution, by_path = sample.solution, criterion.by_path(sample)
    inflation, bias = solution.model.find_role("inflation"), math.nan
    if inflation in solution.model.variables and inflation in criterion.start:
        bias = float(sample.of(inflation).mean()) - criterion.start[inflation]
    share, length = sample.spells()
    return {
        "by_path": by_path,
        "solver": criterion.solver_error(solution, float(by_path.mean())),
        "bound_frequency": share,
        "mean_duration": length,
        "inflation_bias": bias,
        "deflation": _has_deflation(solution),
        "method": solution.method,
    }


def _has_deflation(solution: Solution) -> bool | None:
    """None if the model is not one in which it can be looked for."""
    try:
        with held_warnings():
            solve_with(solution.model, "deflation", None, solution.changes, Settings(effort=0))
    except InputError:
        return None
    except SolutionError:
        return False
    return True


def _ranked(
    rows: dict[str, dict[str, Any]],
    samples: Mapping[str, Simulated],
    criterion: Criterion,
    consumption: str | None,
) -> pd.DataFrame:
    order = sorted(rows, key=lambda name: rows[name]["by_path"].mean())
    best, ranked = rows[order[0]], {}
    for name in order:
        rest = dict(rows[name])
        by_path, solver = rest.pop("by_path"), rest.pop("solver")
        excess, is_best = by_path - best["by_path"], name == order[0]
        ranked[name] = {
            "loss": by_path.mean(),
            "error": math.hypot(sampling_error(by_path), solver),
            "excess": excess.mean(),
            "excess_error": 0.0
            if is_best
            else math.hypot(sampling_error(excess), solver, best["solver"]),
        }
        if consumption is not None:
            given = samples[order[0]], float(by_path.mean()), consumption
            ranked[name]["consumption"] = (
                0.0 if is_best else criterion.consumption_equivalent(*given)
            )
        ranked[name] |= rest
    table = pd.DataFrame.from_dict(ranked, orient="index")
    if table["method"].nunique() > 1:
        warn(
            f"the policies have different methods ({', '.join(table['method'].unique())}), "
            "whose losses may not be comparable; name one method"
        )
    return table


def _across(
    draws: pd.DataFrame,
    entries: Mapping[str, _Entry],
    solutions: Mapping[str, Solution],
    criterion: Criterion,
    progress: Progress,
) -> pd.DataFrame:
    losses = pd.DataFrame(np.nan, draws.index.rename("draw"), list(solutions))
    first = next(iter(entries.values()))
    for row, draw in enumerate(draws.to_dict("records")):
        progress("across the posterior", row, len(draws))
        for name, solution in solutions.items():
            with suppress(SolutionError), held_warnings():
                own, changes = criterion, _changes(entries[name], draw)
                if criterion.discount is not None:
                    own = criterion.starting_from(first.model, _changes(first, draw))
                found = solve_with(solution.model, "targeted", solution.method, changes, Settings())
                losses.loc[row, name] = own.mean(found)
    return losses


def _odds(losses: pd.DataFrame, rules: list[str]) -> pd.DataFrame:
    """A rule with no equilibrium under a draw loses that draw. Equal rules share it."""
    wins = losses[rules].eq(losses[rules].min(axis=1), axis=0)
    shares = wins.div(wins.sum(axis=1).clip(lower=1), axis=0).mean()
    if (lacking := losses.isna().any()).any():
        warn(
            f"under some draws no equilibrium was found for {', '.join(losses.columns[lacking])}; "
            "`posterior_loss` is the mean over the others"
        )
    return pd.DataFrame(
        {
            "probability_best": shares,
            "posterior_loss": losses.mean(),
            "solved": losses.notna().mean(),
        }
    )
