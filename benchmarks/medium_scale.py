"""The filters on Smets and Wouters's model and US data for 1984Q1-2019Q4, on one thread.

Usage: python benchmarks/medium_scale.py [noise] [peers] [growth]

pydsge is installed from PyPI under .peers/, and Dynare is Debian's package. Times are medians, and
leave out compilation on both sides.
"""

import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy.io import savemat
from threadpoolctl import threadpool_limits
from timing import HERE, ask, report, timed

import zlbest
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.filters.table import FILTERS

MODEL = zlbest.load_model("sw2007")
DATA = zlbest.model_data(MODEL, sample="1984Q1:2019Q4")
ERRORS = dict(zip(DATA, (0.06, 0.06, 0.18, 0.08, 0.4, 0.025, 0.07), strict=True))
_RULE = re.compile(r"\[name='policy rule \(14\)'\]\s*r = max\((.*?),(.*?)\);", re.S)


def passes(name, solution, seen, filter, repeats):
    """Print the time, spread and stated standard error; give variance times seconds."""
    chosen = FILTERS[filter]
    runs = timed(lambda k: chosen.likelihood(solution, seen, chosen.particles, k), repeats)
    seconds, sd = report(f"{name}, {filter}", [(time, found.total) for time, found in runs])
    stated = np.sqrt(np.mean([found.standard_error**2 for _, found in runs]))
    print(f"    over {repeats} seeds; the stated standard error is {stated:.3f}, against {sd:.3f}")
    return seconds * sd**2


def noise():
    print("Particle filters at their default sizes")
    solution, seen = zlbest.solve(MODEL), Observations.of(MODEL, DATA, ERRORS)
    ahead = passes("sw2007 with errors", solution, seen, "lookahead", 200)
    guided = passes("sw2007 with errors", solution, seen, "guided", 10)
    print(f"  Variance times seconds is {guided / ahead:,.0f}x lower with the look-ahead filter")
    early = zlbest.load_data(sample="1984Q1:2007Q4")
    sunspot = zlbest.fit_to_data(zlbest.solve("as2013", "sunspot"), early)
    for filter in ("lookahead", "guided"):
        passes("as2013's sunspot", sunspot, Observations.of(sunspot.model, early, None), filter, 20)


def dynare(text, data, repeats, inversion=False):
    """(Seconds, log-likelihood) pairs. With OccBin, the last observable is the rate; where it is
    missing, the shock e_r is switched off."""
    gaps, options = np.flatnonzero(data.iloc[:, -1].isna()) + 1, ""
    if "occbin_constraints" in text:
        periods = " ".join(map(str, gaps))
        text += (
            f"heteroskedastic_shocks; var e_r; periods {periods}; scales {'0 ' * len(gaps)};end;"
        )
        text += "occbin_setup" + "(likelihood_inversion_filter)" * inversion + ";"
        options = ", heteroskedastic_filter, use_univariate_filters_if_singularity_is_detected=0"
    text += "estimated_params_init(use_calibration); end;\n"
    text += f"estimation(datafile='observed.mat', mode_compute=0, plot_priors=0{options});\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "timed.mod").write_text(text)
        savemat(Path(folder, "observed.mat"), data.to_dict("list"), oned_as="column")
        shutil.copy(HERE / "peers" / "initial_estimation_checks.m", folder)
        done = subprocess.run(
            ["octave", "--no-gui", "--eval", "dynare timed"],
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "REPEATS": str(repeats)},
            capture_output=True,
            text=True,
        )
        if not Path(folder, "answer.csv").exists():
            sys.exit(f"Dynare failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return np.loadtxt(Path(folder, "answer.csv"), delimiter=",", ndmin=2)


def with_regimes():
    limit, rule = _RULE.search(MODEL.text).groups()
    regimes = (
        f"wish = {rule}; [name='r', relax='zlb'] r = wish; [name='r', bind='zlb'] r = {limit};"
    )
    text = _RULE.sub(regimes, MODEL.text).replace("\nvar\n", "\nvar wish\n")
    text = text.replace("output = 1;", "output = 1; wish = 0;")
    return f"{text}occbin_constraints; name 'zlb'; bind wish <= {limit}; relax wish > {limit}; end;"


def for_pydsge():
    """The model's own text, rearranged into pydsge's YAML."""
    limit, rule = _RULE.search(MODEL.text).groups()
    text = re.sub(r"//.*|\[name=.*?\]", "", _RULE.sub(f"wish = {rule};", MODEL.text))
    lines = [
        " ".join(x.split())
        for x in re.search(r"^model;(.*?)^end;", text, re.S | re.M)[1].split(";")
    ]
    named = dict(line[1:].split(" = ") for line in lines if line.startswith("#"))
    equations = [line for line in lines if " = " in line and not line.startswith("#")]
    first = next(k for k, line in enumerate(equations) if line.startswith("dy = "))
    observed = dict(line.split(" = ") for line in equations[first : first + len(ERRORS)])
    equations, lagged = equations[:first], ("e_p", "e_w")
    equations = [re.sub(r"\be_([pw])\(-1\)", r"last_e_\1(-1)", line) for line in equations]
    equations += [f"last_{name} = {name}" for name in lagged]
    for name in ("dy", "dc", "dinve", "dw"):  # an observable may hold no lag there
        equations.append(f"change_{name} = {observed[name].removeprefix('gamma_bar + ')}")
        observed[name] = f"gamma_bar + change_{name}"
    variables = [*MODEL.variables[: MODEL.variables.index("dy")], "wish"]
    variables += [line.split(" = ")[0] for line in equations[-6:]]
    values = zlbest.solve(MODEL).parameters

    def entries(pairs):
        return "".join(f"\n    {key.strip()}: {value}" for key, value in pairs.items())

    model = (
        f"declarations:\n  name: 'sw'\n  variables: [{', '.join(variables)}]\nequations:\n  model:"
        + "".join(f"\n    ~ {line}" for line in equations)
        + f"\n  constraint:\n    ~ r = wish\n  observables:{entries(observed)}"
        + f"\ncalibration:\n  parameters:{entries(values)}"
        + f"\n  parafunc:{entries(named | {'x_bar': limit})}"
        + f"\n  covariances:{entries({name: f'stderr_{name}' for name in MODEL.shocks})}\n"
    )
    return re.sub(r"\bpi\b", "infl", model)


def ours(method, filter, data, errors=None, conventions=None):
    """The sampler's own evaluation: prior, solution and likelihood."""
    priors, values = choose_priors(MODEL, {}, {}), MODEL.parameters
    seen = Observations.of(MODEL, data, errors, conventions)
    target = Target(
        Specification(MODEL.text, MODEL.name, "targeted", method, 4, {}, seen), priors, filter, 0, 0
    )
    point = np.array([prior.to_real(values[name]) for name, prior in priors.items()])
    return timed(lambda _: target(point).log_likelihood, 100)


def contest(name, theirs, own):
    ratio = report(name, theirs)[0] / report("zlbest", own)[0]
    print(f"    {ratio:.0f}x as fast; the log-likelihoods differ by {theirs[0][1] - own[0][1]:.1e}")


def with_a_spell():
    """The first simulated sample with three years at the bound, where the rate is dropped, and
    those quarters. On the US data, Dynare's piecewise filter finds no regimes that hold."""
    solution = zlbest.solve(MODEL)
    paths = (solution.simulate(len(DATA), seed=seed) for seed in itertools.count())
    path = next(p for p in paths if p["at_bound"].sum() >= 12 and not p["at_bound"][:8].any())
    data, spell = (
        pd.DataFrame(path[[*ERRORS]]).set_axis(DATA.index),
        path["at_bound"].to_numpy() > 0,
    )
    data.loc[spell, "robs"] = np.nan
    return data, DATA.index[spell]


def peers():
    print("One solution and likelihood")
    free = _RULE.sub(r"r = \2;", MODEL.text)
    contest("Dynare, first order", dynare(free, DATA, 30), ours("first-order", "kalman", DATA))
    gaps, spell = with_a_spell()
    quiet = zlbest.Conventions(shock_scales={f"e_r={quarter}": 0.0 for quarter in spell})
    own = ours("piecewise-linear", "piecewise-kalman", gaps, None, quiet)
    contest("Dynare, piecewise Kalman", dynare(with_regimes(), gaps, 3), own)
    task = {"model": for_pydsge(), "data": DATA.to_dict("list"), "sd": [*ERRORS.values()]}
    own = ours("piecewise-linear", "piecewise-kalman", DATA, ERRORS)
    contest("pydsge, 350 members", ask("pydsge", task | {"repeats": 8}), own)


def growth():
    print("Time and memory, at ten times the particles and the quarters")
    solution = zlbest.solve(MODEL)
    sizes = [("lookahead", 1024, 1), ("lookahead", 10240, 1), ("lookahead", 1024, 10)]
    for filter, particles, copies in [
        *sizes,
        ("piecewise-kalman", 0, 1),
        ("piecewise-kalman", 0, 10),
    ]:
        path = solution.simulate(copies * len(DATA), seed=1)[[*ERRORS]]
        seen = Observations.of(MODEL, pd.DataFrame(path), ERRORS)

        def one_pass(k, filter=filter, particles=particles, seen=seen):
            return FILTERS[filter].likelihood(solution, seen, particles, k)

        seconds = np.median([run[0] for run in timed(one_pass, 3)])
        tracemalloc.start()
        one_pass(0)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"  {filter}, {particles:,} x {len(path)} quarters: {seconds:.3g} s, {peak:.1f} MB")


if __name__ == "__main__":
    parts = {"noise": noise, "peers": peers, "growth": growth}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    threadpool_limits(1)
    numba.set_num_threads(1)
    for name in sys.argv[1:] or parts:
        parts[name]()
