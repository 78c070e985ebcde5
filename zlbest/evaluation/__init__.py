"""How well a model would have forecast the past."""
