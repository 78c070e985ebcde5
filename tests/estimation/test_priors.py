import math

import numpy as np
import pytest
from scipy import integrate, stats

import zlbest
from zlbest import InputError, Prior
from zlbest.estimation.priors import choose_priors

PRIORS = [
    Prior("normal", 1, 2),
    Prior("beta", 0.8, 0.1),
    Prior("beta", 0.2, 0.3, shift=-1, width=2),
    Prior("gamma", 2, 0.25, shift=1),
    Prior("inv_gamma", 0.5, 0.2),
    Prior("inv_gamma2", 0.5, 0.2),
    Prior("uniform", 1, 0.5),
]


def moment(prior, power):
    """On the real line, so that the transform's Jacobian is tested too."""

    def integrand(u):
        value, log_slope = prior.from_real(u)
        return value**power * math.exp(prior.log_density(value) + log_slope)

    return integrate.quad(integrand, -30, 30, points=[-2, 0, 2], limit=200)[0]


@pytest.mark.parametrize("prior", PRIORS)
def test_priors_have_their_mean_and_sd(prior):
    assert [moment(prior, k) for k in range(3)] == pytest.approx(
        [1, prior.mean, prior.mean**2 + prior.sd**2], rel=1e-6
    )
    assert prior.from_real(prior.to_real(prior.mean))[0] == pytest.approx(prior.mean)


@pytest.mark.parametrize("text", ["normal(0, 1, -inf, 0.5)", "gamma(2, 1, 1, 3)"])
def test_a_cut_prior_is_renormalised(text):
    assert moment(Prior.parse(text), 0) == pytest.approx(1)


def test_the_bundled_inverse_gamma_is_the_papers():
    prior = choose_priors(zlbest.load_model("as2013"), {}, {})["sigma_r"]
    x = np.array([0.001, 0.003, 0.01])
    gaps = [prior.log_density(v) for v in x] - (-5 * np.log(x) - 4 * 0.003**2 / (2 * x**2))
    assert np.ptp(gaps) < 1e-8


def test_fixing_and_adding_priors():
    priors = choose_priors(zlbest.load_model("as2013"), {"p00": "normal(0.9, 0.1)"}, {"tau": 2})
    assert "tau" not in priors
    assert priors["p00"].support == (0, 1)


@pytest.mark.parametrize(
    "text", ["beta(0.5, 0.6)", "gamma(-1, 1)", "cauchy(0, 1)", "beta(0.5)", "beta(0.5, 0.1, 2, 3)"]
)
def test_impossible_priors_are_refused(text):
    with pytest.raises(InputError):
        Prior.parse(text)


def test_weibull_and_very_skewed_priors():
    """SciPy's laws are the reference. A Weibull with a shape of 2 is a Rayleigh."""
    rayleigh = stats.rayleigh(scale=0.7)
    weibull = Prior("weibull", rayleigh.mean(), rayleigh.std())
    assert weibull.log_density(0.4) == pytest.approx(rayleigh.logpdf(0.4))
    skewed = stats.gamma(1e-4, scale=100)
    assert Prior("gamma", 0.01, 1).log_density(0.5) == pytest.approx(skewed.logpdf(0.5))
