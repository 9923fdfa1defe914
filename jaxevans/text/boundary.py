"""Boundary conditions as functions of (U, dU): those that the user types, and the constraints that the reduction hides.

U is the state of the reduced system, with its added unknowns. The rows of dU are its derivatives in t, x, y and z.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..errors import InputError
from ..support.tracing import Numbers
from .algebra import LETTERS, Expression, Jet, limited_work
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


def value_of_jet(jet: Jet, components: Sequence[Jet], U: Numbers, dU: Numbers) -> Numbers:
    """It is a component of U, or else a first derivative of one."""
    if jet in components:
        return U[components.index(jet)]
    direction = next(direction for direction in range(len(dU)) if jet.raised(direction, -1) in components)
    return dU[direction, components.index(jet.raised(direction, -1))]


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
        value = Evaluation(by_atom(parameters, {jet: value_of_jet(jet, self.components, U, dU) for jet in jets}))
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
        return in_state | {jet.raised(direction) for jet in in_state for direction in range(1 + self.dim)}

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

    def missing_value(self, name: str, given: Sequence[str]) -> InputError:
        """For one of the `parameters` that is not among those given."""
        span = self.parameters[name]
        if name in tuple(LETTERS):
            return slip(self.text, span, f"{name} has no value. {self._advice_on([name], given)}")
        remedy = f"If it is a parameter, give it a value, as in params={{{name!r}: 1.0}}."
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
    _require_first_order(pde)

    def parts_at(state: Numbers) -> Numbers:
        value = pde.evaluation(jnp.unstack(state), parameters)
        balances = [constraint.balance for constraint in pde.constraints]
        return jnp.array([[value(without_removable_poles(part)) for part in balance] for balance in balances], float)

    values = parts_at(U)[:, REST]
    for direction, slope in enumerate(dU):
        _, changes = jax.jvp(parts_at, (U,), (slope,))
        values += changes[:, direction]
    return values


def _require_first_order(pde: PDE) -> None:
    for balance, origin in pde.constraints:
        if any(jet not in pde.jets for part in balance for jet in part.jets):
            raise slip(
                pde.text,
                pde.origins[origin or 0].span,
                "this equation hides a constraint with a second derivative in y or z, which a wall cannot impose. "
                "Write it as equations of second order that each have a derivative in x: for lap(lap(u)), write "
                "lap(w) and add w = lap(u).",
            )
