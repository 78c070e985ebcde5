"""The figures of Aruoba and Schorfheide (2013) that are not plain responses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.drawing import COLOURS, label, legend, panels, shade, times
from zlbest.experiments.fiscal import STIMULUS
from zlbest.filters.plots import draw_filtered
from zlbest.filters.result import Filtered
from zlbest.replications.closed_forms import TwoEquation
from zlbest.solvers.approximation import Extendable
from zlbest.solvers.plots import draw_ergodic
from zlbest.solvers.solution import Solution
from zlbest.solvers.step import draw_regimes, run_paths

# Table A-2, billions of dollars a quarter from 2009Q3: funds received, and nominal GDP.
ARRA_RECEIVED = (36, 18, 8, 24, 26, 21, 19, 20, 17, 12, 9, 8)
NOMINAL_GDP = (3488, 3533, 3568, 3603, 3644, 3684, 3704, 3751, 3791, 3830, 3870, 3899)


def arra_path(g_star: float) -> np.ndarray:
    """The funds as a shift in ln g: d ln g = g* dG / Y, since G / Y = 1 - 1 / g."""
    return g_star * np.divide(ARRA_RECEIVED, NOMINAL_GDP)


def two_equation_paths(solutions: Mapping[str, Solution]) -> Figure:
    """Three panels come from the global solver; the shock-triggered sunspot is the closed form."""
    generator, sunspot = np.random.default_rng(2013), solutions["sunspot"]
    shocks, threshold = generator.standard_normal(150), 1.8
    regimes = draw_regimes(sunspot.transition, np.ones(1, np.int64), generator.random((150, 1)))

    def inflation(solution: Solution, path: np.ndarray) -> np.ndarray:
        outputs = run_paths(solution.step, np.zeros((0, 1)), shocks[:, None, None], path)
        return outputs[solution.model.variables.index("inflation"), :, 0]

    triggered = pd.Series(np.select([shocks > threshold, shocks < -threshold], [1.0, 0.0], np.nan))
    triggered, form = triggered.ffill().fillna(1).astype(int), TwoEquation.of(sunspot.parameters)
    levels = form.triggered_levels(threshold, -threshold)[triggered]
    figure, axes = panels(4, columns=2)
    axes[0].plot(shocks, color=COLOURS[5], linewidth=0.9)
    axes[0].plot(
        np.where(abs(shocks) > threshold, shocks, np.nan), "o", color=COLOURS[1], fillstyle="none"
    )
    label(axes[0], "policy shock; circles can trigger a switch", "quarter", "standard deviations")
    for k, name in enumerate(("targeted", "deflation")):
        axes[1].plot(
            inflation(solutions[name], np.array(0)), color=COLOURS[k], linewidth=0.9, label=name
        )
    axes[2].plot(400 * np.log(form.inflation(levels, shocks)), color=COLOURS[2], linewidth=0.9)
    axes[3].plot(inflation(sunspot, regimes), color=COLOURS[2], linewidth=0.9)
    shade(axes[2], triggered == 0, "deflation regime")
    shade(axes[3], pd.Series(regimes[:, 0] == 0), "deflation regime")
    for ax, title in zip(
        axes[1:],
        ("the two pure equilibria", "sunspot triggered by shocks", "exogenous sunspot"),
        strict=True,
    ):
        label(ax, title, "quarter", "inflation, annual percent")
    legend(figure)
    return figure


def other_equilibria(form: TwoEquation) -> Figure:
    shocks = np.random.default_rng(2013).standard_normal(60)
    figure, axes = panels(2, columns=2)
    slide = form.inflation(form.transition_levels(len(shocks), 1e-6), shocks)
    axes[0].plot(400 * np.log(slide), color=COLOURS[0])
    label(axes[0], "a slide from the target into deflation", "quarter", "inflation, annual percent")
    for k, cutoff in enumerate((-3.0, 0.0, 1.0)):
        axes[1].plot(
            400 * np.log(form.capped_inflation(cutoff, shocks)),
            color=COLOURS[k],
            label=f"cutoff {cutoff:g}",
        )
    label(
        axes[1],
        "deflation equilibria in which only large shocks matter",
        "quarter",
        "inflation, annual percent",
    )
    legend(figure)
    return figure


def decision_rules(solutions: Mapping[str, Solution]) -> Figure:
    """Rules along g, with the lagged rate at the bound, lagged output at rest and no shock."""
    first = next(iter(solutions.values()))
    model, parameters, rest = first.model, first.parameters, first.steady_state
    demand = np.linspace(-0.085, 0.04, 200)
    lags = {"y": rest["y"], "R": 0.0, "g": demand / parameters["rho_g"], "z": 0.0}
    # Output moves nearly one for one with g, so holding its lag fixed makes low g a sudden slump.
    states = np.array(np.broadcast_arrays(*(lags[name] for name in model.states)))
    figure, axes = panels(4, columns=2)
    for k, (title, solution) in enumerate(solutions.items()):
        outputs = run_paths(
            solution.step, states, np.zeros((1, len(model.shocks), len(demand))), np.array(0)
        )
        for ax, name in zip(axes, ("interest_rate", "inflation", "y", "c"), strict=True):
            values = outputs[model.variables.index(name), 0]
            is_log = name in ("y", "c")
            ax.plot(
                demand,
                100 * (values - rest[name]) if is_log else values,
                ("-", "--", ":")[k],
                color=COLOURS[k],
                label=title,
            )
            label(
                ax,
                model.label(name).replace("log ", "") + ", percent from steady state" * is_log,
                "ln g, less its mean",
            )
    for ax in axes:
        reach = 1.96 * first.moments.sd["g"]
        ax.axvspan(-reach, reach, color="0.92", zorder=0, label="95% of the ergodic distribution")
        low, high = np.quantile(ax.lines[0].get_ydata(), [0, 1])
        ax.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))
    legend(figure)
    return figure


def ergodic_and_paths(solutions: Mapping[str, Solution]) -> Figure:
    figure, axes = panels(6, columns=2)
    paths = {name: solution.simulate(200, seed=2013) for name, solution in solutions.items()}
    for ax, solution in zip(axes[::2], solutions.values(), strict=True):
        draw_ergodic(ax, solution)
    for ax, variable in zip(
        axes[1::2], ("interest_rate", "inflation", "output_growth"), strict=True
    ):
        for k, (name, path) in enumerate(paths.items()):
            ax.plot(path[variable], color=COLOURS[k], linewidth=0.8, label=name)
        shade(ax, paths["sunspot"]["regime"] == "deflation", "the sunspot's deflation regime")
        label(ax, solutions["sunspot"].model.label(variable), "quarter")
    legend(figure)
    return figure


def data_and_shocks(results: Mapping[str, Filtered]) -> Figure:
    figure, axes = panels(6)
    first = results["targeted"]
    for ax, (name, series) in zip(axes, first.data.items(), strict=False):
        ax.plot(times(ax, series.index), series, color=COLOURS[5])
        label(ax, first.solution.model.label(name))
    for ax, name in zip(axes[3:], ("g", "z", "e_r"), strict=True):
        draw_filtered(ax, results, name)
    legend(figure)
    return figure


def solution_grid(filtered: Filtered) -> Figure:
    fit, step = filtered.solution.approximation, filtered.solution.step
    assert isinstance(fit, Extendable) and filtered.inputs is not None
    states = step.apply(filtered.inputs.mean(axis=2))[step.extra_rows]
    late, (ergodic, added) = filtered.mean.index > pd.Period("2008Q3"), fit.grid_points
    groups = {
        "grid: ergodic set": ergodic.T,
        "grid: round the filtered states": added.T,
        "filtered, to 2008Q3": states[:, ~late],
        "filtered, from 2008Q4": states[:, late],
    }
    names = ["the rule's inherited terms and its shock", "ln g", "ln z"]
    figure, axes = panels(3, height=3.0)
    for ax, (i, j) in zip(axes, ((0, 1), (0, 2), (1, 2)), strict=True):
        for (title, points), colour, size in zip(
            groups.items(), ("0.7", COLOURS[4], COLOURS[2], COLOURS[0]), (6, 6, 14, 14), strict=True
        ):
            ax.scatter(points[i], points[j], size, colour, label=title)
        label(ax, "", names[i], names[j])
    legend(figure)
    return figure


def stimulus_calibration(parameters: Mapping[str, float]) -> Figure:
    figure, (ax,) = panels(1)
    x = times(ax, pd.period_range("2009Q3", periods=len(ARRA_RECEIVED), freq="Q"))
    ax.bar(
        x,
        arra_path(parameters["g_star"]),
        0.2,
        color=COLOURS[0],
        label="funds received (Table A-2)",
    )
    ax.plot(
        x,
        STIMULUS * parameters["rho_g"] ** np.arange(len(x)),
        color=COLOURS[1],
        label="one shock of 0.011",
    )
    label(ax, "the Recovery Act as a shift in ln g")
    legend(figure)
    return figure
