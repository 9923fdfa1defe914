"""The structural hypotheses of Barker, Humpherys, Lyng and Zumbrun, checked at given states."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from ..errors import HypothesisError, InputError
from .laws import LocalLaws

SINGULAR = 1e-11
"""A matrix counts as singular below this reciprocal condition number, once its rows and columns are scaled."""
CHARACTERISTIC = 1e-9
"""A characteristic speed this close to the shock's, relative to the largest, counts as equal to it."""
COMPLEX_SPEED = 1e-6
"""Rounding splits a defective double speed by about 1e-8, so a smaller imaginary part is no evidence."""


def is_singular(matrices: np.ndarray) -> np.ndarray:
    """Independent of the units of the rows and columns, as far as a few sweeps of scaling make it."""
    for axis in (-1, -2) * 3:
        matrices = matrices / (np.abs(matrices).max(axis, keepdims=True) + 1e-300)
    order = matrices.shape[-1]
    # No singular value exceeds the order, so a determinant that is not small settles the matter.
    if (np.abs(np.linalg.det(matrices)) > SINGULAR * float(order) ** order).all():
        return np.zeros(matrices.shape[:-2], bool)
    values = np.linalg.svd(matrices, compute_uv=False)
    return values[..., -1] < SINGULAR * values[..., 0] + 1e-300


def degenerate(matrices: np.ndarray) -> np.ndarray:
    """Which matrices along a path are singular, or lie past a change of the determinant's sign."""
    signs = np.linalg.slogdet(matrices)[0]
    return is_singular(matrices) | (signs != signs[0])


@cache
def directions(dim: int) -> np.ndarray:
    """Unit vectors that sample the sphere, up to sign."""
    lattice = np.array([point for point in product(range(-2, 3), repeat=dim) if point > (0,) * dim])
    lattice = lattice[np.gcd.reduce(np.abs(lattice), axis=1) == 1]
    return lattice / np.linalg.norm(lattice, axis=1, keepdims=True)


def _is_parabolic(symbols: np.ndarray) -> np.ndarray:
    """For each state, whether the viscous symbols in all directions have eigenvalues with positive real parts."""
    margin = 1e-12 * np.abs(symbols).max((1, 2, 3), keepdims=True) * np.eye(symbols.shape[-1])
    try:
        np.linalg.cholesky(symbols + symbols.mT - margin)  # this suffices, and is much quicker than the eigenvalues
        return np.ones(len(symbols), bool)
    except np.linalg.LinAlgError:
        rates = np.linalg.eigvals(symbols)
        return rates.real.min((1, 2)) > 1e-13 * np.abs(rates).max((1, 2))


def check_rows(local: LocalLaws, r: int, where: str, may_diffuse_along: bool = False) -> None:
    """The block structure: the first r equations have no viscosity, and all the others have some.

    If they `may_diffuse_along` the front, only the B^jk with a derivative across it count.
    """
    B = np.abs(local.viscosity)
    if may_diffuse_along:
        B[:, 1:, 1:] = 0
    is_zero = B.max((0, 1, 2, 4)) == 0
    has_stray_rows = (B[..., :r, :].max((1, 2, 3, 4), initial=0) > 1e-13 * B.max((1, 2, 3, 4))).any()
    if not has_stray_rows and not is_zero[r:].any():
        return
    count = int(is_zero.sum())
    advice = f"{count} equation(s) have no viscosity: set hyperbolic={count}."
    if is_zero.all():
        advice = "The viscosity is zero altogether: check its parameters, and write B = B.at[i].set(value)."
    elif not is_zero[:count].all():
        rows = ", ".join(map(str, np.flatnonzero(is_zero)))
        advice = (
            f"The rows without viscosity, counted from 0, are {rows}: list those first, and set hyperbolic={count}."
        )
    if has_stray_rows:
        raise HypothesisError(f"the block structure fails {where}: the first {r} row(s) of B^jk must be zero. {advice}")
    raise HypothesisError(f"hypothesis (H2) fails {where}, since a viscous equation has no viscosity. {advice}")


def check_structure(local: LocalLaws, r: int, place: Callable[[int], str], *, connected: bool) -> None:
    """Check the block structure, (H2) and (H1). States that are `connected` lie in order along a profile."""

    def refuse(failed: np.ndarray, message: str, error: type[InputError] = HypothesisError) -> None:
        if failed.any():
            raise error(message.format(place(int(np.argmax(failed)))))

    def singular(matrices: np.ndarray) -> np.ndarray:
        return degenerate(matrices) if connected else is_singular(matrices)

    finite = np.all([np.isfinite(part).reshape(len(part), -1).all(1) for part in local], 0)
    refuse(~finite, "the system or its derivative is NaN or infinite {}. Check the state and the params.", InputError)
    check_rows(local, r, place(0))
    refuse(
        singular(local.A0),
        "the Jacobian of `conserved` is singular {}. Choose variables U that f0 determines, "
        "or use Wave, which allows that.",
    )
    # In the conserved variables the test does not depend on the user's choice of U.
    blocks = (local.viscosity @ np.linalg.inv(local.A0)[:, None, None])[..., r:, r:]
    unit = directions(local.A.shape[1])
    refuse(
        ~_is_parabolic(np.tensordot(blocks, unit[:, :, None] * unit[:, None], ((1, 2), (1, 2))).transpose(0, 3, 1, 2)),
        "hypothesis (H2) fails {}: the viscous block is not parabolic in every direction. Check the signs in "
        "`viscosity`, and that each equation with viscosity has some in every direction.",
    )
    refuse(
        singular(local.profile_matrix(r)),
        "hypothesis (H1) fails {}: a hyperbolic mode travels with the shock, so det(A^1_11 - s A^0_11) = 0, "
        "or its form (H1') when b21 is not zero. Such a profile is not smooth: choose a weaker or a faster shock.",
    )


def characteristic_speeds(end: LocalLaws, name: str) -> np.ndarray:
    """The speeds of the inviscid system at one end state, relative to the shock, in rising order."""
    speeds = np.linalg.eigvals(np.linalg.solve(end.A0, end.A[0]))
    largest = np.abs(speeds).max()
    if np.abs(speeds.imag).max() > COMPLEX_SPEED * largest:
        raise HypothesisError(
            f"the inviscid system is not hyperbolic at the {name} state: its characteristic speeds are complex, "
            "so that state is itself unstable. Choose end states in the hyperbolic region."
        )
    if np.abs(speeds).min() <= CHARACTERISTIC * largest:
        raise HypothesisError(
            f"the shock is characteristic: a characteristic speed at the {name} state equals the shock speed, so the "
            "profile does not decay exponentially and there is no Evans function. Move a parameter off this value."
        )
    return np.sort(speeds.real)
