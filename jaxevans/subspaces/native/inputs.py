"""The matrices of a batch, in the form that the compiled kernels take."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ..pencil import Matrices, Pencil, PointData, Terms, Weights
from ..problem import End
from ..values import Lam, Xi


class Frequencies:
    """A batch, with the weights that all of its matrices share."""

    def __init__(self, pencil: Pencil, lam: Lam, xi: Xi) -> None:
        self.pencil = pencil
        self.lam = lam
        self.xi = xi
        self.weights, self.rho = pencil.weights(lam, xi)
        self.depth = pencil.depth(lam)
        self.phase = pencil.phase(lam + 2 * self.depth, xi)
        """Of `End.shift`, at the anchor."""

    def matrices(self, end: End, samples: PointData) -> Matrices:
        """The same as `End.matrices`."""
        terms = self.pencil.terms(samples, self.lam)
        return Matrices(terms, end.sign * self.weights, self.rho, end.adjoint, self.pencil.split)

    @cached_property
    def _nominal_weights(self) -> Weights:
        weights, rho = self.pencil.nominal_weights(self.lam, self.xi)
        return abs(weights) + 0j, rho

    def nominal(self, end: End, sizes: Terms) -> Matrices:
        """The same as `End.nominal`, from the `sizes_on_pieces`."""
        return Matrices(sizes, *self._nominal_weights, end.adjoint, self.pencil.split)


Kept = TypeVar("Kept")
_kept: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()


def kept_with(owner: object, pencil: Pencil, compute: Callable[[], Kept]) -> Kept:
    """One result for each record of a line, for as long as that lives. Terms that depend on lam allow none."""
    if not pencil.has_fixed_terms:
        return compute()
    if owner not in _kept:
        _kept[owner] = compute()
    return _kept[owner]


def packed(matrices: Matrices) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, bool]:
    """The fields as the kernels take them. A complex term T with weight w becomes Re T with w, and Im T with i w."""
    terms = np.asarray(matrices.terms)
    weights = np.asarray(matrices.weights, complex)
    if np.iscomplexobj(terms):
        terms = np.concatenate([terms.real, terms.imag], 2)
        weights = np.concatenate([weights, 1j * weights], 1)
    return terms, weights, np.asarray(matrices.rho, complex), matrices.split, bool(matrices.adjoint)


def unpacked_gradient(matrices: Matrices, gradient: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Matrices:
    """A gradient in the `packed` fields, as one in the fields of `matrices`."""
    in_terms, in_weights, in_rho = gradient
    if np.iscomplexobj(matrices.terms):
        count = matrices.terms.shape[2]
        in_terms = in_terms[:, :, :count]
        in_weights = in_weights[:, :count] + 1j * in_weights[:, count:]
    return Matrices(in_terms, in_weights, in_rho, matrices.adjoint, matrices.split)
