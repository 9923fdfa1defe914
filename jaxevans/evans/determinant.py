"""The calls that `Evans`, `Lopatinski` and `LinearEvans` share."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex

from ..errors import FrequencyError
from ..subspaces.values import Lam, Values, Xi
from ..support.progress import logger, long_work, report
from ..support.tracing import AnyArray, Numbers, array_module, eagerly, is_abstract, is_traced, numbers
from .analytic import Analytic, describe

SLAB = 65_536
"""Frequencies in flight at once. Of a larger batch, only the inputs and the results take memory."""
HARMLESS_DOUBT = 1e-9
LARGEST_EXPONENT = 690.0
CUT = 1e-6
"""The cut of the logarithm lies this far below the negative axis, so rounding cannot move a real value across it."""


def _value(values: Values, lam: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
    xp = array_module(values)
    is_beyond = abs(values.exponent.real) > LARGEST_EXPONENT
    if not is_abstract(is_beyond) and numbers(is_beyond).any():
        index = int(np.argmax(numbers(is_beyond)))
        raise FrequencyError(
            f"the value for {describe(numbers(lam)[index], numbers(xi)[index])} is about "
            f"exp({numbers(values.exponent)[index].real:.0f}), which double precision cannot hold. Use D.log."
        )
    return values.mantissa * xp.exp(values.exponent) * xp.where(is_beyond, np.nan, 1)


def _logarithm(values: Values, lam: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
    xp = array_module(values)
    with np.errstate(divide="ignore"):
        log = xp.log(values.mantissa) + values.exponent
    return log - 2j * np.pi * xp.ceil((log.imag - np.pi - CUT) / (2 * np.pi))


class Determinant:
    """A function of the frequencies (lam, xi) whose zeros are eigenvalues."""

    core: Analytic

    def __call__(self, lam: Any, xi: Any = 0.0) -> Complex[Array, "..."]:
        """The values at a batch of frequencies.

        Args:
            lam: complex growth rates, of any shape.
            xi: wave numbers along the front, which broadcast with lam. In three dimensions they have a last axis of
                length 2. In one, leave xi out.

        Returns:
            The complex values, in the broadcast shape.

        Raises:
            FrequencyError: if a frequency is outside the domain of the function. Under `jit` its value is NaN.

        Example:
            >>> import jaxevans as je
            >>> D = je.Evans(je.models.burgers(dim=2))
            >>> D([0.5, 1j, 2 + 1j], xi=[[0.1], [0.2]]).shape
            (2, 3)
        """
        return self._evaluate(_value, lam, xi)

    def log(self, lam: Any, xi: Any = 0.0) -> Complex[Array, "..."]:
        """The logarithms of the values. They never overflow, as the values may at high frequency.

        Args:
            lam: as for the values.
            xi: likewise.

        Returns:
            The complex logarithms, with imaginary parts between -pi and pi.

        Example:
            >>> import numpy as np
            >>> import jaxevans as je
            >>> D = je.Evans(je.models.burgers())
            >>> np.allclose(np.exp(D.log(1j)), D(1j))
            True
        """
        return self._evaluate(_logarithm, lam, xi)

    def _evaluate(self, finish: Callable[[Values, Lam, Xi], Numbers], lam: Any, xi: Any) -> Complex[Array, "..."]:
        with eagerly(lam, xi, self.core.inputs), long_work():
            lam, xi, shape = self.core.frequencies(lam, xi)
            if len(lam) <= SLAB or is_traced(lam, xi, self.core.inputs):
                results = finish(self._values(lam, xi), lam, xi)
            else:
                results = np.empty(len(lam), complex)
                for first in range(0, len(lam), SLAB):
                    report(f"{first:,} of {len(lam):,} frequencies")
                    own = slice(first, first + SLAB)
                    results[own] = finish(self._values(lam[own], xi[own]), lam[own], xi[own])
            return jax.device_put(results.reshape(shape))

    def _values(self, lam: Lam, xi: Xi) -> Values:
        """Values that may miss the tolerance by far come with a warning, or are NaN under jit."""
        values = self.core.checked(lam, xi)
        is_doubtful = values.doubt > max(100 * self.rtol, HARMLESS_DOUBT)
        if is_abstract(is_doubtful):
            return values._replace(mantissa=values.mantissa * array_module(values).where(is_doubtful, np.nan, 1.0))
        if numbers(is_doubtful).any():
            doubts = numbers(values.doubt)
            worst = int(np.argmax(np.nan_to_num(doubts)))
            logger.warning(
                f"jaxevans: the value for {describe(numbers(lam)[worst], numbers(xi)[worst])} may have a relative "
                f"error of {doubts[worst]:.0e} or more, because the problem amplifies errors there."
            )
        return values

    @property
    def rtol(self) -> float:
        """The error aimed at, relative to the size of the function nearby."""
        return self.core.rtol


def determinant_of(core: Analytic) -> Determinant:
    determinant = Determinant()
    determinant.core = core
    return determinant
