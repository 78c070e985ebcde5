"""Write small MATLAB scripts at random, and compare what zlbest works out with what Octave does.

    python benchmarks/against_octave.py [--count 3000] [--seed 0] [--store FILE]

zlbest may refuse a script. The exit status is 1 if it gives another `x` than Octave, or gives one
where Octave stops with an error. `--store` keeps the scripts that agree, for the tests.
"""

import argparse
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab.programs import Interpreter, Stopped, parsed
from zlbest.model.side_files import SideFiles

_START = "v = [3 -1 0 2.5]; c = [1; 4; 2]; m = [1 2; 3 5]; w = [2 0 -1; 1 1 4]; k = v > 0;"
_ATOMS = (
    "v c m w k v c m w k 0 1 2 3 -1 0.5 2.5 -0.3 10 [] NaN Inf true false 1:3 0:0.1:0.3 3:1 eye(2)"
)
_UNARY = """abs sign floor ceil fix round exp sqrt log log10 sum prod cumsum cumprod mean max min
std var diff any all isnan isinf isfinite isempty numel length size diag transpose flipud fliplr det
inv chol double find tanh atan erf gamma detrend isreal ones zeros"""
_BINARY = "max min mod power kron sum mean diff size repmat cumsum var std any zeros linspace prod"
_SIGNS = "+ - * / \\ ^ .* ./ .^ < <= > >= == ~= & | && || :"
_FORMS = (
    *("-E", "~E", "E'", "[E E]", "[E; E]", "[E, -E]", "[E -E]", "E^-E", "-E^2", "E:E:E"),
    *("v(E)", "c(E)", "m(E)", "w(E)", "k(E)", "w(E, :)", "w(:, E)", "m(E, E)", "w(end, E)"),
    *("v(end - E)", "max(E, [], E)", "reshape(E, [], 1)", "repmat(E, 1, 2)", "v(E > 0)"),
    *("v(E')", "length(num2str(E))", "linspace(E, E, 3)", "var(E, 1, E)"),
)
_SCRIPTS = (
    *("x = E;",) * 8,
    *("x = v; x(E) = E;", "x = w; x(:, E) = E;", "x = m; x(E, :) = [];", "x = v; x(E) = [];"),
    *("x = k; x(E) = E; x = v(x);", "y = E; x = c(y);", "x = []; x(E, :) = E;", "x(E) = E;"),
    "if E, x = 1; elseif E, x = 2; else, x = 3; end",
    "x = 0; for j = E, x = x + sum(j); end",
    "j = 7; for j = E, end; x = j;",
    "x = 1; while x < 9 && E, x = 2*x; end",
    "switch E, case 1, x = 1; case {2, 3}, x = 2; otherwise, x = 3; end",
    "f = @(t) t + v(1); v = 0; x = f(E);",
    "s.a = E; s.b = s.a; x = s.b;",
    "[x, y] = size(E); x = x - 2*y;",
    "x = fzero(@(t) (t - 0.1)*(t - 1.3)*(t + 2), E);",
)
_OCTAVE = """
function one(script)
  try
    eval(script);
    if ~(isnumeric(x) || islogical(x)) || ~isreal(x) || ndims(x) > 2, error('other'); end
    printf('@ %d %d %s\\n', rows(x), columns(x), sprintf('%.17g ', full(double(x))));
  catch
    printf('@\\n');
  end
end
warning('off', 'all');
cellfun(@one, strsplit(fileread('scripts.txt'), "\\n"));
"""


def generate(generator: random.Random) -> str:
    """One script that leaves its answer in `x`."""

    def filled(form: str, depth: int) -> str:
        first, *rest = form.split("E")
        return first + "".join(expression(depth) + piece for piece in rest)

    def expression(depth: int) -> str:
        choose, kind = generator.choice, generator.random()
        if not depth or kind < 0.3:
            atom = choose(_ATOMS.split())
            return f"({atom})" if ":" in atom else atom
        if kind < 0.5:
            return filled(f"{choose(_UNARY.split())}(E)", depth - 1)
        if kind < 0.62:
            return filled(f"{choose(_BINARY.split())}(E, E)", depth - 1)
        form = f"E {choose(_SIGNS.split())} E" if kind < 0.8 else choose(_FORMS)
        return filled(f"({form})" if generator.random() < 0.7 else form, depth - 1)

    return f"{_START} {filled(generator.choice(_SCRIPTS), generator.choice([1, 2, 2, 3]))}"


def ours(script: str) -> np.ndarray | None:
    """None if it is refused."""
    work = Interpreter("a.m", SideFiles(""))
    try:
        work.run(parsed(script, "a.m"))
    except (InputError, Stopped):
        return None
    return found.astype(float) if isinstance(found := work.base.get("x"), np.ndarray) else None


def octave(scripts: list[str]) -> list[np.ndarray | None]:
    """All in one process. None stands for an error, or for what is no real matrix."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scripts.txt").write_text("\n".join(scripts))
        Path(folder, "all_of_them.m").write_text("1;" + _OCTAVE)
        command = ["octave-cli", "--norc", "all_of_them.m"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    rows = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("@")]
    numbers = [np.array([word.replace("NA", "nan") for word in row], float) for row in rows]
    return [x[2:].reshape(x[:2].astype(int), order="F") if len(x) else None for x in numbers]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--store", type=Path, help="a text file for the tests")
    given = parser.parse_args()
    scripts = [generate(random.Random(f"{given.seed} {k}")) for k in range(given.count)]
    # Only what zlbest accepts needs an answer, which also spares Octave a loop to infinity.
    accepted = [(script, x) for script in scripts if (x := ours(script)) is not None]
    counts, kept = Counter(refused=len(scripts) - len(accepted)), []
    for (script, own), other in zip(accepted, octave([s for s, _ in accepted]), strict=True):
        if other is None:
            verdict = "accepted, though Octave stops"
        elif own.shape == other.shape and np.allclose(own, other, 1e-9, 1e-12, equal_nan=True):
            verdict = "agrees"
            rows = "; ".join(" ".join(f"{x:.12g}" for x in row) for row in other)
            kept += [script.removeprefix(_START).strip(), f"[{rows}]"] * bool(other.size)
        else:
            verdict = "differs"
        counts[verdict] += 1
        if verdict != "agrees":
            shown = [None if x is None else (x.shape, x.ravel()[:4].tolist()) for x in (own, other)]
            print(f"{verdict}:{script.removeprefix(_START)} gives {shown[0]}, not {shown[1]}")
    for verdict, count in counts.most_common():
        print(f"{count:6} {verdict}")
    if given.store:
        given.store.write_text("\n".join([_START, *kept]) + "\n")
    return len(accepted) > counts["agrees"]


if __name__ == "__main__":
    sys.exit(main())
