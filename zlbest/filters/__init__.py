"""Likelihoods, and the states and shocks behind the data."""
