"""Boundary conditions as functions of (U, dU): those that the user types, and the constraints that the reduction hides.

U is the state of the reduced system, with its added unknowns. The rows of dU are its derivatives in t, x, y and z,
and then its second derivatives along the wall: in yy, yz and zz.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..errors import InputError
from ..support.tracing import Numbers
from .algebra import LETTERS, Expression, Jet, Y, limited_work
from .conservation import REST
from .evaluation import Evaluation, by_atom, without_removable_poles
from .meaning import Reader, as_jets, carriers_of_derivatives, definitions_in, refuse_called_names
from .pde import PDE, Typed, as_product
from .syntax import PLACE_OF_A_WALL, Node, Statement, conditions
from .tokens import Span, slip


class Vocabulary(NamedTuple):
    """What the text of a wall takes from its system."""

    unknowns: tuple[str, ...]
    dim: int
    typed: Typed | None
    """If the system is typed. Then it may have complex unknowns, added unknowns and definitions."""


def rows_of_derivatives(dim: int) -> list[tuple[int, ...]]:
    """The directions of the derivative in each row of dU. The second ones are in the order of the terms of A."""
    first = [(direction,) for direction in range(1 + dim)]
    return [*first, *combinations_with_replacement(range(Y, 1 + dim), 2)]


def _raised(jet: Jet, directions: Iterable[int]) -> Jet:
    for direction in directions:
        jet = jet.raised(direction)
    return jet


def _place_in_derivatives(jet: Jet, components: Sequence[Jet], dim: int) -> tuple[int, int]:
    """Its row and its column in dU. Of several, that of the lowest derivative."""
    return next(
        (row, column)
        for row, directions in enumerate(rows_of_derivatives(dim))
        for column, component in enumerate(components)
        if _raised(component, directions) == jet
    )


def value_of_jet(jet: Jet, components: Sequence[Jet], dim: int, U: Numbers, dU: Numbers) -> Numbers:
    """It is a component of U, or else an entry of dU."""
    if jet in components:
        return U[components.index(jet)]
    return dU[_place_in_derivatives(jet, components, dim)]


@lru_cache(maxsize=256)
def read_conditions(text: str, vocabulary: Vocabulary) -> "TypedConditions":
    with limited_work():
        return TypedConditions(text, vocabulary)


class TypedConditions:
    """The text of a wall, read with the names of a system."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        pde = vocabulary.typed.pde if vocabulary.typed else None
        complex_ones = pde.complex if pde else ()
        self.text = text
        self.dim = vocabulary.dim
        self.unknowns = as_jets(vocabulary.unknowns, complex_ones)
        self.components = pde.jets if pde else [Jet(index) for index in range(len(vocabulary.unknowns))]
        self.statements = conditions(text)
        self.nodes = [node for statement in self.statements for node in statement.walk()]
        self.definitions = self._definitions(pde.definitions if pde else {})
        self._check_unknowns()

        self._reader = Reader(text, self.unknowns, self.definitions, self.dim, bool(complex_ones))
        self.residuals: list[Expression] = []
        """The real expressions that must vanish."""
        for statement in self.statements:
            if not statement.is_definition:
                self.residuals += self._real_conditions(statement)
        self.parameters = self._reader.parameters
        """With the place where each first stands."""
        refuse_called_names(text, self.nodes, {*self.parameters, *(pde.parameters if pde else ())})

    def __call__(self, U: Numbers, dU: Numbers, parameters: Mapping[str, Numbers]) -> Numbers:
        jets = sorted({jet for residual in self.residuals for jet in residual.jets})
        values = {jet: value_of_jet(jet, self.components, self.dim, U, dU) for jet in jets}
        value = Evaluation(by_atom(parameters, values))
        return jnp.array([value(residual) for residual in self.residuals], float)

    def _definitions(self, of_system: Mapping[str, Statement]) -> dict[str, Statement]:
        """Those of the wall and of the system. A slip within the system's is marked where the wall uses them."""
        definitions = definitions_in(self.text, self.statements)
        for name, definition in definitions.items():
            if name in self.unknowns or name in of_system:
                message = f"{name} has a meaning already. Write a condition on it with =, or choose another name."
                raise slip(self.text, definition.left.span, message)
        uses = [node for node in self.nodes if node.kind in ("name", "call") and node.text in of_system]
        if not uses:
            return definitions
        for name, definition in of_system.items():
            use = next((node for node in uses if node.text == name), uses[0])
            definitions[name] = definition._replace(right=_marked_at(definition.right, use.span))
        return definitions

    def _check_unknowns(self) -> None:
        """Only they carry derivatives, and they take no arguments."""
        for node in self.nodes:
            if node.kind == "call" and node.text in self.unknowns:
                name = node.text
                message = f"write {name} alone, as in {name} = 1. {PLACE_OF_A_WALL} A product is written {name}*(...)."
                raise slip(self.text, node.span, message)
        for name, span in carriers_of_derivatives(self.statements).items():
            if name not in self.unknowns and name not in self.definitions:
                advice = self._advice_on([name], ()) or "A subscript of t, x, y or z is always a derivative."
                raise slip(self.text, span, f"{name} is no unknown, so it has no derivative. {self._listed} {advice}")

    @property
    def _listed(self) -> str:
        return f"The unknowns are {', '.join(self.unknowns)}."

    def _real_conditions(self, statement: Statement) -> list[Expression]:
        """Its real part and its imaginary part, unless one of them is 0 = 0."""
        parts = [part for part in self._reader.complex(statement.difference) if part]
        if not any(part.jets for part in parts):
            names = [node.text for node in statement.walk() if node.kind == "name" and node.text not in self.unknowns]
            advice = self._advice_on(names, ()) or "Write a condition on them, or leave this out."
            raise slip(self.text, statement.span, f"no unknown is left in this condition. {self._listed} {advice}")
        if not all(part.jets for part in parts):
            raise slip(
                self.text,
                statement.span,
                "the real or the imaginary part of this condition holds no unknown. Check the factors of i.",
            )
        for jet in sorted({jet for part in parts for jet in part.jets}):
            if jet not in self._allowed(jet.unknown):
                raise self._too_high(jet, statement)
        return [without_removable_poles(part) for part in parts]

    def _allowed(self, unknown: int) -> set[Jet]:
        """The jets of this real unknown that U and dU hold."""
        in_state = {jet for jet in self.components if jet.unknown == unknown}
        return in_state | {_raised(jet, directions) for jet in in_state for directions in rows_of_derivatives(self.dim)}

    def _too_high(self, jet: Jet, statement: Statement) -> InputError:
        derivatives = (node for node in statement.walk() if node.is_derivative)
        holders = (node for node in derivatives if any(jet in part.jets for part in self._reader.complex(node)))
        span = next((node.span for node in holders), statement.span)
        allowed = sorted(map(self._name_of, self._allowed(jet.unknown)), key=lambda name: (len(name), name))
        return slip(
            self.text,
            span,
            f"the derivative {self._name_of(jet)} is too high for these equations. A wall may use "
            f"{', '.join(allowed)}. Use the equations to write it in those.",
        )

    def _name_of(self, jet: Jet) -> str:
        undifferentiated = Jet(jet.unknown)
        name = next(name for name, parts in self.unknowns.items() if any(undifferentiated in p.jets for p in parts))
        subscript = "".join(letter * order for letter, order in zip(LETTERS, jet.orders))
        return f"{name}_{subscript}" if subscript else name

    def missing_value(self, name: str, given: Sequence[str], remedy: str = "") -> InputError:
        """For one of the `parameters` that is not among those given."""
        span = self.parameters[name]
        if name in tuple(LETTERS):
            return slip(self.text, span, f"{name} has no value. {self._advice_on([name], given)}")
        remedy = remedy or f"If it is a parameter, give it a value, as in params={{{name!r}: 1.0}}."
        sentences = [f"{name} is neither an unknown nor given in params.", self._advice_on([name], given), remedy]
        return slip(self.text, span, " ".join(filter(None, sentences)))

    def _advice_on(self, names: Iterable[str], given: Sequence[str]) -> str:
        """What may have been meant by the first of these names that looks like a slip. It may be empty."""
        known = [*self.unknowns, *self.definitions, *given]
        by_lower_case = {name.lower(): name for name in reversed(known)}
        any_unknown = "|".join(map(re.escape, self.unknowns))
        for name in names:
            if name == "x":
                return f"A condition cannot depend on x, since it holds at one place. {PLACE_OF_A_WALL}"
            if name in tuple(LETTERS):
                return f"A condition cannot depend on {name} itself: it is the same at all times, all along the wall."
            if derivative := re.fullmatch(rf"({any_unknown})_?([txyzTXYZ]+)", name):
                return f"If {name} is a derivative, write {derivative[1]}_{derivative[2].lower()}."
            if normal := re.fullmatch(rf"({any_unknown})_(n|nu)", name):
                return f"The outward derivative is -{normal[1]}_x at a left wall, and {normal[1]}_x at a right one."
            product = as_product(name, known)
            if product and product.partition("*")[0] in known:
                return f"If {name} is a product, write {product}."
            close = get_close_matches(name.lower(), by_lower_case, n=1)
            if close and by_lower_case[close[0]] != name:
                return f"Did you mean {by_lower_case[close[0]]}?"
        return ""


def _marked_at(node: Node, span: Span) -> Node:
    """The same tree, all of which stands at this place."""
    return node._replace(parts=tuple(_marked_at(part, span) for part in node.parts), span=span)


def constraint_values(pde: PDE, U: Numbers, dU: Numbers, parameters: Mapping[str, Numbers]) -> Numbers:
    """Of the equations that the reduction has replaced by their derivatives.

    Their outer derivatives are taken along dU. Carried out on the jets, the one that defines u_t would read 0 = 0.
    """
    values = []
    for balance, _ in pde.constraints:
        rest = _value(balance[REST], {jet: U[index] for index, jet in enumerate(pde.jets)}, parameters)
        slopes = [_slope(balance[direction], direction, pde, U, dU, parameters) for direction in range(1 + pde.dim)]
        values.append(rest + sum(slopes))
    return jnp.array(values, float)


def _value(part: Expression, jets: Mapping[Jet, Numbers], parameters: Mapping[str, Numbers]) -> Numbers:
    return jnp.asarray(Evaluation(by_atom(parameters, jets))(without_removable_poles(part)), float)


def _slope(
    part: Expression, direction: int, pde: PDE, U: Numbers, dU: Numbers, parameters: Mapping[str, Numbers]
) -> Numbers:
    """Its derivative in this direction.

    A constraint has no viscosity in x. So what U lacks is a derivative in y or z of a component, under another such.
    """
    rows = rows_of_derivatives(pde.dim)
    jets = sorted(part.jets)
    values = []
    slopes = []
    for jet in jets:
        if jet in pde.jets:
            column = pde.jets.index(jet)
            values.append(U[column])
            slopes.append(dU[direction, column])
        else:
            inner = next(inner for inner in range(Y, 1 + pde.dim) if jet.raised(inner, -1) in pde.jets)
            column = pde.jets.index(jet.raised(inner, -1))
            values.append(dU[inner, column])
            slopes.append(dU[rows.index(tuple(sorted([inner, direction]))), column])
    _, slope = jax.jvp(lambda *numbers: _value(part, dict(zip(jets, numbers)), parameters), values, slopes)
    return slope
