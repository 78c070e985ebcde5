import contextlib
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zlbest
from zlbest import InputError, ZlbestWarning
from zlbest.model import parse_model

BASE = """var x y;
varexo e;
parameters rho;
rho = 0.5;
model;
x = rho*x(-1) + e;
y = 0.9*y(+1) + x;
end;
shocks; var e; stderr 0.1; end;
"""


def value_of(expression):
    text = BASE.replace("parameters rho;", f"parameters rho p; p = {expression};")
    return parse_model(text, "m.mod").parameters["p"]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1d2", 100),
        ("max(1, 2) + min(3, 4)", 5),
        ("abs(-3)*sign(-2)", -3),
        ("normcdf(0)", 0.5),
        ("(2 >= 2) + (1 > 2) + (1 != 2)", 2),
        ("ln(exp(2))", 2),
    ],
)
def test_expressions(expression, value):
    assert value_of(expression) == pytest.approx(value)


def _combine(children):
    operations = {"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b}
    return st.tuples(children, st.sampled_from(sorted(operations)), children).map(
        lambda t: (f"({t[0][0]} {t[1]} {t[2][0]})", operations[t[1]](t[0][1], t[2][1]))
    )


@settings(max_examples=40)
@given(st.recursive(st.floats(-3, 3).map(lambda x: (repr(x), x)), _combine, max_leaves=8))
def test_random_arithmetic_is_evaluated_as_written(tree):
    assert value_of(tree[0]) == pytest.approx(tree[1], abs=1e-9)


@settings(max_examples=150)
@given(
    st.integers(0, len(BASE)), st.integers(0, 6), st.text("xye;()=+-*/^,#[]'$%@\n 01.é", max_size=6)
)
def test_damaged_models_load_or_give_an_input_error(at, removed, inserted):
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        model = parse_model(BASE[:at] + inserted + BASE[at + removed :], "m.mod")
        assert len(model.equations) == len(model.unknowns)
        model.calibrate({})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rho*x(-1)", "rho*(x(-1)", "m.mod, line 6: syntax error"),
        ("+ e;", "+ e", "line 7: syntax error.*semicolon"),
        ("+ x;", "+ w;", "line 7: 'w' is not declared"),
        ("+ x;", "+ __import__(x);", "line 7: '__import__' is not a variable or a supported"),
        ("x(-1)", "x(-0.5)", "line 6: the lead or lag"),
        ("y = 0.9*y(+1) + x;", "", "1 equations for 2 variables"),
        ("rho = 0.5;", "rho = 1/0;", "line 4: .*no real value"),
        ("rho = 0.5;", "rho = 9^9^9;", "line 4: syntax error.*power of a power"),
        ("rho = 0.5;", "/* rho = 0.5;", "line 4: .*never closed"),
        ("rho = 0.5;", "trend_var A;", "line 4: 'trend_var' is not a statement"),
        ("+ x;", "+ " + "exp(" * 500 + "x" + ")" * 500 + ";", "nested more than"),
    ],
)
def test_errors_name_the_line_and_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_model(BASE.replace(old, new), "m.mod")


def test_names_that_python_or_sympy_reserve():
    text = (
        BASE.replace("rho", "lambda")
        .replace("x", "pi")
        .replace("varepio", "varexo")
        .replace("y", "gamma")
    )
    solution = zlbest.solve(parse_model(text, "m.mod"), method="first-order")
    assert solution.moments.sd["gamma"] == pytest.approx(0.1 / math.sqrt(0.75) / 0.55)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
def test_encodings_comments_and_computing_commands(tmp_path, encoding):
    text = "// café; end\n% a;\n/* b;\n */" + BASE.replace(
        "var x", "var x $\\chi$ (long_name='50% of; //it')"
    )
    path = tmp_path / f"{encoding}.mod"
    path.write_bytes(
        (text + "stoch_simul(order=1);\nplot(x')\nrho = 0.9;")
        .replace("\n", "\r\n")
        .encode(encoding)
    )
    with pytest.warns(ZlbestWarning, match="skipped stoch_simul"):
        model = zlbest.load_model(path)
    assert model.parameters["rho"] == 0.5
    assert model.label("x") == "50% of; //it"


def test_setting_a_parameter_updates_those_computed_from_it():
    model = parse_model(
        BASE.replace("parameters rho;\nrho = 0.5;", "parameters a rho; a = 1; rho = a/2;"), "m.mod"
    )
    assert zlbest.solve(model, method="first-order", parameters={"a": 0.4}).parameters["rho"] == 0.2


def test_a_nonlinear_two_quarter_lead_keeps_its_variance_term():
    model = parse_model(BASE.replace("y = 0.9*y(+1) + x;", "y = exp(x(+2));"), "m.mod")
    path = zlbest.solve(model).simulate(200)
    np.testing.assert_allclose(path["y"], np.exp(0.25 * path["x"] + 0.01 * 1.25 / 2), atol=1e-6)


def test_predetermined_variables_and_steady_state_terms():
    text = BASE.replace("x = rho*x(-1) + e;", "x(+1) = 1 + rho*x + e;").replace(
        "+ x;", "+ x - steady_state(x);"
    )
    solution = zlbest.solve(
        parse_model(text.replace("varexo", "predetermined_variables x; varexo"), "m.mod"),
        method="first-order",
    )
    assert solution.steady_state.tolist() == pytest.approx([2, 0])
    assert solution.linear.on_shocks[:, 0] == pytest.approx([0.1, 0.09 / 0.55])


def test_a_file_that_mixes_encodings_keeps_every_label(tmp_path):
    text = BASE.replace("var x y", "var x (long_name='Größe') y (long_name='?')")
    (path := tmp_path / "m.mod").write_bytes(text.encode("utf-8-sig").replace(b"?", b"\xe9\x80"))
    model = zlbest.load_model(path)
    assert (model.label("x"), model.label("y")) == ("Größe", "é€")
