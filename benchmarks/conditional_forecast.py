"""Time conditional forecasts of sw2007: 4,000 paths of 20 quarters, by the piecewise-linear method.

    python benchmarks/conditional_forecast.py

Times are processor seconds, after one forecast has compiled the kernels.
"""

import time
import warnings

import zlbest

RISING = [0, 0, 0, 0, 0.5, 1, 1.5, 2]
CASES = {
    "rate at 1.5% for 8 quarters": (None, {"interest_rate": [1.5] * 8}, None),
    "the same by policy shocks": (None, {"interest_rate": [1.5] * 8}, "e_r"),
    "at the bound for 4 quarters": (None, {"interest_rate": [0] * 4}, None),
    "2009Q2, no conditions": ("2009Q2", None, None),
    "2009Q2, growth for 4 quarters": ("2009Q2", {"dy": [-0.2, 0.3, 1, 0.4]}, None),
    "2009Q2, lift-off after 4 quarters": ("2009Q2", {"interest_rate": RISING}, None),
    "2009Q2, at the bound for 8 quarters": ("2009Q2", {"interest_rate": [0] * 8}, None),
    "the same by policy shocks ": ("2009Q2", {"interest_rate": [0] * 8}, "e_r"),
    "2012Q1, at the bound for 12 quarters": ("2012Q1", {"interest_rate": [0] * 12}, None),
}


def main() -> None:
    warnings.simplefilter("ignore", zlbest.ZlbestWarning)
    model = zlbest.load_model("sw2007")
    data = zlbest.model_data(model, sample="1984Q1:2019Q4")
    conventions = zlbest.Conventions(at_bound=0.0625)
    history = zlbest.run_filter(
        zlbest.solve(model), data, filter="piecewise-kalman", conventions=conventions
    )
    zlbest.forecast(history, paths=10)
    print(f"{'':38}seconds  effective paths  scaled back")
    for title, (start, conditions, using) in CASES.items():
        began = time.process_time()
        found = zlbest.forecast(
            history, start=start, paths=4000, conditions=conditions, using=using
        )
        seconds, cut = time.process_time() - began, found.cut_back.iloc[-1]
        worth = found.plausibility.effective_paths if found.plausibility else 4000
        print(f"{title:38}{seconds:7.1f}{worth:17.0f}{cut:13.1%}", flush=True)


if __name__ == "__main__":
    main()
