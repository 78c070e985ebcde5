"""Global solution, filtering and estimation of models with a zero lower bound."""
