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


@pytree
class FunctionPencil(GivenPencil):
    """Its samples are the points x themselves, and its only term is the matrix there, for each lam."""

    given: Given

    @property
    def has_fixed_terms(self) -> bool:
        return False

    def terms(self, samples: Samples, lam: Lam) -> Terms:
        return self.given.at(samples, lam[:, None])[:, :, None]

    def term_slopes(self, samples: Samples, lam: Lam) -> Terms:
        return self.given.slope_at(samples, lam[:, None])[:, :, None]

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        return _of_terms([np.ones(len(lam), complex)])

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        return _of_terms([np.zeros(len(lam), complex)])


def pencil_of(given: Given, base: complex) -> Pencil:
    return (
        FunctionPencil(np.array(base, complex), given)
        if given.degree is None
        else PolynomialPencil(np.array(base, complex), given.degree)
    )
