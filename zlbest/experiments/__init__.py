"""Counterfactuals, responses, forecasts, decompositions and multipliers."""
