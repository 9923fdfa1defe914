"""A typed system of equations as a whole: read, checked, reduced, and ready to be evaluated."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from difflib import get_close_matches
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..support.tracing import Numbers
from . import printing
from .algebra import ZERO, Expression, Jet, Orders, T, X, as_expression, derivatives, limited_work, slope_in, total
from .conservation import in_conservation_form
from .evaluation import Evaluation, bases_of_roots, by_atom, without_removable_poles
from .meaning import Reader, as_jets, at_place, carriers_of_derivatives, definitions_in, refuse_called_names
from .reduction import RATE, Irreducible, TooManyUnknowns, reduced
from .syntax import Node, Statement, expression, statements
from .tokens import Span, slip, spelt_out

NEGATIVE = 1e-6
"""The base of a root counts as negative below this share of its largest size. That is above the error of a profile."""


class Typed(NamedTuple):
    """All that the user has given."""

    text: str
    dim: int | None
    unknowns: tuple[str, ...] | None
    complex: tuple[str, ...]
    most_unknowns: int
    rate: Fraction | None = None
    """Of the modes that the reduction adds, if not the usual one."""

    @property
    def pde(self) -> "PDE":
        return _read(self)


@lru_cache(maxsize=256)
def _read(typed: Typed) -> "PDE":
    with limited_work():
        return PDE(typed)


class PDE:
    def __init__(self, typed: Typed) -> None:
        self.text = typed.text
        self.statements = statements(self.text)
        self.equations = [own for own in self.statements if not own.is_definition]
        if not self.equations:
            raise InputError('the text holds no equation. Write one like "u_t + u*u_x = u_xx".')
        self.dim = typed.dim or self._dimension()
        self.definitions = definitions_in(self.text, self.statements)
        self.unknowns = typed.unknowns or tuple(carriers_of_derivatives(self.statements))
        self.complex = typed.complex
        self._check_unknowns(typed.most_unknowns)

        reader = Reader(self.text, as_jets(self.unknowns, self.complex), self.definitions, self.dim, bool(self.complex))
        self.origins: list[Statement] = []
        """Of each real equation."""
        real = []
        for equation in self.equations:
            parts = reader.real_equations(equation)
            if not any(own.jets for part in parts for own in part.values()):
                raise self._refusal(equation.span, "no unknown is left in this equation. Check it, and `unknowns`.")
            real += parts
            self.origins += [equation] * len(parts)
        self.parameters = dict(sorted(reader.parameters.items(), key=lambda item: item[1]))
        """With the place where each first stands."""
        self.refuse_called_names(self.parameters)
        self._check_count(typed.unknowns is not None)
        self._check_time(real)
        balances = []
        for part, origin in zip(real, self.origins):
            with at_place(self.text, origin.span):
                balances.append(in_conservation_form(part))
        self.rate = RATE if typed.rate is None else as_expression(typed.rate)
        try:
            with at_place(self.text, self.equations[0].span):
                self.jets, self.rows, self.constraints = reduced(balances, typed.most_unknowns, self.rate)
        except TooManyUnknowns:
            raise _too_many(typed.most_unknowns) from None
        except Irreducible as error:
            raise self._refusal(
                self.origins[error.args[-1] if error.args else 0].span,
                "the equations cannot be solved for their highest derivatives in x. If this one repeats another's, "
                "subtract that. Otherwise a derivative in y or z, or a mixed derivative, is of too high an order "
                "beside those in x, as u_xxyy and u_yyyyy are beside u_xx. That is not supported.",
            ) from None

    def _refusal(self, span: Span, message: str) -> InputError:
        return slip(self.text, span, message)

    def nodes(self) -> Iterator[Node]:
        for statement in self.statements:
            yield from statement.walk()

    def refuse_called_names(self, names: Container[str]) -> None:
        """Those of parameters, which must not be called as functions too."""
        refuse_called_names(self.text, self.nodes(), names)

    def _dimension(self) -> int:
        spans = {letter: node.span for node in self.nodes() if node.kind == "derivative" for letter in node.text}
        has_laplacian = any(map(_is_laplacian, self.nodes()))
        for earlier, later in ("xy", "xz", "yz"):
            if later in spans and earlier not in spans and not has_laplacian:
                raise self._refusal(
                    spans[later],
                    f"there is a derivative in {later}, but none in {earlier}. Waves travel along x, and y comes "
                    f"before z: rename the direction. If this is a parameter, name it without _{later}.",
                )
        return 3 if "z" in spans else 2 if "y" in spans else 1

    @property
    def components(self) -> tuple[str, ...]:
        """The names of the user's real unknowns."""
        return tuple(
            own for name in self.unknowns for own in ((f"{name}.re", f"{name}.im") if name in self.complex else (name,))
        )

    def _check_unknowns(self, most: int) -> None:
        if not self.unknowns:
            raise self._refusal(
                self.equations[0].span,
                "no name carries a derivative, so there is no unknown. Write derivatives as in u_t and u_xx, "
                "or list the unknowns in `unknowns`.",
            )
        if len(self.components) > most:
            raise _too_many(most)
        spans = {node.text: node.span for node in self.nodes() if node.kind == "name"}
        for name in self.unknowns:
            if name not in spans:
                raise InputError(f"`unknowns` lists {name}, which the text does not hold. Check the spelling.")
            if name in self.definitions or name == "pi" or (name == "i" and self.complex):
                raise self._refusal(
                    spans[name], f"{name} has a meaning already, so it cannot be an unknown. Rename it."
                )
        for name in self.complex:
            if name not in self.unknowns:
                raise InputError(
                    f"`complex` lists {name}, which is not among the unknowns, {', '.join(self.unknowns)}. "
                    "Parameters are real: write a complex one as a + i*b."
                )

    def _check_count(self, is_listed: bool) -> None:
        have = len(self.origins)
        need = len(self.components)
        if have == need:
            return
        kind = "real " if self.complex else ""
        count = f"there are {have} {kind}equation(s) for the {need} {kind}unknown(s) {', '.join(self.components)}."
        if have > need:
            advice = "List every unknown in `unknowns`, or name an expression with := in place of =."
            advice += " List every complex one in `complex`." if self.complex else ""
            raise self._refusal(self.origins[need].span, f"{count} {advice}")
        carriers = carriers_of_derivatives(self.statements)
        evolving = {node.parts[0].bare.text for node in self.nodes() if node.kind == "derivative" and "t" in node.text}
        name = next((own for own in reversed(self.unknowns) if own not in evolving), self.unknowns[-1])
        advice = f"Add an equation for {name}, or define it as {name} := ..."
        if product := as_product(name, [*self.unknowns, *self.parameters]):
            advice = f"If {name} is a product, write {product}."
        elif not is_listed:
            advice += " If this is a parameter, name it without a subscript of t, x, y or z."
        raise self._refusal(carriers.get(name, self.equations[-1].span), f"too few equations: {count} {advice}")

    def _check_time(self, equations: list[dict[Orders, Expression]]) -> None:
        """The highest derivative of each unknown in t must be one that can be solved for."""
        written_out = []
        for equation, origin in zip(equations, self.origins):
            with at_place(self.text, origin.span):
                in_time = [own for own in equation.items() if own[0][T] or any(jet.orders[T] for jet in own[1].jets)]
                written_out.append(total(derivatives(inside, orders) for orders, inside in in_time))
        for origin in self.equations:
            parts = [own for own, other in zip(written_out, self.origins) if other is origin]
            if (span := _in_time(origin)) and not any(jet.orders[T] for own in parts for jet in own.jets):
                raise self._refusal(span, "the derivatives in t cancel, so this cannot be solved for them. Check them.")
        if not any(written_out):
            raise self._refusal(self.equations[0].span, "no equation has a derivative in t. Type the one that evolves.")
        for unknown in range(len(self.components)):
            jets = {jet for own in written_out for jet in own.jets if jet.unknown == unknown and jet.orders[T]}
            highest = {jet for jet in jets if jet.orders[T] == max(own.orders[T] for own in jets)}
            holders = [(own, origin) for own, origin in zip(written_out, self.origins) if own.jets & highest]
            with at_place(self.text, self.equations[0].span):
                is_linear = [not any(slope_in(own, jet).jets & highest for jet in highest) for own, _ in holders]
            if holders and not any(is_linear):
                raise self._refusal(
                    _in_time(holders[0][1]) or holders[0][1].span,
                    f"this is not linear in the highest derivative of {self.components[unknown]} in t, so it cannot "
                    "be solved for that. Solve it by hand.",
                )

    @property
    def hyperbolic(self) -> int:
        return sum(not row.is_viscous for row in self.rows)

    @property
    def added_rates(self) -> tuple[float, ...]:
        return (float(self.rate.value or 0),) * len(self.constraints)

    @property
    def has_source(self) -> bool:
        return any(row.source for row in self.rows)

    def law(self, name: str, U: Numbers, parameters: Mapping[str, Numbers]) -> Numbers:
        """One of the four functions of a `System`."""
        entries = self._entries[name]
        value = self.evaluation(jnp.unstack(jnp.asarray(U, float)), parameters)
        return jnp.array([value(own) for own in entries.flat], float).reshape(entries.shape)

    def evaluation(self, U: Any, parameters: Mapping[str, Numbers] | None) -> Evaluation:
        values = {spelt_out(name): value for name, value in (parameters or {}).items()}
        for name in self.parameters:
            if name not in values:
                raise self.missing_value(name, list(values))
        return Evaluation(by_atom(values, dict(zip(self.jets, U))))

    @cached_property
    def _entries(self) -> dict[str, np.ndarray]:
        n = len(self.rows)
        shapes = {"conserved": (n,), "flux": (self.dim, n), "viscosity": (self.dim, self.dim, n, n), "source": (n,)}
        entries = {name: np.full(shape, ZERO, object) for name, shape in shapes.items()}
        for index, row in enumerate(self.rows):
            entries["conserved"][index] = row.density
            entries["flux"][:, index] = row.fluxes[: self.dim]
            entries["source"][index] = row.source
            for (j, k, jet), entry in row.viscosity.items():
                entries["viscosity"][j - X, k - X, index, self.jets.index(jet)] = entry
        return {name: np.vectorize(without_removable_poles, [object])(own) for name, own in entries.items()}

    @cached_property
    def _roots(self) -> list[tuple[Expression, Any]]:
        parts = dict.fromkeys(entry for entries in self._entries.values() for entry in entries.flat)
        return list(dict.fromkeys(root for part in parts for root in bases_of_roots(part)))

    @np.errstate(all="ignore")
    def refuse_negative_roots(self, states: np.ndarray, parameters: Mapping[str, Numbers], where: str) -> None:
        value = self.evaluation(states.T, parameters)
        for base, exponent in self._roots:
            bases = value(base)
            if np.any(value(as_expression(exponent)) % 1) and np.min(bases) < -NEGATIVE * np.max(abs(bases)):
                names = {self.components[jet.unknown].partition(".")[0] for jet in base.jets}
                powers = [own for own in self.nodes() if own.kind == "power" and not own.parts[1].text.isdigit()]
                powers.sort(key=lambda own: not any(inner.text in names for inner in own.parts[0].walk()))
                raise self._refusal(
                    powers[0].span if powers else self.equations[0].span,
                    f"the base of a power that is not whole falls to {np.min(bases):.3g} {where}, so the power has no "
                    "meaning there. Say what you mean, as in abs(u)^p or abs(u)^(p - 1)*u.",
                )

    def missing_value(self, name: str, given: list[str], advice: str = "") -> InputError:
        known = [*self.unknowns, *self.parameters]
        advice = advice or f"Give it one, as in params={{{name!r}: 1.0}}."
        derivative = re.fullmatch(rf"({'|'.join(self.unknowns)})_?([txyzTXYZ]+)", name)
        if close := get_close_matches(name, [own for own in given if own not in self.parameters], n=1):
            advice = f"params has {close[0]!r}: check the spelling."
        elif counted := re.fullmatch(rf"({'|'.join(self.unknowns)})_([1-9])([txyz])", name):
            advice += f" If it is a derivative, write {counted[1]}_{int(counted[2]) * counted[3]}."
        elif derivative:
            advice += f" If it is a derivative, write {derivative[1]}_{derivative[2].lower()}."
        elif name.removeprefix("Delta") in self.unknowns:
            advice += f" If it is a Laplacian, write lap({name.removeprefix('Delta')})."
        elif name in ("t", "x", "y", "z"):
            advice = "The equations cannot depend on the place or the time themselves."
        elif name in ("i", "I", "j", "e"):
            advice += " Write e^u as exp(u). The imaginary unit is i, once `complex` lists an unknown."
        elif product := as_product(name, known):
            advice += f" If it is a product, write {product}."
        return self._refusal(self.parameters[name], f"{name} is a parameter, and has no value. {advice}")

    def spare_value(self, name: str, of_walls: Iterable[str] = ()) -> InputError:
        spans = {node.text: node.span for node in reversed(list(self.nodes())) if node.kind in ("name", "call")}
        listed = ", ".join(dict.fromkeys([*self.parameters, *of_walls])) or "none"
        message = f"params gives {name} a value, but it is no parameter. They are: {listed}."
        stem = name.rpartition("_")[0]
        if name in spans:
            return self._refusal(spans[name], f"{message} Here it has another meaning: rename one, or leave it out.")
        if stem in self.unknowns:
            return self._refusal(spans[stem], f"{message} A subscript of t, x, y or z is a derivative: rename it.")
        return InputError(f"{message} Check the spelling, or leave it out.")

    def at_row(self, row: int, message: str, kind: type[InputError] = InputError) -> InputError:
        """An error that marks the equation for which a row of the reduced system stands."""
        return slip(self.text, self.origins[self.rows[row].origin or 0].span, message, kind)

    def highest_derivatives(self) -> list[Span]:
        """The places of the derivatives, by falling order in space."""

        def order(node: Node) -> int:
            own = len(node.text.replace("t", "")) if node.kind == "derivative" else 2 * _is_laplacian(node)
            return own + max(map(order, node.parts), default=0)

        nodes = [node for node in self.nodes() if node.is_derivative]
        return [node.span for node in sorted(nodes, key=order, reverse=True)]

    def __repr__(self) -> str:
        return "\n".join([*map(printing.plain, self.statements), self.summary])

    @property
    def summary(self) -> str:
        unknowns = ", ".join(f"{name} (complex)" if name in self.complex else name for name in self.unknowns)
        space = ", ".join("xyz"[: self.dim])
        return f"unknowns: {unknowns}; parameters: {', '.join(self.parameters) or 'none'}; space: {space}"


def _too_many(most: int) -> InputError:
    return InputError(
        f"with their higher derivatives, these equations have more unknowns than the limit of {most}. Reduce the model."
    )


def _is_laplacian(node: Node) -> bool:
    return (node.kind, node.text) == ("call", "lap")


def _in_time(equation: Statement) -> Span | None:
    """Of its last derivative in t."""
    spans = [node.span for node in equation.walk() if node.kind == "derivative" and "t" in node.text]
    return spans[-1] if spans else None


def as_product(name: str, names: list[str]) -> str | None:
    """If it is another name and something more, such as "u*v" for "uv"."""
    for other in sorted(set(names) - {name}, key=lambda own: (-len(own), own)):
        if name.endswith(other) and name.removesuffix(other).isalpha():
            return f"{name.removesuffix(other)}*{other}"
    return None


def value_of(text: str, variables: Mapping[str, Numbers], is_complex: bool = False) -> Numbers:
    """Of one expression, such as an end state or a guess."""
    parts, names, calls = _expression(text, is_complex)
    refuse_called_names(text, calls, variables)
    for name, span in names.items():
        if name not in variables:
            raise slip(text, span, f"{name} has no value. The names here are: {', '.join(variables) or 'none'}.")
    with np.errstate(all="ignore"):
        value = Evaluation(by_atom({name: variables[name] for name in names}))
        return value(parts[0]) + 1j * value(parts[1]) if parts[1] else value(parts[0])


def names_in(text: str) -> set[str]:
    return {node.text for node in expression(text).walk() if node.kind == "name"}


@lru_cache(maxsize=256)
def _expression(text: str, is_complex: bool) -> tuple[tuple[Expression, Expression], dict[str, Span], list[Node]]:
    """Its real and imaginary parts, the places of its names, and its calls."""
    reader = Reader(text, {}, {}, 3, is_complex)
    tree = expression(text)
    with limited_work():
        return reader.complex(tree), reader.parameters, [node for node in tree.walk() if node.kind == "call"]


def on_a_planar_wave(jet: Jet, speed: float) -> tuple[float, int]:
    """It is this factor times the derivative of this order in x."""
    return (-speed) ** jet.orders[T] * (not any(jet.orders[X + 1 :])), jet.orders[T] + jet.orders[X]
