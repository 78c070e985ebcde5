import json
import os
import subprocess
import sys

from zlbest.filters.table import FILTERS

SCRIPT = """
import json, logging, warnings, zlbest
from zlbest.filters.table import FILTERS

warnings.simplefilter("ignore")
logging.basicConfig(level=logging.INFO)
data, found = zlbest.load_data("censored.csv"), {}
for name in FILTERS:
    solution = zlbest.solve("censored.mod", method=FILTERS[name].method or "piecewise-linear")
    options = {"measurement_sd": dict.fromkeys(data, 0.2)} if name != "inversion" else {}
    particles = 1001 if FILTERS[name].particles else None
    found[name] = zlbest.log_likelihood(solution, data, filter=name, particles=particles, **options)
print(json.dumps(found))
"""


def test_every_filter_gives_the_same_digits_cold_and_warm_and_on_any_threads(cases, tmp_path):
    cold, warm = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT],
            env=os.environ | {"ZLBEST_CACHE": str(tmp_path), "NUMBA_NUM_THREADS": threads},
            cwd=cases / "bound",
            capture_output=True,
            text=True,
            check=True,
        )
        for threads in "31"
    )
    assert "compiling look_back" in cold.stderr and "compiling" not in warm.stderr
    assert cold.stderr.count("compiling filter_sample") == 1  # on the other core, and for all three
    assert list(json.loads(cold.stdout)) == list(FILTERS)
    assert cold.stdout == warm.stdout
