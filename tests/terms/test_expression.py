"""The expression language, against Python's own reading of the same text."""

import math

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from fitting.errors import InputError
from fitting.terms.expression import Call, Name, Number, evaluate, names, parse, show, solve_for, tidy, walk

VALUES = {"x": 0.7, "y": 1.9}
BINARY = ["+", "-", "*", "/", "**"]
PIECES = [*BINARY, *"xy()<>=,.[]'\\#\n\0 ", "log", "and", "or", "not", "1", "1e308", "9" * 30, "2j", "True", "lambda:"]

numbers = st.sampled_from([0.0, 1.0, -1.0, 2.0, -3.0, 0.5, -0.25, 1e-5, 12.5]).map(Number)


def grow(inner):
    unary = st.builds(Call, st.sampled_from(["log", "exp", "sqrt"]), st.tuples(inner))
    # The parser folds a sign into a number.
    negated = inner.map(lambda x: Number(-x.value) if isinstance(x, Number) else Call("neg", (x,)))
    return st.builds(Call, st.sampled_from(BINARY), st.tuples(inner, inner)) | unary | negated


trees = st.recursive(numbers | st.sampled_from(list(VALUES)).map(Name), grow, max_leaves=8)
comparisons = st.builds(Call, st.sampled_from(["<", "<=", ">", ">="]), st.tuples(trees, trees))
conditions = st.recursive(
    comparisons, lambda x: st.builds(Call, st.sampled_from(["and", "or"]), st.tuples(x, x)), max_leaves=4
)


def value_of(expr):
    with np.errstate(all="ignore"):
        return evaluate(expr, VALUES)


def is_tame(expr):
    return all(abs(value_of(node)) < 1e6 for node in walk(expr))


@given(trees)
def test_an_expression_is_read_back_as_it_was(expr):
    assert parse(show(expr)) == expr


@given(conditions)
def test_a_condition_is_read_back_as_it_was(expr):
    assert parse(show(expr), condition=True) == expr


@given(st.floats(-1e307, 1e307))
def test_a_number_keeps_every_bit(value):
    assert parse(show(Number(value))).value.hex() == value.hex()


@given(trees)
def test_the_text_means_the_same_in_python(expr):
    assume(is_tame(expr))
    expected = eval(show(expr), {"log": math.log, "exp": math.exp, "sqrt": math.sqrt}, VALUES)
    assert value_of(expr) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(trees)
def test_tidying_keeps_the_value_and_can_be_read_back(expr):
    assume(is_tame(expr))
    assert value_of(tidy(expr)) == pytest.approx(value_of(expr), rel=1e-12)
    assert value_of(parse(show(tidy(expr)))) == pytest.approx(value_of(expr), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "tidied"),
    [("x*1 + 0", "x"), ("x + -2", "x - 2"), ("x - -2*y", "x + 2*y"), ("2*3*x**1", "6*x"), ("0*y + x/1", "x")],
)
def test_tidying_shortens(text, tidied):
    assert show(tidy(parse(text))) == tidied


STEPS = ["{} + 2", "2 + {}", "{} - y", "y - {}", "{}*3", "y*{}", "{}/4", "2/{}", "-{}", "log({})", "exp({})"]


@given(st.lists(st.sampled_from([*STEPS, "sqrt({})", "{}**3", "{}**-2", "y**{}"]), max_size=4))
def test_solving_undoes_the_expression(steps):
    text = "x"
    for step in steps:
        assume("**" not in step or value_of(parse(text)) > 0)
        text = step.format(f"({text})")
    expr = parse(text)
    assume(is_tame(expr))
    solution = solve_for("x", expr, Number(float(value_of(expr))))
    assert "x" not in names(solution)
    assert value_of(solution) == pytest.approx(VALUES["x"], rel=1e-6)


@settings(max_examples=300)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=10).map("".join), st.booleans())
@example("9**9**9**9", False)
@example("(-8)**0.5 + 1/0", False)
@example("\ud800", False)
def test_any_text_gives_a_tree_or_our_error(text, condition):
    try:
        expr = parse(text, condition=condition)
    except InputError:
        return
    assert parse(show(expr), condition=condition) == expr
    assert names(tidy(expr)) <= names(expr)


@pytest.mark.parametrize(
    "text",
    ["open('f')", "x.real", "x[0]", "log(x, 2)", "x ^ 2", "x < 1", "2j", "True", "1e999", "9" * 5000, "x if y else 1",
     "-" * 9000 + "x", "(" * 4000 + "x" + ")" * 4000, "x" + "+x" * 4000, "x" + "**x" * 3000, "x" * 10_001],
    ids=lambda text: text[:12],
)  # fmt: skip
def test_what_is_not_in_the_language_is_refused(text):
    with pytest.raises(InputError):
        parse(text)
