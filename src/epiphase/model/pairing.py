"""Recovering flows from equations: what leaves one compartment is paired with what enters another.

Any pairing gives the same equation. A good one matters because R0 counts a flow into the infected
as a new infection unless it comes from the infected, and because the engine keeps totals and
positivity flow by flow.

Summands of one shape are related if their coefficients share a monomial, as -kE, pkE and (1 - p)kE
do. Among related summands, each compartment's net gain is paid for by a compartment with a net
loss, as far as that loss goes. What is left over is a birth or a death.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from epiphase.model.summands import (
    Polynomial,
    Splitter,
    Summand,
    polynomial,
    sign_of,
    undistributed,
    with_common_factors,
)
from epiphase.model.symbols import symbol

_MOST_SHARES = 200  # every loss is compared with every gain


@dataclass(frozen=True)
class Transfer:
    """An amount that `source` loses and `target` gains. None is outside the population."""

    source: str | None
    target: str | None
    amount: sp.Expr


@dataclass(frozen=True)
class Recovery:
    compartments: Sequence[str]
    infected: Collection[str]
    numbers: Mapping[str, float]
    """The parameters' values. They only tell a share, as in pkE, from a yield, as in NδI."""
    delayed: Collection[sp.Symbol] = ()
    """The symbols for earlier values of the compartments."""

    def rates(self, drift: Mapping[str, sp.Expr]) -> list[Transfer]:
        """Births, then flows between compartments, then deaths."""
        transfers, unpaired = self._paired(drift, is_noise=False)
        for summand in unpaired:
            name = summand.compartment
            # (β - γ) I is a birth and a death. But -(γ - q) I is one death.
            for rate in sp.Add.make_args(summand.coefficient):
                source, target = (None, name) if sign_of(rate) > 0 else (name, None)
                transfers.append(Transfer(source, target, sign_of(rate) * rate * summand.shape))
        order = {name: index for index, name in enumerate(self.compartments)}
        return sorted(
            _joined(transfers, by_proportion=True),
            key=lambda x: (
                (x.source is not None) + (x.target is None),
                order.get(x.source or "", 0),
                order.get(x.target or "", 0),
            ),
        )

    def noise(self, column: Mapping[str, sp.Expr], flows: Iterable[Transfer]) -> list[Transfer]:
        """The terms of one Wiener process. Noise has no direction, so it takes that of its flow."""
        paired, unpaired = self._paired(column, is_noise=True) if len(column) > 1 else ([], [])
        routes = {(flow.source, flow.target) for flow in flows}
        transfers = []
        for x in paired:
            if (x.source, x.target) not in routes and (x.target, x.source) in routes:
                x = Transfer(x.target, x.source, -x.amount)
            routes.add((x.source, x.target))
            transfers.append(x)
        touched = {name for x in paired for name in (x.source, x.target)}
        for summand in unpaired:
            if summand.compartment in touched:
                transfers.append(Transfer(None, summand.compartment, summand.formula))
        as_typed = [Transfer(None, name, x) for name, x in column.items() if name not in touched]
        return _joined(transfers, by_proportion=False) + as_typed

    def _paired(
        self, sides: Mapping[str, sp.Expr], is_noise: bool
    ) -> tuple[list[Transfer], list[Summand]]:
        """The transfers between compartments, and the summands that are in none."""
        splitter = Splitter(sides, {*map(symbol, self.compartments), *self.delayed}, self.infected)
        by_shape = defaultdict(list)
        for summand in splitter.summands(is_noise):
            by_shape[summand.shape].append(summand)
        transfers: list[Transfer] = []
        unpaired: list[Summand] = []
        for summands in by_shape.values():
            left: list[Summand] = []
            for related in _related(summands):
                found, rest = self._settled(related)
                transfers += found
                left += rest
            found, rest = ([], left) if is_noise else self._shares(left)
            transfers += found
            unpaired += rest
        return transfers, unpaired

    def _settled(self, related: list[Summand]) -> tuple[list[Transfer], list[Summand]]:
        """Let those with a net loss pay for the net gains. The summands share one shape."""
        shape, own = related[0].shape, defaultdict(list)
        for summand in related:
            own[summand.compartment].append(summand.coefficient)
        if len(own) == 1:
            return [], related
        net = {name: polynomial(coefficients) for name, coefficients in own.items()}
        signs = {name: _leading_sign(net[name], sign_of(own[name][0])) for name in net}
        losers = [name for name in net if signs[name] < 0]
        gainers = [name for name in net if signs[name] > 0]
        # In βTV both a cell and a virion are lost. It is the cell that becomes an infected cell.
        losers.sort(key=lambda name: (not shape.has(symbol(name)), name in self.infected))
        transfers, changed = [], set()
        for loser in losers:
            for gainer in _affordable(net[loser], gainers, net):
                gain = own[gainer][0] if len(own[gainer]) == 1 else _formula(net[gainer])
                transfers.append(Transfer(loser, gainer, gain * shape))
                net[loser], net[gainer] = _sum([net[loser], net[gainer]]), {}
                gainers.remove(gainer)
                changed |= {loser, gainer}
        rest = [summand for summand in related if summand.compartment not in changed]
        for name in filter(changed.__contains__, own):
            if sign := _leading_sign(net[name], signs[name]):
                size = _formula({key: sign * number for key, number in net[name].items()})
                rest.append(Summand(name, undistributed(sp.Integer(sign), size), shape))
        return transfers, rest

    def _shares(self, unpaired: list[Summand]) -> tuple[list[Transfer], list[Summand]]:
        """Pair a gain pkE with the loss kE, where no equation has the rest, (1 - p)kE.

        That takes values: p must be a share, and the shares of one loss must not exceed 1.
        """
        if len(unpaired) > _MOST_SHARES:
            return [], unpaired
        transfers, rest = [], list(unpaired)
        for loss in unpaired:
            if sign_of(loss.coefficient) > 0 or not loss.shape.has(symbol(loss.compartment)):
                continue
            others = (x for x in rest if x.compartment != loss.compartment)
            ratios = {gain: -gain.coefficient / loss.coefficient for gain in others}
            shares = {gain: x for gain, x in ratios.items() if 0 <= self._value(x) <= 1}
            if shares and sum(map(self._value, shares.values())) <= 1 + 1e-12:
                for gain in shares:
                    transfers.append(Transfer(loss.compartment, gain.compartment, gain.formula))
                    rest.remove(gain)
                kept = undistributed(loss.coefficient, 1 - sp.Add(*shares.values()))
                rest.remove(loss)
                rest += [Summand(loss.compartment, kept, loss.shape)] if kept != 0 else []
        return transfers, rest

    def _value(self, ratio: sp.Expr) -> float:
        """That of a sum or product of parameters, and NaN for any other formula."""
        if ratio.is_Add or ratio.is_Mul:
            values = map(self._value, ratio.args)
            return sum(values) if ratio.is_Add else math.prod(values)
        if ratio.is_Symbol:
            return self.numbers.get(ratio.name, math.nan)
        return float(ratio) if ratio.is_Number else math.nan


def _related(summands: list[Summand]) -> list[list[Summand]]:
    """The summands in groups, so that no two groups have a monomial in common."""
    holders = defaultdict(list)
    keys = [list(polynomial([summand.coefficient])) for summand in summands]
    if len(summands) <= _MOST_SHARES:
        for (loss, own), gain in itertools.product(zip(summands, keys, strict=True), summands):
            own += polynomial([gain.coefficient]) if _is_taken_from(loss, gain) else []
    for index, own in enumerate(keys):
        for key in dict.fromkeys(own):
            holders[key].append(index)
    groups, seen = [], set()
    for first in range(len(summands)):
        if first not in seen:
            seen.add(first)
            group = [first]
            for member in group:
                for key in keys[member]:
                    new = [index for index in holders.pop(key, []) if index not in seen]
                    seen.update(new)
                    group += new
            groups.append([summands[index] for index in sorted(group)])
    return groups


def _is_taken_from(loss: Summand, gain: Summand) -> bool:
    """Whether they are like -pkE and kE in an equation other than E's, and so mean (1 - p)kE."""
    return (
        loss.compartment == gain.compartment
        and sign_of(loss.coefficient) < 0 < sign_of(gain.coefficient)
        and not loss.shape.has(symbol(loss.compartment))
        and gain.coefficient.free_symbols < loss.coefficient.free_symbols
    )


def _affordable(loss: Polynomial, gainers: list[str], net: Mapping[str, Polynomial]) -> list[str]:
    """The gainers whom a loss can pay for: all if it can, or else one by one, equal gains first."""
    if _covers(loss, _sum(net[name] for name in gainers)):
        return list(gainers)
    paid = []
    for name in sorted(gainers, key=lambda name: bool(_sum([loss, net[name]]))):
        if _covers(loss, net[name]):
            paid.append(name)
            loss = _sum([loss, net[name]])
    return paid


def _covers(loss: Polynomial, gain: Polynomial) -> bool:
    is_part = all(-loss.get(key, 0) / number >= 1 for key, number in gain.items())
    return is_part or _leading_sign(_sum([loss, gain]), otherwise=1) <= 0


def _leading_sign(terms: Polynomial, otherwise: int) -> int:
    """The sign of the monomials with the fewest factors, if they agree; 0 if there are none.

    Further factors are taken for shares, which are below 1. So k - pk is positive.
    """
    if not terms:
        return 0
    degrees = {key: 0 if key == 1 else len(sp.Mul.make_args(key)) for key in terms}
    lowest = min(degrees.values())
    signs = {sign_of(terms[key]) for key in terms if degrees[key] == lowest}
    return signs.pop() if len(signs) == 1 else otherwise


def _sum(polynomials: Iterable[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for terms in polynomials:
        for key, number in terms.items():
            total[key] = total.get(key, 0) + number
    return {key: number for key, number in total.items() if number != 0}


def _formula(terms: Polynomial) -> sp.Expr:
    return with_common_factors([number * key for key, number in terms.items()])


def _joined(transfers: list[Transfer], by_proportion: bool) -> list[Transfer]:
    """One transfer for each pair of ends.

    The engine limits its step by the outflows that are proportional to their source. With
    `by_proportion` these stay apart from others, such as a constant harvest.
    """
    amounts = defaultdict(list)
    for x in transfers:
        is_apart = by_proportion and x.source and symbol(x.source) not in sp.Mul.make_args(x.amount)
        amounts[x.source, x.target, bool(is_apart)].append(x.amount)
    joined = [
        Transfer(source, target, with_common_factors(parts))
        for (source, target, _), parts in amounts.items()
    ]
    return [transfer for transfer in joined if transfer.amount != 0]
