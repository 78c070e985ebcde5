import shutil
from pathlib import Path

import pytest

import zlbest
from zlbest import InputError
from zlbest.model import parse_model
from zlbest.model.dynare.macros.expansion import expand

DEFINITIONS = '@#define v = [1, 2, 4]\n@#define w = "hello"\n@#define f(x) = x*v[3]\n'


def texts(text):
    return [line.text for line in expand(text, "m.mod")]


# Each result is what Dynare 5.3's preprocessor prints.
@pytest.mark.parametrize(
    ("expression", "result"),
    [
        ("1+2*3^2", "19"),
        ("-2^2", "-4"),
        ("1/3", "0.333333333333333"),
        ("1e6", "1000000"),
        ("1:2+1", "[1, 2, 3]"),
        ("[1:3]", "[[1, 2, 3]]"),
        ("3:1", "[]"),
        ("6:-2.1:-1", "[6, 3.9, 1.8, -0.3]"),
        ('"a"+"b"', "ab"),
        ('"a}b"', "a}b"),
        ("w[2:4]", "ell"),
        ("v[1,3]", "[1, 4]"),
        ("v[2:2]", "2"),
        ("v-[2]", "[1, 4]"),
        ("v|[7,1]", "[1, 2, 4, 7]"),
        ("v&[4,1]", "[4, 1]"),
        ('[1,2]*["a","b"]', "[(1, a), (1, b), (2, a), (2, b)]"),
        ("!(2 in v)", "false"),
        ("1==true", "false"),
        ("true&&0||3", "true"),
        ("[i in 1:5 when mod(i,2)==0]", "[2, 4]"),
        ("[(j,i+1) for (i,j) in (1:2)*(1:2) when i<j]", "[(2, 2)]"),
        ('length(v)+length("ab")', "5"),
        ("round(-2.5)", "-3"),
        ("mod(-7,3)", "-1"),
        ("defined(zz)", "false"),
        ('(real) "1" + 2', "3"),
        ("(array) 5 + (array) 6", "[5, 6]"),
        ("f(3)", "12"),
    ],
)
def test_expressions(expression, result):
    assert texts(DEFINITIONS + "@{" + expression + "}") == [result]


def test_conditions_and_loops():
    text = """@#define on
    @#for k in 1:4 when k != 2 // a comment
      @# if k == 1
    first
      @# elseif defined(off) || k == 3
    third
      @# else
        @#ifdef on
    x@{k}
        @#endif
        @#ifndef on
          @#error "never"
        @#endif
      @# endif
    @#endfor
    // @#define on = 2
    @{on}"""
    assert [line.strip() for line in texts(text)] == [
        "first",
        "third",
        "x4",
        "// @#define on = 2",
        "1",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("@{n}", "'n' is not defined"),
        ("@{1", "no closing }"),
        ("@{1/0}", "no finite value"),
        ('@{1 + "a"}', r"real \+ string is not defined"),
        ("@{v[0]}", "index 0 is not a whole number from 1 to 3"),
        ("@{f(1, 2)}", "'f' takes 1"),
        ("@{open(w)}", r"no macro function open\(string\)"),
        ('@{"@" + "{1}"}', "another macro"),
        ("@#define a = 'b'", "double quotes"),
        ("@#if w\n@#endif", "must be a boolean"),
        ("@#if 1", "no @#endif"),
        ("@#endfor", "no open @#for"),
        ("@#else if 1", "no open @#if"),
        ("@#for k in 3\n@#endfor", "over an array"),
        ("@#undef v", "'@#undef' is not a macro directive"),
        ('@#error "no " + w', "no hello"),
        ('@#include "m.mod"', "only in a model that is read from a file"),
    ],
)
def test_errors_name_the_line_and_cause(text, cause):
    with pytest.raises(InputError, match=f"^m.mod, line 4: .*{cause}"):
        expand(DEFINITIONS + text, "m.mod")


@pytest.fixture
def regions(tmp_path):
    shutil.copytree(Path(__file__).with_name("dynare"), tmp_path, dirs_exist_ok=True)
    return tmp_path / "regions.mod"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("region.inc", "kappa*", "kapa*", "region.inc, line 3: 'kapa' is not declared"),
        ("region.inc", "spill*", "spill**", "region.inc, line 6: syntax error"),
        ("region.inc", "others(r)", "others(q)", "region.inc, line 5: .*'q' is not defined"),
        ("region.inc", "\n;", '\n;\n@#include "region.inc"', "region.inc, .*include itself"),
        ("regions.mod", "e_i = 0", "e_j = 0", "regions.mod, line 44: 'e_j' is neither"),
        ("regions.mod", '"region.inc"', '"lost.inc"', "regions.mod, line 29: .*'lost.inc'"),
    ],
)
def test_errors_point_into_the_file_as_it_was_written(regions, file, old, new, message):
    path = regions.with_name(file)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"^{message}"):
        zlbest.load_model(regions)


def test_the_stored_text_needs_no_other_file_and_follows_its_edits(regions):
    before = zlbest.load_model(regions)
    (folder := regions.with_name("parts")).mkdir()
    included = regions.with_name("region.inc").rename(folder / "region.inc")
    included.write_text(included.read_text().replace("0.7*", "0.6*"))
    regions.write_text(regions.read_text().replace("model(", '@#includepath "parts"\nmodel('))
    after = zlbest.load_model(regions)
    included.unlink()
    again = parse_model(after.text + "\n", "regions.mod")
    assert again.equations == after.equations
    assert again.equations[2].residual != before.equations[2].residual
    assert again.equations[2].label == "the equation on line 4 of parts/region.inc"
