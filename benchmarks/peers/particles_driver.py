"""The bootstrap filter of `particles` on a linear model: python particles_driver.py TASK.json.

The model is written as a Feynman-Kac class with two matrix products a quarter, which is faster
than the package's general linear Gaussian model, and no summaries are collected.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import particles


class Linear(particles.FeynmanKac):
    """A particle is the states followed by the observables, less their means."""

    def __init__(self, task):
        super().__init__(len(task["data"]))
        self.sd, self.factor = np.array(task["sd"]), np.array(task["factor"])
        self.data, self.count = np.array(task["data"]) / self.sd, len(self.factor)
        scale = np.append(np.ones(self.count), self.sd)
        self.on_states, self.on_shocks = (
            np.array(task[name]).T / scale for name in ("on_states", "on_shocks")
        )
        self.generator = np.random.default_rng(task["seed"])

    def M0(self, N):
        return self.M(0, self.generator.standard_normal((N, self.count)) @ self.factor.T)

    def M(self, t, xp):
        shocks = self.generator.standard_normal((len(xp), len(self.on_shocks)))
        return xp[:, : self.count] @ self.on_states + shocks @ self.on_shocks

    def logG(self, t, xp, x):
        gaps = x[:, self.count :] - self.data[t]
        return -0.5 * np.einsum("ij,ij->i", gaps, gaps) - np.log(np.sqrt(2 * np.pi) * self.sd).sum()


if __name__ == "__main__":
    task = json.loads(Path(sys.argv[1]).read_text())
    model, runs = Linear(task), []
    for _ in range(1 + task["repeats"]):  # the first pass compiles
        run = particles.SMC(fk=model, N=task["particles"], collect="off")
        began = time.perf_counter()
        run.run()
        runs.append((time.perf_counter() - began, run.logLt))
    Path("answer.json").write_text(json.dumps(runs[1:]))
