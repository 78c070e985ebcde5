"""Deterministic steady states, and the search for them in any units."""
