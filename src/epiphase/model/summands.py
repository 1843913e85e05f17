"""A right-hand side taken apart into summands, no further than pairing them needs.

Each summand is a coefficient, which is free of the compartments, times a shape, which holds them.
In (1 - p) k E the coefficient is (1 - p) k and the shape is E.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from epiphase.model.symbols import symbol

Polynomial = dict[sp.Expr, sp.Expr]
"""A product of symbols -> the number before it."""


@dataclass(frozen=True)
class Summand:
    compartment: str
    """In whose equation it stands."""
    coefficient: sp.Expr
    shape: sp.Expr

    @property
    def formula(self) -> sp.Expr:
        return undistributed(*sp.Mul.make_args(self.coefficient), *sp.Mul.make_args(self.shape))


def sign_of(formula: sp.Expr) -> int:
    """The sign that a product is written with. That of -(1 - p) k is -1, whatever p is."""
    return -1 if formula.as_coeff_Mul()[0].is_negative else 1


def is_difference(bracket: sp.Expr) -> bool:
    return len({sign_of(term) for term in bracket.args}) > 1


def brackets_of(product: sp.Expr) -> list[sp.Expr]:
    return [factor for factor in sp.Mul.make_args(product) if factor.is_Add]


def undistributed(*factors: sp.Expr) -> sp.Expr:
    """Their product. SymPy alone would turn -(1 - p) into p - 1, and so lose the sign in front."""
    if len(factors) == 2 and factors[0].is_Number and factors[0] != 1 and factors[1].is_Add:
        return sp.Mul(*factors, evaluate=False)
    return sp.Mul(*factors)


def opened(product: sp.Expr, bracket: sp.Expr) -> list[sp.Expr]:
    """The product with one of its brackets multiplied out."""
    others = [factor for factor in sp.Mul.make_args(product) if factor != bracket]
    return [x for term in bracket.args for x in products_in(sp.Mul(*others, term))]


def products_in(formula: sp.Expr) -> list[sp.Expr]:
    """The terms of a sum, with the sign of each bracket such as (-a - b) taken out in front."""
    products = []
    for term in sp.Add.make_args(formula):
        factors = sp.Mul.make_args(term)
        turned = [x for x in factors if x.is_Add and _is_backwards(x)]
        if turned:
            kept = (-x if x in turned else x for x in factors)
            term = sp.Mul((-1) ** len(turned), *kept)
        products += [term] if term != 0 else []
    return products


def _is_backwards(bracket: sp.Expr) -> bool:
    """Whether it is like (-a - b) or (p - 1), and so most likely negative."""
    number = bracket.as_coeff_Add()[0]
    if all(sign_of(term) < 0 for term in bracket.args):
        return True
    return number == -1 and all(sign_of(term) > 0 for term in bracket.args if term != number)


@lru_cache(maxsize=10_000)
def count_monomials(formula: sp.Expr) -> int:
    if formula.is_Add:
        return sum(map(count_monomials, formula.args))
    return math.prod(map(count_monomials, formula.args)) if formula.is_Mul else 1


@lru_cache(maxsize=10_000)
def monomials(product: sp.Expr) -> tuple[sp.Expr, ...]:
    """The product multiplied out. Divisors, powers and functions stay as they are."""
    if not (brackets := brackets_of(product)):
        return (product,)
    return tuple(x for part in opened(product, brackets[0]) for x in monomials(part))


def polynomial(products: Iterable[sp.Expr]) -> Polynomial:
    """Their sum, multiplied out."""
    numbers: Polynomial = defaultdict(lambda: sp.S.Zero)
    for product in products:
        for monomial in monomials(product):
            number, symbols = monomial.as_coeff_Mul()
            numbers[symbols] += number
    return {symbols: number for symbols, number in numbers.items() if number != 0}


def with_common_factors(products: Collection[sp.Expr]) -> sp.Expr:
    """Their sum as a b (x + y), which takes fewer operations a step than a b x + a b y."""
    total = sp.Add(*products)
    if not total.is_Add:
        return total
    factors = [sp.Mul.make_args(term) for term in total.args]
    shared = {x for x in set(factors[0]).intersection(*factors[1:]) if not x.is_Number}
    rest = sp.Add(*(sp.Mul(*(x for x in own if x not in shared)) for own in factors))
    return sp.Mul(*shared, rest)


class Splitter:
    """Splits the right-hand sides of one system: its drifts, or its coefficients of one dW."""

    def __init__(
        self, sides: Mapping[str, sp.Expr], state: set[sp.Symbol], infected: Collection[str]
    ) -> None:
        self.state = state
        self.infected = set(map(symbol, infected))
        self.products = {name: products_in(side) for name, side in sides.items()}
        self.parts: dict[Summand, list[Summand]] = {}
        # (shape or monomial, sign) -> the compartments in whose equations it can be found
        self.shapes: dict[tuple[sp.Expr, int], set[str]] = defaultdict(set)
        self.monomials: dict[tuple[sp.Expr, int], set[str]] = defaultdict(set)
        self.whole = [self._summand(name, x) for name, own in self.products.items() for x in own]
        for summand in self.whole:
            self._index(summand)

    def summands(self, is_noise: bool) -> list[Summand]:
        """With each sum of rates, as in (μ + γ) I, opened. A share such as (1 - p) stays whole."""
        return [
            Summand(summand.compartment, coefficient, summand.shape)
            for whole in self.whole
            for summand in self._as_far_as_needed(whole, is_noise)
            for coefficient in _rates(summand.coefficient)
        ]

    def _summand(self, compartment: str, product: sp.Expr) -> Summand:
        factors = sp.Mul.make_args(product)
        shape = [x for x in factors if not self.state.isdisjoint(x.free_symbols)]
        coefficient = undistributed(*(x for x in factors if x not in shape))
        return Summand(compartment, coefficient, sp.Mul(*shape))

    def _index(self, summand: Summand) -> None:
        """Open the shape's brackets one by one: sums before differences, and short ones first."""
        self.shapes[summand.shape, sign_of(summand.coefficient)].add(summand.compartment)
        self.parts[summand] = []
        if brackets := [x for x in brackets_of(summand.shape) if not self._is_probability(x)]:
            bracket = min(brackets, key=lambda x: (is_difference(x), len(x.args)))
            self.parts[summand] = [
                self._summand(summand.compartment, part)
                for part in opened(summand.formula, bracket)
            ]
            for part in self.parts[summand]:
                self._index(part)
        else:
            for monomial in monomials(summand.formula):
                key = monomial.as_coeff_Mul()[1], sign_of(monomial)
                self.monomials[key].add(summand.compartment)

    def _is_probability(self, bracket: sp.Expr) -> bool:
        """Whether it is like 1 - exp(-βI), which vanishes with I although its two terms do not."""
        one, rest = bracket.as_coeff_Add()
        base = (-rest).as_base_exp()[0]
        is_function = (-rest).is_Function or (-rest).is_Pow
        return one == 1 and is_function and base not in self.state

    def _as_far_as_needed(self, summand: Summand, is_noise: bool) -> list[Summand]:
        parts = self.parts[summand]
        if not parts or self._is_one_flow(summand, is_noise) or self._is_incidence(summand):
            return [summand]
        return [x for part in parts for x in self._as_far_as_needed(part, is_noise)]

    def _is_one_flow(self, summand: Summand, is_noise: bool) -> bool:
        """Whether another equation has the same shape with the other sign, as with βS(I + ηA).

        The side that loses must be a factor: d (S1 - S2) is two flows, one in each direction.
        """
        sign = sign_of(summand.coefficient)
        others = self.shapes[summand.shape, -sign] - {summand.compartment}
        losers = others if sign > 0 else {summand.compartment}
        factors = {factor.as_base_exp()[0] for factor in sp.Mul.make_args(summand.shape)}
        return bool(others) and (is_noise or any(symbol(name) in factors for name in losers))

    def _is_incidence(self, summand: Summand) -> bool:
        """Whether it is like β (N - V - I) I, in a model that has no equation for S.

        Opening it would count βVI as a loss of infected, and so change R0. But I (βN - γ - βI),
        which has no rate in front, must be opened; and so must a term that is the whole equation.
        """
        factors = sp.Mul.make_args(summand.shape)
        forces = [x for x in factors if x.is_Add and self._is_probability(x)]
        return (
            symbol(summand.compartment) in self.infected
            and bool(summand.coefficient.free_symbols)
            and (bool(forces) or any(x.as_base_exp()[0] in self.infected for x in factors))
            and any(sign_of(x) < 0 for x in self.products[summand.compartment])
            and not any(
                self.monomials[x.as_coeff_Mul()[1], -sign_of(x)] - {summand.compartment}
                for x in monomials(summand.formula)
            )
        )


def _rates(coefficient: sp.Expr) -> list[sp.Expr]:
    sums = [bracket for bracket in brackets_of(coefficient) if not is_difference(bracket)]
    return (
        [x for part in opened(coefficient, sums[0]) for x in _rates(part)]
        if sums
        else [coefficient]
    )
