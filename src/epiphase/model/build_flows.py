"""The terms that change the population, from a file's `flows` or from its `equations`."""

from collections import defaultdict
from collections.abc import Mapping

import sympy as sp

from epiphase import limits
from epiphase.files.document import Place
from epiphase.model.build_jumps import Processes
from epiphase.model.equations import RightSide
from epiphase.model.identity import are_equal
from epiphase.model.pairing import Recovery, Transfer
from epiphase.model.schema import FlowSection
from epiphase.model.scope import Scope
from epiphase.model.summands import count_monomials
from epiphase.model.terms import Drift, Term


def terms_of_flows(scope: Scope, processes: Processes) -> list[Term]:
    flows = enumerate(scope.file.flows)
    return [term for i, flow in flows for term in _flow(flow, ("flows", i), scope, processes)]


def _flow(flow: FlowSection, place: Place, scope: Scope, processes: Processes) -> list[Term]:
    """A drift term, even if the rate is 0, and the terms for each entry of `noise`."""
    for key, name in (("from", flow.source), ("to", flow.to)):
        if name:
            scope.check_known(name, scope.file.compartments, "compartment", *place, key)
    if flow.source == flow.to:
        cause = "moves nothing. Give `from`, `to`, or two different compartments."
        raise scope.document.error(cause, *place)
    if "rate" not in flow.model_fields_set and not flow.noise:
        raise scope.document.error("has neither `rate` nor `noise`. Add one.", *place)
    noise = {name: scope.parse(text, (*place, "noise", name)) for name, text in flow.noise.items()}
    rate = scope.parse(flow.rate, (*place, "rate"))
    source, target, sign = flow.source, flow.to, 1
    if scope.sign(rate) < 0:
        # {to: I, rate: -gamma*I} is turned round into {from: I, rate: gamma*I}. The equation
        # is the same, but R0 would count any rate into I as new infections.
        source, target, sign = target, source, -1
    terms: list[Term] = [
        Drift(source=source, target=target, place=(*place, "rate"), rate=sign * rate)
    ]
    for name, amount in noise.items():
        terms += processes.terms(name, sign * amount, source, target, (*place, "noise", name))
    return terms


def terms_of_equations(
    sides: Mapping[str, RightSide], scope: Scope, processes: Processes
) -> list[Term]:
    """The flows that add up to the equations."""
    document, file = scope.document, scope.file
    formulas = [formula for side in sides.values() for formula in side.formulas]
    if sum(map(count_monomials, formulas)) > limits.EXPRESSION_TERMS:
        cause = f"multiply out to more than the limit of {limits.EXPRESSION_TERMS:,} terms."
        raise document.error(f"{cause} Write the model with `flows`.", "equations")
    delayed = [item for item, (of, _) in scope.history.past.items() if of in scope.state]
    recovery = Recovery(file.compartments, file.infected, scope.typical, delayed)
    drift = {name: side.drift for name, side in sides.items()}
    flows = _checked(recovery.rates(drift), drift, scope)
    terms: list[Term] = [
        Drift(source=x.source, target=x.target, place=_place(x), rate=x.amount) for x in flows
    ]
    for process in dict.fromkeys(name for side in sides.values() for name in side.noise):
        column = {name: x.noise[process] for name, x in sides.items() if process in x.noise}
        for x in _checked(recovery.noise(column, flows), column, scope):
            terms += processes.terms(process, x.amount, x.source, x.target, _place(x))
    if not terms:
        raise document.error("are all zero. Add a rate or a noise.", "equations")
    if len(terms) > limits.TERMS:
        cause = f"have more terms than the limit of {limits.TERMS:,}. Simplify them."
        raise document.error(cause, "equations")
    return terms


def _checked(
    transfers: list[Transfer], typed: Mapping[str, sp.Expr], scope: Scope
) -> list[Transfer]:
    """The transfers, once it is seen that they add up to what was typed."""
    summands: dict[str | None, list[sp.Expr]] = defaultdict(list)
    for transfer in transfers:
        summands[transfer.target].append(transfer.amount)
        summands[transfer.source].append(-transfer.amount)
    for name in scope.file.compartments:
        if not are_equal(summands[name], typed.get(name, sp.S.Zero)):
            cause = "could not be split into flows that add up to it."
            raise scope.document.error(f"{cause} Write the model with `flows`.", "equations", name)
    return transfers


def _place(transfer: Transfer) -> Place:
    return ("equations", transfer.target or transfer.source or "")
