"""From the `jumps` of a model file to their processes, and the terms that each one drives."""

from collections.abc import Iterable

import sympy as sp

from epiphase.errors import quoted
from epiphase.files.document import Place
from epiphase.model.jumps import Jump, JumpProcess, Mark
from epiphase.model.marks import Averaging, EntangledError, MeanOverMark
from epiphase.model.schema import JumpSection, MarkSection
from epiphase.model.scope import Scope
from epiphase.model.spelling import Vocabulary
from epiphase.model.symbols import NOISE, plain_name, symbol
from epiphase.model.terms import Drift, Term, Wiener


class Processes:
    """The random processes of a file. A name that `jumps` does not declare is a Wiener process."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.means: dict[tuple[Mark, sp.Expr], sp.Symbol] = {}
        self.jumps = {name: self._process(name, x) for name, x in (scope.file.jumps or {}).items()}
        self.spellings = Vocabulary(self.jumps)

    def terms(
        self, process: str, amount: sp.Expr, source: str | None, target: str | None, place: Place
    ) -> list[Term]:
        """The terms for `amount` times the process's differential, with any compensator."""
        process = next(iter(self.spellings.fits(process)), process)  # J_1 is the declared J1
        if process not in self.jumps:
            noise = NOISE * amount
            return [
                Wiener(
                    source=source, target=target, place=place, process=process, coefficient=noise
                )
            ]
        jump = self.jump(process, amount, source, target, place)
        if not jump.process.is_compensated and self.scope.typical_value(jump.mean_size) < 0:
            # Their mean counts towards R0, in which any rate into I would be new infections.
            return [self.jump(process, -amount, target, source, place)]
        if jump.compensator == 0:
            return [jump]
        return [jump, Drift(source=source, target=target, place=place, rate=jump.compensator)]

    def jump(
        self, name: str, size: sp.Expr, source: str | None, target: str | None, place: Place
    ) -> Jump:
        process = self.jumps[name]
        averaging = Averaging(self.scope.constants, self._mean_over, process.is_compensated)
        try:
            mean = averaging.mean(process.marks, size)
        except EntangledError as error:
            raise self.scope.document.error(
                f"the mark {error} stands together with a variable inside a function or a divisor, "
                "so the compensator has no exact form. Write the size as a sum of products, such "
                f"as f({error})*g(S), or give {error} a `discrete` law.",
                *place,
            ) from None
        return Jump(
            source=source, target=target, place=place, process=process, size=size, mean_size=mean
        )

    def _mean_over(self, mark: Mark, formula: sp.Expr) -> sp.Symbol:
        if (mark, formula) not in self.means:
            mean = MeanOverMark((f"_mean_{len(self.means) + 1}",), mark, formula)
            (self.means[mark, formula],) = self.scope.add_solved(mean)
        return self.means[mark, formula]

    def check_use(self, terms: Iterable[Term]) -> None:
        """Each process must drive something, and a mark exists only at its own process's jumps."""
        document, unused = self.scope.document, dict(self.jumps)
        owners = {symbol(x.name): name for name, jump in self.jumps.items() for x in jump.marks}
        for term in terms if self.jumps else ():
            own = term.process.name if isinstance(term, Jump) else ""
            unused.pop(own, None)
            used = {item for formula in term.formulas for item in formula.free_symbols}
            for mark in sorted(used & owners.keys(), key=str):
                if owners[mark] != own:
                    cause = f"{mark} is a mark of {owners[mark]}, so it exists only at its jumps."
                    fix = f"Use it only in what multiplies d{owners[mark]}."
                    raise document.error(f"{cause} {fix}", *term.place)
        for name in unused:
            fix = f"Write d{name} in an equation or {name} in a flow's `noise`, or remove it."
            raise document.error(f"is used nowhere. {fix}", "jumps", name)

    def _process(self, name: str, section: JumpSection) -> JumpProcess:
        scope, place = self.scope, ("jumps", name)
        rate = scope.parse(section.rate, (*place, "rate"))
        if stray := rate.free_symbols - scope.constants - scope.coefficients:
            cause = f"{quoted(section.rate)} depends on {min(map(plain_name, stray))}, but jumps"
            fix = "Write it in the parameters and the regimes' values."
            raise scope.document.error(f"{cause} come at a steady rate. {fix}", *place, "rate")
        marks = (self._mark(x, law, (*place, "marks", x)) for x, law in section.marks.items())
        scaled = NOISE**2 * rate if section.compensated else rate
        return JumpProcess(name, scaled, tuple(marks), section.compensated)

    def _mark(self, name: str, section: MarkSection, place: Place) -> Mark:
        laws = section.model_dump(exclude_none=True)
        if len(laws) != 1:
            cause = f"needs exactly one law. Give one of: {', '.join(MarkSection.model_fields)}."
            raise self.scope.document.error(cause, *place)
        ((law, given),) = laws.items()
        texts = [given] if isinstance(given, str) else list(given)
        arguments = tuple(self.scope.constant(text, *place, law) for text in texts)
        weights = [self.scope.constant(x, *place, law) for x in (section.discrete or {}).values()]
        total = sp.Add(*weights)
        if weights and total == 0:
            raise self.scope.document.error("has no weight. Give a positive one.", *place, law)
        return Mark(name, law, arguments, tuple(weight / total for weight in weights))  # type: ignore[arg-type]
