"""The sampler of global likelihoods, which takes its proposals from a surrogate."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import zlbest
from zlbest.estimation.posterior.finish import _HasNone
from zlbest.estimation.priors import choose_priors
from zlbest.estimation.runtime.workers import Pool
from zlbest.estimation.sampling import checkpoint
from zlbest.estimation.sampling.sampler import advance
from zlbest.estimation.search.student import Student
from zlbest.estimation.search.surrogate import Surrogate, Trials
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.model import parse_model

pytestmark = pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
TOBIT = """var y x; varexo e; parameters mu sigma; mu = 0.5; sigma = 1;
model; x = mu + sigma*e; y = max(0, x); end; initval; x = mu; y = mu; end;
shocks; var e = 1; var y; stderr 0.3; end; varobs y;
estimated_params; mu, gamma_pdf, 0.5, 0.3; sigma, gamma_pdf, 1, 0.4; end;"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tobit")


@pytest.fixture(scope="module")
def posterior(folder):
    noise = np.random.default_rng(1).standard_normal((2, 30))
    values = np.maximum(0.2 + 1.5 * noise[0], 0) + 0.3 * noise[1]
    data = pd.DataFrame({"y": values}, pd.period_range("2000Q1", periods=30, freq="Q"))
    model = parse_model(TOBIT, "tobit.mod")
    return zlbest.estimate(model, data, method="projection", particles=64, steps=14, out=folder)


def test_the_posterior_is_that_of_the_global_likelihood_and_not_of_its_guide(posterior):
    """The reference is the Tobit's likelihood in closed form, summed over a grid."""
    mu, sigma = np.meshgrid(np.linspace(0.002, 2, 500), np.linspace(0.3, 3.5, 321))
    y, total = posterior.data["y"].to_numpy()[:, None, None], np.hypot(sigma, 0.3)
    above = (mu * 0.3**2 + y * sigma**2) / (total * sigma * 0.3)
    density = stats.norm.cdf(-mu / sigma) * stats.norm.pdf(y, 0, 0.3)
    density += stats.norm.pdf(y, mu, total) * stats.norm.cdf(above)
    prior = stats.gamma.logpdf(mu, 25 / 9, 0, 0.18) + stats.gamma.logpdf(sigma, 6.25, 0, 0.16)
    logs, linear = prior + np.log(density).sum(axis=0), stats.norm.logpdf(y, mu, total).sum(axis=0)
    for name, grid in {"mu": mu, "sigma": sigma}.items():
        row = posterior.summary.loc[name]
        exact, guide = (np.average(grid, weights=np.exp(x)) for x in (logs, prior + linear))
        assert (
            abs(row["mean"] - exact) < 3.5 * row["sd"] / row["ess"] ** 0.5 < abs(guide - exact) / 2
        )
    assert posterior.log_marginal_likelihood == pytest.approx(
        logsumexp(logs) + np.log(1.998 / 499 * 0.01), abs=0.15
    )
    assert posterior.surrogate_worth > 0.5 and posterior.summary["ess"].min() > 100


def test_a_stored_chain_goes_on_as_it_would_have(posterior, folder):
    assert zlbest.load_posterior(folder).surrogate_worth == posterior.surrogate_worth
    chain = checkpoint.load(folder / checkpoint.NAME)[0]
    earlier = {name: getattr(chain, name)[:, :-2] for name in ("points", "logs", "tallies")}
    further = advance(replace(chain, **earlier), 2, Pool())
    np.testing.assert_array_equal(further.logs[:, -1], posterior.logs[:, :, -1])


def test_a_poor_guide_and_failed_solutions_are_reported(posterior):
    evidence = replace(posterior.evidence, unsolved=0.3, undecided=0.2)
    said = " ".join(replace(posterior, surrogate_worth=0.04, evidence=evidence).problems)
    assert "poor guide (its draws were worth 4%" in said and "20% of all draws" in said
    assert "guide" not in " ".join(posterior.problems)


def test_the_surrogate_learns_a_gap_and_a_cliff_despite_collapsed_filters():
    generator = np.random.default_rng(0)
    points = generator.standard_normal((400, 3))
    quick = -0.5 * (points**2).sum(axis=1)

    def gap(x):
        return 2 + x[:, 0] - 0.3 * x[:, 1] * x[:, 2]

    dear = quick + gap(points) + 0.1 * generator.standard_normal(400)
    dear[::25] -= 5
    dear[points[:, 1] > 1] = -np.inf
    fitted = Surrogate.fitted(Trials(points, dear, quick), Student(np.zeros(3), np.eye(3)))
    inside = generator.uniform(-1, 0.3, (20, 3))
    np.testing.assert_allclose(fitted.correction(inside), gap(inside), atol=0.1)
    assert fitted.correction(beyond := np.array([[0.0, 2.0, 0.0]])) < gap(beyond) - 2


def test_only_a_verdict_counts_as_a_missing_equilibrium(late):
    model = zlbest.load_model("as2013")
    priors, seen = choose_priors(model, {}, {}), Observations.of(model, late, None)
    plain = Specification(model.text, model.name, "targeted", "projection", 4, {}, seen)
    has_none = _HasNone(Target(plain, priors, "lookahead", 64, 0))

    def at(**changes):
        values = model.parameters | changes
        return np.array([prior.to_real(values[name]) for name, prior in priors.items()])

    assert has_none(at(psi1=0.8)) == [True]  # the Taylor principle fails
    assert has_none(at()) == [False]
