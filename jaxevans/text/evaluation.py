"""From expressions to numbers, in NumPy or in JAX."""

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from itertools import permutations
from operator import mul
from typing import Any

import numpy as np
from jax.lax import stop_gradient

from ..support.tracing import Numbers, array_module
from .algebra import (
    GROUP,
    INTEGRAL,
    ONE,
    SQUARED_MODULUS,
    Atom,
    Call,
    Exponent,
    Expression,
    Jet,
    Monomial,
    Parameter,
    call,
    expanded,
    is_positive,
    multiplied_out,
    number,
    once_for_each,
    slope_in,
    symbol,
    term,
    total,
)

TINY = 1e-100
"""It stands for 0 as the base of a power, whose derivatives in the base and in the exponent are then finite."""
LARGEST_PRODUCT = 1000
"""Up to this, a whole power is taken by multiplying."""
BERNOULLI = "bernoulli"
"""The function a / (exp(a) - 1)."""
BERNOULLI_SERIES = (-691 / 1307674368000, 1 / 47900160, -1 / 1209600, 1 / 30240, -1 / 720, 1 / 12, 1.0)
"""Its even part, by falling powers of a^2."""
BERNOULLI_RADIUS = 0.25
"""Within it, the series is good to rounding error."""


class Evaluation:
    """At given values of the parameters and the jets. Each part is computed once."""

    def __init__(self, values: Mapping[Any, Numbers]) -> None:
        self.given = values
        self.xp = array_module(list(values.values()))
        self._known: dict[Any, Numbers] = dict(values)

    def __call__(self, expression: Expression) -> Numbers:
        if expression not in self._known:
            self._known[expression] = self._sum(expression)
        return self._known[expression]

    def _sum(self, expression: Expression) -> Numbers:
        result: Numbers = None
        for monomial, coefficient in expression.terms.items():
            factors = [self._power(atom, exponent) for atom, exponent in monomial]
            if abs(coefficient) != 1 or not factors:
                factors.append(np.float64(abs(coefficient)))
            value = reduce(mul, factors)
            if result is None:
                result = value if coefficient > 0 else -value
            else:
                result = result + value if coefficient > 0 else result - value
        return np.float64(0) if result is None else result

    def _power(self, atom: Atom, exponent: Exponent) -> Numbers:
        if (atom, exponent) not in self._known:
            self._known[atom, exponent] = self._raised(atom, exponent)
        return self._known[atom, exponent]

    def _raised(self, atom: Atom, exponent: Exponent) -> Numbers:
        xp = self.xp
        base = self._atom(atom)
        if isinstance(exponent, int):
            return (
                base if exponent == 1 else base ** (exponent if abs(exponent) <= LARGEST_PRODUCT else float(exponent))
            )
        power = self(exponent) if isinstance(exponent, Expression) else float(exponent)
        if not symbol(atom).jets or (not isinstance(exponent, Expression) and exponent < 1 and not is_positive(atom)):
            return base**power
        base = base + xp.where((base == 0) & (power >= 0), TINY, 0.0)
        if is_positive(atom):
            return base**power
        # A search may overshoot into a negative base. See `bases_of_roots`.
        sign = xp.where(power % 2 == 1, -1.0, xp.where((power % 2 == 0) | (power > 0), 1.0, np.nan))
        return xp.where(base < 0, sign, 1.0) * abs(base) ** power

    def _atom(self, atom: Atom) -> Numbers:
        if atom not in self._known:
            assert isinstance(atom, Call)
            self._known[atom] = self._call(*atom)
        return self._known[atom]

    def _call(self, function: str, arguments: tuple[Expression, ...]) -> Numbers:
        xp = self.xp
        first = self(arguments[0])
        if function in (GROUP, INTEGRAL):
            return first
        if function == SQUARED_MODULUS:
            return first**2 + self(arguments[1]) ** 2 + TINY**2
        if function == "where":
            holds = first > 0
            in_test, in_first, in_second = map(_outermost_choices, arguments)
            shared = [own for own in in_first | in_second if own in in_test or (own in in_first and own in in_second)]
            if_so = self._within(holds, shared)(arguments[1])
            return xp.where(holds, if_so, self._within(~holds, shared)(arguments[2]))
        if function == BERNOULLI:
            is_small = abs(first) < BERNOULLI_RADIUS
            small = xp.where(is_small, first, 0.0)
            large = xp.where(is_small, 1.0, xp.minimum(first, 300))  # beyond that it is below 1e-120
            series = reduce(lambda higher, own: higher * small**2 + own, BERNOULLI_SERIES) - small / 2
            return xp.where(is_small, series, large / xp.expm1(large))
        if function == "sech":  # 1 / cosh would overflow, and its derivative with it
            decay = xp.exp(-abs(first))
            return 2 * decay / (1 + decay**2)
        return getattr(xp, "arctan" if function == "atan" else function)(first)

    def _within(self, is_taken: Numbers, shared: list[Call]) -> "Evaluation":
        """For a branch. Where it is not taken, no derivative passes through it, so that a NaN there does no harm.

        The `shared` choices are needed whichever branch is taken. To compute them again would double the work at each
        level of a nest.
        """
        if self.xp is np:
            return self
        values = {**self.given, **{own: self._atom(own) for own in shared}}
        return Evaluation({key: self.xp.where(is_taken, own, stop_gradient(own)) for key, own in values.items()})


@once_for_each
def _outermost_choices(expression: Expression) -> dict[Call, None]:
    """Its calls of `where` that lie within no other, in a fixed order."""
    found: dict[Call, None] = {}
    for atom in (atom for monomial in expression.terms for atom, _ in monomial if isinstance(atom, Call)):
        if atom.function == "where":
            found[atom] = None
            continue
        for argument in atom.arguments:
            found |= _outermost_choices(argument)
    return found


def by_atom(parameters: Mapping[str, Numbers], jets: Mapping[Jet, Numbers] | None = None) -> dict[Any, Numbers]:
    return {Parameter(name): value for name, value in parameters.items()} | dict(jets or {})


@once_for_each
def without_removable_poles(expression: Expression) -> Expression:
    """With each a / (exp(a) - 1) as one function. Such rates, as Hodgkin and Huxley's, lose all digits at a = 0."""
    return total(_without_pole(monomial, coefficient) for monomial, coefficient in expression.terms.items())


def _without_pole(monomial: Monomial, coefficient: Fraction) -> Expression:
    def inside(atom: Atom) -> Atom:
        return (
            Call(atom.function, tuple(map(without_removable_poles, atom.arguments))) if isinstance(atom, Call) else atom
        )

    whole = term(tuple((inside(atom), exponent) for atom, exponent in monomial), coefficient)
    for below, above in permutations(monomial, 2):
        if below[1] == -1 and above[1] == 1 and (found := _as_exp_less_one(symbol(below[0]))):
            factor, a = found
            if ratio := _constant_ratio(symbol(above[0]), a):
                rest = tuple(own for own in monomial if own not in (below, above))
                return _without_pole(rest, coefficient) * ratio * number(1 / factor) * call(BERNOULLI, a)
    return whole


def _as_exp_less_one(expression: Expression) -> tuple[Fraction, Expression] | None:
    """The c and the a, if it is c (exp(a) - 1)."""
    for monomial, factor in expression.terms.items():
        for atom, _ in monomial:
            is_exp = isinstance(atom, Call) and atom.function == "exp"
            if isinstance(atom, Call) and is_exp and expression == number(factor) * (symbol(atom) - ONE):
                return factor, atom.arguments[0]
    return None


def _constant_ratio(first: Expression, second: Expression) -> Expression | None:
    if not first.jets or first.jets != second.jets:
        return None
    slopes = [slope_in(own, min(first.jets)) for own in (first, second)]
    if not all(slopes) or any(own.jets for own in slopes):
        return None
    is_multiple = multiplied_out(expanded(first), slopes[1]) == multiplied_out(expanded(second), slopes[0])
    return slopes[0] / slopes[1] if is_multiple else None


@once_for_each
def bases_of_roots(expression: Expression) -> list[tuple[Expression, Exponent]]:
    """The bases and the exponents of those powers of unknowns that need not be whole, outside any `where`.

    Such a power of a negative number is taken as that of its modulus, so that Newton's method may cross 0 in a tail.
    The profile that it finds must then be checked.
    """
    found: list[tuple[Expression, Exponent]] = []
    for monomial in expression.terms:
        for atom, exponent in monomial:
            if not isinstance(exponent, int) and not is_positive(atom) and symbol(atom).jets:
                found.append((symbol(atom), exponent))
            if isinstance(atom, Call) and atom.function != "where":
                for argument in atom.arguments:
                    found += bases_of_roots(argument)
    return list(dict.fromkeys(found))
