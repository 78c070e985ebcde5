"""The first-order solution, from which every method starts."""
