"""Time pydsge's solution and ensemble Kalman likelihood. It runs in pydsge's own environment."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pydsge import DSGE

task = json.loads(Path(sys.argv[1]).read_text())
Path("model.yaml").write_text(task["model"])
model = DSGE.read("model.yaml")
model.load_data(pd.DataFrame(task["data"]))
runs = []
for seed in range(1 + task["repeats"]):  # the first one compiles
    began = time.perf_counter()
    model.set_par(model.p0(), l_max=3, k_max=30, verbose=False)
    model.create_filter(R=np.diag(task["sd"]) ** 2, N=350, reduced_form=True, seed=seed)
    log_likelihood = float(model.get_ll(seed=seed))
    runs.append((time.perf_counter() - began, log_likelihood))
Path("answer.json").write_text(json.dumps(runs[1:]))
