"""A model's formulas as a list of arithmetic instructions, so that one compiled loop runs all.

The equation of a compartment x is read as

    dx = (gain - loss) dt + sum_k b_k dW_k.

For signs e_k = ±1 that stand for the increments dW_k / sqrt(dt), the tape computes gain, loss,
shock = sum_k b_k e_k and variance = sum_k b_k².
"""

import ast
import math
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, SQRT, COS, SIN, EXP = range(9)
_OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
_FUNCTIONS = {"sqrt": SQRT, "cos": COS, "sin": SIN, "exp": EXP}

Integers = NDArray[np.int64]


class Tape(NamedTuple):
    """Integers here are rows of a table of registers. Its first rows are the compartments."""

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


def record_tape(file: dict[str, Any], compartments: list[str]) -> Tape:
    recorder = _Recorder(compartments, file["parameters"] | file.get("definitions", {}))
    processes = sorted({name for flow in file["flows"] for name in flow.get("noise", {})})
    signs = {name: recorder.new_register() for name in processes}
    gain, loss, shock, variance = [], [], [], []
    for name in compartments:
        inflows = [flow for flow in file["flows"] if flow.get("to") == name]
        outflows = [flow for flow in file["flows"] if flow.get("from") == name]
        gain.append(recorder.sum_of(flow.get("rate") for flow in inflows))
        loss.append(recorder.sum_of(flow.get("rate") for flow in outflows))
        shocks, squares = [], []
        for process, sign in signs.items():
            into, out_of = (
                recorder.sum_of(flow.get("noise", {}).get(process) for flow in flows)
                for flows in (inflows, outflows)
            )
            if into != out_of:
                coefficient = recorder.apply(SUBTRACT, into, out_of)
                shocks.append(recorder.apply(MULTIPLY, coefficient, sign))
                squares.append(recorder.apply(MULTIPLY, coefficient, coefficient))
        shock.append(recorder.add(shocks))
        variance.append(recorder.add(squares))
    return Tape(
        instructions=np.array(recorder.instructions, np.int64).reshape(-1, 4),
        constants=np.array(recorder.constants),
        time=recorder.variables["t"],
        signs=np.array(list(signs.values()), np.int64),
        gain=np.array(gain),
        loss=np.array(loss),
        shock=np.array(shock),
        variance=np.array(variance),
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

    def record(self, node: ast.expr) -> int:
        match node:
            case ast.Constant(value=int() | float() as value):
                return self.constant(float(value))
            case ast.Name(id=name) if name in self.variables:
                return self.variables[name]
            case ast.Name(id=name):
                return self.record(parse(self.formulas[name]))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self.apply(SUBTRACT, self.zero, self.record(operand))
            case ast.BinOp(left=left, op=operator, right=right):
                return self.apply(_OPERATORS[type(operator)], self.record(left), self.record(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return self.apply(_FUNCTIONS[name], self.record(argument), self.zero)
        raise ValueError(f"The reference cannot read {ast.unparse(node)}. Add it to tape.py.")
