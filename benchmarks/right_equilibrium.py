"""Is the global solution the right one, are its errors honest, and are its refusals true?

    python benchmarks/right_equilibrium.py [--share 0.1] [--json FILE] [FAMILY...]

It solves 50 calibrations of each family by projection, as written and in other units. The mean and
sd of one variable and the share of quarters at the bound are compared with those of a solver that
shares no approximation with it: a dense grid of grids.py, or else time iteration. The exit status
is 1 if an answer is given past a fold, or is off by a twentieth of an sd, with no warning.
"""

import argparse
import functools
import json
import re
import runpy
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import zlbest
from zlbest._warnings import held_warnings
from zlbest.estimation.runtime.workers import open_pool
from zlbest.model import parse_model
from zlbest.solvers.branch import BranchEnds
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.settings import Settings

CASES = Path(__file__).parents[1] / "tests" / "cases" / "solver"
GRIDS = runpy.run_path(str(Path(__file__).with_name("grids.py")))
MATERIAL = 0.05  # of the variable's sd
_FACTORS = (100.0, 0.01, 400.0)


class Family(NamedTuple):
    """Each value of `centre` is moved by up to 15%, and a persistence by 15% of its rest."""

    model: str
    variable: str
    centre: dict[str, float]
    reference: Any = None  # by default, time iteration
    equilibrium: str = "targeted"


def _three_equations(equilibrium, **centre):
    reference = functools.partial(GRIDS["three_equations"], equilibrium=equilibrium)
    usual = {"sigma": 1, "kappa": 0.1, "phi_pi": 2, "phi_x": 0.25, "rho": 0.7, "sd": 0.3, "su": 0.1}
    return Family("myopic", "inflation", usual | centre, reference, equilibrium)


FAMILIES = {
    "targeted": _three_equations("targeted"),
    "near a fold": _three_equations("targeted", sd=0.38),
    "deflation": _three_equations("deflation", rho=0.5),
    "sunspot": _three_equations("sunspot", kappa=0.05, phi_pi=4, phi_x=0.125, rho=0.85, sd=0.16),
    "planner": Family(
        "planner_fixed_prices", "x", {"rho": 0.8, "sig": 0.3, "ibar": 0.75}, GRIDS["planner"]
    ),
    "saver": Family(
        "saver1",
        "a",
        {"gam": 2, "psi": 0.02, "rho": 0.8, "sig": 0.05, "amin": -0.15},
        GRIDS["saver"],
    ),
    "recursive": Family(
        "ez", "inflation", {"alpha": 10, "rho": 0.9, "sig": 0.005}, GRIDS["recursive_preferences"]
    ),
    "as2013": Family(
        "as2013", "inflation", {"tau": 1.5, "psi2": 0.8, "rho_g": 0.86, "rho_r": 0.65}
    ),
    "hns2015": Family(
        "hns2015_stylized", "inflation", {"varphi": 200, "rho_delta": 0.8, "sigma_delta": 0.002}
    ),
    "rt2014": Family(
        "rt2014_discount", "inflation", {"phi_pi": 1.5, "rho_beta": 0.8, "sigma_beta": 0.0025}
    ),
}


def model_named(name):
    return zlbest.load_model(path if (path := CASES / f"{name}.mod").exists() else name)


def in_other_units(model, kept):
    """Each variable but one is multiplied by 100, 0.01 or 400, and no equation is solved."""
    names = [name for name in model.variables if name != kept]
    factors = dict(zip(names, np.resize(_FACTORS, len(names)), strict=True))
    dated = re.compile(rf"\b({'|'.join(names)})\b(\([+-]?\d+\))?")

    def equations(block):
        body = re.sub(r"\[name=.*?\]", "", block[2])
        return block[1] + dated.sub(lambda x: f"({x[0]}/{factors[x[1]]})", body) + "end;"

    text = re.sub(r"//.*", "", model.text)
    text = re.sub(r"^(model(?:\(linear\))?;)(.*?)^end;", equations, text, flags=re.S | re.M)
    scaled = "".join(f"{name} = {factor}*{name};\n" for name, factor in factors.items())
    text = re.sub(r"^(steady_state_model;.*?)^end;", rf"\1{scaled}end;", text, flags=re.S | re.M)
    for name, factor in factors.items():
        text = re.sub(rf"^(initval;.*\b{name}=)", rf"\g<1>{factor}*", text, flags=re.M)
    return parse_model(text, f"{model.name}.mod")


def calibrations(name, count):
    generator, centre = np.random.default_rng(2026), FAMILIES[name].centre
    for _ in range(count):
        moves = zip(centre.items(), generator.uniform(0.85, 1.15, len(centre)), strict=True)
        yield {k: 1 - (1 - x) * m if k.startswith("rho") else x * m for (k, x), m in moves}


def figures(moments, variable):
    return [moments.mean[variable], moments.sd[variable], moments.bound.frequency]


def answer(model, family, values):
    with held_warnings() as notices:
        try:
            solution = zlbest.solve(
                model, family.equilibrium, method="projection", parameters=values
            )
            found, error = figures(solution.moments, family.variable), solution.error
        except zlbest.SolutionError as failure:
            return {"outcome": "branch ends" if isinstance(failure, BranchEnds) else "refused"}
    stated = [error.mean[family.variable], error.sd[family.variable], error.bound_frequency]
    return {"outcome": "solved", "found": found, "stated": stated, "warned": bool(notices)}


def reference(model, family, values):
    """The true figures and their own sampling errors; the first is None past a fold.

    Both are None where time iteration fails, which proves nothing.
    """
    if family.reference:
        return family.reference(model.parameters | values), [0.0] * 3
    with held_warnings():
        try:
            other = solve_with(model, "targeted", "time-iteration", values, Settings(3, batches=4))
        except zlbest.SolutionError:
            return None, None
        noise = other.sampling_error
        errors = [noise.mean[family.variable], noise.sd[family.variable], noise.bound_frequency]
        return figures(other.unchecked_moments, family.variable), errors


def compare(case):
    family, values = FAMILIES[case[0]], case[1]
    model = model_named(family.model)
    truth, noise = reference(model, family, values)
    known = {"family": case[0], "values": values, "truth": truth, "noise": noise}
    both = model, in_other_units(model, family.variable)
    return [answer(own, family, values) | known for own in both]


def summary(rows):
    """Errors under 0.0001 of an sd, or of the quarters, are within the references' own."""
    solved = [row for row in rows if row["outcome"] == "solved"]
    refused = [row for row in rows if row["outcome"] != "solved"]
    beyond = [row for row in solved if row["truth"] is None and row["noise"] is not None]
    known = [row for row in solved if row["truth"] is not None]
    found, stated, truth, noise = (
        np.reshape([row[key] for row in known], (-1, 3))
        for key in ("found", "stated", "truth", "noise")
    )
    true, units = (
        np.abs(found - truth),
        np.column_stack([truth[:, 1], truth[:, 1], truth[:, 1] ** 0]),
    )
    quiet = np.array([not row["warned"] for row in known], bool)
    measured, allowed = true > 1e-4 * units, np.hypot(stated, noise) + 1e-4 * units
    return {
        "cases": len(rows),
        "solved": len(solved),
        "compared": len(known),
        "branch ends": sum(row["outcome"] == "branch ends" for row in rows),
        "false refusals": sum(row["truth"] is not None for row in refused),
        "past a fold, unwarned": sum(not row["warned"] for row in beyond),
        "warned": sum(row["warned"] for row in solved),
        "largest unwarned error, in sds": (true / units)[quiet, :2].max(initial=0.0),
        "share covered": (true <= allowed).mean() if known else 1.0,
        "largest true / stated": (true / allowed).max(initial=0.0),
        "median stated / true": np.median(stated[measured] / true[measured]) if known else np.nan,
        "verdicts that units change": sum(
            (one["outcome"] == "solved") != (other["outcome"] == "solved")
            for one, other in zip(rows[::2], rows[1::2], strict=True)
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--share", type=float, default=1.0, help="of the cases to run")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--json", type=Path, help="a file for every row")
    given, rows, table = parser.parse_args(), [], {}
    with open_pool(given.workers, None) as pool:
        for name in given.families:
            count = max(round(given.share * 50), 1)
            pairs = pool.map(compare, [(name, values) for values in calibrations(name, count)])
            rows += (own := [row for pair in pairs for row in pair])
            table[name] = summary(own)
            print(f"{name}: {count} calibrations done", file=sys.stderr, flush=True)
            if given.json:
                given.json.write_text(json.dumps(rows, indent=1))
    table["all"] = total = summary(rows)
    print(pd.DataFrame(table).to_string(float_format="{:.3g}".format))
    return int(
        total["largest unwarned error, in sds"] > MATERIAL or total["past a fold, unwarned"] > 0
    )


if __name__ == "__main__":
    import right_equilibrium  # workers find its functions by the name of the module

    sys.exit(right_equilibrium.main())
