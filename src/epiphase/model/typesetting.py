"""A model's equations as lines of LaTeX and words, for the report.

They are set from the model's terms, and not from its file, so they show what was simulated.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import sympy as sp

from epiphase.model.core import NOISE, Model, symbol
from epiphase.model.delays import Delay
from epiphase.model.environment import EnvironmentVariable
from epiphase.model.functions import substitute
from epiphase.model.jumps import Jump, JumpProcess, Mark
from epiphase.model.marks import MeanOverMark
from epiphase.model.paper_style import PaperPrinter, name_in_latex
from epiphase.model.regimes import Regimes
from epiphase.model.terms import Drift, Wiener, first_unknown

Line = list[dict[str, str]]
"""Parts that are each {"math": LaTeX} or {"text": words}. A line may break between any two."""

_KINDS = {Drift, Wiener, EnvironmentVariable, Regimes, Jump, Delay}
_MOST_EQUATIONS = 16
_MULTIPLIERS = {"epsilon": r"\varepsilon", "zeta": r"\zeta", "kappa": r"\kappa", "chi": r"\chi"}
_LAWS = {"uniform": "Uniform", "normal": "Normal", "exponential": "Exponential"}


def math(*pieces: str) -> Line:
    return [{"math": piece} for piece in pieces]


def words(text: str) -> Line:
    return [{"text": text}]


class Typesetter:
    def __init__(self, model: Model, *, shows_multiplier: bool) -> None:
        """Without `shows_multiplier` the noise multiplier is 1, and is left out."""
        self.model = model
        owners = getattr(model.document, "owners", {})
        self.stems = {name: typed.partition("[")[0] for name, typed in owners.items()}
        outer = [variable.name for variable in model.environment]
        levers = list(model.control.levers) if model.control else []
        delayed = [delay.name for delay in model.delays]
        # Names that look alike are told apart, which takes time in the square of their number.
        own = (*model.compartments, *model.parameters, *model.definitions, *outer, *levers)
        self.among = [name for name in own if name not in self.stems]
        names = {name: name_in_latex(name, self.among) for name in self.among}
        self.multiplier = _free_letter(names.values()) if shows_multiplier else None
        names[NOISE.name] = self.multiplier or ""
        self.printer = PaperPrinter(names, [*model.compartments, *delayed], self.stems)

        # Formulas hold a log-OU rate as exp(x), and so its past.
        logarithms = {x.coordinate: x.name for x in model.environment if x.is_logarithm}
        self.changes = {symbol(x): sp.log(symbol(name)) for x, name in logarithms.items()}
        self.changes |= {} if shows_multiplier else {NOISE: sp.S.One}
        for delay in model.delays:
            lag = " ".join(self.printer.signed([symbol("t"), -delay.lag]))
            names[delay.name] = f"{self.name(logarithms.get(delay.of, delay.of))}({lag})"
            if delay.of in logarithms:
                self.changes[symbol(delay.name)] = sp.log(symbol(delay.name))
        for mean in (x for x in model.solved if isinstance(x, MeanOverMark)):
            names[mean.names[0]] = (
                rf"\mathbb{{E}}\left[{' '.join(self.formula(mean.formula))}\right]"
            )
        self.used_definitions: dict[str, sp.Expr] = {}

    def name(self, name: str) -> str:
        return self.printer.doprint(symbol(name))

    def formula(self, formula: sp.Basic) -> list[str]:
        return self.printer.pieces(substitute(formula, self.changes))

    def equation(self, left: str, formula: sp.Basic) -> Line:
        return math(f"{left} =", *self.formula(formula))

    def system(self) -> dict[str, Any]:
        """`equations`, and `notes` that say what their symbols mean."""
        shown = self._shown_compartments()
        equations = [self._differential(name, self.name(name)) for name in shown]
        equations += map(self._environment, self.model.environment[:_MOST_EQUATIONS])
        equations += [self.equation(self.name(n), x) for n, x in self.used_definitions.items()]
        return {"equations": equations, "notes": list(self._notes(shown))}

    def _shown_compartments(self) -> list[str]:
        """Of a large model with groups, those of the first group."""
        model = self.model
        if len(model.compartments) > _MOST_EQUATIONS and model.totals:
            return [parts[0] for parts in model.totals.values()][: 2 * _MOST_EQUATIONS]
        return list(model.compartments[: 2 * _MOST_EQUATIONS])

    def _environment(self, variable: EnvironmentVariable) -> Line:
        own = {"t": [variable.drift], **{process: [x] for process, x in variable.noises}}
        left = r"\ln\, " * variable.is_logarithm + self.name(variable.name)
        return self._differential(variable.coordinate, r"\, " * variable.is_logarithm + left, own)

    def _differential(
        self, name: str, left: str, own: dict[str, list[sp.Expr]] | None = None
    ) -> Line:
        """dX = (...) dt + (...) dW + (...) dJ, with the levers left in."""
        amounts = own or {"t": []}
        for term in self.model.with_levers.terms:
            if not (sign := term.sign(name)):
                continue
            if isinstance(term, Drift):
                amounts["t"].append(sign * term.rate)
            elif isinstance(term, Wiener):
                amounts.setdefault(term.process, []).append(sign * term.coefficient)
            elif isinstance(term, Jump):
                amounts.setdefault(term.process.name, []).append(sign * term.size)
        pieces: list[str] = []
        for process, parts in amounts.items():
            summands = [x for part in parts if part != 0 for x in self._summands(part)]
            if summands:
                pieces += self._times(summands, self.name(process), is_first=not pieces)
        return math(rf"\mathrm{{d}}{left} =", *(pieces or ["0"]))

    def _summands(self, amount: sp.Expr) -> Iterable[sp.Expr]:
        """With the file's definitions put back wherever they stand whole."""
        for name, definition in self.model.definitions.items():
            is_short = definition.is_Add and len(self.model.definitions) <= _MOST_EQUATIONS
            if is_short and name.isidentifier() and amount.has_xfree({definition}):
                amount = substitute(amount, {definition: symbol(name)})
                self.used_definitions[name] = definition
        return sp.Add.make_args(substitute(amount, self.changes))

    def _times(self, summands: list[sp.Expr], process: str, *, is_first: bool) -> list[str]:
        pieces = self.printer.signed(summands)
        if len(pieces) > 1:
            size = r"\Big" if any(r"\frac" in piece for piece in pieces) else r"\big"
            pieces[0], pieces[-1] = f"{size}[ {{{pieces[0]}}}", f"{pieces[-1]} {size}]"
        if not (is_first or pieces[0].startswith("-")):
            pieces[0] = f"+ {pieces[0]}"
        pieces[-1] += rf"\, \mathrm{{d}}{process}"
        return pieces

    def _notes(self, shown: list[str]) -> Iterator[Line]:
        model = self.model
        if model.wieners:
            converted = model.resolved.get("interpretation") == "stratonovich"
            origin = " They were converted from Stratonovich's." * converted
            yield words(f"The equations are in Itô's sense.{origin}")
        if self.multiplier:
            yield math(self.multiplier) + words(" is the noise multiplier.")
        if model.regimes:
            yield from self._regimes(model.regimes)
        yield from map(self._jump_process, model.jump_processes[:_MOST_EQUATIONS])
        if model.delays:
            yield words("Before the start, each delayed variable has its initial value.")
        if len(shown) < len(model.compartments):
            yield words(f"{len(shown)} of the {len(model.compartments):,} equations are shown.")
        if self.printer.has_shortened:
            yield words("Dots stand for like terms of the other groups.")
        if unknown := first_unknown(model.terms, _KINDS):
            yield words(f"The model also has a term that is not shown: its {unknown.label}.")

    def _regimes(self, regimes: Regimes) -> Iterator[Line]:
        yield words("A Markov chain, started from its stationary law, sets the regime.")
        for name, values, rates in zip(regimes.names, regimes.values, regimes.rates, strict=True):
            settings = map(self.equation, map(self.name, regimes.coefficients), values)
            switches = (
                words(f"to “{other}” at the rate ") + math(*self.formula(rate))
                for other, rate in zip(regimes.names, rates, strict=True)
                if rate != 0
            )
            line = words(f"In “{name}”, ") + listed(settings)
            yield line + words(". It switches ") + (listed(switches) or words("never")) + words(".")

    def _jump_process(self, process: JumpProcess) -> Line:
        line = math(self.name(process.name)) + words(" counts Poisson events of the rate ")
        line += math(*self.formula(process.rate))
        if process.marks:
            line += words(". Each draws ") + listed(map(self._mark, process.marks))
        return line + words(". Its compensator is in the drift." if process.is_compensated else ".")

    def _mark(self, mark: Mark) -> Line:
        values = [" ".join(self.formula(argument)) for argument in mark.arguments]
        if mark.law == "discrete":
            chances = (" ".join(self.formula(chance)) for chance in mark.probabilities)
            options = (
                math(value) + words(" with probability ") + math(chance)
                for value, chance in zip(values, chances, strict=True)
            )
            return math(f"{self.name(mark.name)} =") + listed(options)
        captions = {"normal": ["mean", "sd"], "exponential": ["mean"]}.get(mark.law)
        if captions:
            values = [rf"\mathrm{{{c}}}\; {{{x}}}" for c, x in zip(captions, values, strict=True)]
        law = rf"\mathrm{{{_LAWS[mark.law]}}}({', '.join(f'{{{x}}}' for x in values)})"
        return math(rf"{self.name(mark.name)} \;\sim\; {law}")


def listed(items: Iterable[Line]) -> Line:
    """With commas between."""
    return [part for item in items for part in (*words(", "), *item)][1:]


def _free_letter(taken: Iterable[str]) -> str:
    used = " ".join(taken)
    free = (letter for name, letter in _MULTIPLIERS.items() if name not in used)
    return next(free, r"\mathrm{noise}")
