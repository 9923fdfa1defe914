"""Real expressions in a normal form, so that terms cancel exactly; and their derivatives.

An `Expression` is a sum of monomials with rational coefficients. A *monomial* is a product of powers of *atoms*:
parameters, derivatives of the unknowns, and calls of functions. A sum that is multiplied stays whole, as one atom,
unless it holds derivatives. So (1 - u)^8 is computed as it was typed, and loses no digits.

SymPy would do this too, but importing it takes as long as importing JAX.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, Union, cast

MAX_WORK = 1_000_000
"""The terms and factors of all the expressions that one text may lead to. That many take a few seconds."""
LEAST_WORK = 5
"""To make an expression takes as long as this many more."""
LONGEST_KEY = 100
"""A longer key is replaced by its hash. Names that each use the last one twice would double it at every step."""
MOST_OPEN_TERMS = 24
"""In the chain rule, an inner derivative with more terms than this is kept whole."""
MOST_EXPANDED_TERMS = 400
"""A product stays whole if one step of multiplying it out would make more terms than this."""
MAX_DEPTH = 60
"""Of calls within calls, once names have been put in. It keeps far from the limit of Python's recursion."""
MAX_BITS = 2000
"""A coefficient with a longer numerator or denominator is rounded to double precision."""
LARGEST_EXPANDED_POWER = 12

T, X, Y, Z = range(4)
LETTERS = "txyz"
Orders = tuple[int, ...]
"""Of a derivative, in t, x, y and z."""
NO_ORDERS: Orders = (0, 0, 0, 0)


def raised(orders: Orders, direction: int, by: int = 1) -> Orders:
    return tuple(order + by * (own == direction) for own, order in enumerate(orders))


class Parameter(NamedTuple):
    name: str


class Jet(NamedTuple):
    """A real unknown, or a derivative of it."""

    unknown: int
    orders: Orders = NO_ORDERS

    @property
    def order(self) -> int:
        return sum(self.orders)

    def raised(self, direction: int, by: int = 1) -> "Jet":
        return Jet(self.unknown, raised(self.orders, direction, by))


class Call(NamedTuple):
    function: str
    arguments: tuple["Expression", ...]


GROUP = "group"
"""The function that only keeps its argument whole."""
SQUARED_MODULUS = "squared_modulus"
"""Of a real and an imaginary part."""
INTEGRAL = "integral"
"""It has the value of its first argument. That is an antiderivative of the second, with respect to the third."""

Atom = Parameter | Jet | Call
Exponent = Union[int, Fraction, "Expression"]
Monomial = tuple[tuple[Atom, Exponent], ...]


class TooLarge(ArithmeticError):
    """The expressions grow beyond `MAX_WORK` or `MAX_DEPTH`."""


_work_left: ContextVar[float] = ContextVar("work_left", default=math.inf)


@contextmanager
def limited_work() -> Iterator[None]:
    token = _work_left.set(MAX_WORK)
    try:
        yield
    finally:
        _work_left.reset(token)


def _spend(work: int) -> None:
    _work_left.set(_work_left.get() - work)
    if _work_left.get() < 0:
        raise TooLarge


Function = TypeVar("Function", bound=Callable[..., Any])


def once_for_each(function: Function) -> Function:
    """For a function of one expression, which keeps the result. A named part may occur in it exponentially often."""

    @wraps(function)
    def remembering(expression: "Expression") -> Any:
        if function not in expression.results:
            expression.results[function] = function(expression)
        return expression.results[function]

    return cast(Function, remembering)


def _key(atom: Atom) -> str:
    if isinstance(atom, Call):
        return f"{atom.function}({','.join(argument.key for argument in atom.arguments)})"
    return atom.name if isinstance(atom, Parameter) else f"#{atom.unknown}{atom.orders}"


def _insides(monomial: Monomial) -> Iterator["Expression"]:
    for atom, exponent in monomial:
        yield from atom.arguments if isinstance(atom, Call) else ()
        yield from (exponent,) if isinstance(exponent, Expression) else ()


def jets_of(monomial: Monomial) -> frozenset[Jet]:
    own = frozenset(atom for atom, _ in monomial if isinstance(atom, Jet))
    return own.union(*(inside.jets for inside in _insides(monomial)))


class Expression:
    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        sums: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            sums[monomial] = sums[monomial] + coefficient if monomial in sums else coefficient
        self.terms = {monomial: _bounded(coefficient) for monomial, coefficient in sums.items() if coefficient}
        keys = (
            f"{coefficient}" + "".join(f"*{_key(atom)}^({exponent})" for atom, exponent in monomial)
            for monomial, coefficient in self.terms.items()
        )
        key = "+".join(sorted(keys))
        self.key = key if len(key) <= LONGEST_KEY else "@" + hashlib.blake2b(key.encode(), digest_size=16).hexdigest()
        """It is the same for equal expressions, and orders them alike in every run."""
        self.depth: int = 1 + max((inside.depth for own in self.terms for inside in _insides(own)), default=0)
        self.results: dict[Callable[..., Any], Any] = {}
        """See `once_for_each`."""
        self.length = sum(1 + len(monomial) for monomial in self.terms)
        _spend(self.length + LEAST_WORK)
        if self.depth > MAX_DEPTH:
            raise TooLarge

    def __repr__(self) -> str:
        return self.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Expression) and self.key == other.key

    def __bool__(self) -> bool:
        return bool(self.terms)

    @cached_property
    def jets(self) -> frozenset[Jet]:
        return frozenset().union(*map(jets_of, self.terms))

    @property
    def has_derivatives(self) -> bool:
        return any(jet.order for jet in self.jets)

    @property
    def value(self) -> Fraction | None:
        """If it is a number."""
        return self.terms.get((), Fraction(0)) if set(self.terms) <= {()} else None

    def __add__(self, other: "Expression") -> "Expression":
        return total([self, other])

    def __neg__(self) -> "Expression":
        return Expression((monomial, -coefficient) for monomial, coefficient in self.terms.items())

    def __sub__(self, other: "Expression") -> "Expression":
        return self + -other

    def __mul__(self, other: "Expression") -> "Expression":
        if not (self and other):
            return ZERO
        if self.value is not None or other.value is not None:
            return multiplied_out(self, other)
        return multiplied_out(*(own if own.has_derivatives else _as_one_term(own) for own in (self, other)))

    def __truediv__(self, other: "Expression") -> "Expression":
        return self * other**-1

    def __pow__(self, exponent: Exponent) -> "Expression":
        exponent = _plain(exponent)
        if exponent in (0, 1):
            return self if exponent else ONE
        if self.value is not None and not isinstance(exponent, Expression):
            return number(_power_of_number(self.value, exponent))
        ((monomial, coefficient),) = _as_one_term(self).terms.items() if self else [((), Fraction(0))]
        # (a b)^p = a^p b^p and (a^q)^p = a^(q p) need a whole p, or factors that cannot be negative.
        is_one_atom = coefficient == 1 and len(monomial) == 1 and (monomial[0][1] == 1 or is_positive(monomial[0][0]))
        if not (isinstance(exponent, int) or is_one_atom):
            return term(((Call(GROUP, (self,)), exponent),))
        powers = tuple((atom, _plain(as_expression(own) * as_expression(exponent))) for atom, own in monomial)
        return term(powers, _power_of_number(coefficient, exponent) if isinstance(exponent, int) else coefficient)


def _bounded(value: Fraction) -> Fraction:
    rounded = float(value)  # it raises OverflowError
    if not rounded:
        raise OverflowError
    return Fraction(rounded) if max(value.numerator.bit_length(), value.denominator.bit_length()) > MAX_BITS else value


def _power_of_number(base: Fraction, exponent: int | Fraction) -> Fraction:
    if not base and exponent < 0:
        raise ZeroDivisionError
    if isinstance(exponent, int) and abs(exponent) <= 64:
        return base**exponent
    if base < 0 and not isinstance(exponent, int):
        raise FloatingPointError
    if base and not math.pow(base, exponent):
        raise OverflowError
    return Fraction(math.pow(base, exponent))


def _plain(exponent: Exponent) -> Exponent:
    """As a whole number or a fraction, if it is one."""
    value = exponent.value if isinstance(exponent, Expression) else exponent
    if value is None:
        return exponent
    return int(value) if value.denominator == 1 else value


def as_expression(exponent: Exponent) -> Expression:
    return exponent if isinstance(exponent, Expression) else number(exponent)


def number(value: int | Fraction) -> Expression:
    return Expression([((), Fraction(value))])


ZERO = number(0)
ONE = number(1)


def symbol(atom: Atom) -> Expression:
    return term(((atom, 1),))


def term(monomial: Monomial, coefficient: Fraction = Fraction(1)) -> Expression:
    """A group that stands alone is opened, so that its terms can cancel."""
    if len(monomial) == 1:
        ((atom, exponent),) = monomial
        if isinstance(atom, Call) and atom.function == GROUP and exponent == 1:
            return multiplied_out(number(coefficient), atom.arguments[0])
    return Expression([(monomial, coefficient)])


def total(parts: Iterable[Expression]) -> Expression:
    parts = [part for part in parts if part]
    return parts[0] if len(parts) == 1 else Expression(item for part in parts for item in part.terms.items())


def is_positive(atom: Atom) -> bool:
    """Whether it cannot be negative."""
    return isinstance(atom, Call) and atom.function in ("abs", "exp", "cosh", "sech", SQUARED_MODULUS)


def _as_one_term(expression: Expression) -> Expression:
    if len(expression.terms) == 1:
        return expression
    return Expression([(((Call(GROUP, (expression,)), 1),), Fraction(1))])


def multiplied_out(first: Expression, second: Expression) -> Expression:
    _spend(first.length * len(second.terms) + second.length * len(first.terms))
    return Expression(
        (_product(one, other), factor * coefficient)
        for one, factor in first.terms.items()
        for other, coefficient in second.terms.items()
    )


def _product(first: Monomial, second: Monomial) -> Monomial:
    if not (first and second):
        return first or second
    powers = dict(first)
    for atom, exponent in second:
        powers[atom] = _plain(as_expression(powers[atom]) + as_expression(exponent)) if atom in powers else exponent
    return tuple(sorted(((atom, own) for atom, own in powers.items() if own != 0), key=lambda own: _key(own[0])))


@once_for_each
def expanded(expression: Expression) -> Expression:
    """With the groups that hold unknowns multiplied out, where their powers and their sizes allow it."""
    return total(_expanded_term(monomial, coefficient) for monomial, coefficient in expression.terms.items())


def _expanded_term(monomial: Monomial, coefficient: Fraction) -> Expression:
    part = number(coefficient)
    for atom, exponent in monomial:
        factors = [Expression([(((atom, exponent),), Fraction(1))])]
        is_group = isinstance(atom, Call) and atom.function == GROUP and atom.arguments[0].jets
        if isinstance(atom, Call) and is_group and exponent in range(1, LARGEST_EXPANDED_POWER + 1):
            factors = [expanded(atom.arguments[0])] * int(exponent)  # type: ignore[arg-type]
        for factor in factors:
            if len(part.terms) * len(factor.terms) > MOST_EXPANDED_TERMS:
                return Expression([(monomial, coefficient)])
            part = multiplied_out(part, factor)
    return part


def within(expression: Expression) -> list[Expression]:
    """Itself, and each argument and exponent in it at any depth, once. An `INTEGRAL` counts as its integrand."""
    found = {expression: None}
    pending = [expression]
    while pending:
        for monomial in pending.pop().terms:
            hidden = {atom.arguments[0] for atom, _ in monomial if isinstance(atom, Call) and atom.function == INTEGRAL}
            new = [own for own in _insides(monomial) if own not in found and own not in hidden]
            found |= dict.fromkeys(new)
            pending += new
    return list(found)


def calls_in(expression: Expression) -> list[Call]:
    """At any depth."""
    atoms = (atom for own in within(expression) for monomial in own.terms for atom, _ in monomial)
    return list(dict.fromkeys(atom for atom in atoms if isinstance(atom, Call)))


@once_for_each
def parameters_in(expression: Expression) -> frozenset[Parameter]:
    own = frozenset(atom for monomial in expression.terms for atom, _ in monomial if isinstance(atom, Parameter))
    return own.union(*(parameters_in(inside) for monomial in expression.terms for inside in _insides(monomial)))


def call(function: str, *arguments: Expression) -> Expression:
    return symbol(Call(function, arguments))


def where(test: Expression, if_positive: Expression, otherwise: Expression) -> Expression:
    return if_positive if if_positive == otherwise else call("where", test, if_positive, otherwise)


SLOPES: dict[str, Callable[[Expression], Expression]] = {
    "exp": lambda a: call("exp", a),
    "log": lambda a: a**-1,
    "sin": lambda a: call("cos", a),
    "cos": lambda a: -call("sin", a),
    "tan": lambda a: call("cos", a) ** -2,
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: call("sech", a) ** 2,
    "sech": lambda a: -call("sech", a) * call("tanh", a),
    "atan": lambda a: (ONE + a**2) ** -1,
    "abs": lambda a: call("sign", a),
    "sign": lambda _: ZERO,
}
"""The functions of one real argument, and their derivatives."""


def change(expression: Expression, of_jet: Callable[[Jet], Expression]) -> Expression:
    """By the chain rule, from the change of each jet. Where the expression jumps, see jumps.py."""
    return _Change(of_jet).of(expression)


class _Change:
    """Each part is differentiated once."""

    def __init__(self, of_jet: Callable[[Jet], Expression]) -> None:
        self.of_jet = of_jet
        self._known: dict[Expression, Expression] = {}

    def of(self, expression: Expression) -> Expression:
        if not expression.jets:
            return ZERO
        if expression in self._known:
            return self._known[expression]
        parts = []
        for monomial, coefficient in expression.terms.items():
            for atom, exponent in monomial:
                power = as_expression(exponent)
                if inner := self._of_atom(atom):
                    lowered = _product(monomial, ((atom, -1),))
                    parts.append(term(lowered, coefficient) * power * _collected(inner))
                if inner := self.of(power):
                    parts.append(term(monomial, coefficient) * call("log", symbol(atom)) * _collected(inner))
        self._known[expression] = total(parts)
        return self._known[expression]

    def _of_atom(self, atom: Atom) -> Expression:
        if not isinstance(atom, Call):
            return self.of_jet(atom) if isinstance(atom, Jet) else ZERO
        if atom.function == "where":
            test, first, second = atom.arguments
            return _where_changes(test, self.of(first), self.of(second))
        if atom.function == INTEGRAL:
            _, integrand, variable = atom.arguments
            return multiplied_out(integrand, self.of(variable))
        changes = [self.of(argument) for argument in atom.arguments]
        if atom.function == SQUARED_MODULUS:
            return number(2) * total(part * own for part, own in zip(atom.arguments, changes))
        if atom.function == GROUP or not changes[0]:
            return changes[0]
        return SLOPES[atom.function](atom.arguments[0]) * changes[0]


def _collected(expression: Expression) -> Expression:
    """If it is long, with one term for each product of derivatives. It would double at each inner function."""
    if len(expression.terms) <= MOST_OPEN_TERMS:
        return expression
    factors: dict[Monomial, list[tuple[Monomial, Fraction]]] = {}
    for monomial, coefficient in expression.terms.items():
        moving = tuple(own for own in monomial if any(jet.order for jet in jets_of((own,))))
        still = tuple(own for own in monomial if own not in moving)
        factors.setdefault(moving, []).append((still, coefficient))
    return total(multiplied_out(term(moving), _as_one_term(Expression(own))) for moving, own in factors.items())


def _where_changes(test: Expression, first: Expression, second: Expression) -> Expression:
    """With a common derivative taken outside, so that the result is seen to be linear in it."""
    factors = {jet for jet in first.jets | second.jets if jet.order}
    if len(factors) == 1:
        factor = symbol(*factors)
        quotients = first / factor, second / factor
        if not any(own.has_derivatives for own in quotients):
            return where(test, *quotients) * factor
    return where(test, first, second)


def derivative(expression: Expression, direction: int) -> Expression:
    """In t, x, y or z."""
    return change(expression, lambda jet: symbol(jet.raised(direction)))


def derivatives(expression: Expression, orders: Orders) -> Expression:
    for direction, order in enumerate(orders):
        for _ in range(order):
            expression = derivative(expression, direction)
    return expression


def slope_in(expression: Expression, jet: Jet) -> Expression:
    """The partial derivative."""
    return change(expression, lambda own: ONE if own == jet else ZERO) if jet in expression.jets else ZERO
