"""A model's formulas as a list of arithmetic instructions, so that one compiled loop runs all.

The equation of a compartment x is read as

    dx = (gain - loss) dt + sum_k b_k dW_k.

For signs e_k = ±1 that stand for the increments dW_k / sqrt(dt), the tape computes gain, loss,
shock = sum_k b_k e_k and variance = sum_k b_k². A compensator is part of the loss. The
environment is read in the same way, and the tape also computes the size of each jump.
"""

import ast
import math
import re
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.audit.reference.marks import law_of

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, SQRT, COS, SIN, EXP, LOG = range(10)
_OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
_FUNCTIONS = {"sqrt": SQRT, "cos": COS, "sin": SIN, "exp": EXP, "ln": LOG}
_ENVIRONMENT = re.compile(r"d(?: ln\((\w+)\)|(\w+)) = (.+) dt \+ (.+) d(\w+)")

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]


class Tape(NamedTuple):
    """Integers here are rows of a table of registers. Its first rows are the compartments, and
    the next the environment. `gain` to `variance` have an entry for each of both."""

    instructions: Integers
    """Rows of (operation, result, left operand, right operand)."""
    constants: NDArray[np.float64]
    """The starting value of every register."""
    time: int
    signs: Integers
    """One for each Wiener process."""
    gain: Integers
    loss: Integers
    shock: Integers
    variance: Integers
    coefficients: Integers
    """Those that the regime sets."""
    marks: Integers
    """One for each jump process."""
    jump: Integers
    """[process, compartment]: the size."""
    delayed: Integers
    """Each holds the value that one of the `delayed_rows` had one of the `lags` ago."""
    delayed_rows: Integers
    lags: Floats


def parse(formula: Any) -> ast.expr:
    return ast.parse(str(formula).replace("^", "**"), mode="eval").body


def number(formula: Any, parameters: dict[str, Any]) -> float:
    """The value of arithmetic in the parameters, such as 1/365 or 1 - i0."""
    recorder = _Recorder([], parameters)
    return recorder.constants[recorder.record(parse(formula))]


def active_compartments(file: dict[str, Any]) -> list[str]:
    """Those that can affect the infected. The others, such as the R of an SIR model with mass
    action, need no simulating."""
    definitions = file.get("definitions", {})

    def names(formula: Any) -> set[str]:
        found = {node.id for node in ast.walk(parse(formula)) if isinstance(node, ast.Name)}
        return found.union(*(names(definitions[name]) for name in found & set(definitions)))

    active = set(file["infected"])
    for _ in file["compartments"]:
        for flow in file["flows"]:
            if {flow.get("from"), flow.get("to")} & active:
                active.update(*map(names, [flow.get("rate", 0), *flow.get("noise", {}).values()]))
    return [name for name in file["compartments"] if name in active]


def regime_coefficients(file: dict[str, Any]) -> list[str]:
    return sorted({name for x in file.get("regimes", {}).values() for name in x["values"]})


def environment_of(file: dict[str, Any]) -> tuple[list[dict[str, Any]], dict[str, str], list[str]]:
    """Its equations as flows into variables, the definitions that go with them, and their starts.

    Each line must be `dx = ... dt + ... dW`, with x or ln(x) on the left.
    """
    flows, definitions, starts = [], {}, []
    for line in file.get("environment", "").splitlines():
        if not (found := _ENVIRONMENT.fullmatch(line)):
            raise ValueError(f"The reference cannot read {line}. Add it to tape.py.")
        logged, plain, drift, coefficient, process = found.groups()
        flows.append(
            {"to": plain or f"ln_{logged}", "rate": drift, "noise": {process: coefficient}}
        )
        definitions |= {logged: f"exp(ln_{logged})"} if logged else {}
        starts.append(f"ln({file['initial'][logged]})" if logged else file["initial"][plain])
    return flows, definitions, starts


def record_tape(file: dict[str, Any], compartments: list[str]) -> Tape:
    outer, logarithms, _ = environment_of(file)
    flows, rows = file["flows"] + outer, compartments + [flow["to"] for flow in outer]
    recorder = _Recorder(rows, file["parameters"] | file.get("definitions", {}) | logarithms)
    jumps = file.get("jumps", {})
    laws = {name: law_of(x, lambda y: number(y, file["parameters"])) for name, x in jumps.items()}
    coefficients = [recorder.add_variable(name) for name in regime_coefficients(file)]
    marks = [recorder.add_variable(law.name) for law in laws.values()]
    processes = sorted({name for flow in flows for name in flow.get("noise", {})} - jumps.keys())
    signs = {name: recorder.new_register() for name in processes}

    def net(name: str, process: str) -> int:
        into, out_of = (
            recorder.sum_of(x.get("noise", {}).get(process) for x in flows if x.get(end) == name)
            for end in ("to", "from")
        )
        return recorder.zero if into == out_of else recorder.apply(SUBTRACT, into, out_of)

    def compensator(name: str, process: str) -> int:
        law, terms = laws[process], []
        drawn = recorder.variables[law.name]
        for mark, probability in law.quadrature():
            recorder.variables[law.name] = recorder.constant(mark)
            terms.append(
                recorder.apply(MULTIPLY, recorder.constant(probability), net(name, process))
            )
        recorder.variables[law.name] = drawn
        return recorder.apply(
            MULTIPLY, recorder.sum_of([jumps[process]["rate"]]), recorder.add(terms)
        )

    gain, loss, shock, variance = [], [], [], []
    for name in rows:
        gain.append(recorder.sum_of(x.get("rate") for x in flows if x.get("to") == name))
        losses = [recorder.sum_of(x.get("rate") for x in flows if x.get("from") == name)]
        losses += [compensator(name, x) for x in jumps if jumps[x]["compensated"]]
        loss.append(recorder.add(losses))
        noises = [(b, sign) for x, sign in signs.items() if (b := net(name, x)) != recorder.zero]
        shock.append(recorder.add([recorder.apply(MULTIPLY, b, sign) for b, sign in noises]))
        variance.append(recorder.add([recorder.apply(MULTIPLY, b, b) for b, _ in noises]))
    sizes = [[net(name, process) for name in compartments] for process in jumps]
    return Tape(
        instructions=np.array(recorder.instructions, np.int64).reshape(-1, 4),
        constants=np.array(recorder.constants),
        time=recorder.variables["t"],
        signs=np.array(list(signs.values()), np.int64),
        gain=np.array(gain),
        loss=np.array(loss),
        shock=np.array(shock),
        variance=np.array(variance),
        coefficients=np.array(coefficients, np.int64),
        marks=np.array(marks, np.int64),
        jump=np.array(sizes, np.int64).reshape(len(jumps), len(compartments)),
        delayed=np.array(list(recorder.delayed.values()), np.int64),
        delayed_rows=np.array([row for row, _ in recorder.delayed], np.int64),
        lags=np.array([lag for _, lag in recorder.delayed], float),
    )


class _Recorder:
    """Gives each distinct value a register. Arithmetic on constants is done at once."""

    def __init__(self, compartments: list[str], formulas: dict[str, Any]) -> None:
        self.formulas = {"pi": math.pi, **formulas}
        self.constants: list[float] = []
        self.instructions: list[tuple[int, int, int, int]] = []
        self.numbers: dict[float, int] = {}
        self.results: dict[tuple[int, int, int], int] = {}
        self.variables = {name: self.new_register() for name in [*compartments, "t"]}
        self.zero = self.constant(0.0)
        self.delayed: dict[tuple[int, float], int] = {}
        """A variable's row and a lag -> the register of its earlier value."""

    def add_variable(self, name: str) -> int:
        self.variables[name] = self.new_register()
        return self.variables[name]

    def new_register(self, value: float = math.nan) -> int:
        self.constants.append(value)
        return len(self.constants) - 1

    def constant(self, value: float) -> int:
        if value not in self.numbers:
            self.numbers[value] = self.new_register(value)
        return self.numbers[value]

    def apply(self, operation: int, left: int, right: int) -> int:
        a, b = self.constants[left], self.constants[right]
        if not math.isnan(a + b) and operation <= SQRT:
            arithmetic = (np.add, np.subtract, np.multiply, np.divide, np.power)
            return self.constant(math.sqrt(a) if operation == SQRT else arithmetic[operation](a, b))
        if not math.isnan(a) and operation in (EXP, LOG):
            return self.constant(math.exp(a) if operation == EXP else math.log(a))
        if operation == SUBTRACT and b == 0:
            return left
        if operation == POWER and b == 2:
            operation, right = MULTIPLY, left
        if (key := (operation, left, right)) not in self.results:
            self.results[key] = self.new_register()
            self.instructions.append((operation, self.results[key], left, right))
        return self.results[key]

    def add(self, terms: list[int]) -> int:
        return reduce(lambda a, b: self.apply(ADD, a, b), terms) if terms else self.zero

    def sum_of(self, formulas: Iterable[Any]) -> int:
        return self.add([self.record(parse(text)) for text in formulas if text is not None])

    def record(self, node: ast.expr, lag: float = 0.0) -> int:
        """The formula's value at t - lag."""
        match node:
            case ast.Constant(value=int() | float() as value):
                return self.constant(float(value))
            case ast.Name(id=name) if name in self.variables:
                row = self.variables[name]
                if lag and (row, lag) not in self.delayed:
                    self.delayed[row, lag] = self.new_register()
                return self.delayed[row, lag] if lag else row
            case ast.Name(id=name):
                return self.record(parse(self.formulas[name]), lag)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.apply(SUBTRACT, self.zero, self.record(operand, lag))
            case ast.BinOp(left=left, op=operator, right=right):
                parts = self.record(left, lag), self.record(right, lag)
                return self.apply(_OPERATORS[type(operator)], *parts)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return self.apply(_FUNCTIONS[name], self.record(argument, lag), self.zero)
            case ast.Call(func=name, args=[ast.BinOp(ast.Name(id="t"), ast.Sub(), earlier)]):
                return self.record(name, lag + self.constants[self.record(earlier)])
        raise ValueError(f"The reference cannot read {ast.unparse(node)}. Add it to tape.py.")
