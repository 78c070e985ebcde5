"""Priors, posterior sampling, checkpoints and marginal likelihoods."""

from zlbest.estimation.posterior.odds import posterior_odds
from zlbest.estimation.posterior.result import Posterior, load_posterior
from zlbest.estimation.priors import Prior
from zlbest.estimation.run import estimate

__all__ = ["Posterior", "Prior", "estimate", "load_posterior", "posterior_odds"]
