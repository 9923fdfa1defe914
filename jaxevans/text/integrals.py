"""Antiderivatives of a power, an exponential, a sine or a cosine of something that is linear in one jet.

Those of a table divide by parameters: exp(b u) / b, or u^(p + 1) / (p + 1). They fail at b = 0 or p = -1, and lose
digits nearby, although the integrand is harmless there. So near those values another constant of integration is taken.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from ..numerics.nodes import gauss
from .algebra import (
    GROUP,
    INTEGRAL,
    ONE,
    ZERO,
    Call,
    Expression,
    Jet,
    Monomial,
    as_expression,
    call,
    expanded,
    is_positive,
    multiplied_out,
    number,
    slope_in,
    symbol,
    term,
    total,
    where,
)
from .evaluation import BERNOULLI

SMALL_SLOPE = number(Fraction(1, 100))
"""Below this b, relative to the change of the argument over which the function varies, exp(b u) / b is not used."""
SMALL_POWER = number(Fraction(1, 10))
"""Below this |p + 1|, u^(p + 1) / (p + 1) is not used."""
SHORT = number(Fraction(1, 10))
"""Over less than this share of such a change, Gauss's rule is exact to rounding, and a difference is not."""
GAUSS_NODES = 5


class Integrand(NamedTuple):
    """function(z)^power. The function is GROUP for a plain power."""

    function: str
    power: Expression

    @property
    def is_power(self) -> bool:
        return self.function in (GROUP, "abs")

    def at(self, z: Expression) -> Expression:
        return (z if self.function == GROUP else call(self.function, z)) ** self.power

    def from_the_table(self, z: Expression) -> Expression:
        """Its antiderivative in z."""
        raised = self.power + ONE
        if self.function == GROUP:
            return z**raised / raised if raised else call("log", call("abs", z))
        if self.function == "abs":
            return z * self.at(z) / raised
        if self.function == "exp":
            return self.at(z) / self.power
        return call("sin", z) if self.function == "cos" else -call("cos", z)

    def for_every_power(self, z: Expression) -> Expression:
        """An antiderivative in z that is continuous in the power, also at -1."""
        if self.power.value is not None:
            return self.from_the_table(z)
        raised = self.power + ONE
        log = call("log", call("abs", z))
        near = log / call(BERNOULLI, raised * log) + raised / SMALL_POWER**2
        near = near * call("sign", z) if self.function == "abs" else near
        return where(call("abs", raised) - SMALL_POWER, self.from_the_table(z), near)


def divisors(expression: Expression) -> set[object]:
    """The constant factors of its terms that may be infinite for some values of the parameters."""
    found: set[object] = set()
    for monomial in expression.terms:
        for atom, exponent in monomial:
            never_vanishes = isinstance(atom, Call) and atom.function != "abs" and is_positive(atom)
            if symbol(atom).jets or never_vanishes:
                continue
            if isinstance(exponent, Expression):
                found.add((atom, exponent))
            elif exponent < 0:
                found.add(atom)
    return found


def antiderivative(factor: Expression, varying: Monomial, jet: Jet, harmless: set[object]) -> Expression | None:
    """Of the factor, which lacks the jet, times the varying part. It has no `divisors` but those that are harmless."""
    if not varying:
        return factor * symbol(jet)
    (atom, exponent), *others = varying
    function, inside = (atom.function, atom.arguments[0]) if isinstance(atom, Call) else (GROUP, symbol(atom))
    integrand = Integrand(function, as_expression(exponent))
    slope = slope_in(inside, jet)
    is_in_the_table = (
        function in (GROUP, "exp")
        or (function == "abs" and exponent != -1)
        or (function in ("sin", "cos") and exponent == 1)
    )
    if others or not slope or slope.jets or integrand.power.jets or not is_in_the_table:
        return None

    def is_safe(expression: Expression) -> bool:
        return divisors(expression) <= harmless

    plain = factor * (integrand.from_the_table(inside) / slope)
    if is_safe(plain):
        return plain
    if integrand.is_power and is_safe(factor / slope):
        return factor / slope * call(INTEGRAL, integrand.for_every_power(inside), term(varying), inside)
    if function == "exp":
        inside = integrand.power * inside
        integrand = Integrand("exp", ONE)
    line = _as_line(expanded(inside), jet, is_safe)
    if line is None:
        return None
    return factor * call(INTEGRAL, _for_every_slope(integrand, inside, line), term(varying), line.variable)


class Affine(NamedTuple):
    """start + slope variable. Only the variable holds jets."""

    start: Expression
    slope: Expression
    variable: Expression


def _as_line(inside: Expression, jet: Jet, is_safe: Callable[[Expression], bool]) -> Affine | None:
    """The variable is the jet, and whatever else is a multiple of its slope: u - 300 in b (u - 300)."""
    slope = slope_in(inside, jet)
    start = ZERO
    variable = symbol(jet)
    for item in (inside - multiplied_out(slope, symbol(jet))).terms.items():
        other = Expression([item])
        if is_safe(other / slope):
            variable += other / slope
        else:
            start += other
    return None if start.jets else Affine(start, slope, variable)


def _for_every_slope(integrand: Integrand, z: Expression, line: Affine) -> Expression:
    """An antiderivative in the line's variable that is continuous in its slope, also at 0."""
    start, slope, variable = line
    at_z = integrand.for_every_power(z)
    unit = ONE
    if integrand.is_power:
        is_root = integrand.function == GROUP and (integrand.power.value or Fraction(1, 2)).denominator != 1
        if start.value is not None and (start.value == 0 or (is_root and start.value < 0)):
            return where(call("abs", slope), at_z / slope, variable * integrand.at(z))
        unit = (where(start, start, ZERO) if is_root else call("abs", start)) / (ONE + call("abs", integrand.power))

    at_start = integrand.for_every_power(start)
    change = slope * variable
    nodes, weights = (map(Fraction, part) for part in gauss(GAUSS_NODES))
    mean = total(number(weight) * integrand.at(start + number(node) * change) for node, weight in zip(nodes, weights))
    from_start = where(call("abs", change) - SHORT * unit, (at_z - at_start) / slope, variable * mean)
    small = SMALL_SLOPE * unit
    # The added constant makes both branches agree where they meet.
    return where(call("abs", slope) - small, at_z / slope, from_start + at_start * slope / small**2)
