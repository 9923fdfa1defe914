"""The polynomials that are tabulated for a shock: on the axis xi = 0, at one xi, on a ray, or for every xi."""

from functools import partial

import numpy as np

from ..equations.linearisation import pairs
from ..linear.coefficients import Form
from ..support.tracing import Numbers, is_traced
from .engine import Atlas
from .matching import Chart

MAX_RAYS = 8
"""With more directions than this in a batch, one table in both components of xi costs less than one for each."""
SHORT_WAVE = 500
"""From this |xi| times the length of the domain on, a series in xi would shorten the segments several times."""


def _axial(n: int, N: int, transverse: int) -> Chart:
    """The integrated form, which is a polynomial in lam and needs no rescaling near the origin."""
    f = np.arange(N) < n
    mix = np.zeros((2, 2 + transverse + len(pairs(transverse)), N, N))
    mix[0, 0], mix[0, 1] = np.outer(~f, ~f), np.outer(f, ~f)
    mix[1, 0], mix[1, 1] = np.outer(~f, f), np.outer(f, f)
    return Chart(Form(("axial",), ((0,), (1,)), mix, np.zeros((N, N), bool)), np.zeros((transverse, 0)), f & False)


def _flux(n: int, N: int, directions: np.ndarray) -> Chart:
    """The flux form where xi is a combination of the orthonormal columns of `directions`: one of them, or all axes."""
    transverse, count = directions.shape
    unit = np.eye(count + 1, dtype=int)
    powers = [0 * unit[0], *unit, *(unit[j + 1] + unit[k + 1] for j, k in pairs(count))]
    if count == transverse:
        mix = np.eye(len(powers))
    else:
        along = directions[:, 0]
        mix = np.zeros((4, 2 + transverse + len(pairs(transverse))))
        mix[0, 0] = mix[1, 1] = 1
        mix[2, 2 : 2 + transverse] = along
        mix[3, 2 + transverse :] = [along[j] * along[k] for j, k in pairs(transverse)]
    f = np.arange(N) < n
    exponents = tuple(tuple(map(int, power)) for power in powers)
    form = Form(("flux", *directions.ravel()), exponents, mix[..., None, None] * np.ones((N, N)), np.tile(f, (N, 1)).T)
    return Chart(form, directions, f)


def _pinned(full: Chart, xi: np.ndarray) -> Chart:
    """A series in lam alone, at one xi."""
    powers = np.array(full.form.exponents)
    weights = (powers[:, 0] == np.arange(2)[:, None]) * ((1j * xi) ** powers[:, 1:]).prod(1)
    N = len(full.fluxes)
    form = Form(("pinned", *xi), ((0,), (1,)), weights[..., None, None] * np.ones((N, N)), np.zeros((N, N), bool))
    return Chart(form, np.zeros((len(xi), 0)), full.fluxes)


def _choose(n: int, axial: Chart, full: Chart, length: float, xi: Numbers) -> list[tuple[np.ndarray, Chart]]:
    if is_traced(xi) and xi.size:
        return [(np.arange(len(xi)), full)]  # a derivative in xi may leave the axis or the ray
    short = length * np.linalg.norm(xi, axis=1) > SHORT_WAVE
    waves = np.unique(xi[short], axis=0) if short.any() else xi[:0]
    short &= len(waves) <= MAX_RAYS
    off_axis = np.flatnonzero(np.any(xi, axis=1) & ~short)
    groups = [(np.flatnonzero(~np.any(xi, axis=1)), axial), (off_axis, full)]
    if xi.shape[1] == 2:
        angles, which = np.unique(np.round(np.arctan2(*xi[off_axis].T[::-1]) % np.pi, 13), return_inverse=True)
        if len(angles) <= MAX_RAYS:
            rays = [_flux(n, len(full.fluxes), np.array([[np.cos(angle)], [np.sin(angle)]])) for angle in angles]
            groups[1:] = [(off_axis[which == index], ray) for index, ray in enumerate(rays)]
    groups += [(np.flatnonzero((xi == wave).all(1)), _pinned(full, wave)) for wave in waves if short.any()]
    return [group for group in groups if len(group[0])]


def atlas(n: int, N: int, transverse: int, smallest: np.ndarray, length: float) -> Atlas:
    axial = _axial(n, N, transverse)
    full = _flux(n, N, np.eye(transverse)) if transverse else axial
    return Atlas(partial(_choose, n, axial, full, length), axial, full, smallest)
