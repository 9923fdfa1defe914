"""From tokens to trees, by recursive descent. Nothing is ever run, and whatever has two readings is refused.

statement  = sum "=" sum  |  name [ "(" names ")" ] ":=" sum
sum        = product { ("+" | "-") product }
product    = signed { ("*" | "/") signed }
signed     = { "+" | "-" } [ number, if a name follows at once ] power
power      = operand [ "^" { "+" | "-" } operand  |  superscript ]
operand    = ( number | name | name "(" arguments ")" | "(" sum ")" | "|" sum "|" ) [ subscript ]

The conditions at a wall may also be chained, as in u = u_x = 0, and a comma may stand between them.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import InputError
from .tokens import DERIVATIVES, Span, Token, slip, tokens

MAX_NESTING = 40
"""Of brackets within one another. It keeps far from the limit of Python's recursion."""
MAX_DIGITS = 40
BRACKETS = {"(": ")", "[": "]", "{": "}", "|": "|"}
COMPARISONS = ("<", ">", "<=", ">=")
OPEN_ENDED = ("+", "-", "*", "/", "^", "=", ":=")
"""A line that ends with one of these goes on in the next."""
PLACE_OF_A_WALL = 'Leave the place out of the text, and give it as in Wall("u = 1", at=0).'
WITH_SUBSCRIPT = re.compile(r"(.*?)((?:_[txyz]+)*)")


class Node(NamedTuple):
    kind: str
    """Without parts: "number" and "name". With one: "negative", "reciprocal", "derivative" and "bracket".
    With more: "sum", "product", "power", "comparison" and "call"."""
    text: str
    """The number or the name; the letters of a derivative; the sign of a comparison."""
    parts: tuple["Node", ...]
    span: Span

    def walk(self) -> Iterator["Node"]:
        """Itself, and all that it holds, in the order of the text."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def is_derivative(self) -> bool:
        """A subscript, or a Laplacian."""
        return self.kind == "derivative" or (self.kind, self.text) == ("call", "lap")

    @property
    def bare(self) -> "Node":
        """Without the brackets around it."""
        return self.parts[0].bare if self.kind == "bracket" else self


class Statement(NamedTuple):
    left: Node
    right: Node
    is_definition: bool

    @property
    def span(self) -> Span:
        return self.left.span[0], self.right.span[1]

    @property
    def difference(self) -> Node:
        """The left side less the right."""
        return Node("sum", "", (self.left, Node("negative", "", (self.right,), self.span)), self.span)

    def walk(self) -> Iterator[Node]:
        yield from self.left.walk()
        yield from self.right.walk()


def statements(text: str) -> list[Statement]:
    parser = _Parser(text)
    found = []
    while parser.skip_empty_lines():
        found.append(parser.statement())
    return found


def conditions(text: str) -> list[Statement]:
    parser = _ConditionParser(text)
    found = []
    while parser.skip_empty_lines():
        found += parser.chain()
    return found


def expression(text: str) -> Node:
    parser = _Parser(text)
    parser.skip_empty_lines()
    found = parser.sum()
    if parser.skip_empty_lines():
        raise parser.unexpected("the end")
    return found


def _joined_lines(text: str) -> list[Token]:
    """Without the ends of lines that lie within brackets, or after an operator."""
    kept: list[Token] = []
    depth = 0
    for token in tokens(text):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        goes_on = depth > 0 or (kept and kept[-1].text in OPEN_ENDED)
        if token.text not in ("\r", "\n") or not goes_on:
            kept.append(token)
    return kept


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _joined_lines(text)
        self.place = 0
        self.opened: list[Token] = []

    @property
    def next(self) -> Token:
        return self.tokens[min(self.place, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        self.place += 1
        return token

    def since(self, start: int) -> Span:
        return start, self.tokens[self.place - 1].span[1]

    def refusal(self, span: Span, message: str) -> InputError:
        return slip(self.text, span, message)

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if self.opened and (token.kind == "end" or token.text in ("=", ":=")):
            opening = self.opened[-1]
            return self.refusal(opening.span, f"this {opening.text} is not closed. Add a {BRACKETS[opening.text]}.")
        found = "the end of the line" if token.kind == "end" else repr(token.text)
        advice = ""
        if token.text in (")", "]", "}") and not self.opened:
            advice = " No bracket is open."
        elif token.text == ",":
            advice = " Write a decimal with a point, and put a new line or ; between equations."
        elif token.text in COMPARISONS:
            advice = " A comparison belongs in where(a > b, c, d)."
        elif token.text in ("=", ":="):
            advice = " Write one equation to a line, or put ; between them."
        return self.refusal(token.span, f"expected {wanted}, not {found}.{advice}")

    def skip_empty_lines(self) -> bool:
        """Whether anything is left."""
        while self.next.kind == "end" and self.next.text:
            self.take()
        return self.next.kind != "end"

    def statement(self) -> Statement:
        left = self.sum()
        if self.next.kind == "end":
            raise self.refusal(
                left.span,
                "this is no equation. Add = 0, or if it goes on from the line above, end that line with its + or -.",
            )
        if self.next.text not in ("=", ":="):
            raise self.unexpected("=")
        is_definition = self.take().text == ":="
        if is_definition:
            self.require_definable(left)
        right = self.sum()
        if self.next.text in (",", ".") and self.tokens[self.place + 1].kind == "end":
            self.take()  # a paper's punctuation
        if self.next.kind != "end":
            raise self.unexpected("the end of the equation")
        return Statement(left, right, is_definition)

    def require_definable(self, head: Node) -> None:
        if head.kind not in ("name", "call") or any(part.kind != "name" for part in head.parts):
            raise self.refusal(head.span, "only a name, as in p := ..., or a function, as in f(u) := ..., is defined.")

    def missing_operator(self) -> InputError:
        return self.refusal(self.next.span, "an operator is missing before this. Write a product with *.")

    def sum(self) -> Node:
        start = self.next.span[0]
        terms = [self.product()]
        while self.next.text in ("+", "-"):
            sign = self.take()
            term = self.product()
            terms.append(term if sign.text == "+" else Node("negative", "", (term,), self.since(sign.span[0])))
        return terms[0] if len(terms) == 1 else Node("sum", "", tuple(terms), self.since(start))

    def product(self) -> Node:
        start = self.next.span[0]
        factors = [self.signed(is_divisor=False)]
        while self.next.text in ("*", "/"):
            is_divisor = self.take().text == "/"
            factor = self.signed(is_divisor)
            factors.append(Node("reciprocal", "", (factor,), factor.span) if is_divisor else factor)
        is_bar = self.next.text == "|" and not (self.opened and self.opened[-1].text == "|")
        if self.next.kind in ("number", "name") or self.next.text in ("(", "[", "{") or is_bar:
            raise self.missing_operator()
        return factors[0] if len(factors) == 1 else Node("product", "", tuple(factors), self.since(start))

    def signed(self, is_divisor: bool) -> Node:
        start = self.next.span[0]
        is_negative = self.signs()
        found = self.power()
        # 2u is a product. But 1/2u has two readings, and 1d-3 is Fortran's number.
        is_attached = found.kind == "number" and self.next.kind == "name" and self.next.span[0] == found.span[1]
        if is_attached and not is_divisor and not re.fullmatch(r"[dDeEjx][0-9]*", self.next.text):
            found = Node("product", "", (found, self.power()), self.since(found.span[0]))
        return Node("negative", "", (found,), self.since(start)) if is_negative else found

    def signs(self) -> bool:
        """Whether they make a minus."""
        is_negative = False
        while self.next.text in ("+", "-"):
            is_negative ^= self.take().text == "-"
        return is_negative

    def power(self) -> Node:
        base = self.operand()
        if self.next.kind == "superscript":
            token = self.take()
            exponent = self.number(token._replace(text=token.text.lstrip("-")))
            is_negative = token.text.startswith("-")
        elif self.next.text == "^":
            self.take()
            is_negative = self.signs()
            exponent = self.operand(is_exponent=True)
        else:
            return base
        if self.next.text == "^" or self.next.kind == "superscript":
            raise self.refusal(self.next.span, "a^b^c is (a^b)^c in MATLAB, but a^(b^c) on paper. Write the brackets.")
        if self.next.kind == "subscript" or exponent.kind == "derivative":
            raise self.refusal(
                self.next.span if self.next.kind == "subscript" else exponent.span,
                "a subscript after a power has two readings. Write (u^2)_x or u_x^2, whichever you mean.",
            )
        if base.kind == "name" and self.next.text == "(":
            raise self.refusal(
                self.next.span, "write the power of a function as sech(u)^2, and a product with *, as in u^2*(1 - u)."
            )
        exponent = Node("negative", "", (exponent,), exponent.span) if is_negative else exponent
        return Node("power", "", (base, exponent), self.since(base.span[0]))

    def operand(self, is_exponent: bool = False) -> Node:
        if self.next.kind == "number":
            return self.number(self.take())
        if self.next.text in BRACKETS:
            opening = self.next
            inside = self.bracket(may_list=False)
            kind, text = ("call", "abs") if opening.text == "|" else ("bracket", "")
            return self.with_subscript(Node(kind, text, inside, self.since(opening.span[0])))
        if self.next.kind != "name":
            raise self.unexpected("a number, a name or a bracket")
        token = self.take()
        name, subscript = WITH_SUBSCRIPT.fullmatch(token.text).groups()  # type: ignore[union-attr]
        if name.endswith("_"):
            raise self.refusal(token.span, f"a subscript is missing after _. {DERIVATIVES}")
        if self.next.text == "(" and not subscript and not is_exponent:
            arguments = self.bracket(may_list=True)
            return self.with_subscript(Node("call", name, arguments, self.since(token.span[0])))
        plain = Node("name", name, (), token.span)
        return Node("derivative", subscript.replace("_", ""), (plain,), token.span) if subscript else plain

    def number(self, token: Token) -> Node:
        digits = token.text.lower().partition("e")[0]
        if len(token.text) > MAX_DIGITS:
            raise self.refusal(token.span, f"a number may have {MAX_DIGITS} characters. Shorten it.")
        if not math.isfinite(float(token.text)) or (float(token.text) == 0 and float(digits) != 0):
            raise self.refusal(token.span, "this number is beyond double precision. Choose other units.")
        return Node("number", token.text if float(digits) else "0", (), token.span)

    def bracket(self, may_list: bool) -> tuple[Node, ...]:
        self.opened.append(self.take())
        if len(self.opened) > MAX_NESTING:
            raise self.refusal(
                self.opened[-1].span, f"brackets may be nested {MAX_NESTING} deep. Name inner parts with :=."
            )
        parts = [self.argument() if may_list else self.sum()]
        while may_list and self.next.text == ",":
            self.take()
            parts.append(self.argument())
        closing = BRACKETS[self.opened[-1].text]
        if self.next.text != closing:
            raise self.unexpected(closing)
        self.take()
        self.opened.pop()
        return tuple(parts)

    def argument(self) -> Node:
        left = self.sum()
        if self.next.text not in COMPARISONS:
            return left
        sign = self.take().text
        return Node("comparison", sign, (left, self.sum()), self.since(left.span[0]))

    def with_subscript(self, node: Node) -> Node:
        if self.next.kind != "subscript":
            return node
        token = self.take()
        if not re.fullmatch("(_[txyz]+)+", token.text):
            raise self.refusal(token.span, "a subscript on a bracket is a derivative, so it holds only t, x, y and z.")
        return Node("derivative", token.text.replace("_", ""), (node,), self.since(node.span[0]))


class _ConditionParser(_Parser):
    @property
    def is_at_end(self) -> bool:
        """Of a condition."""
        return self.next.kind == "end" or self.next.text == ","

    def chain(self) -> list[Statement]:
        """A definition, or a statement for each = of a chain: a = b = c stands for a = c and b = c."""
        sides = [self.sum()]
        is_definition = self.next.text == ":="
        if is_definition:
            self.require_definable(sides[0])
            self.take()
            sides.append(self.sum())
        while self.next.text == "=" and not is_definition:
            self.take()
            sides.append(self.sum())
        self.end_condition()
        if len(sides) == 1:
            raise self.refusal(
                sides[0].span,
                "this is no condition, since it has no =. Write each in full, as in u = 0, v = 0.5, or chain them, as "
                "in u = v = 0.",
            )
        return [Statement(side, sides[-1], is_definition) for side in sides[:-1]]

    def end_condition(self) -> None:
        if self.next.text in COMPARISONS:
            raise self.refusal(self.next.span, "a wall cannot hold an inequality. Write an equation, as in u = 0.")
        if self.next.text == ".":
            stop = self.take()  # a paper's punctuation
            if not self.is_at_end:
                raise self.refusal(stop.span, "a point cannot stand here. The parts of u are real(u) and imag(u).")
        if not self.is_at_end:
            raise self.unexpected("the end of the condition")
        if self.next.text == ",":
            self.take()

    def unexpected(self, wanted: str) -> InputError:
        if self.opened and self.next.text == "=" and self.tokens[self.place - 1].text == "x":
            return self.refusal(self.next.span, f"a condition holds at its wall. {PLACE_OF_A_WALL}")
        return super().unexpected(wanted)

    def missing_operator(self) -> InputError:
        last = self.tokens[self.place - 1]
        follows_a_name = last.kind in ("name", "subscript")
        if self.next.text in ("at", "on") or (self.next.text == "(" and follows_a_name):
            return self.refusal(
                self.next.span, f"a condition holds at its wall. {PLACE_OF_A_WALL} A product needs a *."
            )
        if self.next.text == "and":
            return self.refusal(self.next.span, "put a comma or ; between conditions, in place of this word.")
        return super().missing_operator()
