"""Time iteration on linear splines."""
