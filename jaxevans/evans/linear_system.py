"""A user's W' = A(x, lam) W as the back ends need it: its coefficients, how they depend on lam, and where it splits.

It may be a polynomial in lam, or depend on it in any analytic way. It *splits consistently* where as many modes grow at
its left end as at its right.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float

from ..errors import FrequencyError, InputError
from ..subspaces.pencil import Pencil, PointData, Terms, Weights, for_all_rows
from ..subspaces.survey import FAR, Coefficients
from ..subspaces.values import Lam, Xi
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, Numbers, array_module, frozen, is_traced
from .matrix_functions import MatrixFunction
from .walls import WallConditions

TYPICAL_LAM = 1.3 + 0.7j
"""Generic: off both axes, so that no term of A cancels there."""


@pytree
class LinearSystem(Coefficients):
    matrix: MatrixFunction
    walls: tuple[WallConditions | None, WallConditions | None]
    center: Float[AnyArray, ""]
    """The user's x at which the two half lines meet."""
    span: Float[AnyArray, " 2"]
    """Measured from the center. The matrix is taken as constant beyond it."""
    unsettled: Float[AnyArray, ""]
    """The larger of its changes near the ends without a wall, relative to its size."""
    degree: int | None = static()
    """In lam, or None if the matrix is no polynomial or a wall depends on lam."""
    is_real: bool = static()

    def at(self, x: Numbers, lam: Numbers) -> Numbers:
        """The matrix at an x and a lam that broadcast."""
        return self._call(self.matrix.values, WallConditions.limit, x, lam)

    def slope_at(self, x: Numbers, lam: Numbers) -> Numbers:
        """Its derivative in lam."""
        return self._call(self.matrix.slopes, WallConditions.limit_slope, x, lam)

    def _call(
        self, inside: Callable[..., Numbers], at_wall: Callable[..., Numbers], x: Numbers, lam: Numbers
    ) -> Numbers:
        xp = array_module(self, x, lam)
        users_x, every_lam = xp.broadcast_arrays(self.center + xp.clip(x, self.span[0], self.span[1]), lam + 0j)
        matrices = inside(users_x.ravel(), every_lam.ravel()).reshape(*users_x.shape, *self.matrix.shape)
        for side, wall in zip((-1, 1), self.walls):
            is_limit = side * x >= FAR
            if wall is not None and (is_traced(x) or is_limit.any()):
                limits = at_wall(wall, lam.ravel() + 0j).reshape(*lam.shape, *self.matrix.shape)
                matrices = xp.where(is_limit[..., None, None], limits, matrices)
        return matrices

    def samples(self, x: Numbers) -> PointData:
        return x if self.degree is None else super().samples(x)

    def terms(self, x: Numbers) -> Numbers:
        if self.degree is None:
            return self.at(x[:, None], np.array([TYPICAL_LAM]))
        roots = np.exp(2j * np.pi * np.arange(self.degree + 1) / (self.degree + 1))
        values = self.at(x[:, None], roots)
        xp = array_module(values)
        terms = xp.einsum("ta,maij->mtij", np.linalg.inv(np.vander(roots, increasing=True)), values)
        # A large lam would magnify the rounding error of a term that is really zero.
        is_noise = abs(terms) < 2e-15 * abs(values).max(1, keepdims=True)
        terms = terms - frozen(xp.where(is_noise, terms, 0))
        return terms.real if self.is_real else terms

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        """Nothing lies behind a wall."""
        for side, wall, end in zip((-1, 1), self.walls, self.span):
            if wall is not None:
                is_inside = side * x <= abs(end) * (1 + 1e-12)
                W = array_module(W, is_inside).where(is_inside[:, None], W, 0)
        return W


@pytree
class GivenPencil(Pencil):
    base: Complex[AnyArray, ""]
    """A lam at which the modes split."""

    def waypoint(self, lam: Lam, xi: Xi, fraction: float) -> tuple[Lam, Xi]:
        return self.base + fraction ** (1 / 3) * (lam - self.base), xi

    def size(self, lam: Lam, xi: Xi) -> Float[AnyArray, " batch"]:
        return abs(lam) + abs(self.base) / 100

    def nominal_weights(self, lam: Lam, xi: Xi) -> Weights:
        return self.weights(abs(lam) + abs(self.base) + 0j, xi)


def _of_terms(weights: list[Lam]) -> Weights:
    return for_all_rows(array_module(weights).stack(weights, 1)), np.ones(len(weights[0]), complex)


@pytree
class PolynomialPencil(GivenPencil):
    degree: int = static()

    @property
    def exponents(self) -> np.ndarray:
        return np.arange(self.degree + 1)[:, None]

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        return _of_terms([1 + 0 * lam, *(lam**power for power in range(1, self.degree + 1))])

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        return _of_terms([0 * lam, *(power * lam ** (power - 1) for power in range(1, self.degree + 1))])


class OneTermPencil(GivenPencil):
    """Its only term is the matrix itself, for each lam."""

    @property
    def has_fixed_terms(self) -> bool:
        return False

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        return _of_terms([np.ones(len(lam), complex)])

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        return _of_terms([np.zeros(len(lam), complex)])


@pytree
class FunctionPencil(OneTermPencil):
    """Its samples are the points x themselves."""

    given: LinearSystem

    def terms(self, samples: PointData, lam: Lam) -> Terms:
        return self.given.at(samples, lam[:, None])[:, :, None]

    def shape_of_terms(self, samples: PointData) -> tuple[int, ...]:
        return len(samples), 1, *self.given.matrix.shape

    def term_slopes(self, samples: PointData, lam: Lam) -> Terms:
        return self.given.slope_at(samples, lam[:, None])[:, :, None]

    def in_numbers(self, lam: Lam) -> "EvaluatedPencil":
        return EvaluatedPencil(self.base, array_module(self, lam).append(lam, self.base))

    def samples_in_numbers(self, samples: PointData, lam: Lam, with_slopes: bool) -> PointData:
        every = self.in_numbers(lam).every_lam
        parts = [self.terms(samples, every), *([self.term_slopes(samples, every)] if with_slopes else [])]
        return array_module(parts).stack(parts).transpose(2, 0, 1, 3, 4, 5)


@pytree
class EvaluatedPencil(OneTermPencil):
    """A `FunctionPencil` that has been evaluated beforehand, so that a callback need not call the user's function.

    Its samples hold the matrix, and perhaps its slope, for each point and each of `every_lam`. The only other lam that
    are asked for lie within a relative 1e-8 of one of these, where the slope gives the matrix to rounding error.
    """

    every_lam: Lam

    def _nearest(self, lam: Lam) -> np.ndarray:
        return np.nan_to_num(abs(lam[:, None] - self.every_lam), nan=np.inf).argmin(1)

    def terms(self, samples: PointData, lam: Lam) -> Terms:
        nearest = self._nearest(lam)
        offsets = (lam - self.every_lam[nearest]).reshape(-1, 1, 1, 1, 1)
        terms = samples[:, 0].swapaxes(0, 1)[nearest]
        return (
            np.where(offsets == 0, terms, terms + offsets * self.term_slopes(samples, lam)) if offsets.any() else terms
        )

    def term_slopes(self, samples: PointData, lam: Lam) -> Terms:
        return samples[:, 1].swapaxes(0, 1)[self._nearest(lam)]


def pencil_of(given: LinearSystem, base: complex) -> Pencil:
    if given.degree is None:
        return FunctionPencil(np.array(base, complex), given)
    return PolynomialPencil(np.array(base, complex), given.degree)


PROBES = 10.0 ** np.array([0, 0.5, 1, 1.5, 2, 3, 4])
"""Sizes of lam at which the splitting is looked for."""
RAYS = (1, -1, 1j, -1j, 1e-5, -1e-5, 1e5, -1e5)
"""They multiply the probes, in this order. Usually the essential spectrum lies to the left, and lam is of size 1."""


def end_rates(given: LinearSystem, lam: np.ndarray) -> np.ndarray:
    """The eigenvalues at both ends, by falling real part."""
    limits = given.at(np.array([-FAR, FAR]), lam[:, None])
    return -np.sort(-np.linalg.eigvals(np.nan_to_num(limits, posinf=0, neginf=0)).astype(complex))


def find_splitting(given: LinearSystem) -> tuple[int, complex]:
    """The number of growing modes far out on the first ray that has one, and the probe from which on it stays so."""
    order = given.matrix.shape[0]
    first_counts = None
    is_trivial = False
    for ray in RAYS:
        rates = end_rates(given, ray * PROBES + 0j)
        growing = (rates.real > 0).sum(-1)
        first_counts = growing[-1] if first_counts is None else first_counts
        is_clear = (abs(rates.real) > 1e-9 * abs(rates).max(-1, keepdims=True)).all((1, 2))
        if ray == 1 and is_clear[-1] and any(given.walls) and growing[-1, 0] != growing[-1, 1]:
            raise _wrong_number(given, *growing[-1])
        is_clear &= growing[:, 0] == growing[:, 1]
        if not is_clear.any():
            continue
        first = last = int(np.flatnonzero(is_clear)[-1])
        while first and is_clear[first - 1] and growing[first - 1, 0] == growing[last, 0]:
            first -= 1
        if 0 < growing[last, 0] < order:
            return int(growing[last, 0]), complex(ray * PROBES[first])
        is_trivial = True
    if is_trivial:
        raise FrequencyError(
            "the splitting is trivial: all modes grow in the same direction at both ends, so no solution decays at "
            "both and there are no eigenvalues. Check the signs in the matrix."
        )
    assert first_counts is not None
    raise FrequencyError(
        "there is no consistent splitting for any real or imaginary lam that was tried: the two ends have neutral "
        f"modes, or different numbers of growing ones ({first_counts[0]} and {first_counts[1]} for large lam), so all "
        "these lam lie in the essential spectrum. Check the signs in the matrix, or use an exponential weight."
    )


def _wrong_number(given: LinearSystem, on_the_left: int, on_the_right: int) -> InputError:
    order = given.matrix.shape[0]
    left, right = given.walls
    if left and right:
        return InputError(
            f"there are {left.count} boundary conditions on the left and {right.count} on the right, but a system of "
            f"order {order} needs {order} in all."
        )
    if left:
        side, count, needed = "left", order - on_the_left, order - on_the_right
    else:
        side, count, needed = "right", on_the_right, on_the_left
    return InputError(
        f"the {side} wall has {count} boundary condition(s), but it needs {needed}: one for each solution that decays "
        "at the other end."
    )
