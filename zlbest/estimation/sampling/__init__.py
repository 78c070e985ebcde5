"""Sample the posterior: ensembles, checkpoints, the correction and the marginal likelihood."""
