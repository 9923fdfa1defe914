"""The determinant itself: bases at both ends, carried to x = 0 and paired there.

One half line carries the k solutions that decay there, and the other carries k solutions of the adjoint. Whichever
pairing has the smaller k is used.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from ..equations.linearisation import magnitude
from ..linear import kato
from ..linear.adaptive import integrate
from ..linear.coefficients import Coefficients, Form
from ..linear.kernel import Frames
from ..linear.tables import Route, Table, carry, start
from ..support.linalg import cofactors, determinant
from ..support.tracing import Numbers, frozen, namespace, numpy_or_jit
from .analytic import Request, Values
from .bases import Bases


def choose_routes(growing: int, order: int) -> tuple[tuple[Route, Route], int]:
    """The routes of the left and right half lines, and the number of columns, if `growing` of the modes grow."""
    if 2 * growing <= order:
        return (Route(-1, 1, False), Route(1, 1, True)), growing
    return (Route(-1, -1, True), Route(1, -1, False)), order - growing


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


@numpy_or_jit
def _enter(directions: Array, fluxes: Array, scale: Array, adjoint: Array, lam: Array, xi: Array) -> tuple[Array, ...]:
    """The variables; the size of each row on the left of x = 0; and the units of direct and of adjoint solutions."""
    xp = namespace(lam)
    units = xp.where(fluxes, (lam + magnitude(xi))[:, None], 1.0)
    metric = scale * abs(frozen(xp.where(adjoint, 1 / units, units)))
    return _variables(directions, lam, xi), metric, units, 1 / units


@numpy_or_jit
def _pair(frames: list[Frames], metric: Array, bases: list[kato.Basis], lengths: Array, weights: Array) -> Values:
    """`metric` holds the natural size of each row of the left frames."""
    carried = [
        (namespace(part).moveaxis(part.real + 1j * part.imag, -1, 0), part.log_volume, metric) for part in frames
    ]
    return pair_columns(carried, bases, lengths, weights)


def paired(left: Numbers, right: Numbers, exponent: Numbers, bases: list[kato.Basis], weights: Array) -> Values:
    """det(left^T right) exp(exponent), in the normalisation that `weights` describes."""
    xp = namespace(left, right)
    matrices = (left[..., None] * right[:, :, None]).sum(1)
    mantissa = determinant(matrices)
    for basis, projected in zip(bases, weights):
        # The last term is zero, and its derivative turns the slope into that in Kato's basis.
        connection = (frozen(basis.dual).mT * (basis.columns - frozen(basis.columns))).sum((1, 2))
        exponent = exponent + projected * basis.guard - weights[2] * connection
    left, right, matrices = frozen((left, right, matrices))
    lengths = xp.linalg.norm(left, axis=1)[:, :, None] * xp.linalg.norm(right, axis=1)[:, None]
    size = (abs(cofactors(matrices)) * lengths).sum((1, 2))
    guard, seam = frozen(bases[0].guard + bases[1].guard), xp.stack([basis.seam for basis in bases], 1)
    return Values(mantissa, exponent, size, guard, seam, xp.maximum(bases[0].status, bases[1].status), 0 * guard)


def normalisation(request: Request) -> np.ndarray:
    """The weights of `paired`."""
    return np.array([0.0, 0.0, 1.0] if request.local else [*(request.projected or (0, 0)), 0.0], float)


def tabulated(
    bases: Bases, routes: tuple[Route, ...], table: Table, chart: Chart, request: Request, lam: Numbers, xi: Numbers
) -> Values:
    found = bases.at(lam, xi, request.hops)
    scale = table.plan.stretches[0][-1].scale
    variables, metric, *units = _enter(chart.directions, chart.fluxes, scale, np.array(routes[0].adjoint), lam, xi)
    frames = [
        carry(table, half, *start(table, half, variables, found[half].columns, units[route.adjoint]))
        for half, route in enumerate(routes)
    ]
    lengths, large = np.array(table.plan.lengths), len(lam) >= kato.COMPILED_FROM
    return _pair(frames, metric, found, lengths, normalisation(request), large=large)


@numpy_or_jit
def pair_columns(carried: list[tuple[Array, ...]], bases: list[kato.Basis], lengths: Array, weights: Array) -> Values:
    """Each half gives its columns, their log volume and their row scales."""
    (left, _, metric), (right, _, _) = carried
    exponent = sum(part[1] - length * basis.growth for part, basis, length in zip(carried, bases, lengths))
    return paired(left / metric[..., None], right * metric[..., None], exponent, bases, weights)


@dataclass(frozen=True)
class Adaptive:
    coefficients: Coefficients
    routes: tuple[Route, ...]
    lengths: list[float]
    rtol: float
    typical: float

    def __call__(self, bases: Bases, reversible: bool, request: Request, lam: Numbers, xi: Numbers) -> Values:
        found, carried = bases.at(lam, xi, request.hops), []
        for route, length, basis in zip(self.routes, self.lengths, found):
            inputs = (route, *np.array([length, self.rtol, self.typical]), lam, xi, basis.columns, basis.growth)
            carried.append(integrate(reversible, self.coefficients, *inputs))
        return pair_columns(carried, found, np.zeros(2), normalisation(request))
