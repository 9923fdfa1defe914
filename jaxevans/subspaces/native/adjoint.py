"""First derivatives of the determinant, from one sweep back along each half line.

The sweep gives the gradient of D in A at every node and at both limits. What remains is the derivative of A itself: by
hand in lam, and by JAX in anything else.
"""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array, Complex

from ...support.tracing import frozen
from ..crossings import AtJump, ByRiccati, Crossing
from ..kernels import Columns, PerFrequency, Sizes
from ..matching import Matching, Normalisation
from ..pencil import Matrices, Samples, Terms, Weights
from ..problem import End, Problem
from ..values import Lam, Xi
from .bases import limit_gradient, projector_gradient
from .halves import for_halves
from .pairing import pairing_gradient
from .riccati import riccati_gradient


def _places(problem: Problem, crossings: tuple[Crossing, ...]) -> Iterator[tuple[End, Samples]]:
    """Where D depends on A: on the left half line, at its end, and then the same on the right."""
    for end, crossing in zip(problem.ends, crossings):
        assert isinstance(crossing, ByRiccati | AtJump)
        yield end, crossing.samples
        yield end, end.limit


def gradients(
    problem: Problem,
    crossings: tuple[Crossing, ...],
    normalisation: Normalisation,
    lam: Lam,
    xi: Xi,
    matching: Matching,
    in_terms: bool,
) -> list[Matrices]:
    """The gradient of D exp(-exponent) in the fields of A, at each of `_places`. The bases take one hop."""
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
            value = matching.values.mantissa
            in_growth = 0 * value
        projected = bool(normalisation.projected[index])
        in_projector = projector_gradient(half, in_columns, value, projected, bool(normalisation.local))
        return [in_line, limit_gradient(end, lam, xi, half.last_hop.projector, in_projector, in_growth, in_terms)]

    left, right = for_halves(len(lam))(of_half, range(2))
    return left + right


def _jump_gradient(end: End, jump: AtJump, lam: Lam, xi: Xi, in_frames: Columns) -> tuple[Columns, Matrices]:
    """The gradients in the basis, and in the fields that make the added columns."""
    matrices = end.matrices(jump.samples, lam, xi)
    in_added = in_frames[:, None, :, end.rank :]
    in_weights = (in_added * matrices.terms[:, 0]).sum((2, 3))[..., None] * np.array([0, 1])
    in_terms = in_added * matrices.weights[:, :, 1, None, None]
    return in_frames[..., : end.rank], Matrices(in_terms[:, None], in_weights, 0 * lam, end.adjoint, 0)


def _contracted(gradient: Matrices, terms: Terms | None, weights: Weights) -> PerFrequency:
    total = (gradient.weights * weights[0]).sum((1, 2)) + gradient.rho * weights[1]
    if terms is None or not gradient.terms.size:
        return total
    return total + (gradient.terms * terms).sum((1, 2, 3, 4))


def slope(problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, found: list[Matrices]) -> PerFrequency:
    total = np.zeros(len(lam), complex)
    weights, rho = problem.ends[0].pencil.weight_slopes(lam, xi)
    for (end, samples), gradient in zip(_places(problem, crossings), found):
        total += _contracted(gradient, end.pencil.term_slopes(samples, lam), (end.sign * weights, rho))
    return total


def sensitivity(problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, found: list[Matrices]) -> Sizes:
    """The modulus of the derivative in a factor that multiplies all of A."""
    weights, _ = problem.ends[0].pencil.weights(lam, xi)
    parts = [end.sign * gradient.weights for (end, _), gradient in zip(_places(problem, crossings), found)]
    return abs((sum(parts) * weights).sum((1, 2)))


@jax.jit
def with_first_derivative(
    mantissa: PerFrequency, problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, found: list[Matrices]
) -> Complex[Array, " batch"]:
    """The mantissa, with its derivative in whatever the other inputs carry."""
    total = 0 * mantissa
    for (end, samples), gradient in zip(_places(problem, crossings), found):
        matrices = end.matrices(samples, lam, xi)
        total += _contracted(gradient, matrices.terms, (matrices.weights, matrices.rho))
    return mantissa + (total - frozen(total))
