"""The piecewise Kalman filter with a survey of lift-off, when spells may have been announced."""
