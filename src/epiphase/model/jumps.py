"""Jumps: a compound Poisson process, each of whose events has random marks."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import sympy as sp

from epiphase.model.terms import Drift, Term


class Mark(NamedTuple):
    """A random number that is drawn afresh, and independently of the others, at each jump."""

    name: str
    """Its symbol in the sizes of the jumps. No two marks of a model have the same."""
    law: Literal["uniform", "normal", "exponential", "discrete"]
    arguments: tuple[sp.Expr, ...]
    """(low, high), (mean, sd), (mean,), or the values of a discrete law."""
    probabilities: tuple[sp.Expr, ...] = ()
    """Of a discrete law's values. They add up to 1."""


class JumpProcess(NamedTuple):
    name: str
    rate: sp.Expr
    """In the parameters and the regime. It includes the factor NOISE² if compensated."""
    marks: tuple[Mark, ...]
    is_compensated: bool


@dataclass(frozen=True, kw_only=True)
class Jump(Term):
    """size dN, where N counts the events. The target may also be an environment's coordinate.

    All terms of one process act at once, on the state before the jump, with the same marks.
    The compensator, -rate * mean_size dt, is not part of this term. It is a `Drift` of its own,
    or part of the environment's drift, and counts as a correction since it holds NOISE.
    """

    label = "jump"

    process: JumpProcess
    size: sp.Expr
    mean_size: sp.Expr
    """The size's expectation over the marks."""

    @property
    def amounts(self) -> tuple[sp.Expr, ...]:
        return (self.size,)

    @property
    def compensator(self) -> sp.Expr:
        """The rate that goes with it. It is 0 unless the process is compensated."""
        return -self.process.rate * self.mean_size if self.process.is_compensated else sp.S.Zero

    def without_noise(self) -> tuple[Term, ...]:
        if self.process.is_compensated:
            return ()
        rate = self.process.rate * self.mean_size
        return (Drift(source=self.source, target=self.target, place=self.place, rate=rate),)
