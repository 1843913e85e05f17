"""One step of the scheme for one model, written out as loops over lanes.

Noise, term by term, for dB = -dA = g dW, with a = g/A and b = g/B:
  both kept positive   ln(B/A) moves by (a + b) (dW - (b - a - a b dW) h/2), and A + B stays;
                       the term in a b takes Itô's correction at the middle of the step;
  one kept             it is multiplied by exp(b dW - b^2 h/2), and the other takes the difference;
  neither              an Euler step; Milstein's where zero absorbs, since the chance of reaching
                       it depends on the skewness of the step.
Drift: the midpoint rule. With one infected compartment, of per-capita drift r, the flows that
touch it are scaled to give I exp(r h), which is exact for a small infection at any step.
A step that is too long for its rates, or would cross zero, is rejected and leaves its lane as is.
"""

import sympy as sp

from epiphase.model.core import NOISE, TIME, Model, symbol
from epiphase.model.enclosure import Forcing
from epiphase.model.structure import constants, susceptible_of, terms
from epiphase.simulate import layout as at
from epiphase.simulate.boundaries import Shake, find_boundaries, per_capita
from epiphase.simulate.emit import Block, Function

_LIFTED = sp.Dummy("lifted")  # the mean of I exp(r s) over the step
_OPENING = [
    f"hn, hd, clock = w[{at.NOISE_STEP}], w[{at.DRIFT_STEP}], w[{at.CLOCK}]",
    f"edge_roughness, level = w[{at.ROUGHNESS}], w[{at.EXTINCTION_LEVEL}]",
    f"hard, rescale = {at.HARD_ROUGHNESS}, False",
    f"roughness, rate_limit = min(edge_roughness, hard), w[{at.RATE_LIMIT}]",
    f"negligible, middle, half_n, half_d = w[{at.NEGLIGIBLE}], clock + hd / 2, hn / 2, hd / 2",
]
_MIDDLE = sp.Dummy("middle")


class Scheme:
    """Lays out the workspace's rows and writes the functions that use them."""

    def __init__(
        self, model: Model, levers: tuple[str, ...] = (), cost: sp.Expr | None = None
    ) -> None:
        self.model, self.cost = model, cost
        self.edges = edges = find_boundaries(model)
        self.parameters = (*sorted(model.parameters), NOISE.name)
        self.header = -(-(at.PARAMETERS + len(self.parameters)) // 8) * 8
        self.rows = at.STATE
        self.home = {name: self._new_row() for name in model.compartments}
        signed = [n for n in model.compartments if n not in edges.kept or n in edges.dragged]
        self.lowest = {name: self._new_row() for name in signed}
        self.levers = {symbol(name): self._new_row() for name in levers}
        self.carried = self.rows
        self.scalars = {
            symbol(name): f"w[{at.PARAMETERS + index}]"
            for index, name in enumerate(self.parameters)
        } | {TIME: "clock", _MIDDLE: "middle"}
        self.signed = frozenset(map(symbol, self.lowest))
        single = edges.linear and len(model.infected) == 1 and model.infected[0] in edges.kept
        self.lifted = model.infected[0] if single else None
        self.now = dict(self.home)  # the row that holds each compartment at this stage
        self.rough: dict[str, str] = {}
        self.forcing = Forcing([*terms(model), cost or 0], constants(model))

    def _row(self, row: int) -> str:
        return f"w[{self.header + row * at.STRIDE} + i]"

    def _new_row(self) -> str:
        self.rows += 1
        return self._row(self.rows - 1)

    def _loop(
        self, function: Function, comment: str, rows: dict[str, str], count: str = "n"
    ) -> Block:
        lanes = {symbol(name): row for name, row in rows.items()} | self.levers
        return function.loop(comment, lanes, self.signed, count)

    def locate(self, coordinates: tuple[sp.Expr, sp.Expr]) -> str:
        function = Function("locate", self.scalars)
        loop = self._loop(function, "The feedback policy's coordinates", self.home)
        for index, coordinate in enumerate(coordinates):
            loop.lines.append(f"{self._row(at.COORDINATES + index)} = {loop.value(coordinate)}")
        return function.source([])

    def step(self) -> str:
        function = Function("step", self.scalars)
        self._check_forcing(function.constants)
        for index, shake in enumerate(self.edges.shakes):
            loop = self._loop(function, f"Noise term {index}", self.now)
            self._shake(loop, shake, self.edges.shakes[:index])
        middle = self._predict(self._loop(function, "Drift to the midpoint", self.now))
        rows = self._correct(self._loop(function, "Drift over the step", middle), middle)
        self._accept(self._loop(function, "Accept or reject", middle), *rows)
        if self.edges.linear:
            self._rescale(self._loop(function, "Rescale", self.home, "n if rescale else 0"))
        return function.source(_OPENING)

    def _check_forcing(self, block: Block) -> None:
        if self.forcing.changes:
            lines = ["span = (clock, clock + hd)", *self.forcing.source(block.value)]
            limit = f"w[{at.TIME_RESOLUTION}]"
            too_fast = " or ".join(f"{change} > {limit}" for change in self.forcing.changes)
            block.lines += [*lines, f"forcing_resolved = not ({too_fast})"]

    def _shake(self, loop: Block, shake: Shake, earlier: tuple[Shake, ...]) -> None:
        dw = loop.let(f"dw[{shake.wiener * at.LANES} + i]")
        if (overlap := _overlap(shake, earlier)) != 0:
            size = loop.value(shake.size)
            shift = loop.let(f"hn * {loop.value(overlap)} / {size}")
            dw = loop.let(f"{dw} - ({shift} if abs({shift}) < math.inf else 0.0)")
        ends = {name: sign for name, sign in ((shake.source, -1), (shake.target, 1)) if name}
        old = {name: loop.value(symbol(name)) for name in ends}
        kept = [name for name in ends if name in self.edges.kept]
        q = [loop.value(ends[name] * per_capita(shake.size, name)) for name in kept]
        if len(kept) == 2:
            a, b = old.values()
            rate = loop.let(f"{q[1]} - {q[0]}")
            ito = loop.let(f"{q[1]} + {q[0]} + {q[0]} * {q[1]} * {dw}")
            grown = loop.let(f"{b} * exp({rate} * ({dw} - half_n * {ito}))")
            nonzero = loop.let(f"{a} + 1e-300")
            share = loop.let(f"({nonzero} + {b}) / ({nonzero} + {grown})")
            new = dict(zip(kept, (f"{a} * {share}", f"{grown} * {share}"), strict=True))
        elif kept:
            rate = q[0]
            x, power = old[kept[0]], loop.let(f"{rate} * ({dw} - half_n * {rate})")
            new = {
                n: f"{x} * exp({power})" if n in kept else f"{old[n]} - {x} * expm1({power})"
                for n in ends
            }
        else:
            size = loop.value(shake.size)
            moved = loop.let(f"{size} * {dw}")
            if self.edges.absorbing and shake.size.has(*map(symbol, ends)):
                slope = loop.value(_milstein_slope(shake))
                skew = loop.let(f"{slope} * ({dw} * {dw} - hn)")
                usable = f"({size} != 0.0) & (abs({skew}) < math.inf)"
                moved = loop.let(f"{moved} + ({skew} if {usable} else 0.0)")
            new = {name: f"{old[name]} {'+' if ends[name] > 0 else '-'} {moved}" for name in ends}
        if kept:
            self._add_roughness(loop, "fading" if shake.fades else "lasting", rate)
        for name in ends:
            ending = self.edges.absorbing and name in self.model.infected
            if name in self.edges.reachable or (ending and name not in kept):
                near = self._infected(loop) if ending else f"abs({old[name]})"
                # Steps shrink near a boundary that can be reached, to find whether it is.
                caution = 1.5 if self.edges.absorbing else 3.0  # Euler's step needs more
                rate = loop.let(f"{caution} * {loop.value(shake.size)} / ({near} + 1e-300)")
                self._add_roughness(loop, "edge", rate)
        for name, code in new.items():
            if self.now[name] == self.home[name]:
                self.now[name] = self._new_row()
            loop.lines.append(f"{self.now[name]} = {code}")

    def _add_roughness(self, loop: Block, kind: str, rate: str) -> None:
        operator = "+=" if kind in self.rough else "="
        if kind not in self.rough:
            self.rough[kind] = self._new_row()
        loop.lines.append(f"{self.rough[kind]} {operator} {rate} * {rate}")

    def _infected(self, loop: Block, names: dict[str, str] | None = None) -> str:
        parts = [
            (names[name] if names else loop.value(symbol(name)), name in self.edges.kept)
            for name in self.model.infected
        ]
        return loop.let(" + ".join(x if kept else f"abs({x})" for x, kept in parts) or "0.0")

    def _drift(self, name: str) -> sp.Expr:
        """The drift, with _LIFTED for the infected compartment as a factor of its own flows."""
        flows = [flow for flow in self.model.flows if flow.sign(name)]
        touching = [flow for flow in flows if self.lifted and flow.sign(self.lifted)]
        own = (flow.sign(name) * per_capita(flow.rate, self.lifted or "") for flow in touching)
        rest = (flow.sign(name) * flow.rate for flow in flows if flow not in touching)
        return sp.Add(*rest) + _LIFTED * sp.Add(*own)

    def _predict(self, loop: Block) -> dict[str, str]:
        if self.lifted:
            loop.places[_LIFTED] = self.now[self.lifted]
        middle = {name: self._new_row() for name in self.model.compartments}
        new = {
            n: f"{loop.value(symbol(n))} + half_d * {loop.value(self._drift(n))}" for n in middle
        }
        loop.lines += [f"{middle[name]} = {code}" for name, code in new.items()]
        return middle

    def _correct(self, loop: Block, middle: dict[str, str]) -> tuple[str, str]:
        """Replace the midpoint by the step's end. Return the rows of the integrand and top rate."""

        def midway(expression: sp.Expr) -> str:
            return loop.value(expression.xreplace({TIME: _MIDDLE}))

        outflows = self.edges.outflows.items()
        rates = [per_capita(outflow, name) for name, outflow in outflows if name != self.lifted]
        if self.lifted:
            growth = self._drift(self.lifted).xreplace({_LIFTED: sp.S.One})
            loop.places[_LIFTED] = f"{self.now[self.lifted]} * exprel(hd * {midway(growth)})"
            rates.append(sp.Max(growth, -growth, evaluate=False))
        new = {n: loop.let(f"{self.now[n]} + hd * {midway(self._drift(n))}") for n in self.home}
        if self.cost is not None:
            gain = midway(self.cost)
        else:
            gain = loop.value(_LIFTED) if self.lifted else self._infected(loop)
        # The constant rates are compared once, outside the loop.
        fastest = midway(sp.Max(0, *(r for r in rates if not loop.varies(r)), evaluate=False))
        for rate in filter(loop.varies, rates):
            fastest = loop.let(f"larger({fastest}, {midway(rate)})")
        rows = self._new_row(), self._new_row()
        loop.lines += [f"{middle[name]} = {code}" for name, code in new.items()]
        loop.lines += [f"{rows[0]} = {gain}", f"{rows[1]} = {fastest}"]
        return rows

    def _accept(self, loop: Block, gain: str, fastest: str) -> None:
        new = {name: loop.value(symbol(name)) for name in self.home}
        total = self._infected(loop, new)
        tests = [
            f"hd * {fastest} <= rate_limit",
            *["forcing_resolved"] * bool(self.forcing.changes),
        ]
        for name in (name for name in self.home if name in self.edges.kept):
            feeders = self.edges.dragged.get(name, [])
            excuses = [f"({self.now[other]} < 0.0)" for other in feeders and [name, *feeders]]
            tests.append(" | ".join([f"({new[name]} >= 0.0)", *excuses]))
        tests += [f"abs({' + '.join(new.values())}) < 1e150", *self._roughness_tests(loop)]
        if self.edges.absorbing:
            total = self._absorb(loop, new)
        changes = {
            self._row(at.INTEGRAL): f"{self._row(at.INTEGRAL)} + hd * {gain}",
            self._row(at.LAST_SEEN): f"middle if {total} >= level else {self._row(at.LAST_SEEN)}",
        } | {row: f"smaller({row}, {new[name]})" for name, row in self.lowest.items()}
        if self.edges.linear:
            loop.lines.append(f"rescale |= {' | '.join(self._out_of_range(loop, total))}")
        changes |= {self.home[name]: code for name, code in new.items()}
        ok = loop.let(" & ".join(f"({test})" for test in tests))
        for row, code in changes.items():
            old = loop.let(row)
            loop.lines.append(f"{row} = {loop.let(code.replace(row, old))} if {ok} else {old}")
        loop.lines += [f"{self._row(at.REJECTED)} = 0.0 if {ok} else 1.0", f"rejected += not {ok}"]

    def _roughness_tests(self, loop: Block) -> list[str]:
        """Roughness is (per-capita noise)^2 times the step. A tiny infection may have more."""
        rough = {kind: loop.let(f"hn * {row}") for kind, row in self.rough.items()}
        before = {name: loop.let(self.home[name]) for name in self.model.infected}
        tests = []
        if "fading" in rough:
            # Judged by the infection before the step, or the choice would bias the noise.
            felt = f"{self._infected(loop, before)} > negligible"
            tests.append(f"{rough.pop('fading')} <= (roughness if {felt} else hard)")
        if "edge" in rough:  # it can be infinite, so the hard limit does not apply
            tests.append(f"not {rough.pop('edge')} > edge_roughness")
        return tests + [f"{lasting} <= roughness" for lasting in rough.values()]

    def _absorb(self, loop: Block, new: dict[str, str]) -> str:
        """End an infection that has reached zero. The overshoot goes back, so totals are kept."""
        gone = loop.let(f"{' + '.join(new[name] for name in self.model.infected)} <= 0.0")
        for name, source in susceptible_of(self.model).items():
            new[source] = loop.let(f"{new[source]} + ({new[name]} if {gone} else 0.0)")
        for name in self.model.infected:
            new[name] = loop.let(f"0.0 if {gone} else {new[name]}")
        return self._infected(loop, new)

    def _out_of_range(self, loop: Block, total: str) -> tuple[str, str]:
        scaled = f"({loop.let(self._row(at.SCALE))} < 0.0)"
        return loop.let(f"{total} < {at.SMALLEST!r}"), loop.let(
            f"({total} > {at.LARGEST!r}) & {scaled}"
        )

    def _rescale(self, loop: Block) -> None:
        """Keep a vanishing infection in range by exact powers of two."""
        low, high = self._out_of_range(loop, self._infected(loop))
        factor = loop.let(
            f"{2.0**at.SHIFT!r} if {low} else ({2.0**-at.SHIFT!r} if {high} else 1.0)"
        )
        rise = loop.let(f"-{at.SHIFT}.0 if {low} else ({at.SHIFT}.0 if {high} else 0.0)")
        loop.lines += [f"{self.home[name]} *= {factor}" for name in self.model.infected]
        loop.lines.append(f"{self._row(at.SCALE)} += {rise}")


def _milstein_slope(shake: Shake) -> sp.Expr:
    """g g'/2 along the flow, written (g^2)'/4 so that a square root leaves no pole at zero."""
    ends = ((shake.source, -1), (shake.target, 1))
    return sp.Add(*(sign * (shake.size**2).diff(symbol(name)) for name, sign in ends if name)) / 4


def _overlap(shake: Shake, earlier: tuple[Shake, ...]) -> sp.Expr:
    """The false drift that arises when one increment drives several terms one after another."""
    return sp.Add(
        *(
            sign * other.size * shake.size.diff(symbol(name))
            for other in earlier
            if other.wiener == shake.wiener
            for name, sign in ((other.source, -1), (other.target, 1))
            if name
        )
    )
