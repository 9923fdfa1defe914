"""A system of viscous conservation or balance laws, as the user writes it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, JaxEvansError
from ..support import arguments
from ..support.printing import components
from ..support.program import Program, trace
from ..support.pytrees import HoldsFunctions
from ..support.tracing import array_module, is_inexact
from ..support.user_errors import explained, located, place_of_function
from ..text import printing
from ..text.algebra import Jet
from ..text.pde import Typed
from ..text.tokens import spelt_out
from .laws import MAX_UNKNOWNS, Equations, local

Law = Callable[[Any, Any], Any]

LAWS = ("conserved", "flux", "viscosity", "source")


class System(HoldsFunctions, eqx.Module):
    """The equations f0(U)_t + sum_j f^j(U)_xj = sum_jk (B^jk(U) U_xk)_xj + g(U), for n unknowns in d dimensions.

    `System.parse` makes one from text. Otherwise each function takes one state U of shape (n,) and the parameters,
    and is written with `jax.numpy`.

    Args:
        conserved: f0(U, params), of shape (n,).
        flux: the f^j(U, params), of shape (d, n), with d = 1, 2 or 3.
        viscosity: the B^jk(U, params), of shape (d, d, n, n).
        hyperbolic: the number r of leading equations without viscosity. The first r rows of every B^jk are zero.
            A `Wave` allows r = n, and in those rows a viscosity that acts only along the front.
        source: g(U, params), of shape (n,). A system with a source takes a `Wave` in place of a `Shock`.
        names: of the n unknowns, for plots, messages and reports.

    Returns:
        The system, whose attributes are its arguments. Its functions are checked when a shock or a wave is built.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxevans as je
        >>> burgers = je.System(
        ...     conserved=lambda U, nu: U,
        ...     flux=lambda U, nu: jnp.array([U**2 / 2]),
        ...     viscosity=lambda U, nu: nu * jnp.ones((1, 1, 1, 1)),
        ...     names=["u"],
        ... )
        >>> je.Shock(burgers, left=[1.0], right=[-1.0], params=0.5).kind
        'lax'
    """

    conserved: Law = eqx.field(static=True)
    flux: Law = eqx.field(static=True)
    viscosity: Law = eqx.field(static=True)
    hyperbolic: int = eqx.field(static=True)
    source: Law | None = eqx.field(static=True)
    names: tuple[str, ...] | None = eqx.field(static=True)
    typed: Typed | None = eqx.field(static=True, repr=False)

    def __init__(
        self,
        conserved: Law,
        flux: Law,
        viscosity: Law,
        hyperbolic: int = 0,
        source: Law | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        for name, function in zip(LAWS, (conserved, flux, viscosity, source)):
            if not callable(function) and (function is not None or name != "source"):
                raise InputError(f"{name} must be a function of (U, params), not {type(function).__name__}.")
        self.conserved = conserved
        self.flux = flux
        self.viscosity = viscosity
        self.hyperbolic = arguments.integer("hyperbolic", hyperbolic, 0, MAX_UNKNOWNS)
        self.source = source
        self.names = None if names is None else _checked_names(names)
        self.typed = None

    @staticmethod
    def parse(
        text: str,
        dim: int | None = None,
        unknowns: Sequence[str] | None = None,
        complex: Sequence[str] = (),
    ) -> "System":
        """The system that a text states, such as "u_t + u*u_x + u_xxx = 0". The text is read, and never run.

        Args:
            text: one equation to a line, or between `;`. The manual's page on equations has the syntax.
            dim: the number of space dimensions. By default, as many as the subscripts need.
            unknowns: their names, in order. By default, those that carry a derivative, in the order in which they do.
            complex: the names of the unknowns that are complex. With any, `i` is the imaginary unit.

        Returns:
            The `System`. Print it to see how it was understood. Its `params` are a dict of numbers.

        Raises:
            InputError: for a slip, with its line and a mark under the place.

        Example:
            >>> import jaxevans as je
            >>> print(je.System.parse("u_t + 1/2*(u^2)_x = nu*lap(u)", dim=2))
            u_t + (1/2)*(u^2)_x = nu*lap(u)
            unknowns: u; parameters: nu; space: x, y
        """
        arguments.instance(text, str, 'the equations as one text, such as "u_t = u_xx - u"')
        dim = None if dim is None else arguments.integer("dim", dim, 1, 3)
        unknowns = None if unknowns is None else _listed_names("unknowns", unknowns)
        return of_text(Typed(text, dim, unknowns, _listed_names("complex", complex), MAX_UNKNOWNS))

    @property
    def added(self) -> tuple[Jet, ...]:
        """The derivatives that follow the user's unknowns in U.

        :meta private:
        """
        return tuple(jet for jet in self.typed.pde.jets if jet.order) if self.typed else ()

    def __repr__(self) -> str:
        return repr(self.typed.pde) if self.typed else eqx.tree_pformat(self)

    def _repr_latex_(self) -> str | None:
        return self.typed and printing.latex(self.typed.pde.statements, self.typed.pde.summary)


@dataclass(frozen=True)
class _TypedLaw:
    """It equals that of any system with the same text, and is pickled as that text."""

    typed: Typed
    name: str

    def __call__(self, U: jax.Array, params: Any) -> jax.Array:
        return self.typed.pde.law(self.name, U, params)


def of_text(typed: Typed) -> System:
    pde = typed.pde
    conserved, flux, viscosity, source = (_TypedLaw(typed, name) for name in LAWS)
    system = System(conserved, flux, viscosity, pde.hyperbolic, source if pde.has_source else None, pde.components)
    vars(system).update(typed=typed)
    return system


def _listed_names(what: str, names: Any) -> tuple[str, ...]:
    """One text may hold several."""
    listed = names.replace(",", " ").split() if isinstance(names, str) else names
    is_list = isinstance(listed, list | tuple) and all(isinstance(name, str) for name in listed)
    if not is_list or len(set(map(spelt_out, listed))) < len(listed):
        raise InputError(f'{what} must list different names, such as ["u", "v"], not {names!r}.')
    return tuple(map(spelt_out, listed))


def _checked_names(names: Any) -> tuple[str, ...]:
    is_list = isinstance(names, tuple | list) and all(isinstance(name, str) and name for name in names)
    if not is_list or len(set(names)) < len(names):
        raise InputError(f'names must list one different text for each unknown, such as ("rho", "u"), not {names!r}.')
    return tuple(names)


def outline_of(system: System) -> System:
    """The system without its functions, so that it equals any other of the same form."""
    if system.typed:
        return system
    return System(_absent, _absent, _absent, system.hyperbolic, system.source and _absent, system.names)


def _absent(U: Any, params: Any) -> None:
    """Holds the place of a law in an outline."""


def recorded(outline: System, program: Program, params: Any) -> System:
    """The system whose laws run the program that `bind` made with these params."""
    if outline.typed:
        return outline
    laws = [partial(_recorded_law, index, program, params) for index in range(len(program.shapes))]
    return System(laws[0], laws[1], laws[2], outline.hyperbolic, outline.source and laws[3], outline.names)


def _recorded_law(index: int, program: Program, recorded_params: Any, U: Any, params: Any) -> jax.Array:
    values, others = eqx.partition(params, is_inexact)
    numbers = jax.tree.leaves(values)
    is_like_the_record = eqx.tree_equal(others, eqx.filter(recorded_params, is_inexact, inverse=True))
    if not is_like_the_record or list(map(np.shape, numbers)) != list(map(np.shape, program.parameters)):
        raise InputError(
            "this system belongs to a function that was the argument of a JAX transformation, so only the real numbers "
            "in its params can change, and only if no law branches on them. Use the System that you began with."
        )
    return replace(program, parameters=[jnp.asarray(own) for own in numbers])(jnp.asarray(U, float))[index]


def names_of(system: System, n: int) -> tuple[str, ...]:
    return system.names or tuple(f"U[{index}]" for index in range(n))


def describe_state(system: System, state: np.ndarray) -> str:
    if system.names is None:
        return f"U = ({components(state)})"
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(system.names, state))


def bind(system: System, n: int, params: Any) -> Program:
    """The laws with these params, as one program of U. Checks their code and their shapes."""
    if system.typed:
        program = _typed_program(system.typed, tuple(sorted(params)))
        return replace(program, parameters=[array_module(own).asarray(own) for own in jax.tree.leaves(params)])
    if n > MAX_UNKNOWNS:
        raise InputError(f"a system of {n:,} unknowns is beyond the limit of {MAX_UNKNOWNS}. Reduce the model.")
    if system.hyperbolic > n:
        raise InputError(f"hyperbolic = {system.hyperbolic} is more than the {n} equations. Choose r <= n.")
    if system.names is not None and len(system.names) != n:
        raise InputError(f"the system has {len(system.names)} names, but the states have {n} components.")
    for path, leaf in jax.tree.leaves_with_path(params):
        if is_inexact(leaf):
            arguments.array(f"params{jax.tree_util.keystr(path)}", leaf)
    try:
        program = trace(partial(_laws, system), (np.zeros(n),), params)
    except jax.errors.JAXTypeError as error:
        raise explained(error, "a law") from error
    _check_shapes(system, n, program.shapes)
    return program


@lru_cache(maxsize=256)
def _typed_program(typed: Typed, names: tuple[str, ...]) -> Program:
    """Text reads no global, so it is traced only once."""
    return trace(partial(_laws, of_text(typed)), (np.zeros(len(typed.pde.jets)),), dict.fromkeys(names, 1.0))


def _laws(system: System, U: jax.Array, params: Any) -> list[jax.Array]:
    return [_call(name, getattr(system, name), U, params) for name in LAWS if getattr(system, name)]


def _call(name: str, function: Law, U: jax.Array, params: Any) -> jax.Array:
    try:
        value = function(U, params)
    except (jax.errors.JAXTypeError, JaxEvansError, MemoryError):
        raise
    except Exception as error:
        raise explained(error, f"{name}(U, params), for a state U of shape {U.shape},", function) from error
    try:
        value = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        text = f"{name} must return a regular array of numbers. Check its `return`, and the length of each row."
        raise InputError(located(place_of_function(function), text)) from error
    if jnp.iscomplexobj(value):
        text = f"{name} returns complex numbers. Write the real and imaginary parts as separate real equations."
        raise InputError(located(place_of_function(function), text))
    return value.astype(float)


def _check_shapes(system: System, n: int, shapes: list[tuple[int, ...]]) -> None:
    def refuse(name: str, wanted: str) -> None:
        text = f"{name} returns shape {shapes[LAWS.index(name)]}, but the states have {n} components: return {wanted}."
        raise InputError(located(place_of_function(getattr(system, name)), text))

    conserved, flux, viscosity, *source = shapes
    if conserved != (n,):
        refuse("conserved", f"({n},)")
    if len(flux) != 2 or flux[1] != n or not 1 <= flux[0] <= 3:
        refuse("flux", f"(d, {n}), one row for each of d = 1, 2 or 3 directions. For d = 1, that is f[None]")
    if viscosity != (flux[0], flux[0], n, n):
        refuse("viscosity", f"(d, d, n, n) = {(flux[0], flux[0], n, n)}. For d = 1, that is B[None, None]")
    if source and source[0] != (n,):
        refuse("source", f"({n},)")


def require_finite(system: System, equations: Equations, state: np.ndarray, where: str) -> None:
    """Refuse a state at which a law or its derivative is not finite, and say which line makes it so."""
    laws = local(equations.moved(speed=np.zeros(())), state[None])
    at_state = f"{where}, {describe_state(system, state)}"
    if system.typed:
        parts = laws.conserved, laws.flux, laws.source, *(own.mT for own in (laws.viscosity, laws.A0, laws.A, laws.dg))
        for row in range(equations.n):
            if not all(np.isfinite(part[..., row]).all() for part in parts):
                raise system.typed.pde.at_row(
                    row,
                    f"this equation or its derivative is NaN or infinite {at_state}. Look for a division by zero, or a "
                    "root, power or logarithm of 0 or less. Guard it, as in where(u > 0, exp(-1/u), 0).",
                )
    for index, (name, value) in enumerate(zip(LAWS, (laws.conserved, laws.flux, laws.viscosity, laws.source))):
        if not np.isfinite(value).all():
            place = equations.program.place_of_nan(index, state) or place_of_function(getattr(system, name))
            advice = "Look for a division by zero, or a root, power or logarithm of a negative number."
            raise InputError(located(place, f"{name} is NaN or infinite {at_state}. {advice}"))
    for name, derivative in zip(LAWS, (laws.A0, laws.A, laws.dB, laws.dg)):
        if not np.isfinite(derivative).all():
            advice = (
                "Look for a root, a norm or a reciprocal of zero. Guard the argument too, as in "
                "jnp.where(u > 0, jnp.exp(-1 / jnp.where(u > 0, u, 1)), 0)."
            )
            text = f"the derivative of {name} is NaN or infinite {at_state}. {advice}"
            raise InputError(located(place_of_function(getattr(system, name)), text))


def number_of_unknowns(system: System, params: Any, advice: str) -> int:
    """The user's real ones, where no state shows them: as many as the names, or the least that the functions take."""
    if system.names:
        return len(system.names)
    for n in range(max(system.hyperbolic, 1), MAX_UNKNOWNS // 8 + 1):
        with suppress(InputError):
            bind(system, n, params)
            return n
    raise InputError(f"the number of unknowns cannot be told from this system's functions. {advice}")
