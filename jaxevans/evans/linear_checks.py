"""What can be learnt about a user's matrix by sampling it: that it is sound, its degree in lam, and where it varies."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..equations.planar import SIDES
from ..errors import InputError
from ..subspaces.balancing import balance, rescale
from ..support.tracing import detach, eagerly
from .linear_system import TYPICAL_LAM, LinearSystem
from .matrix_functions import InPython, MatrixFunction, matrix_function
from .walls import WallConditions, wall_of

MAX_DEGREE = 6
"""In lam. A matrix of higher degree is treated like any other analytic one."""
POSITIONS = 512
"""At which the matrix is sampled."""
UNSETTLED = 1e-4
"""The largest change of A over the outer tenth of a half line, relative to its size."""
ROOTS = np.exp(2j * np.pi * np.arange(MAX_DEGREE + 1) / (MAX_DEGREE + 1))
"""The values at these lam give the terms of a polynomial."""
CHECKS = np.array([TYPICAL_LAM, TYPICAL_LAM.conjugate(), 0.0137 + 0.021j, 9.3 - 5.1j, 83 + 59j])
"""Generic points. The first two are conjugate."""

Walls = tuple[WallConditions | None, WallConditions | None]


def examine(function: Callable[..., Any], low: float, high: float, boundary: Any) -> LinearSystem:
    """Check that the matrix is finite, analytic in lam, and settled at each end that has no wall."""
    if not callable(function):
        raise InputError(f"matrix must be a function of (x, lam), not {type(function).__name__}.")
    if not (isinstance(boundary, tuple | list) and len(boundary) == 2):
        raise InputError("boundary must be a pair (left, right). Each is None, a matrix C, or a function C(lam).")
    matrix = matrix_function(function, "matrix(x, lam)", (low + high) / 2, TYPICAL_LAM)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"matrix(x, lam) is not square: it has shape {matrix.shape}. Return an N by N matrix.")
    left, right = (wall_of(given, side, matrix.shape[0], high - low) for given, side in zip(boundary, SIDES))
    walls = (left, right)

    with eagerly():
        plain = detach(matrix)
        x = _positions(plain, low, high)
        values = _on_grid(plain.values, x, CHECKS)
        if not np.isfinite(values[:3]).all():
            place = x[np.argmin(np.isfinite(values[:3]).all((0, 2, 3)))]
            raise InputError(
                f"matrix(x, lam) is NaN or infinite at x = {place:.4g}. Look for an overflow or a division by zero."
            )
        sizes = abs(values).max((1, 2, 3), keepdims=True)
        _check_analytic(plain, x, sizes)
        units = balance(abs(values[0]).max(0))
        scaled = rescale(values[0], units)
        center = _center(x, scaled, walls)
        unsettled = _unsettled(plain, x, center, scaled, units, walls)
        degree = _degree(plain, x, values, sizes)
    is_real = bool(abs(values[0] - values[1].conj()).max() <= 1e-14 * sizes[0].max())
    return LinearSystem(
        matrix=matrix,
        walls=walls,
        center=np.array(center),
        span=np.array([low, high]) - center,
        unsettled=np.array(unsettled),
        degree=degree if all(wall.is_constant for wall in walls if wall) else None,
        is_real=is_real and all(wall.is_real for wall in walls if wall),
    )


def _positions(matrix: MatrixFunction, low: float, high: float) -> np.ndarray:
    """Evenly spaced; and if all the variation falls on a few of them, as in a lopsided span, more there."""
    x = np.linspace(low, high, POSITIONS)
    changes = abs(np.diff(_on_grid(matrix.values, x, CHECKS[:1])[0], axis=0)).max((1, 2))
    steepest = int(np.argmax(changes))
    if not changes[steepest] > changes.sum() / 8:
        return x
    return np.union1d(x, np.linspace(x[max(steepest - 4, 0)], x[min(steepest + 5, POSITIONS - 1)], POSITIONS // 2))


def _on_grid(function: Callable[..., Any], x: np.ndarray, lam: np.ndarray, *settings: Any) -> np.ndarray:
    """With shape (lam, x, N, N)."""
    values = np.asarray(function(np.tile(x, len(lam)), np.repeat(lam, len(x)), *settings))
    return values.reshape(len(lam), len(x), *values.shape[1:])


def _check_analytic(matrix: MatrixFunction, x: np.ndarray, sizes: np.ndarray) -> None:
    """By the Cauchy-Riemann equations. Differences are dear and inexact, so they are taken at fewer points."""
    stride, tolerance = (16, 1e-6) if isinstance(matrix, InPython) else (1, 1e-9)
    real, imaginary = (_on_grid(matrix.slopes, x[::stride], CHECKS, direction) for direction in (1, 1j))
    if (abs(imaginary - real) > tolerance * (sizes + abs(real))).any():
        raise InputError("matrix(x, lam) is not analytic in lam. It must not use abs, conj, real or imag of lam.")


def _degree(matrix: MatrixFunction, x: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> int | None:
    with np.errstate(all="ignore"):
        terms = np.fft.fft(_on_grid(matrix.values, x, ROOTS), axis=0) / len(ROOTS)
        degree = int(np.flatnonzero(abs(terms).max((1, 2, 3)) > 1e-14 * abs(terms).max()).max(initial=1))
        fit = np.tensordot(np.vander(CHECKS, degree + 1, increasing=True), terms[: degree + 1], 1)
        return degree if (abs(fit - values) <= 1e-11 * sizes).all() else None


def _center(x: np.ndarray, scaled: np.ndarray, walls: Walls) -> float:
    """The halves meet where the matrix varies, or at a lone wall, since an eigenfunction is tiny far from there."""
    variation = np.cumsum(abs(np.diff(scaled, axis=0)).max((1, 2)) + 1e-300)
    first, middle, last = x[np.searchsorted(variation, np.array([0.1, 0.5, 0.9]) * variation[-1]) + np.array([0, 0, 1])]
    if (walls[0] is None) != (walls[1] is None):
        is_constant = variation[-1] < 1e-3 * abs(scaled).max()
        if is_constant:
            first, last = x[0], x[-1]
        middle = first if walls[0] else last
    elif x[0] < first <= 0 <= last < x[-1]:
        return 0.0
    return float(np.clip(middle, x[1], x[-2]))


def _unsettled(
    matrix: MatrixFunction, x: np.ndarray, center: float, scaled: np.ndarray, units: np.ndarray, walls: Walls
) -> float:
    changes = [0.0]
    for side, end, wall in zip(SIDES, x[[0, -1]], walls):
        if wall is not None:
            continue
        length = min(abs(end - center) / 10, np.ptp(x) / 20)
        outer = _on_grid(matrix.values, end + np.sign(center - end) * np.linspace(0, length, 25), CHECKS[:1])[0]
        changes.append(abs(rescale(outer - outer[0], units)).max() / (abs(scaled).max() + 1e-300))
        if changes[-1] > UNSETTLED and _is_periodic(scaled):
            raise InputError(
                "the matrix repeats itself in x. Periodic coefficients are not supported, since their spectrum has no "
                "isolated eigenvalues. For a bounded interval, give its conditions as boundary=(left, right). "
                "For the wave train of a PDE, use PeriodicWave."
            )
        if changes[-1] > UNSETTLED:
            raise InputError(
                f"the matrix has not settled at the {side} end of the span: it still changes by {changes[-1]:.1e} of "
                "its size there. Widen the span; or, if the domain ends at a wall, give its conditions as "
                "boundary=(left, right)."
            )
    return max(changes)


def _is_periodic(scaled: np.ndarray) -> bool:
    """Whether the entry that varies most swings back and forth all along the span, or joins up smoothly at its ends."""
    entries = scaled.reshape(len(scaled), -1)
    entry = entries[:, np.argmax(abs(entries - entries[0]).max(0))]
    size = abs(entry - entry[0]).max()
    swings = all(abs(np.diff(third)).sum() > 1.2 * size for third in np.array_split(entry, 3))
    across_the_joint = np.concatenate([entry[-4:], entry[1:4]])
    joins_up = abs(entry[-1] - entry[0]) < 1e-6 * size and abs(np.diff(across_the_joint, 6)[0]) < 1e-7 * size
    return bool(swings or joins_up)
