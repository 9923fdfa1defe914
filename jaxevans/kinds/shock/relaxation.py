"""Rough profiles of a shock from many starts at once, for end states that are both saddles.

There no shot finds the orbit, and Newton's method needs a good start. So we minimise the *misfit*

    integral of |B^11 U' - (f^1(U) - f^1(U_-))|^2 dx

over paths from one end state to the other, by the Levenberg-Marquardt method with the trapezoidal rule. A profile has
no misfit, but other local minima exist, which is why the starts are many. A coarse grid, and one banded system
for all of them, make each far cheaper than a start of profiles/general.py.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solveh_banded

from ...equations.laws import Equations, at_ends, local
from ...profiles.curves import Samples
from ...profiles.line import LineDomain
from ...profiles.starts import aligned_rates
from .square import common_range

POINTS = 81
"""Enough for two digits, which Newton's method needs."""
E_FOLDINGS = 8
"""The paths end where the slowest mode has decayed by this many."""
MAX_STEPS = 80
"""Of the Levenberg-Marquardt method, for one path."""
GOOD_MISFIT = 1e-5
"""Relative to the same integral of the flux alone. A path below it is left to Newton's method."""
POOR_MISFIT = 3e-3
"""A local minimum above this is no profile."""
STALLED = 0.98
"""A path is given up if five steps leave this share of its misfit."""


class Paths(NamedTuple):
    x: Float[np.ndarray, "paths points"]
    U: Float[np.ndarray, "paths points n"]


class LinearisedPaths(NamedTuple):
    """The weighted defect on each interval, and its derivatives in the scaled states at both ends of the interval."""

    defects: Float[np.ndarray, "paths intervals n"]
    by_start: Float[np.ndarray, "paths intervals n n"]
    by_end: Float[np.ndarray, "paths intervals n n"]
    misfits: Float[np.ndarray, " paths"]
    flux_sizes: Float[np.ndarray, " paths"]


def _grid(domain: LineDomain, width: float) -> np.ndarray:
    """Even within `width` of x = 0, and geometric beyond."""
    left, right = (np.arcsinh(max(E_FOLDINGS / (rate * width), 4)) for rate in domain.rates)
    return width * np.sinh(np.linspace(-left, right, POINTS))


def bent_ramps(equations: Equations, domain: LineDomain, count: int, rng: np.random.Generator) -> Paths:
    """Ramps of random widths between the end states, each bent in random directions by a random amount."""
    jump = np.asarray(equations.right - equations.left)
    widths = np.exp(rng.uniform(-1, 1, count)) / aligned_rates(equations, domain).mean()
    x = np.stack([_grid(domain, 2 * width) for width in widths])
    progress = np.tanh(x / (2 * widths[:, None]))
    shapes = (1 - progress[..., None] ** 2) * progress[..., None] ** np.arange(2)
    bends = rng.normal(size=(count, 2, equations.n)) * rng.uniform(0, 0.35, (count, 1, 1))
    straight = equations.left + jump * (1 + progress[..., None]) / 2
    return Paths(x, straight + shapes @ bends * common_range(equations, jump))


def path_of(equations: Equations, samples: Samples, domain: LineDomain) -> Paths:
    """A guess whose front lies at x = 0, as a start."""
    x = _grid(domain, 2 / aligned_rates(equations, domain).mean())
    return Paths(x[None], samples.interpolant()(np.clip(x, samples.x[0], samples.x[-1]))[None])


def relaxed(equations: Equations, starts: Paths) -> list[Samples]:
    """The paths that come near a profile, the best first."""
    x = starts.x
    U = starts.U.copy()
    U[:, 0] = equations.left
    U[:, -1] = equations.right
    scales = common_range(equations, np.asarray(equations.right - equations.left))
    current = _linearise(equations, x, U, scales)
    damping = np.full(len(x), 1e-1)
    active = np.flatnonzero(np.isfinite(current.misfits))
    earlier_misfits = current.misfits.copy()
    for step in range(1, MAX_STEPS + 1):
        if not len(active):
            break
        trial_states = U[active]
        of_active = LinearisedPaths(*(part[active] for part in current))
        trial_states[:, 1:-1] += scales * _step(of_active, damping[active])
        trial = _linearise(equations, x[active], trial_states, scales)
        is_better = trial.misfits < current.misfits[active]
        U[active[is_better]] = trial_states[is_better]
        for part, trial_part in zip(current, trial):
            part[active[is_better]] = trial_part[is_better]
        damping[active] = np.clip(damping[active] * np.where(is_better, 1 / 4, 5), 1e-9, 1e9)
        is_open = current.misfits > GOOD_MISFIT * current.flux_sizes
        if step % 5 == 0:
            is_open &= current.misfits < STALLED * earlier_misfits
            earlier_misfits = current.misfits.copy()
        active = active[is_open[active]]
    ratios = current.misfits / current.flux_sizes
    near_a_profile = [path for path in np.argsort(ratios) if ratios[path] < POOR_MISFIT]
    return [Samples(x[path], U[path]).smoothed() for path in near_a_profile]


def _linearise(equations: Equations, x: np.ndarray, U: np.ndarray, scales: np.ndarray) -> LinearisedPaths:
    laws = local(equations, U.reshape(-1, equations.n))
    excess = laws.excess.reshape(U.shape)
    A = laws.A[:, 0].reshape(*U.shape, -1)
    B = laws.viscosity[:, 0, 0].reshape(*U.shape, -1)

    lengths = np.diff(x)[..., None]
    slopes = (np.diff(U, axis=1) / lengths)[:, :, None, None, :]
    at_start, at_end = (
        local(equations, states.reshape(-1, equations.n), slopes.reshape(-1, equations.n)).on_slope[:, 0]
        for states in (U[:, :-1], U[:, 1:])
    )
    mean_viscosity = (B[:, :-1] + B[:, 1:]) / 2
    # The mean of a row without viscosity would let the states zigzag about the constraint, so its end value is taken.
    end_share = np.where(np.arange(equations.n) < equations.hyperbolic, 1.0, 0.5)[:, None]
    mean_excess = excess[:, :-1] * (1 - end_share.T) + excess[:, 1:] * end_share.T
    defects = (mean_viscosity * slopes[:, :, 0]).sum(-1) - mean_excess
    by_slope = mean_viscosity / lengths[..., None]
    by_start = at_start.reshape(by_slope.shape) / 2 - by_slope - A[:, :-1] * (1 - end_share)
    by_end = at_end.reshape(by_slope.shape) / 2 + by_slope - A[:, 1:] * end_share

    row_sizes = (abs(at_ends(equations).A[:, 0]) @ scales).max(0)
    weights = np.sqrt(lengths) / row_sizes
    misfits = ((weights * defects) ** 2).sum((1, 2))
    is_finite = np.isfinite(by_start + by_end).all((1, 2, 3)) & np.isfinite(misfits)
    return LinearisedPaths(
        weights * defects,
        weights[..., None] * by_start * scales,
        weights[..., None] * by_end * scales,
        np.where(is_finite, misfits, np.inf),
        ((weights * mean_excess) ** 2).sum((1, 2)),
    )


def _step(current: LinearisedPaths, damping: np.ndarray) -> Float[np.ndarray, "paths inner n"]:
    """The damped normal equations for the inner points of all paths, as one banded system."""
    before = current.by_end[:, :-1]
    after = current.by_start[:, 1:]
    n = before.shape[-1]
    gradient = before.mT @ current.defects[:, :-1, :, None] + after.mT @ current.defects[:, 1:, :, None]
    diagonal = before.mT @ before + after.mT @ after
    mean_entry = np.trace(diagonal, axis1=2, axis2=3) / n
    floor = np.median(mean_entry, axis=1, keepdims=True) * damping[:, None]
    diagonal += (floor + 1e-13 * mean_entry + 1e-300)[..., None, None] * np.eye(n)
    below = current.by_end[:, 1:].mT @ after
    below[:, -1] = 0  # the next point belongs to another path
    columns = np.concatenate([diagonal, below, np.zeros_like(below)], 2).reshape(-1, 3 * n, n)
    bands = columns[:, np.arange(2 * n)[:, None] + np.arange(n), np.arange(n)]
    bands = bands.transpose(1, 0, 2).reshape(2 * n, -1)
    step = solveh_banded(bands, gradient.ravel(), lower=True, check_finite=False)
    return -step.reshape(gradient.shape[:-1])
