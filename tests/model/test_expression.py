import contextlib

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from epiphase.errors import InputError
from epiphase.model.core import evaluate, symbol
from epiphase.model.expression import parse_condition, parse_expression, parse_number
from epiphase.model.timelimit import within_limit

NAMES = {name: symbol(name) for name in ["S", "I", "E", "N", "beta", "lambda", "β", "gamma"]}
VALUES = dict(zip(NAMES, [2.0, 3.0, 5.0, 7.0, 0.5, 4.0, 6.0, 0.25], strict=True))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("beta*S*I/N", 3 / 7),
        ("E^2 + I**2", 34),
        ("-S^2", -4),
        ("2^3^2", 512),
        ("lambda + β*gamma", 5.5),
        ("S × I − 1", 5),
        ("I²", 9),
        ("min(S, I, E) + max(S, I)", 5),
        ("1e-1*sqrt(lambda)", 0.2),
    ],
)
def test_formulas_mean_what_a_mathematician_expects(text, value):
    assert evaluate([parse_expression(text, NAMES)], VALUES)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gama*S", 'Did you mean "gamma"'),
        ("__import__('os').getcwd()", "unexpected"),
        ("S.real", "unexpected"),
        ("open(S)", "unknown name"),
        ("2 S", r"Write products with \*"),
        ("0,5*S", "decimal comma"),
        ("9^9^9^9", "exponent"),
        ("(" * 100 + "S" + ")" * 100, "nesting"),
        ("1/0", "division by zero"),
        ("S < 1", "condition"),
    ],
)
def test_a_bad_formula_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, NAMES)


@pytest.mark.parametrize("text", ["nan", ".inf", "1e999", "yes", "", "1,5"])
def test_numbers_are_finite(text):
    with pytest.raises(InputError):
        parse_number(text)


TOKENS = [
    *NAMES,
    *"+-*/^(),<>.0129 ",
    "**",
    "1e308",
    "1e-400",
    "exp(",
    "log(",
    "sqrt(",
    "min(",
    " and ",
    "not ",
]


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=14).map("".join)))
def test_any_text_gives_a_formula_or_a_clean_error(text):
    for parse in (parse_expression, parse_condition):
        with contextlib.suppress(InputError):
            assert isinstance(parse(text, NAMES), sp.Basic)


def test_symbolic_work_is_stopped():
    def forever():
        while True:
            sp.expand((symbol("x") + 1) ** 3)

    assert within_limit(forever, 0.05) is None
    assert within_limit(lambda: 3, 10) == 3
