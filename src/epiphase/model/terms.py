"""The terms that a model's equation is the sum of.

A term takes an amount from one compartment, its source, and gives it to another, its target. Its
kind, which is its class, says how: `Drift` moves rate dt, and `Wiener` moves coefficient dW.

Code that needs only a term's formulas, its ends or its place in the file uses the methods of
`Term`, and so works for every kind. A layer that gives a term its meaning lists the kinds that it
knows in its own `kinds.py`, and refuses all others. docs/extending.md shows how to add a kind.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import sympy as sp

from epiphase.files.document import Place
from epiphase.model.symbols import NOISE
from epiphase.model.values import Values


@dataclass(frozen=True, kw_only=True)
class Term:
    """A kind of term is a frozen dataclass that derives from this one.

    Any of its fields that holds a SymPy expression, or a tuple of them, is one of its formulas.
    They are found by their type, so a new field cannot be overlooked. The methods that a kind may
    override all default to the cautious answer.
    """

    label: ClassVar[str] = "term"
    """What messages call a term of this kind."""

    source: str | None
    """The compartment that loses, or None for a gain from outside the population."""
    target: str | None
    """The compartment that gains, or None for a loss to the outside."""
    place: Place
    """Where it is written in the model file, such as ("flows", 2, "rate")."""

    @property
    def ends(self) -> frozenset[str]:
        """The compartments that it changes. A term with none is taken to bear on them all."""
        return frozenset(name for name in (self.source, self.target) if name)

    def sign(self, compartment: str) -> int:
        """1 for the target, -1 for the source, and 0 for any other compartment."""
        return (self.target == compartment) - (self.source == compartment)

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return tuple(x for item in fields(self) for x in _formulas_in(getattr(self, item.name)))

    def map_formulas(self, change: Callable[[sp.Expr], sp.Expr]) -> Self:
        """The same term, with `change` applied to each of its formulas."""
        changed = {item.name: _mapped(change, getattr(self, item.name)) for item in fields(self)}
        return replace(self, **changed)

    @property
    def amounts(self) -> tuple[sp.Expr, ...]:
        """Formulas that are proportional to what the term moves.

        How fast they vanish with the infected decides whether a small infection obeys a linear
        equation. For a jump this would be its size, and not the rate at which jumps come.
        """
        return self.formulas

    def can_empty(self, compartment: str, samples: Values) -> bool:
        """Whether it may take this compartment to zero or below, at some of the sampled states.

        Drift and Wiener terms are not asked. They can cancel each other, so their sums are judged.
        """
        return compartment in self.ends

    def without_noise(self) -> tuple["Term", ...]:
        """What stands for this term in the noise-free model."""
        return (self,)


@dataclass(frozen=True, kw_only=True)
class Drift(Term):
    """rate dt."""

    label = "rate"

    rate: sp.Expr

    @property
    def is_correction(self) -> bool:
        """Whether it comes from writing Stratonovich noise as Itô's. No other rate holds NOISE."""
        return bool(self.rate.has(NOISE))

    def without_noise(self) -> tuple[Term, ...]:
        return () if self.is_correction else (self,)


@dataclass(frozen=True, kw_only=True)
class Wiener(Term):
    """coefficient dW, in Itô's sense. Terms that name the same process share their dW."""

    label = "noise"

    process: str
    coefficient: sp.Expr
    """It includes the factor NOISE."""

    def without_noise(self) -> tuple[Term, ...]:
        return ()


def first_unknown(terms: Iterable[Term], kinds: Collection[type[Term]]) -> Term | None:
    """The first term that is of none of these kinds.

    A subclass of a known kind is unknown, since whatever it adds would be ignored.
    """
    return next((term for term in terms if type(term) not in kinds), None)


def _formulas_in(value: Any) -> Iterator[sp.Expr]:
    if isinstance(value, sp.Basic):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from _formulas_in(part)
    elif isinstance(value, list | dict | set):
        raise TypeError("A term's fields must be immutable. Keep several formulas in a tuple.")


def _mapped(change: Callable[[sp.Expr], sp.Expr], value: Any) -> Any:
    if isinstance(value, sp.Basic):
        return change(value)
    if isinstance(value, tuple):
        parts = [_mapped(change, part) for part in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)  # a named tuple
    return value
