"""The calls that `Evans`, `Lopatinski` and `LinearEvans` share."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex

from ..errors import FrequencyError
from ..subspaces.values import Values
from ..support.progress import long_work
from ..support.tracing import Numbers, array_module, eagerly, is_abstract, numbers
from .analytic import Analytic, describe

LARGEST_EXPONENT = 690.0
CUT = 1e-6
"""The cut of the logarithm lies this far below the negative axis, so rounding cannot move a real value across it."""


class Determinant:
    """A function of the frequencies (lam, xi) whose zeros are eigenvalues."""

    _core: Analytic

    def _values(self, lam: Any, xi: Any) -> tuple[Values, Numbers, Numbers, tuple[int, ...]]:
        with eagerly(lam, xi, self._core.inputs), long_work():
            lam, xi, shape = self._core.frequencies(lam, xi)
            return self._core.checked(lam, xi), lam, xi, shape

    def __call__(self, lam: Any, xi: Any = 0.0) -> Complex[Array, "..."]:
        """The value. lam and xi broadcast; in three dimensions xi has a last axis of length 2."""
        values, lam, xi, shape = self._values(lam, xi)
        xp = array_module(values)
        beyond = abs(values.exponent.real) > LARGEST_EXPONENT
        if not is_abstract(beyond) and numbers(beyond).any():
            index = int(np.argmax(numbers(beyond)))
            raise FrequencyError(
                f"the value for {describe(numbers(lam)[index], numbers(xi)[index])} is about "
                f"exp({numbers(values.exponent)[index].real:.0f}), which double precision cannot hold. Use D.log."
            )
        return jax.device_put((values.mantissa * xp.exp(values.exponent) * xp.where(beyond, np.nan, 1)).reshape(shape))

    def log(self, lam: Any, xi: Any = 0.0) -> Complex[Array, "..."]:
        """The complex logarithm of the value, with its imaginary part between -pi and pi. It never overflows."""
        values, _, _, shape = self._values(lam, xi)
        xp = array_module(values)
        with np.errstate(divide="ignore"):
            log = xp.log(values.mantissa) + values.exponent
        return jax.device_put((log - 2j * np.pi * xp.ceil((log.imag - np.pi - CUT) / (2 * np.pi))).reshape(shape))

    @property
    def rtol(self) -> float:
        """The error aimed at, relative to the size of the function nearby."""
        return self._core.rtol
