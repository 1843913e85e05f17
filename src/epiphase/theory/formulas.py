"""Formulas for people to read. One is shown only if it gives the number computed without it.

No number depends on them. `algebra` bounds the size of the work, and a time limit backs that up.
"""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import sympy as sp

from epiphase.errors import InputError
from epiphase.model.core import NOISE, TIME, Array, Model, Values, evaluate, symbol
from epiphase.model.expression import parse_expression
from epiphase.model.functions import FUNCTIONS, substitute
from epiphase.model.jumps import JumpProcess
from epiphase.model.marks import mean_over
from epiphase.model.structure import cleared_start, depends_on_time
from epiphase.model.timelimit import within_limit
from epiphase.theory import algebra
from epiphase.theory.changes import formulas_of
from epiphase.theory.hosts import without_infection
from epiphase.theory.linear import linearise

T = TypeVar("T")

MEAN = sp.Function("Mean")  # over the marks of a jump

_SECONDS = 3.0
_READABLE = 400  # operations


def _attempt(work: Callable[[], T]) -> T | None:
    try:
        return within_limit(work, _SECONDS)
    except (ArithmeticError, NotImplementedError, TypeError, ValueError, sp.PolynomialError):
        return None  # sympy's ways of saying that it cannot; the numbers do not depend on it


def matching(
    candidates: Callable[[], Iterable[list[sp.Expr]]],
    values: Values,
    numbers: Array,
    accuracy: float = 1e-8,
) -> list[sp.Expr] | None:
    """The first of the candidates that is readable, and gives these numbers."""

    def search() -> list[sp.Expr] | None:
        for candidate in candidates():
            formulas = [_positive_factors(formula, values) for formula in candidate]
            known = all(str(item) in values for f in formulas for item in f.free_symbols)
            if known and all(map(_is_readable, formulas)):
                found = evaluate(formulas, values)[:, 0]
                if np.allclose(
                    found, numbers, accuracy, 1e-4 * accuracy * (1 + np.abs(numbers).max())
                ):
                    return formulas
        return None

    return _attempt(search) if np.isfinite(numbers).all() else None


def _is_readable(formula: sp.Expr) -> bool:
    """Whether it is short and real, and calls only what a model file may call."""
    called = {type(call).__name__.lower() for call in formula.atoms(sp.Function)}
    plain = called <= set(FUNCTIONS) and not formula.has(sp.I, sp.zoo)
    return plain and sp.count_ops(formula) <= _READABLE


def _positive_factors(formula: sp.Expr, values: Values) -> sp.Expr:
    """Write (a - b)/(c - d), and not (b - a)/(d - c), where a > b; and x for |x| where x > 0."""

    def negative(part: sp.Expr) -> bool:
        known = all(str(item) in values for item in part.free_symbols)
        return known and _is_readable(part) and bool(evaluate([part], values)[0, 0] < 0)

    def turned(product: sp.Expr) -> sp.Expr:
        factors = []
        for factor in product.args:
            base, power = factor.as_base_exp()
            flip = base.is_Add and power.is_Integer and negative(base)
            factors += [(-1) ** power, (-base) ** power] if flip else [factor]
        return sp.Mul(*factors)

    formula = formula.replace(sp.sign, lambda part: sp.S(-1 if negative(part) else 1))
    formula = formula.replace(sp.Abs, lambda part: -part if negative(part) else part)
    return formula.replace(lambda part: part.is_Mul, turned)


def free_formulas(model: Model, values: Values, state: Array) -> list[sp.Expr] | None:
    """The disease-free state, with a closed population's total taken from `initial`."""

    def candidates() -> Iterable[list[sp.Expr]]:
        moving = model.healthy
        unknowns = [model.state[index] for index in moving]
        drift = [without_infection(model, model.drift[index]) for index in moving]
        drift = [algebra.cancel(substitute(term, {NOISE: sp.S.One})) for term in drift]
        initial = {symbol(name): value for name, value in model.initial.items()}
        start = [cleared_start(model)[index].xreplace(initial) for index in moving]
        # Weights w with w . drift = 0 for all states give the conserved totals.
        pieces = [algebra.expand(term).as_coefficients_dict() for term in drift]
        kinds = sorted({kind for piece in pieces for kind in piece}, key=str)
        table = sp.Matrix(len(kinds), len(pieces), lambda i, j: pieces[j].get(kinds[i], 0))
        totals = [w.dot(sp.Matrix(unknowns) - sp.Matrix(start)) for w in table.nullspace()]
        for root in algebra.solve([*drift, *totals], unknowns):
            yield [algebra.factor(root.get(x, sp.S.Zero)) for x in model.state]

    return matching(candidates, values, state)


def _slopes(model: Model, terms: list[sp.Expr], free: list[sp.Expr]) -> sp.Matrix:
    """The derivatives of the terms by the infected compartments, at the disease-free state."""
    infected = [symbol(name) for name in model.infected]
    at_rest = dict(zip(model.state, free, strict=True)) | {NOISE: sp.S.One}
    slopes = sp.Matrix(
        [[sp.powsimp(algebra.derivative(term, x)) for x in infected] for term in terms]
    )
    return slopes.applyfunc(lambda slope: substitute(algebra.with_inexact_powers(slope), at_rest))


def _split(model: Model, free: list[sp.Expr]) -> tuple[sp.Matrix, sp.Matrix]:
    """F and V."""
    new = model.new_infections
    drift = [model.drift[model.compartments.index(name)] for name in model.infected]
    rest = [arriving - whole for arriving, whole in zip(new, drift, strict=True)]
    f = _slopes(model, new, free).applyfunc(algebra.factor)
    return f, _slopes(model, rest, free).applyfunc(algebra.expand)


def is_triangular(model: Model, free: list[sp.Expr]) -> bool:
    """Whether no infected feed each other both ways, so that λ is the largest of their own rates.

    Otherwise that may still be the right number here, and the wrong formula.
    """
    table = [formulas_of(model, name) for name in model.infected]
    slopes = [_slopes(model, list(terms), free) for terms in zip(*table, strict=True)]
    feeds = np.any([[[x != 0 for x in row] for row in each.tolist()] for each in slopes], axis=0)
    np.fill_diagonal(feeds, False)
    return not np.linalg.matrix_power(feeds, len(feeds)).any()


def _eigenvalues(matrix: sp.Matrix) -> Iterable[sp.Expr]:
    """Those with a short formula: of a matrix of rank 1, a triangular one, or one of size 2."""
    yield from (matrix.trace(), *matrix.diagonal())
    if matrix.rows == 2:
        (a, b), (c, d) = matrix.tolist()
        yield (
            sp.sqrt(algebra.factor(b * c))
            if a == d == 0
            else (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2
        )


def _may_have_formula(
    model: Model, values: Values, free: list[sp.Expr], number: float, *, is_r0: bool
) -> bool:
    """Whether the number is among the `_eigenvalues`, as the matrix in numbers shows at once.

    With a full contact matrix it is not, and the algebra would only run into its time limit.
    """
    if len(model.infected) <= 2:
        return True
    system = linearise(model, values, evaluate(free, values)[..., None])
    a, f, b = system.drift[0, 0], system.infections[0, 0], system.noise[0, 0]
    if not (np.isfinite(a).all() and np.isfinite(b).all()) or depends_on_time(model):
        return True
    matrix = f @ np.linalg.pinv(f - a) if is_r0 else a
    ito = np.zeros(len(a)) if is_r0 else np.einsum("kii->i", b**2) / 2
    short = [*(matrix.diagonal() - ito), *(matrix.diagonal() - ito[0]), matrix.trace() - ito[0]]
    return bool(np.isclose(short, number, rtol=1e-6, atol=1e-9).any())


def r0_formula(model: Model, values: Values, free: list[sp.Expr], r0: float) -> sp.Expr | None:
    def candidates() -> Iterable[list[sp.Expr]]:
        if not _may_have_formula(model, values, free, r0, is_r0=True):
            return
        f, v = _split(model, free)
        if f.rows == 1:
            yield [f[0] / v[0]]
        generation = v.T.LUsolve(f.T).applyfunc(algebra.factor)
        if generation.is_diagonal():
            yield [sp.Max(*generation.diagonal(), evaluate=False)]
        yield from ([value] for value in _eigenvalues(generation))

    return (matching(candidates, values, np.array([r0])) or [None])[0]


def growth_formula(
    model: Model, values: Values, free: list[sp.Expr], rate: float
) -> sp.Expr | None:
    def candidates() -> Iterable[list[sp.Expr]]:
        if not _may_have_formula(model, values, free, rate, is_r0=False):
            return
        f, v = _split(model, free)
        rows = [model.diffusion[model.compartments.index(name)] for name in model.infected]
        noises = [_slopes(model, list(column), free) for column in zip(*rows, strict=True)]
        ito = [sp.Add(*(algebra.factor(b[i, i]) ** 2 / 2 for b in noises)) for i in range(f.rows)]
        own = [f[i, i] - v[i, i] - ito[i] for i in range(f.rows)]
        if is_triangular(model, free):
            yield [sp.Max(*own, evaluate=False)]
        yield from ([value - ito[0]] for value in _eigenvalues(f - v))

    return (matching(candidates, values, np.array([rate])) or [None])[0]


def _over_marks(process: JumpProcess, formula: sp.Expr) -> sp.Expr:
    """The mean over the marks. Where a term has no formula for it, that is written Mean(term)."""
    terms = []
    for term in sp.Add.make_args(formula):
        own = [mark for mark in process.marks if term.has(symbol(mark.name))]
        if all(x.law == "discrete" or term.is_polynomial(symbol(x.name)) for x in own):
            terms.append(mean_over(own, term))
        else:
            fixed, varying = term.as_independent(*(symbol(x.name) for x in own), as_Add=False)
            terms.append(fixed * MEAN(varying))
    return sp.Add(*terms)


def generator(model: Model, function: str) -> sp.Expr:
    """The generator on a function V of the compartments, the environment and t.

    It is V_t + drift . grad V + tr(g' V'' g)/2, with ν E[V(x + jump) - V(x)] for each jump process.
    The regimes' coefficients and the past stay as symbols.
    """
    names = {**model.names, **{variable.name: variable.value for variable in model.environment}}
    coefficients = model.regimes.coefficients if model.regimes else ()
    v = parse_expression(function, names | {name: symbol(name) for name in coefficients})
    if v.has(*(symbol(name) for name in (*coefficients, *(x.name for x in model.delays)))):
        raise InputError("it must not depend on the regime or on the past. Use parameters in it.")
    variables = [*model.state, *(symbol(x.coordinate) for x in model.environment)]
    own = [
        [substitute(f, {NOISE: sp.S.One}) for f in formulas_of(model, x.name)] for x in variables
    ]
    drift, *sources = zip(*own, strict=True)
    gradient = [algebra.derivative(v, x) for x in variables]
    terms = [
        algebra.derivative(v, TIME),
        sp.Add(*(f * slope for f, slope in zip(drift, gradient, strict=True))),
    ]
    for column in sources[: len(model.wieners)]:
        moved = [(g, i) for i, g in enumerate(column) if g != 0]
        curvature = (
            g * h * algebra.derivative(gradient[i], variables[j])
            for g, i in moved
            for h, j in moved
        )
        terms.append(sp.Add(*curvature) / 2)
    for process, sizes in zip(model.jump_processes, sources[len(model.wieners) :], strict=True):
        after = substitute(
            v, {x: algebra.factor(x + c) for x, c in zip(variables, sizes, strict=True)}
        )
        change = algebra.expand(sp.expand_log(after - v, force=True))
        terms.append(substitute(process.rate, {NOISE: sp.S.One}) * _over_marks(process, change))

    def tidy() -> sp.Expr:
        shortest = (
            min((term, algebra.expand(term), algebra.factor(term)), key=sp.count_ops)
            for term in terms
        )
        return sp.Add(*shortest)

    tidied = _attempt(tidy)
    return sp.Add(*terms) if tidied is None else tidied
