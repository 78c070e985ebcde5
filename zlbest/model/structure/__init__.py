"""Arrange a model's equations and states for a global solver."""
