"""Aruoba and Schorfheide (2013), "Macroeconomic Dynamics Near the ZLB"."""

import numpy as np
import pandas as pd

from zlbest.data import load_data, select_sample
from zlbest.estimation import estimate
from zlbest.experiments import impulse_response, multipliers
from zlbest.experiments.fiscal import STIMULUS
from zlbest.experiments.plots import plot_effects
from zlbest.filters.observations import extraction_sd
from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import run_filter
from zlbest.model import load_model
from zlbest.progress import Progress
from zlbest.replications import as2013_figures as draw
from zlbest.replications.as2013_tables import TABLE_2, table_2, table_a1
from zlbest.replications.closed_forms import TwoEquation
from zlbest.replications.rows import Replication, compare, last_digit
from zlbest.solvers.dispatch import solve, solve_with
from zlbest.solvers.economy import EQUILIBRIA
from zlbest.solvers.settings import Settings


def recompute(progress: Progress, observables: pd.DataFrame | None = None) -> Replication:
    """`observables` take the place of the bundled snapshot."""
    model, whole = load_model("as2013"), load_data() if observables is None else observables
    early, data = (select_sample(whole, span) for span in ("1984Q1:2007Q4", "2000Q1:2012Q3"))
    progress("solving", 0, None)
    errors = extraction_sd(model)
    solutions = {name: solve(model, name) for name in EQUILIBRIA}
    simple = {name: solve("as2013_two_equation", name) for name in EQUILIBRIA}
    smooth = solve_with(model, "targeted", None, {}, Settings(piecewise=False))

    progress("filtering and experimenting", 0, None)
    filtered = {
        name: run_filter(
            fit_to_data(solutions[name], data, measurement_sd=errors),
            data,
            particles=50_000,
            measurement_sd=errors,
        )
        for name in ("targeted", "sunspot")
    }
    results = {
        (name, path): multipliers(filtered[name], regimes=path or None) for name, path in TABLE_2
    }
    cuts = {
        name: impulse_response(solutions[name], "e_r", -1.0, quarters=8)
        for name in ("targeted", "deflation")
    }
    ex_ante = {
        name: {
            policy.replace("_", " + "): results[name, path].experiments["ex_ante", policy]
            for policy in ("fiscal", "fiscal_monetary")
        }
        for name, path in (("targeted", ""), ("sunspot", "01111111"))
    }
    posterior = estimate(model, early, method="second-order", steps=150, progress=progress)

    parameters = solutions["targeted"].parameters
    funds = draw.arra_path(parameters["g_star"])
    decay = parameters["rho_g"] ** np.arange(len(funds))
    impact = {
        name: cuts["targeted"].effect(name, percent=name == "output")["median"].iloc[0]
        for name in ("interest_rate", "inflation", "output")
    }
    rows = [
        *table_2(results),
        *table_a1(posterior),
        *(
            compare(f"Figure 4: targeted, impact on {words}", x, impact[name], last_digit(0.1))
            for words, name, x in (
                ("the rate", "interest_rate", -0.25),
                ("inflation", "inflation", 0.5),
                ("output", "output", 0.3),
            )
        ),
        compare(
            "Appendix F: the shock that best fits the funds received",
            STIMULUS,
            funds @ decay / (decay @ decay),
            last_digit(0.001),
        ),
    ]
    rules = {
        "piecewise smooth": filtered["targeted"].solution,
        "smooth": fit_to_data(smooth, data, measurement_sd=errors),
        "piecewise smooth, ergodic set only": solutions["targeted"],
    }
    spread = "Medians, with 20% to 80% of paths."
    figures = {
        "figure_1": ("Inflation in the two-equation model.", draw.two_equation_paths(simple)),
        "figure_2": (
            "Decision rules, with last quarter's rate at the bound.",
            draw.decision_rules(rules),
        ),
        "figure_3": (
            "Ergodic distributions and simulated paths.",
            draw.ergodic_and_paths(solutions),
        ),
        "figure_4": (
            "A policy shock of -1 standard deviation. Medians, with 90% of paths.",
            plot_effects(cuts),
        ),
        "figure_5": ("Data and filtered shocks, with 90% bands.", draw.data_and_shocks(filtered)),
        "figure_6": (
            f"The stimulus, ex ante. {spread}",
            plot_effects({name: both["fiscal"] for name, both in ex_ante.items()}, width=0.6),
        ),
        "figure_7": (
            f"With monetary support, targeted equilibrium. {spread}",
            plot_effects(ex_ante["targeted"], width=0.6),
        ),
        "figure_8": (
            f"With monetary support, sunspot equilibrium. {spread}",
            plot_effects(ex_ante["sunspot"], width=0.6),
        ),
        "figure_A-1": (
            "The solution grid of the targeted equilibrium.",
            draw.solution_grid(filtered["targeted"]),
        ),
        "figure_A-2": ("The calibration of the stimulus.", draw.stimulus_calibration(parameters)),
        "appendix_A": (
            "Further equilibria of the two-equation model.",
            draw.other_equilibria(TwoEquation.of(simple["targeted"].parameters)),
        ),
    }
    return Replication("Aruoba and Schorfheide (2013)", tuple(rows), figures)
