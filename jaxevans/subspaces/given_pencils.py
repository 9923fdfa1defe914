"""How a matrix that a user has written depends on lam: as a polynomial, or in any analytic way."""

import numpy as np
from jaxtyping import Complex, Float

from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, array_module
from .given import Given
from .pencil import Pencil, Samples, Terms, Weights, for_all_rows
from .values import Lam, Xi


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

    given: Given

    def terms(self, samples: Samples, lam: Lam) -> Terms:
        return self.given.at(samples, lam[:, None])[:, :, None]

    def shape_of_terms(self, samples: Samples) -> tuple[int, ...]:
        return len(samples), 1, *self.given.matrix.shape

    def term_slopes(self, samples: Samples, lam: Lam) -> Terms:
        return self.given.slope_at(samples, lam[:, None])[:, :, None]

    def in_numbers(self, lam: Lam) -> "EvaluatedPencil":
        return EvaluatedPencil(self.base, array_module(self, lam).append(lam, self.base))

    def samples_in_numbers(self, samples: Samples, lam: Lam, with_slopes: bool) -> Samples:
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

    def terms(self, samples: Samples, lam: Lam) -> Terms:
        nearest = self._nearest(lam)
        offsets = (lam - self.every_lam[nearest]).reshape(-1, 1, 1, 1, 1)
        terms = samples[:, 0].swapaxes(0, 1)[nearest]
        return (
            np.where(offsets == 0, terms, terms + offsets * self.term_slopes(samples, lam)) if offsets.any() else terms
        )

    def term_slopes(self, samples: Samples, lam: Lam) -> Terms:
        return samples[:, 1].swapaxes(0, 1)[self._nearest(lam)]


def pencil_of(given: Given, base: complex) -> Pencil:
    return (
        FunctionPencil(np.array(base, complex), given)
        if given.degree is None
        else PolynomialPencil(np.array(base, complex), given.degree)
    )
