"""Steady states, the solution methods, and what they return."""
