"""Methods that expand round a steady state: perturbation, piecewise linear, perfect foresight."""
