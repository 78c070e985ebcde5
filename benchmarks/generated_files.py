"""Write small files that mix Dynare's statements in random orders, and compare them with Dynare.

    python benchmarks/generated_files.py [--count 300] [--seed 0] [--cache FOLDER] [--store FILE]

The exit status is 1 if a file crashes, or differs with no notice. `--store` keeps the files and
Dynare's answers, for the tests.
"""

import argparse
import json
import random
import re
import sys
import tempfile
from pathlib import Path

from against_dynare import compare_all
from peers.dynare_answers import answers

TOLERANCE = 1e-4
_HEAD = "var k c;\nvarexo e u;\nparameters a rho b;\na = 1; rho = 0.5; b = 0.5;\n"
_PLAIN = "model;\nk = rho*k(-1) + a + e;\nc = b*c(+1) + k + u;\nend;"
_CLOSED = "steady_state_model;\nk = (a + e)/(1 - rho);\n{}c = (k + u)/(1 - b);\nend;"
_MODELS = (
    _PLAIN,
    f"{_PLAIN}\n{_CLOSED.format('')}",
    f"{_PLAIN}\n{_CLOSED.format('b = rho*0.9;')}",
    "model;\nk = rho*k(-2) + a + e(-1);\nc = b*c(+2) + k + u + 0.1*e(+1);\nend;",
    "model;\nk = rho*k(-1) + a*exp(0.2*e);\nc = b*c(+1) + sqrt(1 + k^2) + u;\nend;",
    "predetermined_variables k;\nmodel;\nk(+1) = rho*k + a + e;\nc = b*c(+1) + k + u;\nend;",
    "model;\nk = rho*k(-1) + a + e;\nc = max(0.3, b*c(+1) + k - steady_state(k) + 1 + u);\nend;",
    "model(linear);\n# r = rho*b;\nk = r*k(-1) + a + e;\nc = k + 0.3*c(-1) + u;\nend;",
)
_DATA = "k = [2.1 1.7 2.6 2.2 1.4 1.9 2.8 2.3 2.0 1.6]';\n"
_DATA += "c = [4.2 3.1 4.9 4.4 3.3 3.5 5.2 4.6 4.1 3.6]';\n"
# In each statement, X, R and S stand for a level, a root and a standard deviation.
_VALUES = (
    "a = X;",
    "rho = R;",
    "b = R;",
    "a = a*b + X;",
    "h = X;",
    "h = a + b;",
    "a = h;",
    "h = X; rho = R;",
    "set_param_value('a', X);",
    "set_param_value('rho', R)",
    "M_.params(1) = X;",
    "h = oo_.steady_state(1);",
    "h = get_param_by_name('b');",
    "if a > 1.2\nrho = R;\nelse\nrho = R;\nend",
    "for j = 1:2\na = a + 0.1*j;\nend",
    "verbatim;\nb = R;\nend;",
    "steady;",
    "steady;",
    "steady;",
    "resid;",
    "check;",
    "initval; k = X; c = X; end;",
    "initval; k = 0.9*k; end;",
    "initval; e = S; c = k + a; end;",
)
_LEVELS = ("endval; e = S; end;", "endval; k = X; u = S; end;", "endval; e = e + S; end;\nsteady;")
_PASTS = ("histval; k(0) = X; end;", "histval; k(0) = a*X; end;")
_PATHS = (
    "shocks; var e; periods 1; values S; end;",
    "shocks; var u; periods 2:3 5; values (-a) (h); end;",
    "shocks(overwrite); var e; periods 1:2; values (rho); var u; stderr S; end;",
    "mshocks; var e; periods 2; values X; end;",
)
_EDITS = (
    "oo_.exo_simul(3:4, 1) = S;",
    "oo_.endo_simul(1, 1) = X;",
    "oo_.endo_simul(2, end) = X;",
    "oo_.exo_simul(M_.maximum_lag + 2, :) = [S 0];",
)
_VARIANCES = (
    "shocks; var e; stderr S; end;",
    "shocks; var u = a*S; end;",
    "shocks; corr e, u = 0.3; var e; stderr S; var u; stderr S; end;",
    "shocks; var e; stderr S; var u; stderr S; var e, u = 0.01; end;",
    "M_.Sigma_e(2, 2) = S;",
    "set_shock_stderr_value('e', S);",
    "options_.ar = 2;",
)
_STOCHASTIC = (
    "stoch_simul(order=1, irf=4);",
    "stoch_simul(irf=3) c;",
    "stoch_simul(order=2, pruning, irf=3, relative_irf);",
    "stoch_simul(order=1, hp_filter=1600, irf=0);",
    "stoch_simul(order=1, bandpass_filter=[6 32], irf=0);",
    "stoch_simul(order=1, conditional_variance_decomposition=[1 4], irf=2);",
    "stoch_simul(order=1, irf=2, nomoments);\nh = oo_.dr.ys(1);",
    "for j = [0.2 0.6]\nset_param_value('rho', j);\nstoch_simul(order=1, irf=2);\nend",
    "stoch_simul(order=1, irf=0);\nforecast(periods=3);",
)
_EMPIRICAL = (
    "calib_smoother(datafile=figures);",
    "estimation(datafile=figures, first_obs=2, mode_compute=0, mh_replic=0);",
    "estimation(datafile=figures, presample=2, mode_compute=0, mh_replic=0);",
    "calib_smoother(datafile=figures, first_obs=3);\nshock_decomposition(nograph);",
)
_PRIORS = "varobs k c;\nestimated_params; rho, R, 0, 0.99; stderr u, S, 0, 9; end;"


def generate(generator: random.Random) -> str:
    """One file: a model, and two or three experiments with other statements between them."""
    choose = generator.choice
    lines = [_HEAD + choose(_MODELS), "h = 0.4;", "shocks; var e = 0.25; var u = 0.5; end;"]
    between = [*_VALUES, *_PATHS, *choose([_LEVELS * 2, _PASTS]), *_VARIANCES]
    # Dynare takes no file that has both a deterministic and a stochastic command.
    is_stochastic = "max(" not in lines[0] and generator.random() < 0.55
    is_empirical = is_stochastic and generator.random() < 0.35
    lines += [_PRIORS] * is_empirical + ["observation_trends; k (a/20); end;"] * (
        is_empirical and generator.random() < 0.4
    )
    for _ in range(generator.randint(2, 3)):
        lines += generator.choices(between, k=generator.randint(1, 6))
        if is_empirical:
            lines.append(choose(_EMPIRICAL))
        elif is_stochastic:
            lines.append(choose(_STOCHASTIC))
        else:
            after = [*_VALUES[:4], *_PATHS[:1], *_EDITS, "steady;"]
            lines.append(f"perfect_foresight_setup(periods={generator.randint(6, 9)});")
            for _ in range(choose([1, 1, 2])):
                lines += generator.choices(after, k=generator.randint(0, 2))
                lines.append("perfect_foresight_solver;")
    text = "\n".join(lines) + "\n"
    ranges = {"X": (0.6, 2.0), "R": (0.2, 0.8), "S": (0.3, 0.9)}
    return re.sub(r"\b[XRS]\b", lambda found: f"{generator.uniform(*ranges[found[0]]):.2f}", text)


def write(folder: Path, texts: list[str]) -> list[Path]:
    """Each in a folder of its own, beside its data."""
    paths = [folder / f"file_{k}" / f"file_{k}.mod" for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        path.with_name("figures.m").write_text(_DATA)
    return paths


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="where the files and Dynare's answers are kept")
    parser.add_argument("--store", type=Path, help="a JSON file for the tests")
    given = parser.parse_args()
    texts = [generate(random.Random(f"{given.seed} {k}")) for k in range(given.count)]
    with tempfile.TemporaryDirectory() as scratch:
        (cache := given.cache or Path(scratch)).mkdir(exist_ok=True)
        rows = compare_all(paths := write(cache, texts), cache, TOLERANCE)
        if given.store:
            cases = zip(texts, rows, answers(paths, cache, arrays=False), strict=True)
            kept = [
                json.dumps({"text": t, "answer": a})
                for t, r, a in cases
                if r["verdict"] == "agrees"
            ]
            given.store.write_text("[\n" + ",\n".join(kept) + "\n]\n")
    return any(row["verdict"] in ("differs", "crashed") for row in rows)


if __name__ == "__main__":
    sys.exit(main())
