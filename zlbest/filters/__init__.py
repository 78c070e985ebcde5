"""The Kalman filter, the particle filter and the smoother."""

from zlbest.filters.refit import fit_to_data
from zlbest.filters.result import Filtered, log_likelihood, run_filter
from zlbest.filters.smoother import Smoothed, smooth

__all__ = ["Filtered", "Smoothed", "fit_to_data", "log_likelihood", "run_filter", "smooth"]
