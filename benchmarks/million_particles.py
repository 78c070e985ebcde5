"""The paper's bootstrap filter: 1,000,000 particles on the global solution, 2000Q1-2012Q3.

Each contender runs in its own process, so that its peak memory is its own. The NumPy filter
evaluates the same decision rules, on slices small enough to stay in the processor's cache.
"""

import json
import os
import resource
import subprocess
import sys
import time

import numpy as np

import zlbest
from zlbest.model.compiler.codegen import array_function

PARTICLES, SLICE = 1_000_000, 8192


def numpy_filter(solution, data, particles):
    model, step, start, generator = (
        solution.model,
        solution.step,
        solution.start,
        np.random.default_rng(0),
    )
    fit = solution.approximation
    program, constants, inputs, outputs = fit.problem.system.step_program(fit.rules.basis.shape, 1)
    rows = [*step.state_rows, *(model.unknowns.index(name) for name in data)]
    advance = array_function(program, [*constants, *inputs], [outputs[row] for row in rows])
    sd = np.array([[solution.parameters[f"stderr_{name}"]] for name in data])
    count, numbers = step.states, list(step.constants)

    def move(states):
        out = np.empty((len(rows), particles))
        for at in range(0, particles, SLICE):
            part = states[:, at : at + SLICE]
            shocks = generator.standard_normal((step.shocks, part.shape[1]))
            out[:, at : at + SLICE] = advance([*numbers, *part, *shocks, 0.0, 0.0])
        return out[:count], out[count:]

    states = start.means.T + start.factor @ generator.standard_normal((count, particles))
    for _ in range(start.burn_in):
        states, _ = move(states)
    total = -len(data) * np.log(np.sqrt(2 * np.pi) * sd).sum()
    for values in data.to_numpy():
        states, predicted = move(states)
        logs = -0.5 * (((predicted - values[:, None]) / sd) ** 2).sum(axis=0)
        top = np.nanmax(logs)
        cumulative = np.nancumsum(np.exp(logs - top))
        total += top + np.log(cumulative[-1] / particles)
        positions = (np.arange(particles) + generator.random()) * cumulative[-1] / particles
        states = states[:, np.searchsorted(cumulative, positions)]
    return total


def compiled_filter(solution, data, particles):
    return zlbest.log_likelihood(solution, data, filter="bootstrap", particles=particles)


def measure(name):
    data = zlbest.load_data(sample="2000Q1:2012Q3")
    solution = zlbest.fit_to_data(zlbest.solve("as2013"), data)
    run, seconds = numpy_filter if name == "numpy" else compiled_filter, []
    for _ in range(1 if name == "numpy" else 3):
        began = time.perf_counter()
        value = run(solution, data, PARTICLES)
        seconds.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(json.dumps([float(np.median(seconds)), peak, value]))


def main():
    seconds = []
    for name, threads in (("zlbest", 2), ("zlbest", 1), ("numpy", 1)):
        environment = {**os.environ, "NUMBA_NUM_THREADS": str(threads)}
        taken, peak, value = json.loads(
            subprocess.check_output([sys.executable, __file__, name], env=environment)
        )
        seconds.append(taken)
        print(
            f"{name}, {threads} thread(s): {taken:.2f} s, {peak:.2f} GB, log-likelihood {value:.3f}"
        )
    two, one, plain = seconds
    print(f"Two threads against one: {one / two:.2f} times as fast.")
    print(f"Against NumPy: {plain / two:.1f} times on two threads, {plain / one:.1f} on one.")


if __name__ == "__main__":
    measure(sys.argv[1]) if len(sys.argv) > 1 else main()
