"""Is the default global solution the right one, and is its stated error honest?

    python benchmarks/right_equilibrium.py [--share 0.1] [--json FILE] [MODEL...]

It solves 300 prior draws of as2013, and 50 perturbed calibrations of each of five other models,
as written and in other units. Mean annual inflation is compared with that of a method that shares
no approximation with the default: second order where the bound is out of reach, and else the other
global method. The exit status is 1 if an answer is off by more than 0.05 with no warning.
"""

import argparse
import json
import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import zlbest
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.runtime.workers import open_pool
from zlbest.model import parse_model
from zlbest.solvers.branch import BranchEnds
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings

CASES = Path(__file__).parents[1] / "tests" / "cases" / "solver"
# Each model's centre. Every value is then moved by up to 15%, a persistence by 15% of its rest.
CENTRES = {
    "nk3": {"sigma": 1, "kappa": 0.17, "phi_pi": 1.5, "phi_y": 0.125, "rho": 0.8, "sig": 0.15},
    "art_small": {"varphi": 100, "phi_pi": 2, "rho_s": 0.8, "rho_i": 0.8, "sigma_s": 0.005},
    "rt2014_technology": {"sigma": 1, "phi_pi": 1.5, "rho_a": 0.95, "sigma_a": 0.006},
    "hns2015_stylized": {"varphi": 200, "phi_pi": 1.5, "rho_delta": 0.8, "sigma_delta": 0.002},
    "rt2014_discount": {"sigma": 1, "phi_pi": 1.5, "rho_beta": 0.8, "sigma_beta": 0.0025},
}
MATERIAL = 0.05  # points of annual inflation
_OUT_OF_REACH = 1e-4  # of quarters at the bound
_RESOLUTION = 0.001  # the reference's own error, in points; the stated one is often smaller
_FACTORS = (100.0, 0.01, 400.0)


def model_named(name):
    return zlbest.load_model(path if (path := CASES / f"{name}.mod").exists() else name)


def inflation_of(model):
    return "infl" if "infl" in model.variables else "inflation"


def in_other_units(model):
    """Each variable but inflation is multiplied by 100, 0.01 or 400, and no equation is solved."""
    names = [name for name in model.variables if name != inflation_of(model)]
    factors = dict(zip(names, np.resize(_FACTORS, len(names)), strict=True))
    dated = re.compile(rf"\b({'|'.join(names)})\b(\([+-]?\d+\))?")

    def equations(block):
        body = re.sub(r"\[name=.*?\]", "", block[2])
        return block[1] + dated.sub(lambda x: f"({x[0]}/{factors[x[1]]})", body) + "end;"

    text = re.sub(r"//.*", "", model.text)
    text = re.sub(r"^(model(?:\(linear\))?;)(.*?)^end;", equations, text, flags=re.S | re.M)
    scaled = "".join(f"{name} = {factor}*{name};\n" for name, factor in factors.items())
    text = re.sub(r"^(steady_state_model;.*?)^end;", rf"\1{scaled}end;", text, flags=re.S | re.M)
    return parse_model(text, f"{model.name}.mod")


def calibrations(name, count):
    generator = np.random.default_rng(2026)
    for _ in range(count):
        if name not in CENTRES:
            priors = choose_priors(model_named(name), {}, {})
            yield {
                k: float(law.quantile(np.array(generator.random()))) for k, law in priors.items()
            }
            continue
        moves = zip(CENTRES[name].items(), generator.uniform(0.85, 1.15, 9), strict=False)
        yield {k: 1 - (1 - x) * m if k.startswith("rho") else x * m for (k, x), m in moves}


def answer(model, values):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", zlbest.ZlbestWarning)
        try:
            solution = zlbest.solve(model, parameters=values)
            moments, name = solution.moments, inflation_of(model)
        except BranchEnds as end:
            return {"outcome": "branch ends", "reached": end.reached}
        except zlbest.SolutionError as failure:
            return {"outcome": failure.reason}
    return {
        "outcome": "solved",
        "method": solution.method,
        "mean": moments.mean[name],
        "stated": solution.error.mean[name],
        "share": moments.bound.frequency,
        "warned": any(item.category is zlbest.ZlbestWarning for item in caught),
    }


def reference(model, values, found):
    """From a simulation four times as long as the answer's."""
    if found["share"] < _OUT_OF_REACH:
        method, settings = "second-order", Settings()
    elif found["method"] == "projection":
        method, settings = "time-iteration", Settings(3)
    else:
        method, settings = "projection", Settings(8)
    with warnings.catch_warnings(action="ignore"):
        try:
            other = solve_with(model, "targeted", method, values, replace(settings, batches=4))
            return {"by": method, "truth": other.unchecked_moments.mean[inflation_of(model)]}
        except zlbest.SolutionError:
            return {"by": "none"}


def compare(case):
    name, values = case
    model = model_named(name)
    rows = [answer(model, values), answer(in_other_units(model), values)]
    solved = [row for row in rows if row["outcome"] == "solved"]
    truth = reference(model, values, solved[0]) if solved else {}
    return [row | truth | {"model": name, "values": values} for row in rows]


def summary(rows):
    table = pd.DataFrame(rows).reindex(columns=["outcome", "mean", "truth", "stated", "warned"])
    known = table.dropna().assign(true=lambda t: (t["mean"] - t["truth"]).abs())
    written, other = (table[k::2].reset_index() for k in (0, 1))
    return {
        "cases": len(table),
        "solved": (table["outcome"] == "solved").sum(),
        "branch ends": (table["outcome"] == "branch ends").sum(),
        "compared": len(known),
        "warned": known["warned"].sum(),
        "largest unwarned error": known.loc[~known["warned"].astype(bool), "true"].max(),
        "share within 3 stated": (known["true"] <= 3 * known["stated"]).mean(),
        "the same, plus 0.001": (known["true"] <= 3 * known["stated"] + _RESOLUTION).mean(),
        "median stated / true": (known["stated"] / known["true"]).median(),
        "verdicts that units change": (written["outcome"] != other["outcome"]).sum(),
        "largest gap between units": (written["mean"] - other["mean"]).abs().max(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=["as2013", *CENTRES])
    parser.add_argument("--share", type=float, default=1.0, help="of the cases to run")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--json", type=Path, help="a file for every row")
    given, rows, table = parser.parse_args(), [], {}
    with open_pool(given.workers, None) as pool:
        for name in given.models:
            count = max(round(given.share * (50 if name in CENTRES else 300)), 1)
            pairs = pool.map(compare, [(name, values) for values in calibrations(name, count)])
            rows += (own := [row for pair in pairs for row in pair])
            table[name] = summary(own)
            print(f"{name}: {count} calibrations done", file=sys.stderr, flush=True)
            if given.json:
                given.json.write_text(json.dumps(rows, indent=1))
    table["all"] = summary(rows)
    print(pd.DataFrame(table).to_string(float_format="{:.4g}".format))
    return int(table["all"]["largest unwarned error"] > MATERIAL)


if __name__ == "__main__":
    sys.exit(main())
