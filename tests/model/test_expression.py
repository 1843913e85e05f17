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
        ("min(S, I, E, N, beta, min(lambda, gamma)) + max(S, I, E, N, beta, 1)", 7.25),
        ("abs(1 - sqrt(lambda)/beta)", 3),
        ("tanh((sqrt(gamma) + beta/S + gamma)^60)", 0.7615941559557649),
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
        ("S 2", r"Write this product with \*"),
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


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1½", 1.5), ("1 ½", 1.5), ("1¹⁄₂", 1.5), ("-1½", -1.5), ("1/½", 2), ("4^½", 2)],
        *[("7%", 0.07), ("(1 - 5 %)", 0.95), ("1.5×10⁻³", 0.0015)],
        *[("1.000", 1), ("0.125", 0.125), ("1 000 000", 1e6), ("1,000,000", 1e6), ("10_000", 1e4)],
        *[("1/365", 1 / 365), ("1/70/365", 1 / 25550), ("1/7/24", 1 / 168), ("1-0.3", 0.7)],
        *[("2000-10", 1990), ("1000-10-1", 989), ("(0.1-0.3)", -0.2)],
    ],
)
def test_numbers_with_one_reading(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "date") for text in ["2020-03-01", "2020/3/1", "1/2/2026", "2020-03", "03/2020"]),
        *((text, "range") for text in ["0.1-0.3", "1/14 - 1/7", "5-10%", "0.3–0.1", "1e-3-1e-2"]),
        ("0.3+-0.1", "its error"),
        ("1.5×10-3", "Write 1.5e-3"),
        ("1,500", "1.5 if.*1500 if"),
        ("10₂", "unexpected"),
        ("2.5½", "no operator"),
    ],
)
def test_what_only_looks_like_arithmetic_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_number(text)


TOKENS = [
    *NAMES,
    *"+-*/^(),<>.0129 ",
    *"%½²",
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
