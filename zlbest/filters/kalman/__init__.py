"""Filters that carry a normal law of the state: Kalman, piecewise Kalman and inversion."""
