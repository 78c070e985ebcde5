"""Solve as2013 with dolo. Runs in dolo's environment: python dolo_driver.py TASK.json.

Each run starts from dolo's first-order solution and uses 27 quadrature nodes. The bound is in
closed form, which saves a control. dolo has no cubic splines in five dimensions and cannot use its
Smolyak grid, so the five-state runs are linear.
"""

import json
import sys
import time
from pathlib import Path
from string import Template

import numpy as np
from dolo import improved_time_iteration, perturb, time_iteration, yaml_import

MODEL = Template("""
symbols:
  states: [$states]
  controls: [c, p]
  exogenous: [e_r, e_g, e_z]
  parameters: [$names]
definitions: |
  y[t] = c[t] - log(exp(-g[t])/g_star - phi/2*(exp(p[t]) - pi_bar)^2)
  rule[t] = $inherited + (1 - rho_r)*(log(r*pi_star) + psi1*(p[t] - log(pi_star)) + psi2*(y[t] + z[t]))
  R[t] = (rule[t] + (rule[t]^2)^0.5)/2
equations:
  transition: |
$transition
    g[t] = rho_g*g[t-1] + sigma_g*e_g[t]
    z[t] = rho_z*z[t-1] + sigma_z*e_z[t]
  arbitrage: |
    (1 - beta*exp(-tau*(c[t+1] - c[t]) + R[t] - p[t+1] - z[t+1])/gamma)/tau | -inf <= c[t] <= inf
    ((1 - exp(tau*c[t]))/nu - 1 + phi*(exp(p[t]) - pi_bar)*((1 - 1/(2*nu))*exp(p[t]) + pi_bar/(2*nu)) - phi*beta*exp(-tau*(c[t+1] - c[t]) + y[t+1] - y[t] + p[t+1])*(exp(p[t+1]) - pi_bar))*nu/tau/exp(tau*c[t]) | -inf <= p[t] <= inf
calibration:
$calibration
domain:
$domain
exogenous: !Normal
  Σ: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
options:
  grid: !Cartesian
    orders: $orders
""")  # noqa: E501
FORMS = {
    5: {
        "states": "R_lag, y_lag, m, g, z",
        "inherited": "rho_r*R_lag[t] - (1 - rho_r)*psi2*y_lag[t] + m[t]",
        "transition": "    R_lag[t] = R[t-1]\n    y_lag[t] = y[t-1]\n    m[t] = sigma_r*e_r[t]",
    },
    3: {
        "states": "w, g, z",
        "inherited": "w[t]",
        "transition": "    w[t] = rho_r*R[t-1] - (1 - rho_r)*psi2*y[t-1] + sigma_r*e_r[t]",
    },
}
METHODS = {  # with the most iterations to allow
    "time iteration": (time_iteration, 100),
    "improved time iteration": (improved_time_iteration, 12),
}


def load(task, dimension, size, reach):
    """The model, and the ergodic points at which to measure its errors."""
    values, form = task["parameters"], FORMS[dimension]
    names, steady = form["states"].split(", "), task["steady_state"]

    def with_sum(x):
        reply = (1 - values["rho_r"]) * values["psi2"]
        return x | {"w": values["rho_r"] * x["R_lag"] - reply * x["y_lag"] + x["m"]}

    points = with_sum({name: np.array(column) for name, column in task["points"].items()})
    rest = with_sum({"R_lag": steady["R"], "y_lag": steady["y"], "m": 0.0, "g": 0.0, "z": 0.0})
    start = {name: rest[name] for name in names} | {"c": steady["c"], "p": steady["pi"]}
    box = {name: rest[name] + reach * points[name].std() * np.array([-1, 1]) for name in names}
    text = MODEL.substitute(
        form,
        names=", ".join(values),
        calibration="\n".join(f"  {k}: {v:.17f}" for k, v in (values | start).items()),
        domain="\n".join(f"  {k}: [{low:.10f}, {high:.10f}]" for k, (low, high) in box.items()),
        orders=[size] * dimension,
    )
    Path("model.yaml").write_text(text, encoding="utf-8")
    return yaml_import("model.yaml"), np.column_stack([points[name] for name in names])


def euler_error(model, rule, states):
    """The mean of the larger residual, in consumption units, with 1,331 nodes."""
    fine, values = model.exogenous.discretize(N=11), model.calibration["parameters"]
    today, controls, total = np.zeros((len(states), 3)), rule(states), 0.0
    for k in range(fine.n_inodes(0)):
        shocks = today + fine.inode(0, k)
        later = model.functions["transition"](today, states, controls, shocks, values)
        arguments = today, states, controls, shocks, later, rule(later), values
        total += fine.iweight(0, k) * model.functions["arbitrage"](*arguments)
    return float(np.abs(total).max(axis=1).mean())


def measure(task, dimension, size, reach, interpolation, method):
    model, states = load(task, dimension, size, reach)
    linear = perturb(model).dr
    linear.eval_is = lambda _, states: linear(np.zeros((len(states), 3)), states)
    solve, most = METHODS[method]
    options = {
        "dprocess": model.exogenous.discretize(N=3),
        "dr0": linear,
        "interp_method": interpolation,
        "ignore_constraints": True,
        "tol": 1e-6,
        "verbose": False,
    }
    solve(model, maxit=1, **options)  # compiles
    seconds = []
    while len(seconds) < 3 and sum(seconds) < 10:
        began = time.perf_counter()
        result = solve(model, maxit=most, **options)
        seconds.append(time.perf_counter() - began)
    error, converged = euler_error(model, result.dr, states), bool(result.x_converged)
    return {"seconds": float(np.median(seconds)), "error": error, "converged": converged}


if __name__ == "__main__":
    task = json.loads(Path(sys.argv[1]).read_text())
    Path("answer.json").write_text(json.dumps([measure(task, *run) for run in task["runs"]]))
