"""Other coordinates along the front: they may slide with it, and have other units and other directions.

A wave exp(lam t + i xi . y) in such a *frame* has, in the user's coordinates,

    xi_user = axes xi,        lam_user = lam - i velocity . xi_user.

The profile is the same in all of them, and so is every growth rate Re lam.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..support.tracing import AnyArray, Numbers, array_module


class Frame(NamedTuple):
    velocity: Float[AnyArray, " transverse"]
    axes: Float[AnyArray, "transverse transverse"]

    def users_xi(self, xi: np.ndarray) -> np.ndarray:
        return xi @ self.axes.T

    def own_xi(self, users_xi: np.ndarray) -> np.ndarray:
        return users_xi @ np.linalg.inv(self.axes).T

    def origin(self, xi: np.ndarray) -> complex:
        """The user's lam that is 0 in this frame, at this frame's xi."""
        return complex(0, -self.users_xi(xi) @ self.velocity + 0.0)

    def fluxes(self, conserved: Float[AnyArray, "m ..."], flux: Float[AnyArray, "m d ..."]) -> Numbers:
        """The fluxes in this frame, or any derivative of them."""
        xp = array_module(self, conserved, flux)
        sliding = flux[:, 1:] - xp.einsum("j,m...->mj...", self.velocity, conserved)
        return self.vector(xp.concatenate([flux[:, :1], sliding], 1), axis=1)

    def vector(self, array: Numbers, axis: int) -> Numbers:
        """An array whose index along this axis names a direction in space, in this frame."""
        xp = array_module(self, array)
        array = xp.moveaxis(array, axis, -1)
        return xp.moveaxis(xp.concatenate([array[..., :1], array[..., 1:] @ self.axes], -1), -1, axis)
