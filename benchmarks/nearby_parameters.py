"""Solve all three equilibria, unaided, at 30 points within 15% of Table 1."""

import numpy as np

import zlbest

NAMES = ["tau", "kappa", "psi1", "psi2", "rho_r", "rho_g", "rho_z", "sigma_r", "sigma_g", "sigma_z"]


def points(centre, count):
    generator = np.random.default_rng(1)
    while count:
        point = {name: centre[name] * generator.uniform(0.85, 1.15) for name in NAMES}
        if point["rho_g"] < 0.9 and point["psi1"] > 1.25:
            count -= 1
            yield point


def main():
    model = zlbest.load_model("as2013")
    for equilibrium in ("targeted", "deflation", "sunspot"):
        errors = []
        for point in points(model.parameters, 30):
            try:
                errors.append(zlbest.solve(model, equilibrium, parameters=point).euler_error.mean)
            except zlbest.SolutionError as failure:
                print(f"{failure}\n  at {point}")
        print(
            f"{equilibrium}: {len(errors)} of 30 solve; mean Euler error: "
            f"median {np.median(errors):.1e}, largest {max(errors):.1e}"
        )


if __name__ == "__main__":
    main()
