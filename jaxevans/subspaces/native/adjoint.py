"""First derivatives of the determinant, from one sweep back along each half line.

The sweep gives the gradient of D in A at every node and at both limits. What remains is the derivative of A itself: by
hand in lam, and in xi for a polynomial; and by JAX in anything else.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Inexact

from ...support.tracing import AnyArray
from ..bases import base_frequency
from ..crossings import AtJump, ByRiccati, Line, Passage
from ..kernels import PerFrequency, Sizes
from ..matching import Normalisation
from ..pencil import Matrices, PointData, Terms, Weights
from ..problem import End, Problem
from ..values import Lam, Xi
from .bases import Hop, base_gradients, limit_gradient, projector_gradient
from .crossings import InFrequencies, Pulled
from .inputs import Frequencies


class InFields(NamedTuple):
    """A gradient in the fields of `Matrices`, for each frequency. That in the terms is empty unless it was wanted."""

    terms: Inexact[AnyArray, "batch points t N N"]
    weights: Complex[AnyArray, "batch t 2"]
    rho: PerFrequency


class Gradient(NamedTuple):
    """Of D exp(-exponent)."""

    places: list[InFields]
    """At each of `_places`."""
    bases: list[tuple[InFields, InFields]]
    """The `base_gradients` of both ends, if the first basis can move and matters."""


def gradient_like(line: Line, count: int, in_terms: bool, in_bases: bool) -> Gradient:
    """Arrays that take no memory, in the shapes of a `Gradient`."""

    def fields(end: End, samples: PointData, in_terms: bool) -> InFields:
        points, terms, *matrix = end.pencil.shape_of_terms(samples)
        shapes = (points * in_terms, terms, *matrix), (terms, 2), ()
        return InFields(*(np.broadcast_to(0j, (count, *shape)) for shape in shapes))

    in_terms = in_terms or not line.pencil.has_fixed_terms
    places = [fields(end, samples, in_terms) for end, samples in _places(line.problem, line.crossings)]
    return Gradient(places, [(fields(end, end.limit, True),) * 2 for end in line.problem.ends if in_bases])


def _places(problem: Problem, crossings: tuple[Passage, ...]) -> Iterator[tuple[End, PointData]]:
    """Where D depends on A: on the left half line, at its end, and then the same on the right."""
    for end, crossing in zip(problem.ends, crossings):
        assert isinstance(crossing, ByRiccati | AtJump)
        yield end, crossing.samples
        yield end, end.limit


class Sweep(NamedTuple):
    """Back along one half line, and through the hop to its basis."""

    end: End
    crossing: Passage
    hop: Hop
    in_line: Matrices | InFrequencies
    """See `Pulled`."""
    in_limit: Matrices


def sweeps(
    problem: Problem,
    crossings: tuple[Passage, ...],
    at: Frequencies,
    halves: list[tuple[Hop, Pulled]],
    normalisation: Normalisation,
    in_terms: bool,
) -> list[Sweep]:
    """The bases take one hop."""
    found = []
    for end, crossing, (hop, pulled), projected in zip(problem.ends, crossings, halves, normalisation.projected):
        in_projector = projector_gradient(hop, pulled.in_columns, pulled.value, projected, bool(normalisation.local))
        in_limit = limit_gradient(end, at, hop.projector, in_projector, pulled.in_growth, in_terms)
        found.append(Sweep(end, crossing, hop, pulled.in_line, in_limit))
    return found


def gradient(both: list[Sweep], at: Frequencies, normalisation: Normalisation, in_bases: bool) -> Gradient:
    """Tables give none."""
    bases = [
        base_gradients(sweep.end, sweep.hop, at.xi.shape[1], bool(projected))
        for sweep, projected in zip(both, normalisation.projected)
        if in_bases
    ]
    places = [_fields(own) for sweep in both for own in (sweep.in_line, sweep.in_limit)]
    return Gradient(places, [(_fields(one), _fields(other)) for one, other in bases])


def _fields(gradient: Matrices | InFrequencies) -> InFields:
    assert isinstance(gradient, Matrices)
    return InFields(gradient.terms, gradient.weights, gradient.rho)


def _contracted(gradient: InFields | Matrices, terms: Terms | None, weights: Weights) -> PerFrequency:
    total = (gradient.weights * weights[0]).sum((1, 2)) + gradient.rho * weights[1]
    if terms is None or not gradient.terms.size:
        return total
    return total + (gradient.terms * terms).sum((1, 2, 3, 4))


def slope(both: list[Sweep], at: Frequencies) -> PerFrequency:
    pencil = at.pencil
    weights, rho = pencil.weight_slopes(at.lam, at.xi)
    total = np.zeros(len(at.lam), complex)
    for end, crossing, _, in_line, in_limit in both:
        slopes = (end.sign * weights, rho)
        total += _contracted(in_limit, pencil.term_slopes(end.limit, at.lam), slopes)
        if isinstance(in_line, InFrequencies):
            total += in_line.lam + in_line.rho * rho
        else:
            assert isinstance(crossing, ByRiccati | AtJump)
            total += _contracted(in_line, pencil.term_slopes(crossing.samples, at.lam), slopes)
    return total


def slopes_in_xi(both: list[Sweep], at: Frequencies) -> Complex[np.ndarray, "batch transverse"]:
    totals = np.zeros(at.xi.shape, complex)
    for component, total in enumerate(totals.T):
        weights, rho = at.pencil.weight_slopes_in_xi(at.lam, at.xi, component)
        for end, _, _, in_line, in_limit in both:
            slopes = (end.sign * weights, rho)
            total += _contracted(in_limit, None, slopes)
            if isinstance(in_line, InFrequencies):
                assert in_line.xi is not None
                total += in_line.xi[:, component] + in_line.rho * rho
            else:
                total += _contracted(in_line, None, slopes)
    return totals


def sensitivity(both: list[Sweep], at: Frequencies) -> Sizes:
    """The modulus of the derivative in a factor that multiplies all of A."""
    in_weights = sum(sweep.end.sign * (_fields(sweep.in_line).weights + sweep.in_limit.weights) for sweep in both)
    return abs((in_weights * at.weights).sum((1, 2)))


def linear_part(line: Line, lam: Lam, xi: Xi, mantissa: PerFrequency, found: Gradient) -> Complex[Array, " batch"]:
    """A function of the line and the frequencies that has the first derivative of D exp(-exponent). JAX traces it."""

    def contracted(gradient: InFields, matrices: Matrices) -> PerFrequency:
        return _contracted(gradient, matrices.terms, (matrices.weights, matrices.rho))

    total = 0 * mantissa
    for (end, samples), gradient in zip(_places(line.problem, line.crossings), found.places):
        total += contracted(gradient, end.matrices(samples, lam, xi))
    for end, (analytic, of_volume) in zip(line.problem.ends, found.bases):
        at_base = end.matrices(end.limit, *base_frequency(end, 1, xi.shape[1]))
        total += mantissa * (contracted(analytic, at_base) - contracted(of_volume, at_base).real)
    return total
