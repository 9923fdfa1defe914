"""First derivatives of the determinant, from one sweep back along each half line.

The sweep gives the gradient of D in A at every node and at both limits. What remains is the derivative of A itself: by
hand in lam, and by JAX in anything else.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Inexact

from ...support.tracing import AnyArray
from ..bases import base_frequency
from ..crossings import AtJump, ByRiccati, Line, Passage
from ..kernels import Columns, PerFrequency, Sizes
from ..matching import Matching, Normalisation
from ..pencil import Matrices, PointData, Terms, Weights
from ..problem import End, Problem
from ..values import Lam, Xi
from .bases import base_gradients, limit_gradient, projector_gradient
from .crossings import pairing_gradient, riccati_gradient
from .extension import for_halves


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


def gradients(
    problem: Problem,
    crossings: tuple[Passage, ...],
    normalisation: Normalisation,
    lam: Lam,
    xi: Xi,
    matching: Matching,
    in_terms: bool,
) -> Gradient:
    """The bases take one hop."""
    in_bases = in_terms and not normalisation.local
    in_terms = in_terms or not problem.ends[0].pencil.has_fixed_terms

    def of_half(index: int) -> list[Matrices]:
        end = problem.ends[index]
        crossing = crossings[index]
        half = matching.halves[index]
        other = matching.halves[1 - index].frames.columns
        if isinstance(crossing, ByRiccati):
            log_unit = matching.log_volume + half.frames.log_volume
            matrices = end.matrices(crossing.samples, lam, xi)
            job = (crossing.mesh, matrices, end.nominal(matrices, lam, xi), half.basis.columns, half.basis.growth)
            # Large parts of the gradient cancel, so they must all come from the value of these very steps.
            value, in_columns, in_line = riccati_gradient(*job, other, log_unit, in_terms)
            in_growth = -crossing.mesh.lengths.sum() * value
        else:
            assert isinstance(crossing, AtJump)
            in_columns, in_line = _jump_gradient(end, crossing, lam, xi, pairing_gradient(half.frames.columns, other))
            in_line = in_line if in_terms else replace(in_line, terms=in_line.terms[:, :0])
            value = matching.values.mantissa
            in_growth = 0 * value
        projected = bool(normalisation.projected[index])
        in_projector = projector_gradient(half, in_columns, value, projected, bool(normalisation.local))
        return [in_line, limit_gradient(end, lam, xi, half.last_hop.projector, in_projector, in_growth, in_terms)]

    left, right = for_halves(len(lam))(of_half, range(2))
    bases = [
        base_gradients(end, half, xi.shape[1], bool(projected))
        for end, half, projected in zip(problem.ends, matching.halves, normalisation.projected)
        if in_bases
    ]
    return Gradient([_fields(own) for own in left + right], [(_fields(one), _fields(other)) for one, other in bases])


def _fields(gradient: Matrices) -> InFields:
    return InFields(gradient.terms, gradient.weights, gradient.rho)


def _jump_gradient(end: End, jump: AtJump, lam: Lam, xi: Xi, in_frames: Columns) -> tuple[Columns, Matrices]:
    """The gradients in the basis, and in the fields that make the added columns."""
    matrices = end.matrices(jump.samples, lam, xi)
    in_added = in_frames[:, None, :, end.rank :]
    in_weights = (in_added * matrices.terms[:, 0]).sum((2, 3))[..., None] * np.array([0, 1])
    in_terms = in_added * matrices.weights[:, :, 1, None, None]
    return in_frames[..., : end.rank], Matrices(in_terms[:, None], in_weights, 0 * lam, end.adjoint, 0)


def _contracted(gradient: InFields, terms: Terms | None, weights: Weights) -> PerFrequency:
    total = (gradient.weights * weights[0]).sum((1, 2)) + gradient.rho * weights[1]
    if terms is None or not gradient.terms.size:
        return total
    return total + (gradient.terms * terms).sum((1, 2, 3, 4))


def slope(problem: Problem, crossings: tuple[Passage, ...], lam: Lam, xi: Xi, found: Gradient) -> PerFrequency:
    total = np.zeros(len(lam), complex)
    weights, rho = problem.ends[0].pencil.weight_slopes(lam, xi)
    for (end, samples), gradient in zip(_places(problem, crossings), found.places):
        total += _contracted(gradient, end.pencil.term_slopes(samples, lam), (end.sign * weights, rho))
    return total


def sensitivity(problem: Problem, crossings: tuple[Passage, ...], lam: Lam, xi: Xi, found: Gradient) -> Sizes:
    """The modulus of the derivative in a factor that multiplies all of A."""
    weights, _ = problem.ends[0].pencil.weights(lam, xi)
    parts = [end.sign * gradient.weights for (end, _), gradient in zip(_places(problem, crossings), found.places)]
    return abs((sum(parts) * weights).sum((1, 2)))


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
