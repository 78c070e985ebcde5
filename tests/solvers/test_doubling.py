"""Doubling and the stationary Kalman pass, against the Schur form and the full recursion."""

import numpy as np
import pytest

import zlbest
from zlbest.estimation.priors import choose_priors
from zlbest.filters.kalman.linear import stationary_likelihood
from zlbest.filters.kalman.system import build_system, filtered
from zlbest.filters.observations import Observations
from zlbest.model import parse_model
from zlbest.solvers.linear.doubling import by_doubling
from zlbest.solvers.linear.first_order import first_order, state_rows
from zlbest.solvers.steady.state import own_steady_state

TOY = parse_model(
    """var p u; varexo e; parameters a rho size; a = 0.5; rho = 0.8; size = 1;
    model; p/size = a*p(+1)/size + u; u = rho*u(-1) + e; end;
    shocks; var e; stderr 1; end; varobs p u;""",
    "toy.mod",
)


def doubled(model, **values):
    return by_doubling(model.name, own_steady_state(model, values), state_rows(model))


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("a, rho", [(0.5, 0.8), (0.999, 0.9999), (-0.9, 0.0)])
def test_doubling_gives_the_closed_form_in_any_units(a, rho, size):
    linear = doubled(TOY, a=a, rho=rho, size=size)
    assert linear.on_shocks[0, 0] == pytest.approx(size / (1 - a * rho), rel=1e-10)
    assert linear.state_covariance[0, 0] == pytest.approx(1 / (1 - rho**2), rel=1e-10)
    assert rho <= linear.largest_root + 1e-12 < 1


@pytest.mark.parametrize(
    "a, rho",
    [(1.1, 0.5), (1.0, 0.5), (1 - 1e-7, 0.5), (0.5, 1.0), (0.5, 1 - 1e-7), (0.5, 1.1), (2, 2)],
)
def test_doubling_leaves_every_verdict_to_the_schur_form(a, rho):
    assert doubled(TOY, a=a, rho=rho) is None


@pytest.mark.parametrize("name", ["as2013", "sw2007", "gust2017"])
def test_doubling_agrees_with_the_schur_form_on_wide_draws(name):
    model, generator, solved = zlbest.load_model(name), np.random.default_rng(0), 0
    priors = choose_priors(model, {}, {})
    table = {n: prior.quantile(generator.random(30)) for n, prior in priors.items()}
    response = next(n for n in ("psi1", "r_pi", "gamma_pi") if n in table)
    table[response] = np.linspace(0.5, 2.5, 30)  # on both sides of the Taylor principle
    for k in range(30):
        point = own_steady_state(model, {n: values[k] for n, values in table.items()})
        found = by_doubling(name, point, state_rows(model))
        try:
            expected = first_order(model, point)
        except zlbest.SolutionError:
            assert found is None
            continue
        if found is None:  # It may leave an ill-conditioned draw, but only a few.
            continue
        solved += 1
        np.testing.assert_allclose(found.table(), expected.table(), rtol=1e-7, atol=1e-8)
        np.testing.assert_allclose(found.sd, expected.sd, rtol=1e-7)
    assert 15 < solved < 30


def test_the_stationary_pass_agrees_with_the_full_recursion():
    solution = zlbest.solve("sw2007", method="first-order")
    data = zlbest.model_data("sw2007", sample="1990Q1:1999Q4", mask=["1991Q1", "dc=1992Q1:1993Q4"])
    chosen = zlbest.Conventions(presample=2, shock_scales={"e_b=1995Q1:1995Q2": 4.0})
    seen = Observations.of(solution.model, data, {"dw": 0.3}, chosen)
    expected = filtered(build_system(solution, seen, False), solution, seen, False)
    found = stationary_likelihood(solution, seen)
    np.testing.assert_allclose(found.increments, expected.increments, atol=1e-9)
    np.testing.assert_allclose(found.outputs, expected.outputs.T, atol=1e-9)


def test_the_stationary_pass_gives_up_on_observables_that_determine_each_other():
    solution = zlbest.solve(TOY, method="first-order")
    seen = Observations.of(TOY, solution.simulate(8)[["p", "u"]], None)
    assert stationary_likelihood(solution, seen) is None
