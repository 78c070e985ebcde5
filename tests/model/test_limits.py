"""Oversized and hostile files are refused at once, and their text never becomes code."""

import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import zlbest
from zlbest import InputError
from zlbest.model import limits, parse_model
from zlbest.model.compiler import codegen
from zlbest.model.dynare.macros import expressions as macro_expressions
from zlbest.model.dynare.macros.expansion import expand

FOLDER = Path(__file__).with_name("dynare")


def model_with(right, before="", inside=""):
    return (
        f"var x; varexo e; parameters p; p = 0.5; {before}\n"
        f"model; {inside} x = e + {right}; end; shocks; var e = 1; end;"
    )


def names(prefix, count):
    return " ".join(f"{prefix}{k}" for k in range(count))


def chain(step, count):
    return "#a0 = x(-1);" + "".join(f"#a{k + 1} = {step.format(f'a{k}')};" for k in range(count))


LAGGED = f"var {names('v', 11)}; model;" + "".join(f"v{k} = v{k}(-100);" for k in range(11))
TOO_LARGE = {
    "variables": (f"var {names('v', 5000)};", "5,000 variables.* 4.8 GB; the limit is 1,000"),
    "shocks": (f"varexo {names('e', 501)};", "501 shocks; the limit is 500"),
    "parameters": (f"parameters {names('p', 5001)};", "the limit is 5,000"),
    "lag": (model_with("x(-301)"), "whole number up to 300"),
    "lags together": (LAGGED + "end;", "1,001 variables.*the limit is 1,000"),
    "signs": (model_with("-" * 5000 + "p"), "nested more than"),
    "nested locals": (model_with("a99", inside=chain("exp({0})", 99)), "nested more than"),
    "doubling locals": (
        model_with("a25", inside=chain("exp({0}) + {0}^2", 25).replace("-1", "+1")),
        "50,000 terms",
    ),
    "growing number": (model_with("a40", inside=chain("(3*{0})^16", 40)), "no real value"),
    "range": ("@#define a = 1:1e9", "32.0 GB; the limit is 100,000"),
    "product": ("@#define a = (1:100)^9", "the limit is 100,000"),
    "doubling array": ("@#define a = 1\n" + "@#define a = [a, a]\n" * 60, "limit"),
    "doubling string": ('@#define a = "a"\n' + "@#define a = a + a\n" * 60, "limit"),
    "recursion": ("@#define f(x) = f(x)\n@{f(1)}", "nested more than"),
    "output": ("@#for k in 1:999\n" + "x" * 9999 + "\n@#endfor", "expand past the limit"),
    "conditions": ("@#if 1\n" * 2000 + "@#endif\n" * 2000, "nested more than"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_what_is_too_large_is_refused(case):
    text, cause = TOO_LARGE[case]
    with pytest.raises(InputError, match=rf"^m\.mod, line \d+: .*{cause}"):
        parse_model(text, "m.mod")


def test_loops_that_write_nothing_still_end(monkeypatch):
    monkeypatch.setattr(macro_expressions, "MAX_MACRO_STEPS", 5000)
    with pytest.raises(InputError, match="limit of 5,000 steps"):
        expand("@#for k in 1:999\n" * 4 + "@#endfor\n" * 4, "m.mod")


def test_a_large_file_is_refused(tmp_path):
    (path := tmp_path / "m.mod").write_text(" " * 5_000_001)
    with pytest.raises(InputError, match=r"m\.mod: .*GB of memory; the limit is 5 MB"):
        zlbest.load_model(path)


def test_what_is_just_inside_the_limits_solves():
    depth = limits.MAX_NESTING - 5
    nested = parse_model(model_with("p*" + "sin(" * depth + "x(-1)" + ")" * depth), "m.mod")
    assert zlbest.solve(nested, method="first-order").linear.on_states[0, 0] == pytest.approx(0.5)
    counted = parse_model(model_with("p*x(-1)", before="p = p + 1;" * 1500), "m.mod")
    assert counted.parameters["p"] == 1500.5


def test_a_chain_of_locals_is_not_written_out():
    """Written out it would have 2^40 terms. By the chain rule, each link keeps the slope."""
    text = model_with("p*a40", inside=chain("(sin({0}) + {0})/2", 40))
    linear = zlbest.solve(parse_model(text, "m.mod"), method="first-order").linear
    assert linear.on_states[0, 0] == pytest.approx(0.5)


def test_no_text_of_the_file_reaches_generated_code(monkeypatch):
    sources = []
    monkeypatch.setattr(codegen, "_compile", lambda body: sources.append(body) or 0)
    monkeypatch.setattr(
        codegen, "exec", lambda code, names: sources.append(code) or exec(code, names), False
    )
    label = '"); import secret #'
    model = parse_model(
        f"var secret_x $secret$ (long_name='{label}'); varexo secret_e; parameters __import__;"
        f"__import__ = 0.5; model; [name='{label}'] secret_x = __import__*secret_x(-1) + secret_e;"
        "end;",
        "secret.mod",
    )
    assert model.label("secret_x") == model.equations[0].label == label
    assert zlbest.solve(model, method="first-order").linear.on_states[0, 0] == pytest.approx(0.5)
    residuals = [equation.residual for equation in model.equations]
    codegen.block_kernel(codegen.Program(), model.constants, model.arguments, residuals)
    assert len(sources) >= 3 and not re.search("secret|import", "".join(sources))


def _tokens(name):
    text = (FOLDER / name).read_text()
    text = text.replace('@#include "region.inc"', (FOLDER / "region.inc").read_text())
    return re.findall(r"\w+|\s+|.", text)


CASES = ("regime_tags", "mcp_tag", "end_values", "shock_path", "matlab_arithmetic", "presample")
SEEDS = [_tokens("regions.mod"), _tokens("timing.mod")]
SEEDS += [_tokens(f"../../cases/dynare/{name}.mod") for name in CASES]
WORDS = sorted(
    {
        *(word for seed in SEEDS for word in seed),
        "inf",
        "1e308",
        "0",
        "if",
        "steady",
        "...",
        "é",
        "\0",
    }
)


@settings(max_examples=200)
@given(
    st.sampled_from(range(len(SEEDS))),
    st.randoms(use_true_random=True),
    st.lists(st.lists(st.sampled_from(WORDS), max_size=2), min_size=1, max_size=2),
)
def test_damaged_files_load_or_are_refused_with_a_place(seed, generator, patches):
    tokens = list(SEEDS[seed])
    for patch in patches:
        at = generator.randrange(len(tokens))
        tokens[at : at + generator.randrange(3)] = patch
    try:
        model = parse_model("".join(tokens), "m.mod")
    except InputError as error:
        assert re.match(r"m\.mod(, line \d+: |: there is no `model;`)", str(error))
    else:
        assert len(model.equations) == len(model.unknowns)
        with contextlib.suppress(InputError):
            model.calibrate({})


_ATOMS = st.sampled_from(["0", "2", "-1.5", "1e308", '"a"', '""', "true", "[]", "[1,2]", "(1,2)"])
_FORMS = "({}){}({})", "length({})", "sum({})", "(real)({})", "(bool)({})", "!({})", "log({})"


def _macro_forms(inner):
    signs = st.sampled_from(["+", "-", "*", "/", "^", "|", "&", ":", "<", "==", " in ", "&&"])
    return st.one_of(
        st.builds(_FORMS[0].format, inner, signs, inner),
        st.builds(str.format, st.sampled_from(_FORMS[1:]), inner),
        st.builds("({})[{}]".format, inner, inner),
        st.builds("[{} for k in ({})]".format, inner, inner),
    )


@settings(max_examples=150)
@given(st.recursive(_ATOMS, _macro_forms, max_leaves=5))
def test_random_macro_expressions_give_a_line_or_are_refused(expression):
    try:
        lines = expand("@{" + expression + "}", "m.mod")
    except InputError as error:
        assert str(error).startswith("m.mod, line 1: ")
    else:
        assert len(lines) == 1 and not re.search("nan|inf|True|None", lines[0].text)
