"""The global solver's time and memory by the number of states, and its kernel's share of the peak.

    python benchmarks/global_solver.py

Times are medians on every core, without compilation. A neighbour is 3% away in each estimated
parameter, or in those of MOVED. The larger models add parts to gust.mod's persistent shocks.
"""

import re
import resource
import time
import warnings
from pathlib import Path

import numpy as np
from timing import timed

import zlbest
from zlbest.kernels.control import has_wide_vectors, whole
from zlbest.kernels.jit import BLOCK, aligned_zeros, block_function, call_block, shared_kernel
from zlbest.kernels.simd import WIDTH, Total, repeat, rowwise
from zlbest.model import parse_model
from zlbest.solvers.dispatch import solve_with
from zlbest.solvers.nonlinear.sweeps import in_blocks
from zlbest.solvers.settings import Settings

CASES = Path(__file__).parents[1] / "tests" / "cases" / "solver"
WIDE = {"rho_r": 0.75, "gamma_pi": 2, "sigma_eta": 0.55, "pi_net": 0.5}
MOVED = "varphi", "phi_pi", "sigma_s", "habit", "phi_p", "phi_x", "gamma_pi", "rho_r", "sigma_eta"
SUMS = 8 if has_wide_vectors() else 3  # of WIDTH columns; they fill the registers


def split(parts):
    """gust.mod with 10 + 3 `parts` states: each process has that many more, less persistent."""
    text, names = (CASES / "gust.mod").read_text(), []
    for name in ("eta", "mu", "g"):
        more = [f"{name}_{k}" for k in range(parts)]
        impact = f"{0.3 / parts**0.5:.3f}*sigma_{name}/100"
        laws = "".join(
            f"{x} = {0.2 + 0.5 * k / parts:.3f}*{x}(-1) + {impact}*e_{x};\n"
            for k, x in enumerate(more)
        )
        whole_law = (
            f"{name} = rho_{name}*{name}(-1) + 0.8*sigma_{name}/100*e_{name} + {'+'.join(more)};"
        )
        text = re.sub(rf"(?m)^ +{name} = rho_{name}\*.*$", whole_law + "\n" + laws, text)
        names += more
    text = text.replace("\nvarexo ", f"\nvar {' '.join(names)};\nvarexo e_{' e_'.join(names)} ")
    text = text.replace("\nshocks;", "\nshocks;" + "".join(f" var e_{x} = 1;" for x in names))
    text = text.replace("    z = 0;", "".join(f"{x} = 0; " for x in names) + "z = 0;")
    return parse_model(text, f"gust_{10 + 3 * parts}.mod")


def median(function, repeats):
    runs = timed(function, repeats)
    return np.median([seconds for seconds, _ in runs]), runs[0][1]


def by_states():
    print(
        "model, states, shocks, terms; seconds from nothing and from a neighbour; Euler error; GB"
    )
    files = [("art_small", {}), ("art_capital", {}), ("gust", {}), ("gust_wide", WIDE)]
    models = [(zlbest.load_model(CASES / f"{name}.mod"), values) for name, values in files]
    for model, values in [
        (zlbest.load_model("as2013"), {}),
        *models,
        (split(6), {}),
        (split(10), {}),
    ]:
        cold, solution = median(lambda _, m=model, v=values: zlbest.solve(m, parameters=v), 3)

        def near(seed, solution=solution):
            signs, own = np.random.default_rng(seed).choice([-1, 1], 99), solution.model
            names = [entry.name for entry in own.estimated] or [
                n for n in MOVED if n in own.parameter_names
            ]
            moved = {
                n: solution.parameters[n] * (1 + 0.03 * s)
                for n, s in zip(names, signs, strict=False)
            }
            changes = {**solution.changes, **moved}
            return solve_with(own, "targeted", solution.method, changes, Settings(), solution)

        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        size = len(model.states), len(model.shocks), solution.approximation.rules.bases[0].size
        figures = cold, median(near, 5)[0], solution.euler_error.mean, memory
        print(" ", model.name, *size, *(f"{x:.2g}" for x in figures), flush=True)


@block_function
@rowwise
def _multiply_adds(numbers, rows, out):
    totals = [Total(rows[k, 0]) for k in range(SUMS)]
    for _ in repeat(whole(numbers[0])):
        for total in totals:
            total.add(total.value * numbers[1])
    for k, total in enumerate(totals):
        out[k, 0] = total.value


@shared_kernel
def _again(address, numbers, inputs, outputs, count):
    for _ in range(count):
        call_block(address, numbers, inputs, outputs)


def rate(flops, *arguments):
    """The best of several runs, in Gflop a second."""
    best = np.inf
    for _ in range(7):
        began = time.perf_counter()
        _again(*arguments, 2000)
        best = min(best, time.perf_counter() - began)
    return 2000 * flops / best / 1e9


def share_of_peak():
    rows = aligned_zeros(SUMS, BLOCK)
    peak = rate(
        2 * SUMS * WIDTH * 2000, _multiply_adds.address, np.array([2000.0, 0.0]), rows, rows
    )
    print(f"One core's peak, in multiply-adds on its widest vectors: {peak:.0f} Gflop/s")
    for model in ("as2013", CASES / "gust.mod"):
        found = zlbest.solve(model).approximation
        (basis,), rules, function = (
            found.rules.bases,
            found.problem.system.rules,
            found.rules.function,
        )
        sums = basis.whitening.size + basis.hinges.size + basis.margins.size + basis.size * rules
        flops = 2 * sums + len(basis.recipe) + 7 * (basis.hinges.shape[1] + len(basis.bends))
        points = in_blocks(found.designs[0].points[:, ::7][:, -BLOCK:], np.zeros(1))[0]
        out = aligned_zeros(function.rows, BLOCK)
        own = rate(flops * BLOCK, function.address, function.numbers, points, out)
        print(f"  the rules of {Path(model).stem}: {own:.0f} Gflop/s, or {own / peak:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    by_states()
    share_of_peak()
