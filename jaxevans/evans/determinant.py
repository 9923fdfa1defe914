"""The calls that `Evans`, `Lopatinski` and `LinearEvans` share."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from jaxtyping import Array, Complex

from ..errors import FrequencyError
from ..subspaces.placement import slab_size
from ..subspaces.values import SLAB, Lam, Values, Xi
from ..support.progress import logger, long_work, report
from ..support.tracing import AnyArray, array_module, eagerly, is_abstract, is_traced, nan_unless, numbers
from .analytic import Analytic, describe
from .packing import Layout, pack, unpack
from .scans import Compute, in_one_program

HARMLESS_DOUBT = 1e-9
"""No warning is given for a relative error below this, however small rtol is."""
LARGEST_EXPONENT = 690.0
"""The exponential of 710 overflows."""
CUT = 1e-6
"""The cut of the logarithm lies this far below the negative axis, so rounding cannot move a real value across it."""


def _values(problem: Analytic, lam: Lam, xi: Xi) -> Values:
    """Values that may miss the tolerance by far come with a warning, or are NaN under jit."""
    values = problem.checked(lam, xi)
    is_doubtful = values.doubt > max(100 * problem.rtol, HARMLESS_DOUBT)
    if is_abstract(is_doubtful):
        return values._replace(mantissa=nan_unless(~is_doubtful, values.mantissa))
    if numbers(is_doubtful).any():
        doubts = numbers(values.doubt)
        worst = int(np.argmax(np.nan_to_num(doubts)))
        logger.warning(
            f"jaxevans: the value for {describe(numbers(lam)[worst], numbers(xi)[worst])} may have a relative "
            f"error of {doubts[worst]:.0e} or more, because the problem amplifies errors there."
        )
    return values


def _value(problem: Analytic, lam: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
    values = _values(problem, lam, xi)
    xp = array_module(values)
    is_beyond = abs(values.exponent.real) > LARGEST_EXPONENT
    if not is_abstract(is_beyond) and numbers(is_beyond).any():
        index = int(np.argmax(numbers(is_beyond)))
        raise FrequencyError(
            f"the value for {describe(numbers(lam)[index], numbers(xi)[index])} is about "
            f"exp({numbers(values.exponent)[index].real:.0f}), which double precision cannot hold. Use D.log."
        )
    return nan_unless(~is_beyond, values.mantissa * xp.exp(values.exponent))


def _logarithm(problem: Analytic, lam: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
    values = _values(problem, lam, xi)
    xp = array_module(values)
    with np.errstate(divide="ignore"):
        log = xp.log(values.mantissa) + values.exponent
    return log - 2j * np.pi * xp.ceil((log.imag - np.pi - CUT) / (2 * np.pi))


def _for_numbers(compute: Compute, problem: Analytic, lam: Lam, xi: Xi) -> np.ndarray:
    results = in_one_program(compute, problem, lam, xi)
    if results is None:
        return _in_slabs(compute, problem, lam, xi)
    has_failed = np.isnan(results)
    if has_failed.any():
        results[has_failed] = _in_slabs(compute, problem, lam[has_failed], xi[has_failed])
    return results


def _in_slabs(compute: Compute, problem: Analytic, lam: Lam, xi: Xi) -> np.ndarray:
    if len(lam) <= SLAB:
        return compute(problem, lam, xi)
    slab = slab_size(problem.solver.line, len(lam)) if problem.solver else SLAB
    results = np.empty(len(lam), complex)
    for first in range(0, len(lam), slab):
        report(f"{first:,} of {len(lam):,} frequencies")
        part = slice(first, first + slab)
        results[part] = compute(problem, lam[part], xi[part])
    return results


class Determinant:
    """A function of the frequencies (lam, xi) whose zeros are eigenvalues. Each kind is a pytree: see packing.py."""

    core: Analytic
    _parts: tuple[str, ...] = ("core",)
    """The attributes that say what it is."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], Layout]:
        # A trace may end before this function does, so nothing that it has made is kept.
        if "_packed" not in vars(self) and is_traced(self.core.inputs):
            return pack(self.__getstate__())
        return self._packed

    @cached_property
    def _packed(self) -> tuple[list[Any], Layout]:
        with eagerly():
            return pack(self.__getstate__())

    @classmethod
    def _unflatten(cls, layout: Layout, data: Any) -> Self:
        """JAX also puts things in here that are no numbers, so they are unpacked only once they are used."""
        determinant = object.__new__(cls)
        determinant._packed = list(data), layout
        return determinant

    if not TYPE_CHECKING:  # or the checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name not in self._parts or "_packed" not in vars(self):
                return object.__getattribute__(self, name)
            vars(self).update(unpack(*self._packed))
            return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parts}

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

    def _evaluate(self, compute: Compute, lam: Any, xi: Any) -> Complex[Array, "..."]:
        problem = self.core
        with eagerly(lam, xi, problem.inputs), long_work():
            lam, xi, shape = problem.frequencies(lam, xi)
            if is_traced(lam, xi, problem.inputs):
                results = compute(problem, lam, xi)
            else:
                results = _for_numbers(compute, problem, lam, xi)
            return jax.device_put(results.reshape(shape))

    @property
    def rtol(self) -> float:
        """The error aimed at, relative to the size of the function nearby."""
        return self.core.rtol


def determinant_of(problem: Analytic) -> Determinant:
    determinant = Determinant()
    determinant.core = problem
    return determinant
