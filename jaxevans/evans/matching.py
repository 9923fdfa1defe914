"""The determinant itself: bases at both ends, carried to x = 0 and paired there.

One half line carries the k solutions that decay there, and the other carries k solutions of the adjoint. Whichever
pairing has the smaller k is used.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..linear import kato
from ..linear.adaptive import integrate
from ..linear.coefficients import Coefficients, Form
from ..linear.kernel import Frames
from ..linear.tables import Route, Table, carry, start
from ..shocks.linearisation import magnitude
from ..tracing import Numbers, namespace
from .analytic import Values

HOPS = (1, 4, 16)
"""Hops from the base frequency, at each level of effort."""


def choose_routes(growing: int, order: int) -> tuple[tuple[Route, Route], int]:
    """The routes of the left and right half lines, and the number of columns, if `growing` of the modes grow."""
    if 2 * growing <= order:
        return (Route(-1, 1, False), Route(1, 1, True)), growing
    return (Route(-1, -1, True), Route(1, -1, False)), order - growing


class Bases(NamedTuple):
    """The two ends, and their columns and duals at the base frequency."""

    ends: tuple[kato.End, ...]
    origins: tuple[tuple[Numbers, Numbers], ...]

    def at(self, lam: Numbers, xi: Numbers, effort: int = 0) -> list[kato.Basis]:
        return [kato.basis(end, origin, lam, xi, HOPS[effort]) for end, origin in zip(self.ends, self.origins)]


def bases_from(ends: list[kato.End], lam: float, transverse: int, size: int) -> tuple[Bases, Numbers]:
    """Bases normalised at this lam and xi = 0, and whether the modes split there. `size` is a compiled batch size."""
    found = [kato.base_basis(end, np.full(size, lam, complex), np.zeros((size, transverse))) for end in ends]
    splits = (found[0][2] == kato.Status.OK) & (found[1][2] == kato.Status.OK)
    return Bases(tuple(ends), tuple(part[:2] for part in found)), splits


class Chart(NamedTuple):
    """How frequencies and bases enter the tables of one form."""

    form: Form
    directions: np.ndarray
    """The variables are lam and i xi @ directions."""
    fluxes: np.ndarray
    """Which rows the tables hold multiplied by rho = lam + |xi|."""

    def variables(self, lam: Numbers, xi: Numbers) -> Numbers:
        return _variables(self.directions, lam, xi)


def _variables(directions: Numbers, lam: Numbers, xi: Numbers) -> Numbers:
    return namespace(lam, xi).column_stack([lam, 1j * (xi @ directions)])


@jax.jit
def _enter(directions: Array, fluxes: Array, lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    units = jnp.where(fluxes, (lam + magnitude(xi))[:, None], 1.0)
    return _variables(directions, lam, xi), units, 1 / units


@jax.jit
def _pair(frames: list[Frames], bases: list[kato.Basis], lengths: Array) -> Values:
    left, right = (part.real + 1j * part.imag for part in frames)
    mantissa = determinant(jnp.moveaxis((left[:, :, None] * right[:, None]).sum(0), -1, 0))
    exponent = sum(part.log_volume - length * basis.growth for part, basis, length in zip(frames, bases, lengths))
    return assemble(mantissa, exponent, bases)


@jax.custom_jvp
def determinant(matrices: Array) -> Array:
    return jnp.linalg.det(matrices)


@determinant.defjvp
def _cofactor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """By cofactors, which stay accurate at a zero of any order."""
    matrices, k = primals[0], primals[0].shape[-1]
    others = np.array([np.delete(np.arange(k), i) for i in range(k)], int).reshape(k, max(k - 1, 0))
    minors = determinant(matrices[..., others[:, None, :, None], others[None, :, None, :]]) if k > 1 else 1.0
    signs = (-1.0) ** np.add.outer(np.arange(k), np.arange(k))
    return determinant(matrices), (signs * minors * tangents[0]).sum((-1, -2))


def assemble(mantissa: Numbers, exponent: Numbers, bases: list[kato.Basis]) -> Values:
    left, right = bases
    status = jnp.maximum(left.status, right.status)
    return Values(mantissa, exponent, left.guard + right.guard, left.seam + right.seam, status, 0 * left.seam)


def tabulated(
    bases: Bases, routes: tuple[Route, ...], table: Table, chart: Chart, effort: int, lam: Numbers, xi: Numbers
) -> Values:
    found = bases.at(lam, xi, effort)
    variables, *units = _enter(chart.directions, chart.fluxes, lam, xi)
    frames = [
        carry(table, half, *start(table, half, variables, found[half].columns, units[route.adjoint]))
        for half, route in enumerate(routes)
    ]
    return _pair(frames, found, np.array(table.plan.lengths))


class Adaptive(NamedTuple):
    coefficients: Coefficients
    routes: tuple[Route, ...]
    lengths: list[float]
    rtol: float

    def __call__(self, bases: Bases, reversible: bool, effort: int, lam: Numbers, xi: Numbers) -> Values:
        found, frames = bases.at(lam, xi, effort), []
        for route, length, basis in zip(self.routes, self.lengths, found):
            inputs = (route, np.array(length), np.array(self.rtol), lam, xi, basis.columns, basis.growth)
            frames.append(_as_frames(*integrate(reversible, self.coefficients, *inputs)))
        return _pair(frames, found, np.zeros(2))


@jax.jit
def _as_frames(columns: Array, log_volume: Array) -> Frames:
    columns = jnp.moveaxis(columns, 0, -1)
    return Frames(columns.real, columns.imag, log_volume)
