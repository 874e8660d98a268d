import math
import pickle
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from kenkf.errors import InputError
from kenkf.formula import Formula
from kenkf.formula.functions import FUNCTIONS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x - 8/x**2", 3),
        ("-x**2 + 2**-1 + 2**3**2", 508.5),
        ("7 // x + 7 % x + 010 + .5e1", 19),
        ("sin(pi/x) + log(e)", 2),
        ("erf(x) + gamma(x + 3)", math.erf(2) + 24),
        ("exp1(x - 1)", 0.21938393439552028),
        ("(x > 0) + (x > 1) - (x == 3)", 2),
        ("where(0 < x < 1, 5, 6)", 6),
        ("where((x > 0) & (x < 3) | (x > 9), 5, 6)", 5),
        ("x > 1 and not x > 3", 1),
        ("max(1, x, 0) + min(x, 1) + clip(x, 0, 1.5)", 4.5),
        ("  x\n  + 1\n", 3),
        ("+".join(["x"] * 450), 900),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_formula_means_what_it_says(text, expected):
    assert Formula(text)({"x": 2}) == pytest.approx(expected, rel=1e-15)


def test_every_function_takes_its_stated_arguments_and_leaves_them_unchanged():
    x = np.array([1.0, 2.0])
    for name, (_, count) in FUNCTIONS.items():
        assert Formula(f"{name}({', '.join('x' * count)})")({"x": x}).shape == (2,)
        with pytest.raises(InputError, match=f"{name} takes {count}"):
            Formula(f"{name}({', '.join('x' * (count + 1))})")
    assert_array_equal(x, [1.0, 2.0])


@pytest.mark.parametrize("name", ["lambda", "gamma", "in", "None", "no", "e", "µ", "σ_2"])
def test_any_name_can_be_a_parameter(name):
    assert Formula(f"gamma({name}) + {name}")({name: 4}) == 10


def test_pi_and_e_are_optional_and_functions_are_not_names():
    formula = Formula("beta * exp(-k[0]*pi)")
    assert (formula.names, formula.optional_names) == ({"beta", "k"}, {"pi"})


def test_an_index_keeps_the_member_axis_for_broadcasting():
    values = {"b": np.array([[1.0, 2], [3, 4]]), "t": np.array([0.0, 1, 2])}
    assert_array_equal(Formula("b[0] + b[-1]*t")(values), [[1, 3, 5], [3, 7, 11]])


@pytest.mark.filterwarnings("error")
def test_overflow_and_invalid_values_are_returned_quietly():
    result = Formula("x**0.5 / y")({"x": np.array([-1, 1]), "y": 0})
    assert_array_equal(result, [np.nan, np.inf])


def test_the_result_is_not_the_input_array():
    x = np.ones(3)
    assert not np.shares_memory(Formula("x")({"x": x}), x)


def test_a_formula_survives_pickling():
    assert pickle.loads(pickle.dumps(Formula("erf(x) + 1")))({"x": 0}) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9**9", r"9\*\*9\*\*9 is too large"),
        ("x + exp(1000)", "too large"),
        ("9" * 5000, "too large"),
        ("x.__class__", "no attributes"),
        ("().__class__.__bases__[0]", "cannot hold"),
        ("__import__(os)", "not a function"),
        ("open('f')", "not a function"),
        ("lambda: 1", "cannot read"),
        ("[x for x in y]", "cannot read"),
        ("(y := 1)", "cannot read|cannot hold"),
        ("x^2", r"write \*\*"),
        ("np.exp(x)", "write exp without"),
        ("2*math.pi", "write pi without"),
        ("ln(x)", "Write log"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("exp(x, out=y)", "without names"),
        ("exp(*x)", "cannot hold"),
        ("max(x)", "2 or more"),
        ("2x", r"2\*x"),
        ("y = 2*x", "right-hand side"),
        ("(x + 1", "brackets do not match"),
        ("0,5*x", "decimal points"),
        ("1 if x else 2", r"where\("),
        ("x > 0 & x < 1", "in brackets"),
        ("b[i + 1]", "whole number"),
        ("b[0:2]", "whole number"),
        ("1 << x", "cannot hold"),
        (" ", "empty"),
        ("x+" * 10**6 + "x", "over 10000 characters"),
        ("(" * 300 + "x" + ")" * 300, "too deeply"),
        ("-" * 9000 + "x", "too deeply"),
        ("x+" * 4000 + "x", "too deeply"),
        ("x**" * 600 + "x", "too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_formula_is_refused_when_it_is_read(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [("b[2]", "from 0 to 1"), ("b*time", "sizes: 2 and 3"), ("tim", "Did you mean 'time'")],
)
def test_values_that_do_not_fit_are_reported(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)({"b": np.ones((4, 2)), "time": np.ones(3)})


EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["", "-", "abs"]), inner)
        | st.builds("max({}, {})".format, inner, inner)
    ),
    max_leaves=12,
)


@given(EXPRESSIONS, st.floats(-9, 9), st.floats(-9, 9))
def test_a_formula_agrees_with_python(text, x, y):
    assert Formula(text)({"x": x, "y": y}) == eval(text, {"x": x, "y": y})


WORDS = [*"x19.e()[],+-*/<=&:_µ² ", "**", "exp(", "where(", " if ", " else ", " not ", "..."]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=8).map("".join) | st.text(max_size=8))
def test_any_text_gives_a_formula_or_an_input_error(text):
    with suppress(InputError):
        formula = Formula(text)
        assert formula(dict.fromkeys(formula.names, 1.5)).dtype == np.float64
