"""What the trees mean: which names are unknowns and which are parameters, and the real equations that they make."""

from collections.abc import Container, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from fractions import Fraction
from functools import reduce
from math import pi
from typing import NamedTuple

from ..errors import InputError
from . import algebra
from .algebra import LETTERS, NO_ORDERS, ONE, SLOPES, ZERO, Expression, Jet, Orders, Parameter, call, number, symbol
from .jumps import DroppedDelta, exact_derivatives
from .syntax import MAX_NESTING, Node, Statement
from .tokens import Span, slip

MAX_ORDER = 10
"""Of a derivative. Beyond it, a profile's highest derivatives would keep few digits."""
MAX_TIME_ORDER = 2
LARGEST_COMPLEX_POWER = 16
ALIASES = {"ln": "log", "arctan": "atan", "Re": "real", "Im": "imag", "conjugate": "conj"}
ARGUMENT_COUNTS = dict.fromkeys([*SLOPES, "sqrt", "log10", "conj", "real", "imag", "lap"], 1) | {
    "min": 2,
    "max": 2,
    "where": 3,
}
FAILURES = {
    ZeroDivisionError: "this divides by zero.",
    OverflowError: "this makes a number beyond double precision. Choose other units.",
    FloatingPointError: "this is a root of a negative number. Check its sign.",
    algebra.TooLarge: "written out, this is beyond the limit on the size of expressions. Write a System of functions.",
    DroppedDelta: "this needs the derivative of something that jumps, such as a where or a sign whose branches do not "
    "join, and that is a delta function. A jump may stand under one derivative, as in (where(u > 0, a, b)*u_x)_x, if "
    "the equations can be solved for their highest derivatives in x as they are. Otherwise smooth it, as with tanh.",
}


class Complex(NamedTuple):
    real: Expression
    imag: Expression = ZERO

    def times(self, other: "Complex") -> "Complex":
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    @property
    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    @property
    def is_constant(self) -> bool:
        return not (self.real.jets or self.imag.jets)


Divergence = dict[Orders, Complex]
"""A sum of derivatives that have not been carried out. So (u^2)_x is still seen to conserve something."""


def _sum(values: Sequence[Divergence]) -> Divergence:
    every = dict.fromkeys(orders for value in values for orders in value)
    parts = {orders: zip(*(value[orders] for value in values if orders in value)) for orders in every}
    return {orders: Complex(*map(algebra.total, own)) for orders, own in parts.items()}


def _carried_out(value: Divergence) -> Complex:
    parts = [Complex(*(exact_derivatives(part, orders) for part in own)) for orders, own in value.items()]
    return Complex(*map(algebra.total, zip(*parts)))


def _is_constant(value: Divergence) -> bool:
    return set(value) == {NO_ORDERS} and value[NO_ORDERS].is_constant


def _product(first: Divergence, second: Divergence) -> Divergence:
    for factor, other in ((first, second), (second, first)):
        if _is_constant(factor):
            return {orders: factor[NO_ORDERS].times(own) for orders, own in other.items()}
    try:
        return {NO_ORDERS: _carried_out(first).times(_carried_out(second))}
    except DroppedDelta:
        pass
    try:
        smooth, jumping = _carried_out(first), second
    except DroppedDelta:
        smooth, jumping = _carried_out(second), first
    return _sum([_under_the_derivative(smooth, orders, own) for orders, own in jumping.items()])


def _under_the_derivative(factor: Complex, orders: Orders, inside: Complex) -> Divergence:
    """The factor times a derivative of something that jumps, by the rule f g_x = (f g)_x - f_x g."""
    if not any(orders):
        return {NO_ORDERS: factor.times(inside)}
    direction = next(own for own, order in enumerate(orders) if order)
    lower = algebra.raised(orders, direction, -1)
    slope = _carried_out({algebra.raised(NO_ORDERS, direction): factor})
    whole = _under_the_derivative(factor, lower, inside)
    excess = _under_the_derivative(slope.times(Complex(-ONE)), lower, inside)
    return _sum([{algebra.raised(own, direction): part for own, part in whole.items()}, excess])


def _real(expression: Expression) -> Divergence:
    return {NO_ORDERS: Complex(expression)}


@contextmanager
def at_place(text: str, span: Span) -> Iterator[None]:
    """Name the place of what the algebra cannot do."""
    try:
        yield
    except tuple(FAILURES) as error:
        raise slip(text, span, FAILURES[type(error)]) from None


class Reader:
    """It turns trees into expressions, and notes the parameters that it meets."""

    def __init__(
        self,
        text: str,
        unknowns: Mapping[str, Complex],
        definitions: Mapping[str, Statement],
        dim: int,
        is_complex: bool,
    ) -> None:
        self.text = text
        self.unknowns = unknowns
        self.definitions = definitions
        self.dim = dim
        self.is_complex = is_complex
        self.parameters: dict[str, Span] = {}
        self._named: dict[Hashable, Divergence] = {}
        """By a defined name and its arguments."""
        self._open: list[str] = []
        self._depth = 0

    def complex(self, node: Node) -> Complex:
        with at_place(self.text, node.span):
            return _carried_out(self._value(node, {}))

    def real_equations(self, equation: Statement) -> list[dict[Orders, Expression]]:
        """The left side less the right: its real part, and its imaginary part if it has one."""
        value = self._value(equation.difference, {})
        parts = [{orders: own[index] for orders, own in value.items() if own[index]} for index in range(2)]
        return [part for part in parts if part]

    def _refusal(self, node: Node, message: str) -> InputError:
        return slip(self.text, node.span, message)

    def _value(self, node: Node, arguments: Mapping[str, Divergence]) -> Divergence:
        """`arguments` are those of the user's function within which the node stands."""
        if self._depth > 4 * MAX_NESTING:
            raise self._refusal(node, "with its names put in, this is nested too deeply. Write a System of functions.")
        self._depth += 1
        with at_place(self.text, node.span):
            value = self._by_kind(node.bare, arguments)
        self._depth -= 1
        return value

    def _by_kind(self, node: Node, arguments: Mapping[str, Divergence]) -> Divergence:
        if node.kind == "number":
            return _real(number(Fraction(node.text)))
        if node.kind == "name":
            return arguments[node.text] if node.text in arguments else self._name(node)
        if node.kind == "call":
            return self._call(node, arguments)
        if node.kind == "comparison":
            raise self._refusal(node, "a comparison belongs only in the first place of where(a > b, c, d).")
        parts = [self._value(part, arguments) for part in node.parts]
        if node.kind == "sum":
            return _sum(parts)
        if node.kind == "product":
            return reduce(_product, parts)
        if node.kind == "negative":
            return _product(_real(-ONE), parts[0])
        if node.kind == "derivative":
            return self._derivative(node, parts[0], node.text)
        exponent = Complex(-ONE) if node.kind == "reciprocal" else _carried_out(parts[1])
        return {NO_ORDERS: self._power(node, _carried_out(parts[0]), exponent)}

    def _name(self, node: Node) -> Divergence:
        name = node.text
        if name in self.unknowns:
            return {NO_ORDERS: self.unknowns[name]}
        if name in self.definitions:
            return self._defined(node, [])
        if name == "pi":
            return _real(number(Fraction(pi)))
        if name == "i" and self.is_complex:
            return {NO_ORDERS: Complex(ZERO, ONE)}
        self.parameters.setdefault(name, node.span)
        return _real(symbol(Parameter(name)))

    def _defined(self, node: Node, values: list[Divergence]) -> Divergence:
        name = node.text
        head, body, _ = self.definitions[name]
        if name in self._open:
            raise self._refusal(node, f"{name} is defined in terms of itself. Write an equation for it, with =.")
        if len(values) != len(head.parts):
            advice = f"Write {name}({', '.join(own.text for own in head.parts)})."
            if not head.parts:
                advice = f"Write {name} alone, or a product as {name}*(...); or define it as {name}(u) := ..."
            raise self._refusal(node, f"{name} is defined with {len(head.parts)} argument(s). {advice}")
        key = name, *(tuple(own.items()) for own in values)
        if key not in self._named:
            self._open.append(name)
            self._named[key] = self._value(body, {own.text: value for own, value in zip(head.parts, values)})
            self._open.pop()
        return self._named[key]

    def _derivative(self, node: Node, value: Divergence, letters: str) -> Divergence:
        if _is_constant(value):
            inside = node.parts[0].bare
            advice = "Check the list of unknowns."
            if inside.kind == "name":
                advice = f"List {inside.text} in `unknowns`, or if this is a parameter, name it {inside.text}{letters}."
            raise self._refusal(node, f"this is the derivative of something that holds no unknown. {advice}")
        if any(LETTERS.index(letter) > self.dim for letter in letters):
            raise self._refusal(node, f"this derivative needs more than dim={self.dim} dimensions. Raise dim.")
        if letters in ("x", "y", "z") and all(sum(orders) <= 1 and not orders[0] for orders in value):
            value = {NO_ORDERS: _carried_out(value)}  # so that (u_y)_x stays a flux in x
        result = {}
        for orders, own in value.items():
            orders = tuple(order + letters.count(letter) for order, letter in zip(orders, LETTERS))
            for jet in own.real.jets | own.imag.jets:
                if jet.order + sum(orders) > MAX_ORDER or jet.orders[0] + orders[0] > MAX_TIME_ORDER:
                    raise self._refusal(
                        node,
                        f"derivatives go up to order {MAX_ORDER}, and to order {MAX_TIME_ORDER} in t. "
                        "Name a lower one as a further unknown, as in v = u_t.",
                    )
            result[orders] = own
        return result

    def _power(self, node: Node, base: Complex, exponent: Complex) -> Complex:
        if not (base.imag or exponent.imag):
            return Complex(base.real**exponent.real)
        value = None if exponent.imag else exponent.real.value
        if value is None or value.denominator != 1 or abs(value) > LARGEST_COMPLEX_POWER:
            raise self._refusal(
                node,
                f"a complex power needs a whole exponent, up to {LARGEST_COMPLEX_POWER}. Use abs(...) or exp(...).",
            )
        if value < 0:
            base = base.conjugate.times(Complex((base.real**2 + base.imag**2) ** -1))
        return reduce(Complex.times, [base] * abs(int(value)), Complex(ONE))

    def _call(self, node: Node, arguments: Mapping[str, Divergence]) -> Divergence:
        if node.text in arguments:
            raise used_both_ways(self.text, node)
        if node.text in self.definitions:
            return self._defined(node, [self._value(part, arguments) for part in node.parts])
        function = ALIASES.get(node.text, node.text)
        if function not in ARGUMENT_COUNTS or node.text in self.unknowns:
            raise self._unknown_function(node)
        if len(node.parts) != ARGUMENT_COUNTS[function]:
            raise self._refusal(
                node, f"{function} takes {ARGUMENT_COUNTS[function]} argument(s), not {len(node.parts)}."
            )
        if function == "where":
            return {NO_ORDERS: self._where(node, arguments)}
        values = [self._value(part, arguments) for part in node.parts]
        if function == "lap":
            return _sum([self._derivative(node, values[0], 2 * letter) for letter in LETTERS[1 : 1 + self.dim]])
        if function in ("conj", "real", "imag"):
            return {
                orders: own.conjugate if function == "conj" else Complex(getattr(own, function))
                for orders, own in values[0].items()
            }
        return {NO_ORDERS: self._function(node, function, *map(_carried_out, values))}

    def _function(self, node: Node, function: str, *values: Complex) -> Complex:
        first = values[0]
        second = values[-1]
        if first.imag and function == "abs":
            return Complex(call(algebra.SQUARED_MODULUS, *first) ** Fraction(1, 2))
        if first.imag and function == "exp":
            return Complex(*(call("exp", first.real) * call(own, first.imag) for own in ("cos", "sin")))
        if first.imag or second.imag:
            raise self._refusal(node, f"{function} takes a real argument. Use abs, real, imag or exp.")
        if function == "log10":
            return Complex(call("log", first.real) / call("log", number(10)))
        if function in ("min", "max"):
            branches = (first.real, second.real)[:: 1 if function == "max" else -1]
            return Complex(algebra.where(first.real - second.real, *branches))
        return Complex(first.real ** Fraction(1, 2) if function == "sqrt" else call(function, first.real))

    def _where(self, node: Node, arguments: Mapping[str, Divergence]) -> Complex:
        test = node.parts[0]
        if test.kind != "comparison":
            raise self._refusal(test, "where starts with a comparison, as in where(u > 0, exp(-1/u), 0).")
        left, right, first, second = (
            _carried_out(self._value(own, arguments)) for own in (*test.parts, *node.parts[1:])
        )
        if left.imag or right.imag:
            raise self._refusal(test, "complex numbers cannot be compared. Use abs, real or imag.")
        if "=" in test.text:  # a >= b is the opposite of a < b
            first, second = second, first
        excess = left.real - right.real if test.text in (">", "<=") else right.real - left.real
        return Complex(*(algebra.where(excess, *branches) for branches in zip(first, second)))

    def _unknown_function(self, node: Node) -> InputError:
        name = node.text
        functions = sorted(ARGUMENT_COUNTS)
        if name in self.unknowns and all(own.kind == "name" and own.text in LETTERS for own in node.parts):
            advice = f"Write the unknown as {name} alone."
        elif name in ("Delta", "laplacian", "Laplacian", "laplace", "del2"):
            advice = f"Write the Laplacian as lap(...), or a product as {name}*(...)."
        elif name in ("diff", "D", "d", "dx", "dt", "grad", "div"):
            advice = f"Write a derivative as a subscript, as in (u^2)_x, or a product as {name}*(...)."
        elif len(name) > 2 and (close := get_close_matches(name.lower(), functions, n=1, cutoff=0.7)):
            advice = f"Did you mean {close[0]}? A product is written {name}*(...)."
        else:
            advice = f"Write a product as {name}*(...), or define a function in a line {name}(u) := ..."
        span = node.span[0], node.parts[0].span[0]
        return slip(self.text, span, f"{name} is no function. {advice} The functions are {', '.join(functions)}.")


def used_both_ways(text: str, function: Node) -> InputError:
    name = function.text
    return slip(
        text,
        (function.span[0], function.parts[0].span[0]),
        f"{name} is used both as a function, here, and as the name of a number. If this is a product, write "
        f"{name}*(...). Otherwise give the number another name.",
    )


def refuse_called_names(text: str, nodes: Iterable[Node], names: Container[str]) -> None:
    """Those of numbers. With a Reynolds number Re, Re(u - u^2) has two readings."""
    for node in nodes:
        is_written_as_call = node.kind == "call" and text[node.span[0]].isalpha()  # unlike |u|
        if is_written_as_call and node.text in names:
            raise used_both_ways(text, node)


def definitions_in(text: str, statements: Sequence[Statement]) -> dict[str, Statement]:
    found = {}
    for statement in statements:
        head = statement.left
        if not statement.is_definition:
            continue
        if head.text in found or head.text == "pi" or (head.parts and head.text in ARGUMENT_COUNTS):
            raise slip(text, head.span, f"{head.text} has a meaning already. Choose another name.")
        if len({own.text for own in head.parts}) < len(head.parts):
            raise slip(text, head.span, "the arguments of a function need different names.")
        found[head.text] = statement
    return found


def carriers_of_derivatives(statements: Sequence[Statement]) -> dict[str, Span]:
    """The names that carry a derivative themselves, in the order in which they first do."""
    defined = {statement.left.text for statement in statements if statement.is_definition}
    found: dict[str, Span] = {}
    for statement in statements:
        own_arguments = {own.text for own in statement.left.parts} if statement.is_definition else set()
        for node in statement.walk():
            if node.is_derivative:
                inside = node.parts[0].bare
                if inside.kind == "name" and inside.text not in defined | own_arguments:
                    found.setdefault(inside.text, node.span)
    return found


def as_jets(unknowns: Sequence[str], complex_ones: Sequence[str]) -> dict[str, Complex]:
    """A complex unknown is two real ones, side by side."""
    found = {}
    count = 0
    for name in unknowns:
        size = 1 + (name in complex_ones)
        found[name] = Complex(*(symbol(Jet(count + part)) for part in range(size)))
        count += size
    return found
