"""The piecewise-linear method."""
