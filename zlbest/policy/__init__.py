"""Optimal policy, the best simple rules, and their comparison."""
